"""Puts dates together from several columns: the year, the month, the day, and the time of day."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError
from seston.io.tables.dates import clock_seconds, day_seconds, full_year, month_number
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.vocabulary import MISSING_WORDS
from seston.model.times import DAY, SECONDS

# The names that the column of each part may have.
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
_CLOCK = re.compile(r"\d\d?:\d\d")
# As in 09.30. Decimal hours have no leading zero, or reach .75.
_DOTTED_CLOCK = re.compile(r"[0-2]\d\.[0-5]\d")


class Dates(NamedTuple):
    """The date of each row in seconds, and the columns that gave them."""

    seconds: Floats
    columns: tuple[Column, ...]


def is_mostly(column: Column, test: Callable[[str], object]) -> bool:
    """Tells whether a column is text, and most of its first cells that are not missing pass a test."""
    if not column.is_text:
        return False
    given = [cell for cell in column.cells[:200] if cell.lower() not in MISSING_WORDS]
    return sum(bool(test(cell)) for cell in given) > len(given) / 2


def part_column(table: Table, part: str, used: tuple[Column, ...] = ()) -> Column | None:
    """Finds the first column whose name says that it is this part of a date, unless it is `used` for another."""
    for column in table.columns:
        is_used = any(column is other for other in used)
        if not is_used and re.fullmatch(_PARTS[part], simple_name(column.name)):
            return column
    return None


def dates_from_parts(table: Table) -> Dates | None:
    """Gives the dates that a column of years makes with others. A month without a day stands at its first."""
    year_column = part_column(table, "year")
    month_column = part_column(table, "month")
    day_column = part_column(table, "day")
    # Without months, a column of days counts through the year too.
    counting_column = part_column(table, "day_of_year") or day_column
    if not year_column or not (month_column or counting_column):
        return None
    years = table.numbers(year_column)
    if simple_name(year_column.name) == "yy":
        years = np.array([full_year(year) if year < 100 else year for year in years])

    if counting_column and not (month_column and day_column):
        months = np.ones_like(years)
        days = table.numbers(counting_column)
        seconds = np.array([day_seconds(year, 1, 1) for year in years]) + (days - 1) * DAY
        used = [year_column, counting_column]
    else:
        assert month_column
        months = _months(table, month_column)
        days = table.numbers(day_column) if day_column else np.ones_like(years)
        seconds = np.array([day_seconds(*parts) for parts in zip(years, months, days, strict=True)]) + days % 1 * DAY
        used = [year_column, month_column, day_column] if day_column else [year_column, month_column]

    impossible = np.isnan(seconds) & ~np.isnan(years + months + days)
    if impossible.any():
        row = int(np.argmax(impossible))
        raise InputError(
            f"{table.place(year_column, row)}: {years[row]:g}-{months[row]:g}-{days[row]:g} is not a date."
        )
    return with_time_of_day(table, Dates(seconds, tuple(used)))


def _months(table: Table, column: Column) -> Floats:
    if is_mostly(column, str.isalpha):
        return np.array([month_number(cell) for cell in column.cells], float)
    return table.numbers(column)


def with_time_of_day(table: Table, dates: Dates) -> Dates:
    """Adds the time of day that other columns give, if the dates are all at midnight."""
    if (dates.seconds % DAY > 0).any():
        return dates
    time_column = _column_named_time(table, dates)
    for column in table.columns:
        if is_mostly(column, _CLOCK.match) or (column is time_column and _is_dotted_clock(column)):
            return _with_clock(table, dates, column)
    return _with_counted_time(table, dates, time_column)


def _column_named_time(table: Table, dates: Dates) -> Column | None:
    """Finds a column that is only named "time". That is the time of day if it tells the rows of one date apart."""
    column = part_column(table, "time_of_day", dates.columns)
    if column is None:
        return None
    days = dates.seconds.tolist()
    tells_rows_apart = len(set(zip(days, column.cells, strict=True))) > len(set(days))
    return column if tells_rows_apart else None


def _is_dotted_clock(column: Column) -> bool:
    return column.texts is not None and all(_DOTTED_CLOCK.fullmatch(cell) for cell in column.texts if cell)


def _with_clock(table: Table, dates: Dates, column: Column) -> Dates:
    """Adds the times of a column such as 09:30. A missing one is midnight."""
    times = np.array([clock_seconds(re.sub(r"^(\d\d)\.", r"\1:", cell)) for cell in column.cells])
    for row in np.flatnonzero(np.isnan(times) & ~np.isnan(dates.seconds)).tolist():
        if column.cells[row].lower() not in MISSING_WORDS:
            raise InputError(f"{table.place(column, row)}: {column.cells[row]!r} is not a time of day.")
    return Dates(dates.seconds + np.nan_to_num(times), (*dates.columns, column))


def _with_counted_time(table: Table, dates: Dates, time_column: Column | None) -> Dates:
    """Adds the columns of hours, minutes and seconds, as far as there are any."""
    hour_column = part_column(table, "hour", dates.columns) or time_column
    if hour_column is None:
        return dates
    hours = _hours(table, hour_column, is_named_time=hour_column is time_column)
    if hours is None:
        return dates
    dates = Dates(dates.seconds + hours * SECONDS["hour"], (*dates.columns, hour_column))
    for unit in ("minute", "second"):
        column = part_column(table, unit, dates.columns)
        if column is None:
            break
        dates = Dates(dates.seconds + table.numbers(column) * SECONDS[unit], (*dates.columns, column))
    return dates


def _hours(table: Table, column: Column, *, is_named_time: bool) -> Floats | None:
    """Reads a column of numbers as hours since midnight, or gives None if it cannot be that."""
    numbers = table.numbers(column, strict=not is_named_time)
    if is_named_time and np.isnan(numbers).all():
        return None
    if (numbers > 24).any():
        # Loggers write half past one as 1330.
        is_clock = ((numbers <= 2400) & (numbers % 100 < 60)).all()
        return numbers // 100 + numbers % 100 / 60 if is_clock else None
    if is_named_time and not (numbers > 1).any():
        # Spreadsheets keep a time as a share of the day.
        return np.round(numbers * DAY) / SECONDS["hour"]
    return numbers
