"""Windows: the stretches of a run in which a measure or an outcome counts."""

from calendar import monthrange
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from seston.model.definition import Model
from seston.model.entries import DayOfYear, Window
from seston.model.expressions.trees import Expression
from seston.model.schedule import Schedule
from seston.model.times import DAY, SECONDS, as_fraction, elapsed_between
from seston.model.values import finite_value

# An undated run has years of 365 days, as this one is.
_PLAIN_YEAR = 2001


class Stretch(NamedTuple):
    """A part of a run, from `begin` until just before `end`."""

    begin: Fraction
    end: Fraction
    # The number of its year among those of the run, or zero if the window is not per year.
    period: int
    # Whether `end` itself counts too. That is so only where it is the run's end that cuts the stretch short.
    closed: bool


@dataclass(frozen=True)
class Calendar:
    """The calendar of a run, which turns days of the year into its times."""

    schedule: Schedule
    year_start: DayOfYear

    def time_of(self, year: int, day: DayOfYear, *, after: bool = False) -> Fraction:
        """Gives the midnight that begins a day, or with `after` the one that ends it.

        Where 29 February is missing, both are the midnight that begins 1 March.
        """
        start = self.schedule.start
        unit = self.schedule.time_unit
        calendar_year = year if start else _PLAIN_YEAR
        if calendar_year < 1:
            return Fraction(-1)
        if calendar_year > 9999:
            return self.schedule.end + 1

        month, day_of_month = day
        first_of_month = elapsed_between(start or datetime(_PLAIN_YEAR, 1, 1), datetime(calendar_year, month, 1), unit)
        days = min(day_of_month if after else day_of_month - 1, monthrange(calendar_year, month)[1])
        if start is None:
            days += 365 * (year - 1)
        return first_of_month + Fraction(days * DAY, SECONDS[unit])

    def years(self, since: Fraction) -> range:
        """Gives the years that the run is in from this time on.

        Each is named after the calendar year in which it begins. An undated run counts them from 1.
        """
        first = self._year_of(since)
        last = self._year_of(self.schedule.end)
        if self.time_of(last, self.year_start) == self.schedule.end:  # The run ends just as that year begins.
            last -= 1
        return range(first, max(last, first) + 1)

    def _year_of(self, time: Fraction) -> int:
        first_year = self.schedule.start.year if self.schedule.start else 1
        year_length = Fraction(SECONDS["year"], SECONDS[self.schedule.time_unit])
        year = first_year + int(time / year_length) + 1
        while self.time_of(year, self.year_start) > time:
            year -= 1
        return year

    def seasons(self, window: Window, year: int) -> list[tuple[Fraction, Fraction]]:
        """Gives the parts of one year that are in the window's season."""
        year_begins = self.time_of(year, self.year_start)
        year_ends = self.time_of(year + 1, self.year_start)
        if not window.season:
            return [(year_begins, year_ends)]

        first_day, last_day = window.season
        parts = []
        for season_year in (year - 1, year, year + 1):
            closing_year = season_year + 1 if last_day < first_day else season_year
            begin = max(self.time_of(season_year, first_day), year_begins)
            end = min(self.time_of(closing_year, last_day, after=True), year_ends)
            if begin < end:
                parts.append((begin, end))
        return parts


def stretches_of(
    window: Window, model: Model, schedule: Schedule, constants: Mapping[str, float], since: Fraction
) -> list[Stretch]:
    """Gives the stretches of a window within the run from `since` on, in the order of time."""

    def time(formula: Expression | None, otherwise: Fraction) -> Fraction:
        return schedule.without_rounding(as_fraction(finite_value(formula, constants))) if formula else otherwise

    opens = max(time(window.after, since), since)
    closes = time(window.before, schedule.end + 1)
    spans = [(opens, closes, 0)]
    if window.season or window.yearly:
        spans = _spans_by_calendar(window, Calendar(schedule, model.year_start), since)

    stretches = []
    for span_begin, span_end, period in spans:
        begin = max(span_begin, opens)
        end = min(span_end, closes, schedule.end)
        closed = min(span_end, closes) > schedule.end
        if begin < end or (closed and begin == end):
            stretches.append(Stretch(begin, end, period, closed))
    return stretches


def _spans_by_calendar(window: Window, calendar: Calendar, since: Fraction) -> list[tuple[Fraction, Fraction, int]]:
    """Gives the beginning, the end and the period of each season or year of a window."""
    spans: list[tuple[Fraction, Fraction, int]] = []
    for number, year in enumerate(calendar.years(since)):
        for begin, end in calendar.seasons(window, year):
            if window.yearly:
                spans.append((begin, end, number))
            elif spans and spans[-1][1] == begin:  # New Year does not break a season.
                spans[-1] = (spans[-1][0], end, 0)
            else:
                spans.append((begin, end, 0))
    return spans
