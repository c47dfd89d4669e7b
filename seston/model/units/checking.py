"""Follows declared units through a model's formulas. It notes what disagrees, or else converts it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from seston.errors import InputError
from seston.model.entries import Entry, Let, Parameter, State
from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.parser import TIME_NAMES
from seston.model.expressions.trees import Call, Expression, Measured, Tree, call, evaluate, names_in
from seston.model.times import SECONDS
from seston.model.units.converting import Conversion, WrongKind, conversion
from seston.model.units.parsing import Unit, UnknownUnits, parse_units
from seston.model.units.terms import (
    UNKNOWN,
    Term,
    multiplied,
    numbers_explain,
    term_in,
    unknown_dimensions,
    unknown_term,
)

# A number of kelvins that is larger than this is a temperature, and no difference of temperatures.
LEAST_KELVINS = 150
# The arguments of these operations share their units with the result.
_SAME_KIND = ("+", "-", "%", "min", "max", "clip")
# The arguments of these share their units, and the result is a pure number.
_COMPARING = (*COMPARISONS, "//", "atan2")
_OF_PURE_NUMBERS = ("exp", "expm1", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_LOGARITHMS = ("log", "log1p", "log2", "log10")


class UnitChecker:
    """The check of the formulas of one model. With `convert`, it writes conversions into them."""

    def __init__(self, time_unit: str, convert: bool, entries: Mapping[str, Entry]) -> None:
        self.time = parse_units(time_unit)
        self.convert = convert
        self.entries = entries
        # By place and effect, so that the members of an indexed entry, and the changes of a process, are named once.
        self.problems: dict[tuple[str, str], str] = {}
        # The terms of the quantities that declare no units, but have some by their formulas.
        self.definitions: dict[str, Term] = {}
        # The formula that is being checked, which a problem quotes.
        self._formula = Expression("", 0.0, "")
        # The dimensions that stand for populations without units. A population is a count, whether it says so or not.
        self._counts = {
            UNKNOWN + entry.family for entry in entries.values() if isinstance(entry, State) and entry.population
        }

    def declared(self, name: str) -> Term:
        """Gives the term of a quantity, by the units that its entry declares."""
        entry = self.entries[name]
        unit = _unit_if_known(entry.units)
        if unit is None:
            return Term(name, Unit({f"[{entry.family}]": 1}, dimensions={UNKNOWN + entry.family: 1}))
        value = entry.value.tree if isinstance(entry, Parameter | Let) and entry.value else None
        return term_in(name, unit, on_scale=_is_on_scale(unit, value))

    def measured_in(self, name: str, units: str) -> Term:
        """Gives the term of something that formulas cannot use, such as a measure, by the units that it declares."""
        unit = _unit_if_known(units)
        return term_in(name, unit, on_scale=_is_on_scale(unit, None)) if unit else Term(name)

    def define(self, name: str, formula: Expression) -> Expression:
        """Checks the formula of a parameter, a let or a forcing, from which it has its units if it declares none."""
        wanted = self.declared(name)
        if wanted.known:
            return self.fitted(formula, wanted, f"{name!r} is declared in")
        term = self.term(formula)
        if term.unit and not self.entries[name].units:
            self.definitions[name] = replace(term, tree=name)
        return replace(formula, tree=term.tree)

    def term(self, formula: Expression) -> Term:
        """Checks that the parts of a formula agree, and gives its term."""
        self._formula = formula
        return self._term(formula.tree)

    def fitted(self, formula: Expression, wanted: Term, role: str) -> Expression:
        """Brings a formula to the units of `wanted`. `role` says what wants these units, as in "'x' is in"."""
        fitted = self._fit(self.term(formula), wanted, "it is in", role)
        return replace(formula, tree=fitted.tree)

    def time_length(self, formula: Expression) -> Expression:
        """Brings a formula to the model's time unit."""
        return self.fitted(formula, Term("t", self.time), "times are counted in")

    def factor_of_flow(
        self, rate: Term, change: Term, state: str, formula: Expression, *, per_time: bool = True
    ) -> float:
        """Gives what a rate times a change must be multiplied by, to be in the state's units per time unit."""
        self._formula = formula
        declared = self.declared(state)
        assert declared.unit
        wanted = replace(declared, unit=declared.unit.times(self.time, -1 if per_time else 0), on_scale=False)
        subject = f"the change of {state!r} is in"
        if per_time:
            subject = f"the rate times {subject}"
        # The flow's tree has the value one, so that it has the value of the factor once it is converted.
        flow = multiplied(rate, change, 1, call("*", 1.0, 1.0))
        return evaluate(self._fit(flow, wanted, subject, f"{state!r} changes in").tree, {})

    def _term(self, tree: Tree) -> Term:
        if isinstance(tree, Measured):
            unit = parse_units(tree.units)
            return replace(term_in(float(tree), unit, on_scale=_is_on_scale(unit, tree)), measured=True)
        if isinstance(tree, float):
            return Term(tree) if abs(tree) in (0, 1) else Term(tree, numbers=(abs(tree),))
        if isinstance(tree, str):
            return self._term_of_name(tree)
        return self._term_of_call(tree)

    def _term_of_name(self, name: str) -> Term:
        if name in TIME_NAMES:
            # People write sin(t) and mean no harm. Among its numbers, the one lets that pass.
            return Term(name, self.time if name == "t" else parse_units("day"), numbers=(1.0,))
        if name in self.definitions:
            return self.definitions[name]
        return self.declared(name) if name in self.entries else Term(name)

    def _term_of_call(self, tree: Call) -> Term:
        operation = tree.operation
        terms = [self._term(argument) for argument in tree.arguments]
        pure = Term(tree, Unit())

        def result(like: Term, arguments: Iterable[Term]) -> Term:
            """Gives the call on these arguments, with the units of `like`."""
            return replace(like, tree=Call(operation, tuple(argument.tree for argument in arguments)))

        if isinstance(operation, Curve):
            unit = _unit_if_known(operation.units)
            return result(term_in(tree, unit) if unit else unknown_term(tree), terms)
        if operation in ("*", "/"):
            return result(multiplied(terms[0], terms[1], 1 if operation == "*" else -1, tree), terms)
        if operation in _SAME_KIND:
            return result(*self._unified(terms, operation))
        if operation in _COMPARING:
            _, terms = self._unified(terms, operation)
            return result(pure, terms)
        if operation == "if":
            like, branches = self._unified(terms[1:], operation)
            return result(like, [terms[0], *branches])
        if operation in ("negate", "abs"):
            return result(terms[0], terms)
        if operation in ("floor", "ceil", "round"):
            argument = self._pure_if_ratio(terms[0])
            return result(argument, [argument])
        if operation in _OF_PURE_NUMBERS:
            return result(pure, [self._pure(terms[0], f"the argument of {operation}")])
        if operation in ("pow", "sqrt"):
            return self._power(tree, terms)
        if operation in _LOGARITHMS:
            # The logarithm of a concentration is common, and means that of its number.
            return result(Term(tree, numbers=(1.0,)), [self._pure_if_ratio(terms[0])])
        if operation in ("not", "sign") or all(term.unit == pure.unit for term in terms):
            return result(pure, terms)
        return result(unknown_term(tree), terms)

    def _pure(self, term: Term, role: str) -> Term:
        """Brings a term to a pure number. A temperature passes, as in 1.07 ^ (temperature - 20)."""
        if term.unit and term.unit.dimensions == {"K": 1}:
            return term
        return self._fit(term, Term(1.0, Unit()), f"{role} is in", "it must be in")

    def _pure_if_ratio(self, term: Term) -> Term:
        """Brings a ratio such as ug/mg to a pure number, and leaves any other term as it is."""
        if term.unit and not term.unit.dimensions and len(term.unit.words) > 1:
            return self._pure(term, "a ratio")
        return term

    def _power(self, tree: Call, terms: list[Term]) -> Term:
        """Gives the term of a power or a square root. Units follow only small exponents that are whole or half."""
        exponent = terms[1].tree if tree.operation == "pow" else 0.5
        is_simple = isinstance(exponent, float) and exponent * 2 % 1 == 0 and abs(exponent) < 10
        base = terms[0] if is_simple else self._pure_if_ratio(terms[0])
        exponents = [self._pure(term, "the exponent").tree for term in terms[1:]]
        checked = call(tree.operation, base.tree, *exponents)
        if base.unit is None:
            return Term(checked, numbers=(1.0,))
        if is_simple and isinstance(exponent, float):
            numbers = tuple(number**exponent for number in base.numbers)
            return replace(base, tree=checked, unit=Unit().times(base.unit, exponent), numbers=numbers, on_scale=False)
        return replace(unknown_term(tree) if base.unit.dimensions else base, tree=checked)

    def _unified(self, terms: list[Term], operation: str) -> tuple[Term, list[Term]]:
        """Brings terms to the units of the one that is best known. It gives a term like their result, and them."""
        like = min(terms, key=lambda term: (term.unit is None, not term.known, term.measured, bool(term.numbers)))
        # Adding a number to a temperature may be a change of scale.
        keeps_scale = operation != "+" or all(term.unit and term.unit.zero for term in terms)
        target = replace(like, on_scale=like.on_scale and keeps_scale)
        role = "it is compared with one in" if operation in COMPARISONS else "it is joined with one in"
        fitted = [term if term is like else self._fit(term, target, "one part is in", role) for term in terms]

        on_scale = like.on_scale
        if operation in ("+", "-"):
            # Two temperatures give a difference, and adding 273.15 leaves the scale.
            shifts_zero = any(isinstance(term.tree, float) and term.tree > LEAST_KELVINS for term in terms)
            on_scale = on_scale and sum(term.on_scale for term in terms) == 1 and not shifts_zero
        # Where no term has units, the result counts as a bare number.
        numbers = (1.0,) if like.unit is None and not like.numbers else like.numbers
        return replace(like, numbers=numbers, on_scale=on_scale), fitted

    def _fit(self, term: Term, wanted: Term, subject: str, role: str) -> Term:
        """Converts a term to the units of `wanted`, or else notes how they disagree.

        `subject` and `role` are the words that stand before the two units in such a note.
        """
        if term.unit is None or wanted.unit is None:
            return term
        ratio = term.unit.times(wanted.unit, -1)
        numbers = (*term.numbers, *(1 / number for number in wanted.numbers))
        converts = self.convert or term.measured
        mismatch = f"{subject} {_shown(term.unit)}, but {role} {_shown(wanted.unit)}"

        unknown = unknown_dimensions(ratio)
        # Any dimensions that are left over may be those of the names without units.
        cannot_tell = unknown != ratio.dimensions.keys() and not (term.known and wanted.known)
        has_undeclared = bool(unknown - self._counts)
        if cannot_tell or (has_undeclared and not (converts and wanted.known)):
            return self._fit_in_time(term, ratio, numbers) if converts else term
        if has_undeclared:
            differs_only_in_time = math.isclose(ratio.scale, self._time_factor(ratio))
            if not differs_only_in_time and not numbers_explain(numbers, ratio.scale):
                self._note(f"{mismatch}. It was converted as if what has no `units` were a pure number. Declare them.")

        try:
            needed = _conversion_between(term, wanted, ratio)
        except WrongKind:
            if not numbers:
                self._note(
                    f"{mismatch}. These measure different things, so no factor converts them. "
                    "Correct the formula or the units.",
                    fatal=converts,
                )
            return term
        changes_nothing = math.isclose(needed.factor, 1, rel_tol=1e-9) and not needed.offset
        if changes_nothing or numbers_explain(numbers, needed.factor):
            return replace(term, unit=wanted.unit)
        if converts:
            return replace(term, tree=_converted(term.tree, needed), unit=wanted.unit)
        self._note(
            f"{mismatch}. {_effect_of_omitting(needed)}. Convert the numbers and their `units`, "
            "or put convert_units = true at the top of the model."
        )
        return term

    def _fit_in_time(self, term: Term, ratio: Unit, numbers: tuple[float, ...]) -> Term:
        """Converts only a term's units of time, to the model's. No more can be done beside a name without units."""
        assert term.unit
        factor = self._time_factor(ratio)
        if term.measured and isinstance(term.tree, float) and term.unit.dimensions.keys() - {"s"}:
            self._note(
                f"a number is in {_shown(term.unit)}, but what it belongs with has no `units` "
                "to convert it to. Declare them."
            )
        if math.isclose(factor, 1) or numbers_explain(numbers, factor):
            return term
        return replace(term, tree=_converted(term.tree, Conversion(factor)))

    def _time_factor(self, unit: Unit) -> float:
        """Gives the factor that brings all the words for time in a unit to the model's time unit."""
        return math.prod(
            (SECONDS[word] / self.time.scale) ** power for word, power in unit.words.items() if word in SECONDS
        )

    def _note(self, text: str, *, fatal: bool = False) -> None:
        """Notes a problem of the formula that is being checked, or raises it if it is fatal."""
        formula = self._formula
        shown = formula.text if len(formula.text) <= 80 else formula.text[:77] + "..."
        message = f'{formula.place}: in "{shown}", {text}'
        if units_of_names := self._units_of_names(formula):
            message += f" Here {', '.join(units_of_names[:8])}."
        if fatal:
            raise InputError(message)
        effect = text.partition(". ")[2]
        self.problems.setdefault((formula.place, effect), message)

    def _units_of_names(self, formula: Expression) -> list[str]:
        """Says for each quantity in a formula which units it is in, if any."""
        units_by_family = {}
        for name in sorted(formula.names & self.entries.keys()):
            entry = self.entries[name]
            derived = self.definitions.get(name)
            units_by_family[entry.family] = str(derived.unit) if derived and derived.known else entry.units
        return [f"{family} is in {units}" for family, units in units_by_family.items() if units]


def _unit_if_known(units: str) -> Unit | None:
    try:
        return parse_units(units) if units else None
    except UnknownUnits:
        return None


def _is_on_scale(unit: Unit, value: Tree | None) -> bool:
    """Tells whether a quantity is a temperature on its scale. In kelvins, only a large value shows that."""
    if unit.zero == 0:
        return isinstance(value, float) and value > LEAST_KELVINS
    return unit.zero is not None


def _conversion_between(term: Term, wanted: Term, ratio: Unit) -> Conversion:
    """Gives the conversion from the units of one term to those of another, whose `ratio` is given.

    A name without units counts as a pure number. It raises `WrongKind` unless the conversion is beyond doubt.
    """
    assert term.unit and wanted.unit
    known_dimensions = ratio.dimensions.keys() - unknown_dimensions(ratio)
    substances = [side.unit.substance for side in (term, wanted) if side.unit and side.labelled and side.unit.substance]
    if known_dimensions or len(set(substances)) == 2:
        needed = conversion(term.unit, wanted.unit)
        if needed.rough or not (term.labelled and wanted.labelled):
            raise WrongKind
        return needed
    offset = conversion(term.unit, wanted.unit).offset if term.on_scale and wanted.on_scale else 0.0
    return Conversion(float(f"{ratio.scale:.15g}"), offset)


def _converted(tree: Tree, needed: Conversion) -> Tree:
    """Writes a conversion into a tree. A tree without names becomes a number."""
    if needed.factor != 1:
        tree = call("*", tree, needed.factor)
    if needed.offset:
        tree = call("+", tree, needed.offset)
    return tree if names_in(tree) else evaluate(tree, {})


def _effect_of_omitting(needed: Conversion) -> str:
    if needed.offset:
        return f"Their zeros differ by {abs(needed.offset):.5g}"
    if needed.factor < 1:
        return f"So it is {1 / needed.factor:.5g} times too large"
    return f"So it is {needed.factor:.5g} times too small"


def _shown(unit: Unit) -> str:
    """Writes a unit as a message names it, with what its masses are of."""
    if not unit.words:
        return "pure numbers"
    substances = [f"of {name}" for name, power in unit.substances.items() if power == 1]
    return " ".join([str(unit), *substances])
