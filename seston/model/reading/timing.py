"""Reads the lengths of time and the moments of a model file. Each may be an expression of parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from seston.errors import InputError, suggest
from seston.model.entries import Let, Parameter
from seston.model.expressions.parser import Scope, parse
from seston.model.expressions.trees import Expression, Measured, evaluate, subtrees
from seston.model.reading.dates import DateReader
from seston.model.reading.fields import Fields, parse_moment
from seston.model.times import Months, as_fraction, is_date, parse_length
from seston.model.units.checking import UnitChecker
from seston.model.values import finite_value, positive_length

# A length that goes through more definitions than this is taken for a cycle.
_MAX_DEPTH = 50
# It stands in for a time that is worked out from dates, in a model that has no start date yet.
_UNTIL_START_IS_KNOWN = 1.0


@dataclass
class TimeReader:
    """The reader of a model's times. It notes what it learns of the lengths that are the same throughout a run."""

    dates: DateReader
    convert_units: bool
    # What disagrees in the units of those lengths.
    problems: list[str] = field(default_factory=list)
    # The parameters that have gone into one of those lengths, each with that length's key.
    fixed: dict[str, str] = field(default_factory=dict)

    @property
    def time_unit(self) -> str:
        return self.dates.time_unit

    def length(self, entry: Fields, key: str) -> Fraction | Months | Expression:
        """Reads the length of time at a key."""
        source = entry.value(key)
        place = entry.place(key)
        try:
            return self.dates.read(lambda start: parse_length(source, self.time_unit, start, place))
        except InputError as error:
            formula = self._formula(source, place, entry.scope, error)
            # A date is no length, though the time between two dates is.
            if isinstance(formula.tree, Measured) and is_date(source):
                raise
            if not formula.names and evaluate(formula.tree, {}) <= 0:
                raise
            return formula

    def moment(self, entry: Fields, key: str, source: object) -> Fraction | Expression:
        """Reads `source`, which is one of the moments at a key."""
        place = entry.place(key)
        try:
            return self.dates.read(lambda start: parse_moment(source, self.time_unit, start, place))
        except InputError as error:
            formula = self._formula(source, place, entry.scope, error)
            # Only a date may lie before the start.
            if not formula.names and evaluate(formula.tree, {}) < 0 and not is_date(source):
                raise
            return formula

    def _formula(self, source: object, place: str, scope: Scope | None, error: InputError) -> Expression:
        """Reads a time that is no plain one as a formula. If it is no sensible formula either, `error` stands."""
        try:
            formula = parse(source, place, scope)
        except InputError:
            raise error from None
        if is_date(source) and self.dates.start is None:
            self.dates.need_start(place)
            return replace(formula, tree=_UNTIL_START_IS_KNOWN)
        if formula.names:
            return formula
        # An impossible date, such as 2015-06-31, would pass for a subtraction.
        is_subtraction = is_date(source) and not any(isinstance(part, Measured) for part in subtrees(formula.tree))
        if is_subtraction or not math.isfinite(evaluate(formula.tree, {})):
            raise error
        return formula

    def fixed_length(
        self, entry: Fields, key: str, definitions: Mapping[str, Parameter | Let]
    ) -> Fraction | Months | None:
        """Reads a length that shapes the run, so that all replicates and scenarios must share it."""
        if key not in entry:
            return None
        length = self.length(entry, key)
        if not isinstance(length, Expression):
            return length
        checker = UnitChecker(self.time_unit, self.convert_units, definitions)

        def values_in(formula: Expression, depth: int) -> dict[str, float]:
            """Works out the names that a formula uses."""
            values = {}
            for name in sorted(formula.names):
                if name not in definitions or depth > _MAX_DEPTH:
                    raise InputError(
                        f"{length.place}: {length.text!r} is not a length of time, since {name!r} is no fixed "
                        f'parameter. Write a number, or as in "30 min". {suggest(name, definitions)}'
                    )
                definition = definitions[name]
                if not definition.value or (isinstance(definition, Parameter) and definition.distribution):
                    raise InputError(
                        f"{length.place}: `{key}` takes one value in a run, so it cannot use {name!r}, which is drawn."
                    )
                used = values_in(definition.value, depth + 1)
                values[name] = finite_value(checker.define(name, definition.value), used)
                self.fixed[name] = f"`{key}`"
            return values

        values = values_in(length, 0)
        value = positive_length(length, finite_value(checker.time_length(length), values))
        self.problems += [message for (place, _), message in checker.problems.items() if place == length.place]
        return as_fraction(value)


def as_expression(length: Fraction | Months | Expression, time_unit: str, place: str) -> Expression:
    """Gives a length of time as a formula. Calendar months count with their mean length."""
    if isinstance(length, Expression):
        return length
    if isinstance(length, Months):
        length = length.mean(time_unit)
    return parse(float(length), place)
