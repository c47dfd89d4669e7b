"""The score by which splitting ranks replicates: a formula that gets smaller as the outcome gets closer."""

from seston.ensembles.sweep import with_saved_let
from seston.errors import InputError
from seston.model.definition import Model
from seston.model.expressions.trees import Call, Tree, call, names_in


def score_of(model: Model, outcome: str, given: str | None) -> Tree:
    """By default it is the distance to the outcome's threshold."""
    if given is not None:
        extended, name = with_saved_let(model, given, "--score")  # This checks it as the model file would.
        return extended.lets[name].value.tree
    condition = model.outcomes[outcome].condition
    if (distance := _distance(condition.tree, model, 1)) is None:
        raise InputError(
            f"{condition.place}: this condition does not show how close the outcome is. "
            "Give a --score, which is an expression that gets smaller as the outcome gets closer."
        )
    return distance


def _distance(condition: Tree, model: Model, sign: int) -> Tree | None:
    """Positive while the condition, or with a negative sign its opposite, is false. It leaves out parts in time."""
    if not model.sources(names_in(condition)) & {*model.states, *model.noisy}:
        return None
    match condition:
        case str(name) if name in model.lets:
            return _distance(model.lets[name].value.tree, model, sign)
        case Call("not", (inner,)):
            return _distance(inner, model, -sign)
        case Call("and" | "or" as word, parts):
            known = [distance for part in parts if (distance := _distance(part, model, sign)) is not None]
            joined = "max" if (word == "and") == (sign > 0) else "min"
            return call(joined, *known) if len(known) > 1 else next(iter(known), None)
        case Call("<" | "<=" | ">" | ">=" as comparison, (left, right)):
            return call("-", left, right) if (comparison in ("<", "<=")) == (sign > 0) else call("-", right, left)
        case Call("==", (left, right)) if sign > 0:
            return call("abs", call("-", left, right))
    return None
