"""Reads a table as time series of some states, for `discover`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import reduce

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.reader import Reader
from seston.io.tables.table import Column, Table
from seston.io.tables.time_axis import time_axis
from seston.messages import option
from seston.model.entries import Source
from seston.model.reading.checks import OUTPUT_SUFFIXES, TAKEN_NAMES
from seston.model.times import SECONDS


@dataclass(frozen=True)
class TimeSeries:
    """The rows of a table in which every state has a value."""

    time_unit: str
    # The date of the first of those rows, if the table has dates. The times count from that row.
    start: datetime | None
    times: Floats
    # By the name of the state.
    values: dict[str, Floats]
    units: dict[str, str]


def read_time_series(source: Source, column_names: Iterable[str]) -> TimeSeries:
    """Reads the named columns as states, or else all that hold measurements."""
    reader = Reader()
    table = reader.table(source, option("where"))
    columns = [table.column(name) for name in column_names] or _measured_columns(table, source)
    readings = {
        _as_name(column.name): reader.read(replace(source, column=column.header), "", option("where"))
        for column in columns
    }
    if not readings or len(readings) < len(columns):
        raise InputError(
            f"{table.label}: needs columns of measurements with distinct names. Give {option('columns', 'a,b,c')}."
        )

    complete_times = _complete_times(table, [reading.times for reading in readings.values()])
    values = {name: reading.values[np.isin(reading.times, complete_times)] for name, reading in readings.items()}
    for name in values:
        if np.ptp(values[name]) == 0:
            raise InputError(
                f"{table.label}: {name!r} never changes, so it cannot be a state. "
                f"Leave it out with {option('columns')}."
            )

    # All columns share one axis of time, so any reading can convert the times.
    axis = replace(next(iter(readings.values())), times=complete_times)
    time_unit = axis.time_unit if axis.time_unit in SECONDS else "day"
    times = axis.elapsed(time_unit, axis.first_date)
    units = {name: reading.file_units for name, reading in readings.items()}
    return TimeSeries(time_unit, axis.first_date, times - times[0], values, units)


def _complete_times(table: Table, times_by_column: list[Floats]) -> Floats:
    """Gives the times at which every column has a value, and warns of the others."""
    complete = reduce(np.intersect1d, times_by_column)
    if len(complete) < 3:
        raise InputError(
            f"{table.label}: too few rows are complete ({len(complete)}). Choose fewer {option('columns')}."
        )
    left_out = len(reduce(np.union1d, times_by_column)) - len(complete)
    if left_out:
        warn(f"{table.label}: rows with a missing value were left out ({left_out}).")
    return complete


def _measured_columns(table: Table, source: Source) -> list[Column]:
    """Chooses all columns but those of the time, text, constants, and flags of zeros and ones."""
    time_headers = {column.header for column in time_axis(table, source.time_column, source.date_order).columns}
    measured = []
    skipped_headers = []
    for column in table.columns:
        if column.header in time_headers or not column.name:
            continue
        numbers = table.numbers(column, strict=False)
        distinct = set(numbers[~np.isnan(numbers)])
        if len(distinct) > 1 and distinct != {0, 1}:
            measured.append(column)
        else:
            skipped_headers.append(column.header)
    if skipped_headers:
        warn(
            f"{table.label}: these columns were not taken as states: {', '.join(skipped_headers)}. "
            f"Use {option('columns')} to choose."
        )
    return measured


def _as_name(header: str) -> str:
    """Turns a column's name into one that a state may have."""
    name = re.sub(r"\W+", "_", header).strip("_")
    if not name or name[0].isdecimal():
        name = f"x{name}"
    is_taken = name in TAKEN_NAMES or name.endswith(OUTPUT_SUFFIXES)
    return f"{name}_" if is_taken else name
