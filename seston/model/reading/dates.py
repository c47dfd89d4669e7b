"""Turns the dates of a model into its times.

A model may get its start date later, from an option, an earlier result or its samples. So one that lacks it is read all
the same, and only a run refuses it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from seston.errors import InputError
from seston.messages import option
from seston.model.expressions.parser import Unresolved
from seston.model.expressions.trees import Measured
from seston.model.times import NoStart, elapsed_between, parse_date

T = TypeVar("T")
# It stands in for a missing start. No date is before it.
_STAND_IN = datetime.min
_TO_SUBTRACT = "To subtract, put a space on each side of the minus."


@dataclass
class DateReader:
    """The reader of a model's dates. It notes what a run must refuse, or warn of."""

    time_unit: str
    start: datetime | None
    # The error for the first time that needed the start date, if there is none. Such times have no true values.
    missing_start: str = ""
    # The warnings about what looks like a date, but is read as a subtraction.
    doubts: list[str] = field(default_factory=list)

    def read(self, read_from: Callable[[datetime | None], T]) -> T:
        """Reads a time with a function that takes the start date, and may need one."""
        try:
            return read_from(self.start)
        except NoStart as error:
            self.missing_start = self.missing_start or error.template
            return read_from(_STAND_IN)

    def need_start(self, place: str) -> None:
        """Notes that a date stands at a place, so that a run needs a start date."""
        if self.start is None:
            self.missing_start = self.missing_start or NoStart.of(place, "a date").template

    def time_of(self, written: str, place: str) -> Measured | None:
        """Gives the time of what looks like a date in a formula, or None if it is to be read as a subtraction."""
        may_be_subtraction = ":" not in written
        try:
            moment = parse_date(written, place)
        except InputError:
            if not may_be_subtraction:
                raise Unresolved(f"{written} is not a date. Write it as 2015-06-01 or 2015-06-01 06:30.") from None
            if self.start:
                self._doubt(written, place, "it is not a date", "Write a date as 2015-06-01.")
            return None

        if self.start is None and may_be_subtraction:
            remedy = f"To make it a date, add `start` to the model, or give {option('start')}."
            self._doubt(written, place, "the run has no start date", remedy)
            return None
        self.need_start(place)
        elapsed = elapsed_between(self.start or _STAND_IN, moment, self.time_unit)
        return Measured.of(float(elapsed), self.time_unit)

    def _doubt(self, written: str, place: str, reason: str, remedy: str) -> None:
        doubt = f"{place}: {written} is read as a subtraction, since {reason}. {remedy} {_TO_SUBTRACT}"
        if doubt not in self.doubts:
            self.doubts.append(doubt)
