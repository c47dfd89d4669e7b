"""Windows: the stretches of a run in which a measure or an outcome counts."""

from calendar import monthrange
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from seston.model.definition import DayOfYear, Model, Window
from seston.model.expressions.trees import Expression
from seston.model.schedule import Schedule
from seston.model.times import DAY, SECONDS, as_fraction, elapsed_between
from seston.model.values import finite_value

# An undated run has years of 365 days, as this one is.
_PLAIN_YEAR = 2001


class Stretch(NamedTuple):
    """From `begin` until just before `end`."""

    begin: Fraction
    end: Fraction
    # The number of its year among those of the run, or zero if the window is not per year.
    period: int
    # Whether `end` itself counts too. That is so only where it is the run's end that cuts the stretch short.
    closed: bool


@dataclass(frozen=True)
class Calendar:
    """Turns days of the year into times of a run."""

    schedule: Schedule
    year_start: DayOfYear

    def time_of(self, year: int, day: DayOfYear, *, after: bool = False) -> Fraction:
        """The midnight that begins a day, or that ends it. Where 29 February is missing, both are that of 1 March."""
        start, unit = self.schedule.start, self.schedule.time_unit
        real = year if start else _PLAIN_YEAR
        if not 1 <= real <= 9999:
            return self.schedule.end + 1 if real > 1 else Fraction(-1)
        last = monthrange(real, day[0])[1]
        first = elapsed_between(start or datetime(_PLAIN_YEAR, 1, 1), datetime(real, day[0], 1), unit)
        days = min(day[1] - (not after), last) + (0 if start else 365 * (year - 1))
        return first + Fraction(days * DAY, SECONDS[unit])

    def years(self, since: Fraction) -> range:
        """Those that the run is in from this time on. Each is named after the calendar year in which it begins."""
        length, first = Fraction(SECONDS["year"], SECONDS[self.schedule.time_unit]), self._first_year()

        def year_of(time: Fraction, *, before: bool) -> int:
            year = first + int(time / length) + 1
            while (begins := self.time_of(year, self.year_start)) > time or (before and begins == time):
                year -= 1
            return year

        begins = year_of(since, before=False)
        return range(begins, max(year_of(self.schedule.end, before=True), begins) + 1)

    def _first_year(self) -> int:
        return self.schedule.start.year if self.schedule.start else 1

    def seasons(self, window: Window, year: int) -> list[tuple[Fraction, Fraction]]:
        """The parts of one year that are in the window's season."""
        low, high = (self.time_of(each, self.year_start) for each in (year, year + 1))
        if not window.season:
            return [(low, high)]
        first, last = window.season
        spans = (
            (self.time_of(each, first), self.time_of(each + (last < first), last, after=True))
            for each in (year - 1, year, year + 1)
        )
        return [(max(begin, low), min(end, high)) for begin, end in spans if max(begin, low) < min(end, high)]


def stretches_of(
    window: Window, model: Model, schedule: Schedule, constants: Mapping[str, float], since: Fraction
) -> list[Stretch]:
    """Within the run from `since` on, by time."""

    def time(formula: Expression | None, otherwise: Fraction) -> Fraction:
        return as_fraction(finite_value(formula, constants)) if formula else otherwise

    calendar, beyond = Calendar(schedule, model.year_start), schedule.end + 1
    low, high = max(time(window.after, since), since), time(window.before, beyond)
    spans = [(low, high, 0)]
    if window.season or window.yearly:
        spans = []
        for number, year in enumerate(calendar.years(since)):
            for begin, end in calendar.seasons(window, year):
                if spans and spans[-1][1] == begin and not window.yearly:  # New Year does not break a season.
                    begin = spans.pop()[0]
                spans.append((begin, end, number * window.yearly))
    found = (
        Stretch(max(begin, low), min(end, high, schedule.end), period, min(end, high) > schedule.end)
        for begin, end, period in spans
    )
    return [each for each in found if each.begin < each.end or (each.closed and each.begin == each.end)]
