"""Reads the lengths of time and the moments of a model file. Each may be an expression of parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction

from seston.errors import InputError, suggest
from seston.model.entries import Let, Parameter
from seston.model.expressions.parser import Scope, parse
from seston.model.expressions.trees import Expression, evaluate
from seston.model.reading.fields import Fields, parse_moment
from seston.model.times import Months, as_fraction, is_date, parse_length
from seston.model.units.checking import UnitChecker
from seston.model.values import finite_value, positive_length

# A length that goes through more definitions than this is taken for a cycle.
_MAX_DEPTH = 50


@dataclass
class TimeReader:
    """The reader of a model's times. It notes what it learns of the lengths that are the same throughout a run."""

    time_unit: str
    start: datetime | None
    convert_units: bool
    # What disagrees in the units of those lengths.
    problems: list[str] = field(default_factory=list)
    # The parameters that have gone into one of those lengths, each with that length's key.
    fixed: dict[str, str] = field(default_factory=dict)

    def length(self, entry: Fields, key: str) -> Fraction | Months | Expression:
        """Reads the length of time at a key."""
        source = entry.value(key)
        place = entry.place(key)
        try:
            return parse_length(source, self.time_unit, self.start, place)
        except InputError as error:
            return _time_formula(source, place, entry.scope, error)

    def moment(self, entry: Fields, key: str, source: object) -> Fraction | Expression:
        """Reads `source`, which is one of the moments at a key."""
        place = entry.place(key)
        try:
            return parse_moment(source, self.time_unit, self.start, place)
        except InputError as error:
            return _time_formula(source, place, entry.scope, error)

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


def _time_formula(source: object, place: str, scope: Scope | None, error: InputError) -> Expression:
    """Reads a time that is no plain one as a formula. If it is no sensible formula either, the first `error` stands."""
    try:
        formula = parse(source, place, scope)
    except InputError:
        raise error from None
    # A date such as 2015-06-01 would pass for a subtraction.
    if not formula.names and (is_date(source) or not 0 < evaluate(formula.tree, {}) < math.inf):
        raise error
    return formula


def as_expression(length: Fraction | Months | Expression, time_unit: str, place: str) -> Expression:
    """Gives a length of time as a formula. Calendar months count with their mean length."""
    if isinstance(length, Expression):
        return length
    if isinstance(length, Months):
        length = length.mean(time_unit)
    return parse(float(length), place)
