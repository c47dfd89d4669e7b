"""Finds when each row of a table was measured."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta
from fractions import Fraction
from functools import partial

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.dates import EPOCH, day_seconds, has_zone, looks_like_date, parse_dates, zone_in
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.time_parts import Dates, dates_from_parts, is_mostly, part_column, with_time_of_day
from seston.io.tables.vocabulary import COLUMN_PATTERNS, MISSING_WORDS, TIME_PATTERNS
from seston.messages import option
from seston.model.times import DAY, SECONDS, SPELLINGS, as_fraction, months_later

# A day of the year in a later year has this much added for each year.
YEAR_APART = 1000

_TIME_WORDS = re.compile(r"(^|_)(t|time|date|datetime|timestamp|elapsed|datum|zeit|fecha)(_|$)|date$|^yyyymmdd")
# As in prey_time.
_TIME_OF_SOMETHING = re.compile("_(time|t|days?)$|^(time|t|days?)_")
_NUMBER = re.compile(r"[-+\d.,]+$")
# Spreadsheets count days from 1899-12-30. This is their day at which 1970 begins, and the years 1941 to 2119.
_SERIAL_EPOCH = 25569
_SERIAL_RANGE = (15_000, 80_000)
# Unix counts seconds from 1970. These are the years 1979 to 2096, in seconds and in milliseconds.
_UNIX_RANGE = (3e8, 4e9)
_UNIX_RANGE_OF_MILLISECONDS = (3e11, 4e12)


@dataclass(frozen=True)
class TimeAxis:
    """The time of each row of a table, and the columns that gave them."""

    # Seconds since 1970 if `unit` is "date"; days since New Year if it is "day of year";
    # else elapsed time in that unit, which is "" if the file names none.
    values: Floats
    unit: str
    columns: tuple[Column, ...]
    # Where its zone was stated, if it was. Then the dates are in UTC.
    zone: str = ""


def time_axis(table: Table, named: str = "", date_order: str = "", value: Column | None = None) -> TimeAxis:
    """Finds the times of a table's rows.

    `named` is the column of times, if the user named it. `value` is the column whose times are wanted.
    """
    axis = _axis(table, named, date_order, value)
    return _with_zone(table, axis) if axis.unit == "date" else axis


def _with_zone(table: Table, axis: TimeAxis) -> TimeAxis:
    """Brings dates to UTC, if their zone is stated in their cells, in a column of zones, or in their header."""
    if any(map(_has_zones, axis.columns)):
        return replace(axis, zone="the zone of each time")

    zone_columns = [other for other in table.columns if re.search(COLUMN_PATTERNS["zones"], simple_name(other.header))]
    if zone_columns:
        zones = zone_columns[0]
        # In a column of zones, CST is that of North America, since the agencies there write such columns.
        hours = np.array([-6 if cell == "CST" else zone_in(str(cell)) for cell in zones.cells], float)
        has_times_of_day = (axis.values % DAY > 0).any()
        if has_times_of_day and not np.isnan(hours).any():
            return replace(axis, values=axis.values - hours * 3600, zone=f"the zones in column {zones.header!r}")

    for column in axis.columns:
        lead = zone_in(f"{column.header} {column.units}".replace("_", " "))
        if lead is not None:
            return replace(axis, values=axis.values - lead * 3600, zone=f"UTC{lead:+g}, from the header")
    return axis


def _has_zones(column: Column) -> bool:
    if not column.is_text:
        return column.zoned
    holds_numbers = is_mostly(column, _NUMBER.match) and not is_mostly(column, looks_like_date)
    return not holds_numbers and any(map(has_zone, column.cells[:20]))


def _axis(table: Table, named: str, date_order: str, value: Column | None) -> TimeAxis:
    """Finds the times, without regard to zones. It prefers dates, then their parts, and then plain numbers."""
    candidates = [table.column(named)] if named else list(table.columns)
    by_likelihood = sorted(candidates, key=_has_name_of_time, reverse=True)

    dated = [column for column in by_likelihood if column.has_typed_dates or is_mostly(column, looks_like_date)]
    if dated:
        return _from_dates(table, _chosen(table, dated, value, date_order), date_order)
    if not named and (dates := dates_from_parts(table)):
        return _of_dates(dates)
    day_of_year = part_column(table, "day_of_year")
    if day_of_year and day_of_year.header in (column.header for column in candidates):
        return _from_days_of_year(table, day_of_year, value)
    if named:
        return _from_numbers(table, candidates[0])
    return _from_numbers(table, _column_of_numbers(table, by_likelihood, value, date_order))


def _of_dates(dates: Dates) -> TimeAxis:
    return TimeAxis(dates.seconds, "date", dates.columns)


def _has_name_of_time(column: Column) -> bool:
    return bool(_TIME_WORDS.search(simple_name(column.name)))


def _column_of_numbers(table: Table, by_likelihood: list[Column], value: Column | None, date_order: str) -> Column:
    """Finds the column whose numbers are the times: by its name or its units, or else since it is first and sorted."""
    # Only names that are alike, as prey_time and pred_time are, leave a doubt among columns of numbers.
    alike = [
        column
        for column in by_likelihood
        if _TIME_OF_SOMETHING.search(simple_name(column.name)) and column is not value
    ]
    if len(alike) > 1 and alike[0] is by_likelihood[0] and len(set(map(_unit_of, alike))) == 1:
        return _chosen(table, alike, value, date_order)
    for column in by_likelihood:
        if _has_name_of_time(column) or _unit_of(column):
            return column

    steps = np.diff(table.numbers(table.columns[0], strict=False))
    if len(table.columns) > 1 and len(steps) and ((steps > 0).all() or (steps < 0).all()):
        return table.columns[0]
    raise InputError(
        f"{table.label}: found no dates or times among the columns {table.listing}. "
        f'Name the column with {option("time_column")} (in a model file, time_column = "...").'
    )


def _chosen(table: Table, columns: list[Column], value: Column | None, date_order: str) -> Column:
    """Chooses the one of several columns of times that the names point to. It is an error if they leave a doubt."""
    ranks = [_rank(column, value) for column in columns]
    first, *others = (column for column, rank in zip(columns, ranks, strict=True) if rank == max(ranks))
    for other in others:
        if not _give_same_times(table, first, other, date_order):
            raise InputError(
                f"{table.label}: both {first.header!r} and {other.header!r} hold times. Which one says when the values "
                f"held? Name it with {option('time_column', first.header)} "
                f'(in a model file, time_column = "{first.header}").'
            )
    return first


def _rank(column: Column, value: Column | None) -> tuple[bool, ...]:
    """Ranks a column of times by how surely its name says that it has the times of `value`."""
    name = simple_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", column.name))
    words = set(name.split("_")) - {"time", "date", "t", "day", "days"}
    shares_a_word = value is not None and not words.isdisjoint(simple_name(value.name).split("_"))

    def is_named(kind: str) -> bool:
        return bool(re.search(TIME_PATTERNS[kind], name))

    return (
        not is_named("other"),
        shares_a_word,
        is_named("preferred"),
        is_named("plain"),
        bool(_TIME_WORDS.search(name)),
    )


def _give_same_times(table: Table, first: Column, second: Column, date_order: str) -> bool:
    """Tells whether two columns agree. Dates need only be within a day, as local time and UTC are."""
    try:
        one = _axis(table, first.header, date_order, None)
        other = _axis(table, second.header, date_order, None)
    except InputError:
        return False
    tolerance = DAY if one.unit == "date" else 1e-9
    return one.unit == other.unit and not (np.abs(one.values - other.values) >= tolerance).any()


def _from_dates(table: Table, column: Column, date_order: str) -> TimeAxis:
    if column.values is None:
        seconds = parse_dates(list(column.cells), date_order, partial(table.place, column))
    else:
        seconds = (column.values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    dates = Dates(seconds, (column,))
    # The time coordinate of a NetCDF file is complete, whatever its other variables are called.
    return _of_dates(dates if column.texts is None else with_time_of_day(table, dates))


def _from_days_of_year(table: Table, column: Column, value: Column | None) -> TimeAxis:
    days = table.numbers(column)
    # 1 January is day 1, unless the file has a day 0.
    first_day = 0 if (days < 1).any() else 1
    dates = with_time_of_day(table, Dates((days - first_day) * DAY, (column,)))
    years = _years_passed(table, column, days, value)
    return TimeAxis(dates.seconds / DAY + YEAR_APART * years, "day of year", dates.columns)


def _years_passed(table: Table, column: Column, days: Floats, value: Column | None) -> Floats:
    """Counts for each row how often the days of the year have started again.

    Day numbers that rise and start again are several years, unless another column tells those stretches apart.
    """
    one_year = np.zeros(len(days))
    steps = np.diff(days, prepend=-np.inf)
    falls = steps < 0
    years = np.cumsum(falls)
    has_value = [str(cell).lower() not in MISSING_WORDS for cell in (value or column).cells]
    # Small or frequent falls only show that the rows are not in order.
    is_unsorted = (falls & (steps >= -30)).any() or falls.mean() > 1 / 3
    if is_unsorted or not years[has_value].any():
        return one_year
    for other in table.columns:
        changes = np.append(False, other.cells[1:] != other.cells[:-1])
        if other is not column and changes.any() and falls[changes].all():
            return one_year
    warn(
        f"{table.label}: the days in column {column.header!r} start again, so they were read as "
        f"{years[-1] + 1} years in a row. If they are not, add a column `year`."
    )
    return years.astype(float)


def _unit_of(column: Column) -> str:
    """Gives a column's unit of time, from its units or from a name such as "day" or "time_h". It may be empty."""
    units = simple_name(column.units).split("_")
    if units[0] in SPELLINGS and (len(units) == 1 or units[1] in ("since", "after")):
        return SPELLINGS[units[0]]
    words = simple_name(column.name).split("_")
    if words[0] in SPELLINGS and (len(words[0]) > 2 or len(words) == 1) and not column.units:
        return SPELLINGS[words[0]]
    if _TIME_WORDS.search("_".join(words[:-1])):
        return SPELLINGS.get(words[-1], "")
    return ""


def since_origin(origin: float, counts: Floats, unit: str) -> Floats:
    """Turns counts of a unit since an origin into seconds since 1970. Months and years are those of the calendar."""
    if unit not in ("month", "year"):
        return origin + counts * SECONDS[unit]
    start = EPOCH + timedelta(seconds=origin)

    def seconds_in(months: float) -> float:
        return float(months_later(start, "second", Fraction(0), as_fraction(months))) if abs(months) < 1e5 else np.nan

    months = counts * 12 if unit == "year" else counts
    return origin + np.array([seconds_in(count) for count in months.tolist()], float)


def _from_numbers(table: Table, column: Column) -> TimeAxis:
    """Reads a column of numbers as dates, if its units or its range show that they are, or else as elapsed time."""
    numbers = table.numbers(column, complaint="is neither a date nor a number. Write dates as 2015-06-21 13:30.")
    unit = _unit_of(column)
    if since := re.search(r"since (\d.*)", column.units):
        (origin,) = parse_dates([since[1]], "", lambda _: f"{table.label}, the units of {column.header!r}")
        return TimeAxis(since_origin(origin, numbers, unit or "day"), "date", (column,))
    if not unit and (dates := _coded_dates(table, column, numbers)):
        return _of_dates(dates)
    if unit == "year" and _are_within(numbers, 1500, 2500):
        new_years = np.array([day_seconds(year, 1, 1) for year in numbers])
        next_new_years = np.array([day_seconds(year + 1, 1, 1) for year in numbers])
        return TimeAxis(new_years + numbers % 1 * (next_new_years - new_years), "date", (column,))
    return TimeAxis(numbers, unit, (column,))


def _coded_dates(table: Table, column: Column, numbers: Floats) -> Dates | None:
    """Reads numbers as the dates of a spreadsheet or of Unix, or as digits such as 20150310, if their range fits."""
    if _are_within(numbers, *_SERIAL_RANGE):
        return with_time_of_day(table, Dates(np.round((numbers - _SERIAL_EPOCH) * DAY), (column,)))
    # 2015031013 is a date and an hour, and 1735689600 is not.
    months = numbers[~np.isnan(numbers)] // 1e4 % 100
    may_be_digits = _are_within(numbers, 1.8e9, 2.2e9) and (months <= 12).all()
    if _are_within(numbers, *_UNIX_RANGE) and not may_be_digits:
        return Dates(numbers, (column,))
    if _are_within(numbers, *_UNIX_RANGE_OF_MILLISECONDS):
        return Dates(numbers / 1000, (column,))
    # The years 1800 to 2200, with their digits down to the day, the hour, the minute or the second.
    if any(_are_within(numbers, 1800 * scale, 2200 * scale) for scale in (1e4, 1e6, 1e8, 1e10)):
        seconds = parse_dates([_stamp_of_digits(number) for number in numbers], "", partial(table.place, column))
        return with_time_of_day(table, Dates(seconds, (column,)))
    return None


def _stamp_of_digits(number: float) -> str:
    if np.isnan(number):
        return ""
    digits = f"{number:.0f}"
    return f"{digits[:8]}T{digits[8:] or 0}"


def _are_within(numbers: Floats, low: float, high: float) -> bool:
    """Tells whether there are any numbers, and all that are not missing lie in a range."""
    known = numbers[~np.isnan(numbers)]
    return bool(len(known) and low <= known.min() and known.max() <= high)
