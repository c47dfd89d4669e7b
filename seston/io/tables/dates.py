"""Reads a column of dates, in the ways that people write them."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError
from seston.io.tables.vocabulary import MISSING_WORDS, WORDS
from seston.model.times import DATE_ORDERS, DAY

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_DAY = (
    rf"\d{{1,4}}(?P<mark>[-/.]|\. )\d\d?(?P=mark)\d{{1,4}}|\d{{1,4}}[-/. ]*{_MONTH}[-/., ]*\d{{1,4}}"
    rf"|{_MONTH}[-/. ]+\d\d?[-/, ]+\d{{4}}|{_MONTH}[-/. ]*(?:\d\d){{1,2}}$|\d{{4}}-\d\d$|\d{{8}}(?=[T ])"
)
_CLOCK = re.compile(
    r"(\d\d?)(?::?(\d\d)(?::?(\d\d(?:[.,]\d+)?))?)? ?([ap]m)? ?(z|utc|gmt|[a-z]{3,4})? ?(?:([-+])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_STAMP = re.compile(rf"(?:{_WEEKDAY})?(?P<day>{_DAY})(?:[T ,_]+(?P<clock>\d.*)|Z)?", re.IGNORECASE)
_ZONES = WORDS["zones"]
_NAMED_ZONE = re.compile(
    rf"(?<![a-z])({'|'.join(name for name in _ZONES if len(name) > 1)})(?![a-z])(?: ?([-+−]) ?(\d\d?)(?::?(\d\d))?)?",
    re.IGNORECASE,
)
EPOCH = date(1970, 1, 1).toordinal()


def looks_like_date(cell: str) -> bool:
    return bool(_STAMP.fullmatch(cell))


def has_zone(cell: str) -> bool:
    """Of a date or a time of day."""
    stamp = _STAMP.fullmatch(cell)
    found = _CLOCK.fullmatch((stamp["clock"] or "") if stamp else cell)
    return bool(found and (found[5] or found[6]))


def zone_in(text: str) -> float | None:
    """The hours by which a zone that the text names is ahead of UTC, as in "Date Time, GMT-06:00"."""
    if not (found := _NAMED_ZONE.search(text)):
        return None
    hours = int(found[3] or 0) + int(found[4] or 0) / 60
    return _ZONES[found[1].lower()] + (hours if found[2] == "+" else -hours)


def parse_dates(cells: Sequence[str], order: str, place: Callable[[int], str]) -> Floats:
    """Seconds since 1970, in UTC where a zone is given; NaN where a cell is missing."""
    stamps = [_STAMP.fullmatch(cell) for cell in cells]
    days = {stamp["day"]: re.findall(r"\d+|[a-z]+", stamp["day"].lower()) for stamp in stamps if stamp}
    order = order or _order(list(days.values()), place(next((n for n, stamp in enumerate(stamps) if stamp), 0)))
    midnights = {text: _midnight(parts, order) for text, parts in days.items()}
    seconds = np.array([midnights[s["day"]] + clock_seconds(s["clock"] or "0") if s else np.nan for s in stamps])
    for row in np.flatnonzero(np.isnan(seconds)).tolist():
        if cells[row].lower() not in MISSING_WORDS:
            raise InputError(
                f"{place(row)}: {cells[row][:80]!r} is not a date{f' ({order})' * bool(order)}. "
                "Write it as 2015-06-21 13:30, with any time zone as +02:00."
            )
    return seconds


def _order(days: list[list[str]], place: str) -> str:
    """Which comes first, where no year of four digits leads."""
    unclear = [day for day in days if len(day) == 3 and "".join(day).isdigit() and len(day[0]) < 3]
    first, second = (sum(int(day[n]) > 12 for day in unclear) for n in (0, 1))
    if not (first or second) and any(int(a) != int(b) for a, b, _ in unclear):
        cause = "no day or month is above 12"
    elif unclear and _year_may_lead(unclear, DATE_ORDERS[second > first]):
        cause = "the year may come first or last"
    else:
        return DATE_ORDERS[second > first] if unclear else ""
    raise InputError(
        f"{place}: these dates are ambiguous, since {cause}. Say which comes first with --date-order "
        'day-first (in a model file, date_order = "day-first"). The others are month-first and year-first.'
    )


def _year_may_lead(days: list[list[str]], otherwise: str) -> bool:
    """Whether two-digit years in front would make a series that is more orderly, or as orderly and shorter."""

    def disorder(order: str) -> tuple[float, ...]:
        seconds = np.array([_midnight(day, order) for day in days])
        steps = np.diff(seconds)
        return np.isnan(seconds).any(), min((steps < 0).sum(), (steps > 0).sum()), np.ptp(seconds)

    leading = disorder("year-first")
    return all(len(day[2]) < 3 for day in days) and not leading[0] and leading < disorder(otherwise)


def _midnight(parts: list[str], order: str) -> float:
    if len(parts) == 1:
        year, month, day = parts[0][:4], parts[0][4:6], parts[0][6:]
    elif len(parts) == 2:
        (year, month), day = parts[::-1] if parts[0].isalpha() else parts, "1"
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
    short = text[:3].lower()
    return MONTHS.index(short) + 1 if short in MONTHS else int(text) if text.isdigit() else np.nan


def day_seconds(year: float, month: float, day: float) -> float:
    try:
        return float((date(int(year), int(month), int(day)).toordinal() - EPOCH) * DAY)
    except (ValueError, OverflowError):
        return np.nan


@lru_cache(maxsize=4096)
def clock_seconds(text: str) -> float:
    """A time of day, less its zone's lead on UTC."""
    if not (found := _CLOCK.fullmatch(text)):
        return np.nan
    hour, minute, second, half, zone, sign, zone_hours, zone_minutes = found.groups("0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half.lower() == "pm")
    seconds = float(second.replace(",", "."))
    if int(minute) > 59 or seconds >= 61 or hours * 60 + int(minute) > 24 * 60:
        return np.nan
    lead = (int(zone_hours) * 60 + int(zone_minutes)) * (-1 if sign == "-" else 1)
    lead += 60 * (0 if zone == "0" else _ZONES.get(zone.lower(), np.nan))  # type: ignore[assignment]
    return (hours * 60 + int(minute) - lead) * 60 + seconds
