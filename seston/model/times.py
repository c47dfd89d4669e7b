"""Units of time, and reading durations and dates."""

import math
import re
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction

from seston.errors import InputError, suggest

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


def as_fraction(number: float) -> Fraction:
    """The fraction that was meant: 1/24 for 0.041666666666666664, and 1/10 for 0.1."""
    simple = Fraction(number).limit_denominator(10**7)
    return simple if math.isclose(simple, number, rel_tol=1e-14) else Fraction(str(float(number)))


def parse_duration(source: object, time_unit: str, place: str, *, zero: bool = False) -> Fraction:
    """A length of time in the time unit. It is a fraction, so that ten steps of 0.1 make exactly 1."""
    if isinstance(source, timedelta):
        source = f"{source.total_seconds()} s"
    if isinstance(source, float) and 1e-50 < source < 1e99:
        source = as_fraction(source)
    found = _DURATION.fullmatch(str(source).strip().lower()[:200])
    if not found:
        raise InputError(f'{place}: {source!r} is not a length of time. Write a number, or as in "30 min".')
    number, divisor, unit = found.groups()
    if unit and unit not in SPELLINGS:
        raise InputError(f"{place}: {unit!r} is not a unit of time. {suggest(unit, SECONDS)}")
    length = Fraction(number) / int(divisor or 1) * SECONDS[SPELLINGS[unit or time_unit]] / SECONDS[time_unit]
    if length < 0 or (length == 0 and not zero):
        raise InputError(f"{place}: must be {'zero or more' if zero else 'more than zero'}, not {source}.")
    return length


def parse_date(source: object, place: str) -> datetime:
    """A date and time without a zone; one given with a zone is taken to UTC."""
    try:
        moment = datetime.fromisoformat(str(source).strip())
    except ValueError:
        raise InputError(f"{place}: {source!r} is not a date. Write it as 2015-06-01.") from None
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def is_date(source: object) -> bool:
    return isinstance(source, date) or bool(re.match(r"\d{4}-\d\d-\d\d", str(source)))


def elapsed_between(start: datetime, end: datetime, time_unit: str) -> Fraction:
    return Fraction((end - start) // timedelta(microseconds=1), 10**6 * SECONDS[time_unit])


def format_time(elapsed: float, time_unit: str, start: datetime | None) -> str:
    """A moment of a run as people say it: its date if it has one."""
    if start is None:
        return f"{time_unit} {float(elapsed):.10g}"
    moment = start + timedelta(seconds=round(elapsed * SECONDS[time_unit]))
    return moment.isoformat(" ").removesuffix(":00").removesuffix(" 00:00")


def format_duration(length: float | Fraction, time_unit: str) -> str:
    return f"{float(length):.10g} {time_unit}{'' if length == 1 else 's'}"
