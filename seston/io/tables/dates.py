"""Reads a column of dates, in the ways that people write them."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError
from seston.io.tables.vocabulary import MISSING_WORDS, ZONES
from seston.messages import option
from seston.model.times import DAY

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_DAY = "|".join((
    r"\d{1,4}(?P<mark>[-/.]|\. )\d\d?(?P=mark)\d{1,4}",  # 2015-06-21 or 21.6.15
    rf"\d{{1,4}}[-/. ]*{_MONTH}[-/., ]*\d{{1,4}}",  # 21 June 2015
    rf"{_MONTH}[-/. ]+\d\d?[-/, ]+\d{{4}}",  # June 21, 2015
    rf"{_MONTH}[-/. ]*(?:\d\d){{1,2}}$",  # June 2015
    r"\d{4}-\d\d$",  # 2015-06
    r"\d{8}(?=[T ])",  # 20150621, only if a time follows
))  # fmt: skip
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[a-z]{3,4})? ?(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)
_STAMP = re.compile(rf"(?:{_WEEKDAY})?(?P<day>{_DAY})(?:[T ,_]+(?P<clock>\d.*)|Z)?", re.IGNORECASE)
_NAMED_ZONE = re.compile(
    rf"(?<![a-z])(?P<zone>{'|'.join(name for name in ZONES if len(name) > 1)})(?![a-z])"
    r"(?: ?(?P<sign>[-+−]) ?(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?",
    re.IGNORECASE,
)
EPOCH = datetime(1970, 1, 1)


def looks_like_date(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell))


def has_zone(cell: str) -> bool:
    """Tells whether a date or a time of day states its time zone."""
    stamp = _STAMP.fullmatch(cell)
    clock = _CLOCK.fullmatch((stamp["clock"] or "") if stamp else cell)
    return bool(clock and (clock["zone"] or clock["sign"]))


def zone_in(text: str) -> float | None:
    """Gives the hours by which a zone that the text names is ahead of UTC, as in "Date Time, GMT-06:00"."""
    named = _NAMED_ZONE.search(text)
    if not named:
        return None
    hours = int(named["hours"] or 0) + int(named["minutes"] or 0) / 60
    return ZONES[named["zone"].lower()] + (hours if named["sign"] == "+" else -hours)


def parse_dates(cells: Sequence[str], order: str, place: Callable[[int], str]) -> Floats:
    """Reads dates as seconds since 1970, in UTC where a zone is given. A missing one is NaN.

    `order` says what comes first in them, and is worked out if it is empty. `place` gives the words for a row.
    """
    stamps = [_STAMP.fullmatch(cell) for cell in cells]
    parts_by_day = {stamp["day"]: re.findall(r"\d+|[a-z]+", stamp["day"].lower()) for stamp in stamps if stamp}
    if not order:
        first_row = next((row for row, stamp in enumerate(stamps) if stamp), 0)
        order = _order(list(parts_by_day.values()), place(first_row))
    midnights = {day: _midnight(parts, order) for day, parts in parts_by_day.items()}
    seconds = np.array(
        [midnights[stamp["day"]] + clock_seconds(stamp["clock"] or "0") if stamp else np.nan for stamp in stamps]
    )
    for row in np.flatnonzero(np.isnan(seconds)).tolist():
        if cells[row].lower() not in MISSING_WORDS:
            expected = f"a date ({order})" if order else "a date"
            raise InputError(
                f"{place(row)}: {cells[row][:80]!r} is not {expected}. "
                "Write it as 2015-06-21 13:30, with any time zone as +02:00."
            )
    return seconds


def _order(days: list[list[str]], place: str) -> str:
    """Works out what comes first in dates, from the parts of each. It is empty text if no date leaves that open."""
    unclear = [parts for parts in days if len(parts) == 3 and "".join(parts).isdigit() and len(parts[0]) < 3]
    if not unclear:
        return ""
    first_is_day = sum(int(parts[0]) > 12 for parts in unclear)
    second_is_day = sum(int(parts[1]) > 12 for parts in unclear)
    order = "month-first" if second_is_day > first_is_day else "day-first"
    if not (first_is_day or second_is_day) and any(int(first) != int(second) for first, second, _ in unclear):
        cause = "no day or month is above 12"
    elif _year_may_lead(unclear, order):
        cause = "the year may come first or last"
    else:
        return order
    raise InputError(
        f"{place}: these dates are ambiguous, since {cause}. Say which comes first with "
        f'{option("date_order", "day-first")} (in a model file, date_order = "day-first"). '
        "The others are month-first and year-first."
    )


def _year_may_lead(days: list[list[str]], other_order: str) -> bool:
    """Tells whether two-digit years in front would make a series that is more orderly, or as orderly and shorter."""
    if any(len(parts[2]) > 2 for parts in days):
        return False

    def disorder(order: str) -> tuple[bool, int, float]:
        """Gives whether any date is impossible, how many steps go the wrong way, and the length of the series."""
        seconds = np.array([_midnight(parts, order) for parts in days])
        steps = np.diff(seconds)
        return bool(np.isnan(seconds).any()), min((steps < 0).sum(), (steps > 0).sum()), np.ptp(seconds)

    with_year_first = disorder("year-first")
    has_impossible_date = with_year_first[0]
    return not has_impossible_date and with_year_first < disorder(other_order)


def _midnight(parts: list[str], order: str) -> float:
    """Gives the seconds since 1970 at which a day begins, from the numbers and words that it is written with."""
    if len(parts) == 1:
        digits = parts[0]
        year = digits[:4]
        month = digits[4:6]
        day = digits[6:]
    elif len(parts) == 2:
        year, month = parts[::-1] if parts[0].isalpha() else parts
        day = "1"
    elif parts[0].isdigit() and len(parts[2]) < 3 and (len(parts[0]) > 2 or order == "year-first"):
        year, month, day = parts
    elif parts[0].isalpha() or (order == "month-first" and parts[1].isdigit()):
        month, day, year = parts
    else:
        day, month, year = parts
    return day_seconds(int(year) if len(year) > 2 else full_year(int(year)), month_number(month), int(day))


def full_year(two_digits: float) -> float:
    return two_digits + (2000 if two_digits < 50 else 1900)


def month_number(text: str) -> float:
    """Reads the name or the number of a month. It gives NaN for any other text."""
    short = text[:3].lower()
    if short in MONTHS:
        return MONTHS.index(short) + 1
    return int(text) if text.isdigit() else np.nan


def day_seconds(year: float, month: float, day: float) -> float:
    """Gives the seconds since 1970 at which a day begins, or NaN if there is no such day."""
    try:
        return float((date(int(year), int(month), int(day)).toordinal() - EPOCH.toordinal()) * DAY)
    except (ValueError, OverflowError):
        return np.nan


@lru_cache(maxsize=4096)
def clock_seconds(text: str) -> float:
    """Reads a time of day as seconds since midnight, less its zone's lead on UTC. It gives NaN for any other text."""
    clock = _CLOCK.fullmatch(text)
    if not clock:
        return np.nan
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
    minute = int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 61 or hour * 60 + minute > 24 * 60:
        return np.nan
    return (hour * 60 + minute - _minutes_ahead_of_utc(clock)) * 60 + second


def _minutes_ahead_of_utc(clock: re.Match[str]) -> float:
    """Gives the lead of the zone that a time states, which is NaN if the zone's name is unknown."""
    minutes = int(clock["zone_hours"] or 0) * 60 + int(clock["zone_minutes"] or 0)
    if clock["sign"] == "-":
        minutes = -minutes
    named_hours = ZONES.get(clock["zone"].lower(), np.nan) if clock["zone"] else 0
    return minutes + 60 * named_hours
