"""Finds when each row of a table was measured."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from fractions import Fraction
from functools import partial

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.dates import (
    clock_seconds,
    day_seconds,
    full_year,
    has_zone,
    looks_like_date,
    month_number,
    parse_dates,
    zone_in,
)
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.vocabulary import MISSING_WORDS, WORDS
from seston.model.times import DAY, SECONDS, SPELLINGS, as_fraction, months_later

_PARTS = {
    "year": r"year|yr|yy|yyyy|jahr",
    "month": r"month|mon|mo|mm|monat",
    "day": r"day|dd|dy|day_of_month|tag",
    "day_of_year": r"doy|yday|jday|daynum|day_of_year|julian(_day)?",
    "hour": r"hour|hr|hh",
    "minute": r"minute|min|mm|mn",
    "second": r"second|sec",
    "time_of_day": r"time|hhmm|time_of_day|zeit|uhrzeit",
}
_TIME_WORDS = re.compile(r"(^|_)(t|time|date|datetime|timestamp|elapsed|datum|zeit|fecha)(_|$)|date$|^yyyymmdd")
# Spreadsheets count days from 1899-12-30. These are the years 1941 to 2119.
_SERIAL_EPOCH, _SERIAL_RANGE = 25569, (15_000, 80_000)
# Unix counts seconds from 1970. These are the years 1979 to 2096.
_UNIX_RANGE = (3e8, 4e9)


# A day of the year in a later year has this much added for each year.
YEAR_APART = 1000


@dataclass(frozen=True)
class TimeAxis:
    # Seconds since 1970 if `unit` is "date"; days since New Year if it is "day of year";
    # else elapsed time in that unit, which is "" if the file names none.
    values: Floats
    unit: str
    columns: tuple[Column, ...]
    # Where its zone was stated, if it was. Then the dates are in UTC.
    zone: str = ""


def time_axis(table: Table, named: str = "", date_order: str = "", value: Column | None = None) -> TimeAxis:
    """`value` is the column whose times are wanted."""
    axis = _axis(table, named, date_order, value)
    if axis.unit != "date":
        return axis
    if any(
        has_zone(str(cell))
        for column in axis.columns
        if column.cells.dtype == object and not _is_numbers(column)
        for cell in column.cells[:20]
    ):
        return replace(axis, zone="the zone of each time")
    if zones := next((c for c in table.columns if re.search(WORDS["columns"]["zones"], simple_name(c.header))), None):
        # In a column of zones, CST is that of North America, since the agencies there write such columns.
        hours = np.array([-6 if cell == "CST" else zone_in(str(cell)) for cell in zones.cells], float)
        if not np.isnan(hours).any() and (axis.values % DAY > 0).any():
            return replace(axis, values=axis.values - hours * 3600, zone=f"the zones in column {zones.header!r}")
    for column in axis.columns:
        if (lead := zone_in(f"{column.header} {column.units}".replace("_", " "))) is not None:
            return replace(axis, values=axis.values - lead * 3600, zone=f"UTC{lead:+g}, from the header")
    return axis


def _is_numbers(column: Column) -> bool:
    return _mostly(column, re.compile(r"[-+\d.,]+$").match) and not _mostly(column, looks_like_date)


def _chosen(table: Table, columns: list[Column], value: Column | None, date_order: str) -> Column:
    """Of several columns of times, the one that the names point to."""

    def rank(column: Column) -> tuple[bool, ...]:
        name, patterns = simple_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column.name)), WORDS["times"]
        words = {*name.split("_")} - {"time", "date", "t", "day", "days"}
        shared = value is not None and bool(words & {*simple_name(value.name).split("_")})
        other, preferred, plain = (bool(re.search(patterns[key], name)) for key in ("other", "preferred", "plain"))
        return not other, shared, preferred, plain, bool(_TIME_WORDS.search(name))

    first, *others = [column for column in columns if rank(column) == max(map(rank, columns))]
    for other in others:
        with suppress(InputError):  # The same days, as in local time and in UTC, raise no question.
            one, two = (_axis(table, column.header, date_order, None) for column in (first, other))
            if (
                one.unit == two.unit
                and not (np.abs(one.values - two.values) >= (DAY if one.unit == "date" else 1e-9)).any()
            ):
                continue
        raise InputError(
            f"{table.label}: both {first.header!r} and {other.header!r} hold times. Which one says when the values "
            f'held? Name it with --time-column "{first.header}" (in a model file, time_column = "{first.header}").'
        )
    return first


def _axis(table: Table, named: str, date_order: str, value: Column | None) -> TimeAxis:
    candidates = [table.column(named)] if named else list(table.columns)
    likely = sorted(candidates, key=lambda column: not _TIME_WORDS.search(simple_name(column.name)))
    dated = [column for column in likely if column.cells.dtype.kind == "M" or _mostly(column, looks_like_date)]
    for column in dated[:1] if named else [_chosen(table, dated, value, date_order)] if dated else []:
        if column.cells.dtype.kind == "M":
            seconds = (column.cells - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            return TimeAxis(seconds, "date", (column,))
        seconds = parse_dates(list(column.cells), date_order, partial(table.place, column))
        return _with_time_of_day(table, seconds, (column,))
    if not named and (axis := _from_parts(table)):
        return axis
    if (ordinal := _part(table, "day_of_year")) and ordinal.header in (column.header for column in candidates):
        days = table.numbers(ordinal)
        # 1 January is day 1, unless the file has a day 0.
        seconds = _with_time_of_day(table, (days - (not (days < 1).any())) * DAY, (ordinal,))
        return TimeAxis(
            seconds.values / DAY + YEAR_APART * _years_passed(table, ordinal, days, value),
            "day of year",
            seconds.columns,
        )
    # Only names that are alike, as prey_time and pred_time are, leave a doubt among columns of numbers.
    alike = [
        c for c in likely if re.search("_(time|t|days?)$|^(time|t|days?)_", simple_name(c.name)) and c is not value
    ]
    if len(alike) > 1 and alike[0] is likely[0] and len({_unit_of(column) for column in alike}) == 1:
        return _from_numbers(table, _chosen(table, alike, value, date_order))
    for column in likely:
        if _TIME_WORDS.search(simple_name(column.name)) or _unit_of(column) or named:
            return _from_numbers(table, column)
    steps = np.diff(table.numbers(candidates[0], strict=False))
    if len(candidates) > 1 and len(steps) and ((steps > 0).all() or (steps < 0).all()):
        return _from_numbers(table, candidates[0])
    raise InputError(
        f"{table.label}: found no dates or times among the columns {table.listing}. "
        'Name the column with --time-column (in a model file, time_column = "...").'
    )


def _years_passed(table: Table, ordinal: Column, days: Floats, value: Column | None) -> Floats:
    """Day numbers that rise and start again are several years, unless another column tells the runs apart."""
    falls = np.diff(days, prepend=-np.inf) < 0
    runs, steep = np.cumsum(falls), np.diff(days, prepend=-np.inf) < -30
    given = [str(cell).lower() not in MISSING_WORDS for cell in (value or ordinal).cells]
    if not runs[given].any() or (falls != steep).any() or falls.mean() > 1 / 3:
        return np.zeros(len(days))
    for other in table.columns:
        changes = np.append(False, other.cells[1:] != other.cells[:-1])
        if other is not ordinal and changes.any() and not (changes & ~falls).any():
            return np.zeros(len(days))
    warn(
        f"{table.label}: the days in column {ordinal.header!r} start again, so they were read as "
        f"{runs[-1] + 1} years in a row. If they are not, add a column `year`."
    )
    return runs.astype(float)


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    if column.cells.dtype != object:
        return False
    given = [cell for cell in column.cells[:200] if cell.lower() not in MISSING_WORDS]
    return sum(bool(test(cell)) for cell in given) > len(given) / 2


def _unit_of(column: Column) -> str:
    """From its units, or from a name such as "day" or "time_h"."""
    words, name = simple_name(column.units).split("_"), simple_name(column.name).split("_")
    if words[0] in SPELLINGS and (len(words) == 1 or words[1] in ("since", "after")):
        return SPELLINGS[words[0]]
    if name[0] in SPELLINGS and (len(name[0]) > 2 or len(name) == 1) and not column.units:
        return SPELLINGS[name[0]]
    return SPELLINGS.get(name[-1], "") if _TIME_WORDS.search("_".join(name[:-1])) else ""


def _part(table: Table, part: str, used: tuple[Column, ...] = ()) -> Column | None:
    unused = (column for column in table.columns if not any(column is other for other in used))
    return next((column for column in unused if re.fullmatch(_PARTS[part], simple_name(column.name))), None)


def _with_time_of_day(table: Table, seconds: Floats, used: tuple[Column, ...]) -> TimeAxis:
    """Dates that are all at midnight may have their time in other columns."""
    if (seconds % DAY > 0).any():
        return TimeAxis(seconds, "date", used)
    # A column that is only named "time" is the time of day if it tells the rows of one date apart.
    clock = _part(table, "time_of_day", used)
    if clock and len(set(zip(seconds.tolist(), clock.cells, strict=True))) == len(set(seconds.tolist())):
        clock = None
    for column in table.columns:
        if _mostly(column, re.compile(r"\d\d?:\d\d").match) or (column is clock and _is_dotted_clock(column)):
            times = np.array([clock_seconds(re.sub(r"^(\d\d)\.", r"\1:", cell)) for cell in column.cells])
            for row in np.flatnonzero(np.isnan(times) & ~np.isnan(seconds)).tolist():
                if column.cells[row].lower() not in MISSING_WORDS:
                    raise InputError(f"{table.place(column, row)}: {column.cells[row]!r} is not a time of day.")
            return TimeAxis(seconds + np.nan_to_num(times), "date", (*used, column))
    for unit in ("hour", "minute", "second"):
        if not (found := _part(table, unit, used) or (clock if unit == "hour" else None)):
            break
        counts = table.numbers(found, strict=found is not clock)
        if found is clock and np.isnan(counts).all():
            break
        if unit == "hour" and (counts > 24).any():
            if not ((counts <= 2400) & (counts % 100 < 60)).all():
                break
            counts = counts // 100 + counts % 100 / 60  # As loggers write it: 1330.
        elif found is clock and not (counts > 1).any():
            counts = np.round(counts * DAY) / SECONDS["hour"]  # As spreadsheets keep it: a share of the day.
        seconds, used = seconds + counts * SECONDS[unit], (*used, found)
    return TimeAxis(seconds, "date", used)


def _is_dotted_clock(column: Column) -> bool:
    """As in 09.30. Decimal hours have no leading zero, or reach .75."""
    pattern = re.compile(r"[0-2]\d\.[0-5]\d")
    return column.cells.dtype == object and all(pattern.fullmatch(cell) for cell in column.cells if cell)


def _from_parts(table: Table) -> TimeAxis | None:
    """A month without a day stands at its first."""
    year, month, day, ordinal = (_part(table, part) for part in ("year", "month", "day", "day_of_year"))
    if not year or not (month or day or ordinal):
        return None
    years = table.numbers(year)
    if simple_name(year.name) == "yy":
        years = np.array([full_year(number) if number < 100 else number for number in years])
    ones = np.ones_like(years)
    if month and (day or not ordinal):
        named = _mostly(month, str.isalpha)
        months = np.array([month_number(cell) for cell in month.cells], float) if named else table.numbers(month)
        days, used = table.numbers(day) if day else ones, [year, month, day]
        seconds = np.array([day_seconds(*parts) for parts in zip(years, months, days, strict=True)]) + days % 1 * DAY
    else:
        counted = ordinal or day
        assert counted
        months, days, used = ones, table.numbers(counted), [year, counted]
        seconds = np.array([day_seconds(number, 1, 1) for number in years]) + (days - 1) * DAY
    for row in np.flatnonzero(np.isnan(seconds) & ~np.isnan(years + months + days))[:1]:
        raise InputError(f"{table.place(year, row)}: {years[row]:g}-{months[row]:g}-{days[row]:g} is not a date.")
    return _with_time_of_day(table, seconds, tuple(column for column in used if column))


def since_origin(origin: float, counts: Floats, unit: str) -> Floats:
    """Seconds since 1970. Months and years since a date are those of the calendar."""
    if unit not in ("month", "year"):
        return origin + counts * SECONDS[unit]
    start, months = datetime(1970, 1, 1) + timedelta(seconds=origin), counts * (12 if unit == "year" else 1)
    later = (
        months_later(start, "second", Fraction(0), as_fraction(n)) if abs(n) < 1e5 else np.nan for n in months.tolist()
    )
    return origin + np.array(list(later), float)


def _from_numbers(table: Table, column: Column) -> TimeAxis:
    try:
        values, unit = table.numbers(column), _unit_of(column)
    except InputError as error:
        cause = str(error).partition(" is not a finite")[0]
        raise InputError(f"{cause} is neither a date nor a number. Write dates as 2015-06-21 13:30.") from None
    known = values[~np.isnan(values)]

    def within(low: float, high: float) -> bool:
        return bool(len(known) and low <= known.min() and known.max() <= high)

    if since := re.search(r"since (\d.*)", column.units):
        origin = parse_dates([since[1]], "", lambda _: f"{table.label}, the units of {column.header!r}")[0]
        return TimeAxis(since_origin(origin, values, unit or "day"), "date", (column,))
    if not unit and within(*_SERIAL_RANGE):
        return _with_time_of_day(table, np.round((values - _SERIAL_EPOCH) * DAY), (column,))
    # 2015031013 is a date and an hour, and 1735689600 is not.
    unix = within(*_UNIX_RANGE) and not (within(1.8e9, 2.2e9) and (known // 1e4 % 100 <= 12).all())
    if not unit and (unix or within(*(1000 * bound for bound in _UNIX_RANGE))):
        return TimeAxis(values if unix else values / 1000, "date", (column,))
    if not unit and any(within(1800 * scale, 2200 * scale) for scale in (1e4, 1e6, 1e8, 1e10)):
        digits = ["" if np.isnan(value) else f"{value:.0f}" for value in values]
        stamps = [text and f"{text[:8]}T{text[8:] or 0}" for text in digits]
        return _with_time_of_day(table, parse_dates(stamps, "", partial(table.place, column)), (column,))
    if unit == "year" and within(1500, 2500):
        starts, ends = (np.array([day_seconds(value + more, 1, 1) for value in values]) for more in (0, 1))
        return TimeAxis(starts + values % 1 * (ends - starts), "date", (column,))
    return TimeAxis(values, unit, (column,))
