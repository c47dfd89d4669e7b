"""Reads the lengths of time and the moments of a model file. Each may be an expression of parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from typing import TypeVar

from seston.errors import InputError, suggest
from seston.model.definition import Let, Parameter
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Expression, evaluate
from seston.model.reading.fields import Fields, parse_moment
from seston.model.times import Months, as_fraction, is_date, parse_length
from seston.model.units.checking import UnitChecker
from seston.model.values import finite_value, positive_length

T = TypeVar("T")


@dataclass
class TimeReader:
    time_unit: str
    start: datetime | None
    convert_units: bool
    # What disagrees in the units of the lengths that are the same throughout a run.
    problems: list[str] = field(default_factory=list)
    # The parameters that have gone into a length which is the same throughout a run, each with that length's key.
    fixed: dict[str, str] = field(default_factory=dict)

    def length(self, entry: Fields, key: str) -> Fraction | Months | Expression:
        source, place = entry.own(key), entry.place(key)
        return _or_expression(lambda: parse_length(source, self.time_unit, self.start, place), source, entry, place)

    def moment(self, entry: Fields, key: str, source: object) -> Fraction | Expression:
        place = entry.place(key)
        return _or_expression(lambda: parse_moment(source, self.time_unit, self.start, place), source, entry, place)

    def fixed_length(
        self, entry: Fields, key: str, definitions: Mapping[str, Parameter | Let]
    ) -> Fraction | Months | None:
        """One that shapes the run, so that all replicates and scenarios must share it."""
        if not isinstance(length := self.length(entry, key) if key in entry else None, Expression):
            return length

        checker = UnitChecker(self.time_unit, self.convert_units, definitions)

        def value(formula: Expression, depth: int, defined: str = "") -> float:
            known = {}
            for name in sorted(formula.names):
                if name not in definitions or depth > 50:
                    raise InputError(
                        f"{length.place}: {length.text!r} is not a length of time, since {name!r} is no fixed "
                        f'parameter. Write a number, or as in "30 min". {suggest(name, definitions)}'
                    )
                if not (own := definitions[name].value) or getattr(definitions[name], "distribution", None):
                    raise InputError(
                        f"{length.place}: `{key}` takes one value in a run, so it cannot use {name!r}, which is drawn."
                    )
                self.fixed[name], known[name] = f"`{key}`", value(own, depth + 1, name)
            return finite_value(checker.define(defined, formula) if defined else checker.time_length(formula), known)

        found = as_fraction(positive_length(length, value(length, 0)))
        self.problems += [message for (place, _), message in checker.problems.items() if place == length.place]
        return found


def _or_expression(read: Callable[[], T], source: object, entry: Fields, place: str) -> T | Expression:
    try:
        return read()
    except InputError as unreadable:
        try:
            expression = parse(source, place, entry.scope)
        except InputError:
            raise unreadable from None
        if not expression.names and (is_date(source) or not 0 < evaluate(expression.tree, {}) < math.inf):
            raise
        return expression


def as_expression(length: Fraction | Months | Expression, time_unit: str, place: str) -> Expression:
    if isinstance(length, Expression):
        return length
    return parse(float(length.mean(time_unit) if isinstance(length, Months) else length), place)
