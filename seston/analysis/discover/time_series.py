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
from seston.model.definition import Source
from seston.model.expressions.parser import RESERVED
from seston.model.reading.checks import COORDINATES, GROUP
from seston.model.times import SECONDS


@dataclass(frozen=True)
class TimeSeries:
    time_unit: str
    start: datetime | None
    # From the first complete row.
    times: Floats
    values: dict[str, Floats]
    units: dict[str, str]


def read_time_series(source: Source, columns: Iterable[str]) -> TimeSeries:
    reader = Reader()
    table = reader.table(source, "--where")
    chosen = [table.column(name) for name in columns] or _measured(table, source)
    readings = [reader.read(replace(source, column=column.header), "", "--where") for column in chosen]
    names = [_as_name(column.name) for column in chosen]
    if not names or len(set(names)) < len(names):
        raise InputError(f"{table.label}: needs columns of measurements with distinct names. Give --columns a,b,c.")
    shared = reduce(np.intersect1d, (reading.times for reading in readings))
    if len(shared) < 3:
        raise InputError(f"{table.label}: too few rows are complete ({len(shared)}). Choose fewer --columns.")
    if left_out := len(reduce(np.union1d, (reading.times for reading in readings))) - len(shared):
        warn(f"{table.label}: rows with a missing value were left out ({left_out}).")
    complete = replace(readings[0], times=shared)
    unit = complete.time_unit if complete.time_unit in SECONDS else "day"
    times = complete.elapsed(unit, complete.first_date)
    values = {name: each.values[np.isin(each.times, shared)] for name, each in zip(names, readings, strict=True)}
    for name in (name for name in names if np.ptp(values[name]) == 0):
        raise InputError(
            f"{table.label}: {name!r} never changes, so it cannot be a state. Leave it out with --columns."
        )
    units = {name: reading.file_units for name, reading in zip(names, readings, strict=True)}
    return TimeSeries(unit, complete.first_date, times - times[0], values, units)


def _measured(table: Table, source: Source) -> list[Column]:
    """All but the time, text, constants, and flags of zeros and ones."""
    timing = {column.header for column in time_axis(table, source.time_column, source.date_order).columns}
    found: list[Column] = []
    skipped: list[Column] = []
    for column in (column for column in table.columns if column.header not in timing):
        numbers = table.numbers(column, strict=False)
        distinct = set(numbers[~np.isnan(numbers)])
        (found if column.name and len(distinct) > 1 and distinct != {0, 1} else skipped).append(column)
    if named := [column.header for column in skipped if column.name]:
        warn(f"{table.label}: these columns were not taken as states: {', '.join(named)}. Use --columns to choose.")
    return found


def _as_name(header: str) -> str:
    name = re.sub(r"^(?=\d|$)", "x", re.sub(r"\W+", "_", header).strip("_"))
    taken = name in (*RESERVED, *COORDINATES, GROUP) or name.endswith(("_mean", "_sd", "_quantile", "_total", "_cuts"))
    return name + "_" * taken
