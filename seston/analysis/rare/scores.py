"""The score by which splitting ranks replicates: a formula that gets smaller as the outcome gets closer."""

from seston.ensembles.sweep import with_saved_let
from seston.errors import InputError
from seston.messages import option
from seston.model.definition import Model
from seston.model.expressions.trees import Call, Tree, call, names_in


def score_of(model: Model, outcome: str, given: str | None) -> Tree:
    """Reads the score that was given, or else gives the distance to the outcome's threshold."""
    if given is not None:
        extended, name = with_saved_let(model, given, option("score"))  # This checks it as the model file would.
        return extended.lets[name].value.tree
    condition = model.outcomes[outcome].condition
    distance = _distance(condition.tree, model, negated=False)
    if distance is None:
        raise InputError(
            f"{condition.place}: this condition does not show how close the outcome is. "
            f"Give a {option('score')}, which is an expression that gets smaller as the outcome gets closer."
        )
    return distance


def _distance(condition: Tree, model: Model, negated: bool) -> Tree | None:
    """Gives a formula that is positive while a condition, or its negation, is false. It gives None if it knows none.

    It leaves out the parts of the condition that depend only on time.
    """
    if not model.sources(names_in(condition)) & {*model.states, *model.noisy}:
        return None
    match condition:
        case str(name) if name in model.lets:
            return _distance(model.lets[name].value.tree, model, negated)
        case Call("not", (inner,)):
            return _distance(inner, model, not negated)
        case Call("and" | "or" as word, parts):
            distances = [_distance(part, model, negated) for part in parts]
            known = [distance for distance in distances if distance is not None]
            if len(known) <= 1:
                return known[0] if known else None
            needs_all_parts = word == ("or" if negated else "and")
            return call("max" if needs_all_parts else "min", *known)
        case Call("<" | "<=" | ">" | ">=" as comparison, (left, right)):
            left_must_fall = comparison.startswith(">" if negated else "<")
            return call("-", left, right) if left_must_fall else call("-", right, left)
        case Call("==", (left, right)) if not negated:
            return call("abs", call("-", left, right))
    return None
