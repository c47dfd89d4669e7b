"""Follows declared units through a model's formulas. It notes what disagrees, or else converts it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

from seston.errors import InputError
from seston.model.definition import Entry
from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.parser import TIME_NAMES
from seston.model.expressions.trees import Call, Expression, Measured, Tree, call, evaluate, names_in
from seston.model.times import SECONDS
from seston.model.units.converting import Conversion, WrongKind, conversion
from seston.model.units.parsing import Unit, UnknownUnits, parse_units

# A number in a formula is taken for a conversion if it is this near to the factor, so 30 days make a month.
NEAR = 0.02
# A parameter in kelvins that is larger than this is a temperature, and no difference of temperatures.
LEAST_KELVINS = 150
_SAME_KIND = ("+", "-", "%", "min", "max", "clip")
_OF_PURE_NUMBERS = ("exp", "expm1", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")


@dataclass(frozen=True)
class Term:
    """A tree, with what is known of its units. A name without units is a dimension of its own, which may cancel."""

    tree: Tree
    # None if nothing is known, as of a bare number, which takes the units of what stands beside it.
    unit: Unit | None = None
    # The bare numbers that it was multiplied by. Each may be a conversion, or a constant with units of its own.
    numbers: tuple[float, ...] = ()
    # Whether it holds a number with units in brackets, which is always converted.
    measured: bool = False
    # Whether it is a temperature on its scale, and whether each mass in it says what it is of.
    on_scale: bool = False
    labelled: bool = True

    @property
    def known(self) -> bool:
        return self.unit is not None and not any(name.startswith("?") for name in self.unit.dimensions)


class UnitChecker:
    def __init__(self, time_unit: str, convert: bool, entries: Mapping[str, Entry]) -> None:
        self.time, self.convert, self.entries = parse_units(time_unit), convert, entries
        # By place and effect, so that the members of an indexed entry, and the changes of a process, are named once.
        self.problems: dict[tuple[str, str], str] = {}
        self.definitions: dict[str, Term] = {}
        self._formula = Expression("", 0.0, "")
        self._counts = {f"?{entry.family}" for entry in entries.values() if getattr(entry, "population", False)}

    def declared(self, name: str) -> Term:
        entry = self.entries[name]
        try:
            unit = parse_units(entry.units) if entry.units else None
        except UnknownUnits:
            unit = None
        if unit is None:
            return Term(name, Unit({f"[{entry.family}]": 1}, dimensions={f"?{entry.family}": 1}))
        value = getattr(entry, "value", None)
        large = isinstance(value, Expression) and isinstance(value.tree, float) and value.tree > LEAST_KELVINS
        return _term_of(name, unit, on_scale=bool(unit.zero or (unit.zero == 0 and large)))

    def measured_in(self, name: str, units: str) -> Term:
        """For what is no entry of a formula."""
        try:
            unit = parse_units(units) if units else None
        except UnknownUnits:
            unit = None
        return _term_of(name, unit, on_scale=bool(unit.zero)) if unit else Term(name)

    def define(self, name: str, formula: Expression) -> Expression:
        """Checks the formula of a parameter, a let or a forcing, from which it has its units if it declares none."""
        if (wanted := self.declared(name)).known:
            return self.fitted(formula, wanted, f"{name!r} is declared in")
        found = self.term(formula)
        if found.unit and not self.entries[name].units:
            self.definitions[name] = replace(found, tree=name)
        return replace(formula, tree=found.tree)

    def term(self, formula: Expression) -> Term:
        self._formula = formula
        return self._term(formula.tree)

    def fitted(self, formula: Expression, wanted: Term, role: str) -> Expression:
        """`role` says what wants these units, as in "'x' is in"."""
        return replace(formula, tree=self._fit(self.term(formula), wanted, "it is in", role).tree)

    def time_length(self, formula: Expression) -> Expression:
        return self.fitted(formula, Term("t", self.time), "times are counted in")

    def factor_of_flow(
        self, rate: Term, change: Term, state: str, formula: Expression, *, per_time: bool = True
    ) -> float:
        """What a process's rate times its change must be multiplied by, to be in the state's units per time unit."""
        self._formula, wanted = formula, self.declared(state)
        assert wanted.unit
        flow = _multiplied(rate, change, 1, call("*", 1.0, 1.0))
        fitted = self._fit(
            flow,
            replace(wanted, unit=wanted.unit.times(self.time, -per_time), on_scale=False),
            f"{'the rate times ' * per_time}the change of {state!r} is in",
            f"{state!r} changes in",
        )
        return evaluate(fitted.tree, {})

    def _term(self, tree: Tree) -> Term:
        if isinstance(tree, Measured):
            unit = parse_units(tree.units)
            return replace(
                _term_of(float(tree), unit, on_scale=bool(unit.zero or (unit.zero == 0 and tree > LEAST_KELVINS))),
                measured=True,
            )
        if isinstance(tree, float):
            return Term(tree, numbers=(abs(tree),) * (abs(tree) not in (0, 1)))
        if isinstance(tree, str):
            if tree in TIME_NAMES:  # People write sin(t) and mean no harm.
                return Term(tree, self.time if tree == "t" else parse_units("day"), (1.0,))
            return self.definitions.get(tree) or (self.declared(tree) if tree in self.entries else Term(tree))
        operation, terms = tree.operation, [self._term(argument) for argument in tree.arguments]

        def result(like: Term, parts: Iterable[Term]) -> Term:
            return replace(like, tree=Call(operation, tuple(part.tree for part in parts)))

        pure, unknown = Term(tree, Unit()), Term(tree, Unit({"?": 1}, dimensions={f"?part {id(tree)}": 1}))
        if operation in ("*", "/"):
            return result(_multiplied(terms[0], terms[1], 1 if operation == "*" else -1, tree), terms)
        if operation in (*_SAME_KIND, *COMPARISONS, "//", "atan2", "if"):
            head = terms[: operation == "if"]
            like, terms = self._unified(terms[len(head) :], str(operation))
            return result(like if operation in (*_SAME_KIND, "if") else pure, [*head, *terms])
        if operation in ("negate", "abs", "floor", "ceil", "round"):
            return result(self._pure_if_possible(terms, operation in ("floor", "ceil", "round"))[0], terms)
        if operation in _OF_PURE_NUMBERS:
            return result(pure, [self._pure(terms[0], f"the argument of {operation}")])
        if operation in ("pow", "sqrt"):
            return self._power(tree, terms, unknown)
        if isinstance(operation, Curve):
            try:
                return result(_term_of(tree, parse_units(operation.units)) if operation.units else unknown, terms)
            except UnknownUnits:
                return result(unknown, terms)
        if operation in (
            "log",
            "log1p",
            "log2",
            "log10",
        ):  # The logarithm of a concentration is common, and means its number.
            return result(Term(tree, numbers=(1.0,)), self._pure_if_possible(terms, True))
        return result(
            pure if operation in ("not", "sign") or all(t.unit == pure.unit for t in terms) else unknown, terms
        )

    def _pure(self, term: Term, role: str) -> Term:
        """A temperature passes, as in 1.07 ^ (temperature - 20)."""
        if term.unit and term.unit.dimensions == {"K": 1}:
            return term
        return self._fit(term, Term(1.0, Unit()), f"{role} is in", "it must be in")

    def _pure_if_possible(self, terms: list[Term], wanted: bool) -> list[Term]:
        """A ratio such as ug/mg is brought to a pure number, in place."""
        if wanted and (unit := terms[0].unit) and not unit.dimensions and len(unit.words) > 1:
            terms[0] = self._pure(terms[0], "a ratio")
        return terms

    def _power(self, tree: Call, terms: list[Term], unknown: Term) -> Term:
        exponent = terms[1].tree if tree.operation == "pow" else 0.5
        whole = isinstance(exponent, float) and exponent * 2 % 1 == 0 and abs(exponent) < 10
        base, *rest = self._pure_if_possible(terms, not whole)
        tree = Call(tree.operation, (base.tree, *(self._pure(term, "the exponent").tree for term in rest)))
        if base.unit is None:
            return Term(tree, numbers=(1.0,))
        if whole and isinstance(exponent, float):
            numbers = tuple(number**exponent for number in base.numbers)
            return replace(base, tree=tree, unit=Unit().times(base.unit, exponent), numbers=numbers, on_scale=False)
        return replace(unknown if base.unit.dimensions else base, tree=tree)

    def _unified(self, terms: list[Term], operation: str) -> tuple[Term, list[Term]]:
        """Brings terms to the units of the one that is best known."""
        like = min(terms, key=lambda term: (term.unit is None, not term.known, term.measured, bool(term.numbers)))
        word = "compared with" if operation in COMPARISONS else "joined with"
        # Adding a number to a temperature may be a change of scale.
        scaled = operation != "+" or all(term.unit and term.unit.zero for term in terms)
        target = replace(like, on_scale=like.on_scale and scaled)
        fitted = [
            term if term is like else self._fit(term, target, "one part is in", f"it is {word} one in")
            for term in terms
        ]
        on_scale = like.on_scale and (operation not in ("+", "-") or sum(term.on_scale for term in terms) == 1)
        loose = all(term.numbers or term.unit is None for term in terms) and (like.unit is None or like.numbers)
        return replace(
            like,
            numbers=(like.numbers or (1.0,)) if loose else like.numbers,
            on_scale=on_scale
            and not (
                operation in ("+", "-") and any(isinstance(t.tree, float) and t.tree > LEAST_KELVINS for t in terms)
            ),
        ), fitted

    def _fit(self, term: Term, wanted: Term, subject: str, role: str) -> Term:
        if term.unit is None or wanted.unit is None:
            return term
        ratio, numbers = term.unit.times(wanted.unit, -1), (*term.numbers, *(1 / number for number in wanted.numbers))
        converts = self.convert or term.measured
        said = f"{subject} {_shown(term.unit)}, but {role} {_shown(wanted.unit)}"
        unknown = {name for name in ratio.dimensions if name.startswith("?")}
        if unknown != ratio.dimensions.keys() and not (term.known and wanted.known):
            return self._fit_in_time(term, ratio, numbers) if converts else term
        # A population is a count, whether it says so or not.
        if unknown - self._counts:
            if not converts or not wanted.known:
                return self._fit_in_time(term, ratio, numbers) if converts else term
            if not math.isclose(ratio.scale, self._time_factor(ratio)) and not _explains(numbers, ratio.scale):
                self._note(
                    f"{said}. It was converted as if what has no `units` were a pure number. Declare them.", False
                )
        ratio = replace(ratio, dimensions={name: ratio.dimensions[name] for name in ratio.dimensions.keys() - unknown})
        labels = [
            each.unit.substances
            for each in (term, wanted)
            if each.unit and each.labelled and list(each.unit.substances.values()) == [1]
        ]
        if ratio.dimensions or (len(labels) == 2 and labels[0] != labels[1]):
            try:
                found = conversion(term.unit, wanted.unit)
                if found.rough or not (term.labelled and wanted.labelled):
                    raise WrongKind
            except WrongKind:
                if not numbers:
                    self._note(
                        f"{said}. These measure different things, so no factor converts them. "
                        "Correct the formula or the units.",
                        converts,
                    )
                return term
        else:
            on_scale = term.on_scale and wanted.on_scale
            offset = conversion(term.unit, wanted.unit).offset if on_scale else 0.0
            found = Conversion(float(f"{ratio.scale:.15g}"), offset)
        if (math.isclose(found.factor, 1, rel_tol=1e-9) and not found.offset) or _explains(numbers, found.factor):
            return replace(term, unit=wanted.unit)
        if converts:
            tree = call("*", term.tree, found.factor) if found.factor != 1 else term.tree
            tree = call("+", tree, found.offset) if found.offset else tree
            return replace(term, tree=tree if names_in(tree) else evaluate(tree, {}), unit=wanted.unit)
        if found.offset:
            effect = f"Their zeros differ by {abs(found.offset):.5g}"
        else:
            size, word = (1 / found.factor, "large") if found.factor < 1 else (found.factor, "small")
            effect = f"So it is {size:.5g} times too {word}"
        self._note(
            f"{said}. {effect}. Convert the numbers and their `units`, "
            "or put convert_units = true at the top of the model.",
            False,
        )
        return term

    def _fit_in_time(self, term: Term, ratio: Unit, numbers: tuple[float, ...]) -> Term:
        """Beside a name without units, only units of time can be converted: to the model's."""
        assert term.unit
        factor = self._time_factor(ratio)
        if term.measured and isinstance(term.tree, float) and term.unit.dimensions.keys() - {"s"}:
            self._note(
                f"a number is in {_shown(term.unit)}, but what it belongs with has no `units` "
                "to convert it to. Declare them.",
                False,
            )
        if math.isclose(factor, 1) or _explains(numbers, factor):
            return term
        return replace(
            term, tree=call("*", term.tree, factor) if names_in(term.tree) else evaluate(term.tree, {}) * factor
        )

    def _time_factor(self, unit: Unit) -> float:
        return math.prod(
            (SECONDS[word] / self.time.scale) ** power for word, power in unit.words.items() if word in SECONDS
        )

    def _note(self, text: str, fatal: bool) -> None:
        formula = self._formula
        used = {}
        for name in sorted(formula.names & self.entries.keys()):
            derived = self.definitions.get(name)
            used[self.entries[name].family] = (
                str(derived.unit) if derived and derived.known else self.entries[name].units
            )
        listed = ", ".join([f"{name} is in {units}" for name, units in used.items() if units][:8])
        shown = formula.text if len(formula.text) <= 80 else formula.text[:77] + "..."
        message = f'{formula.place}: in "{shown}", {text}' + f" Here {listed}." * bool(listed)
        if fatal:
            raise InputError(message)
        self.problems.setdefault((formula.place, text.partition(". ")[2]), message)


def _term_of(tree: Tree, unit: Unit, *, on_scale: bool = False) -> Term:
    # A ratio that is declared as a pure number may turn one substance into another.
    amounts = any(word.endswith(("g", "mol")) for word in unit.words) or not unit.words
    return Term(tree, unit, on_scale=on_scale, labelled=bool(unit.substances) or not amounts)


def _multiplied(left: Term, right: Term, power: int, tree: Tree) -> Term:
    unit = (
        None if left.unit is None and right.unit is None else (left.unit or Unit()).times(right.unit or Unit(), power)
    )
    numbers = (*left.numbers, *(number**power for number in right.numbers))
    return Term(tree, unit, numbers[:12], left.measured or right.measured, labelled=left.labelled and right.labelled)


def _explains(numbers: tuple[float, ...], factor: float) -> bool:
    """Whether some of a formula's own numbers make the conversion already."""
    sizes = range(1, min(len(numbers), 4) + 1)
    products = (math.prod(some) for size in sizes for some in combinations(numbers, size))
    return abs(factor - 1) > NEAR and any(abs(product / factor - 1) < NEAR for product in products)


def _shown(unit: Unit) -> str:
    said = " ".join(f"of {name}" for name, power in unit.substances.items() if power == 1)
    return f"{unit} {said}".strip() if unit.words else "pure numbers"
