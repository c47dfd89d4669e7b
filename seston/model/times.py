"""Units of time, and reading durations and dates."""

import math
import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction

from seston.errors import InputError, suggest
from seston.messages import option

DAY = 86_400
SECONDS = {
    "second": 1,
    "minute": 60,
    "hour": 3600,
    "day": DAY,
    "week": 7 * DAY,
    "month": 365 * DAY // 12,
    "year": 365 * DAY,
}
DATE_ORDERS = ("day-first", "month-first", "year-first")
SPELLINGS = {
    **{spelling: unit for unit in SECONDS for spelling in (unit, unit + "s")},
    "s": "second", "sec": "second", "min": "minute", "mins": "minute", "h": "hour", "hr": "hour",
    "hrs": "hour", "d": "day", "wk": "week", "mo": "month", "y": "year", "yr": "year", "yrs": "year",
}  # fmt: skip
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]{1,2})?"
_DURATION = re.compile(rf"({_NUMBER})(?:\s*/\s*([1-9][0-9]*))?\s*([a-z]*)")
_CALENDAR = re.compile(rf"({_NUMBER})\s*calendar[ _-]+([a-z]+)")
# Over the 400 years in which the calendar repeats.
MEAN_MONTH_SECONDS = 2_629_746
_MONTHS_IN_CYCLE = 4800
_DAYS_IN_CYCLE = 146_097


class NoStart(InputError):
    """The error that a time follows the calendar, in a model that has no start date."""

    @staticmethod
    def of(place: str, what: str) -> "NoStart":
        return NoStart(f"{place}: {what} needs the model to have a start date. Add `start`, or give {option('start')}.")


@dataclass(frozen=True)
class Months:
    """A length of time that follows the calendar."""

    count: int

    def mean(self, time_unit: str) -> Fraction:
        """Gives its mean length, in a time unit."""
        return Fraction(self.count * MEAN_MONTH_SECONDS, SECONDS[time_unit])

    def __str__(self) -> str:
        years, months_over = divmod(self.count, 12)
        return _counted(self.count, "calendar month") if months_over else _counted(years, "calendar year")


def _counted(number: float | Fraction, unit: str) -> str:
    return f"{float(number):.10g} {unit}" if number == 1 else f"{float(number):.10g} {unit}s"


def months_later(start: datetime | None, time_unit: str, time: Fraction, months: int | Fraction) -> Fraction:
    """Gives the time of the same day in a later month, or of that month's last day.

    A fraction of a month is a share of the month that follows.
    """
    assert start
    whole, fraction = divmod(months, 1)
    if fraction:
        before = months_later(start, time_unit, time, whole)
        after = months_later(start, time_unit, time, whole + 1)
        return before + fraction * (after - before)

    then = start + timedelta(microseconds=round(time * SECONDS[time_unit] * 10**6))
    # The calendar repeats every 400 years, which lets this go on past the year 9999.
    months_since_2000 = 12 * (then.year - 2000) + then.month - 1 + whole
    cycles, month_in_cycle = divmod(months_since_2000, _MONTHS_IN_CYCLE)
    year = 2000 + month_in_cycle // 12
    month = month_in_cycle % 12 + 1
    day = min(then.day, monthrange(year, month)[1])
    days = (date(year, month, day) - then.date()).days + _DAYS_IN_CYCLE * cycles
    return time + Fraction(days * DAY, SECONDS[time_unit])


def as_fraction(number: float) -> Fraction:
    """Gives the fraction that was meant: 1/24 for 0.041666666666666664, and 1/10 for 0.1."""
    simple = Fraction(number).limit_denominator(10**7)
    return simple if math.isclose(simple, number, rel_tol=1e-14) else Fraction(str(float(number)))


def parse_duration(source: object, time_unit: str, place: str, *, zero: bool = False) -> Fraction:
    """Reads a length of time, in the time unit. With `zero`, it may be zero.

    It is a fraction, so that ten steps of 0.1 make exactly 1.
    """
    if isinstance(source, timedelta):
        source = f"{source.total_seconds()} s"
    if isinstance(source, float) and 1e-50 < source < 1e99:
        source = as_fraction(source)
    written = _DURATION.fullmatch(str(source).strip().lower()[:200])
    if not written:
        raise InputError(f'{place}: {source!r} is not a length of time. Write a number, or as in "30 min".')
    number, divisor, unit = written.groups()
    if unit and unit not in SPELLINGS:
        raise InputError(f"{place}: {unit!r} is not a unit of time. {suggest(unit, SECONDS)}")
    length = Fraction(number) / int(divisor or 1) * SECONDS[SPELLINGS[unit or time_unit]] / SECONDS[time_unit]
    if length < 0 or (length == 0 and not zero):
        raise InputError(f"{place}: must be {'zero or more' if zero else 'more than zero'}, not {source}.")
    return length


def parse_length(
    source: object, time_unit: str, start: datetime | None, place: str, *, zero: bool = False
) -> Fraction | Months:
    """Reads a length of time as `parse_duration` does, but a dated run may also count calendar months and years."""
    written = _CALENDAR.fullmatch(str(source).strip().lower()[:200])
    if not written:
        return parse_duration(source, time_unit, place, zero=zero)
    number, spelling = written.groups()
    unit = SPELLINGS.get(spelling)
    if unit not in ("month", "year"):
        return parse_duration(f"{number} {spelling}", time_unit, place, zero=zero)
    if start is None:
        raise NoStart.of(place, f"a calendar {unit}")
    months = Fraction(number) * (12 if unit == "year" else 1)
    fewest = 0 if zero else 1
    if months.denominator != 1 or not fewest <= months <= 12 * 9999:
        raise InputError(f"{place}: {source!r} must be a whole number of calendar months, from 1 month to 9999 years.")
    return Months(int(months))


def parse_date(source: object, place: str) -> datetime:
    """Reads a date and time. One that is given with a zone is taken to UTC, and the zone is dropped."""
    text = str(source).strip()
    error = InputError(f"{place}: {source!r} is not a date. Write it as 2015-06-01.")
    if re.fullmatch(r"\d{4}-\d\d-\d\d[-+*/][\d.]+", text):  # Python would read 2015-06-01+10 as ten o'clock.
        raise error
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        raise error from None


def is_date(source: object) -> bool:
    return isinstance(source, date) or bool(re.match(r"\d{4}-\d\d-\d\d", str(source)))


def elapsed_between(start: datetime, end: datetime, time_unit: str) -> Fraction:
    return Fraction((end - start) // timedelta(microseconds=1), 10**6 * SECONDS[time_unit])


def format_time(elapsed: float, time_unit: str, start: datetime | None) -> str:
    """Writes a moment of a run as people say it, which is as a date if the run has dates."""
    if start is None:
        return f"{time_unit} {float(elapsed):.10g}"
    moment = start + timedelta(seconds=round(elapsed * SECONDS[time_unit]))
    return moment.isoformat(" ").removesuffix(":00").removesuffix(" 00:00")


def format_duration(length: float | Fraction | Months, time_unit: str) -> str:
    if isinstance(length, Months):
        return str(length)
    return _counted(length, time_unit)


def write_exactly(length: Fraction) -> str:
    """Writes a length of time so that an option or a model file can hold it without rounding."""
    decimal = f"{float(length):.10g}"
    return decimal if Fraction(decimal) == length else f'"{length}"'
