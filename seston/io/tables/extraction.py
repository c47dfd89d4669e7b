"""Takes one column out of a table: finds its times, converts its units, and deals with times that repeat."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.measures import (
    PER_INTERVAL,
    conversion_of,
    may_equal_limit,
    rates_of_sums,
    units_of_rows,
    values_of,
    with_unknown_limits,
)
from seston.io.tables.reading import Reading
from seston.io.tables.screening import check_repeats, one_for_each_time, warn_of_codes
from seston.io.tables.table import Column, Table
from seston.io.tables.time_axis import TimeAxis, time_axis
from seston.messages import option
from seston.model.entries import Source
from seston.model.times import DAY, SECONDS
from seston.model.units.converting import Conversion

# In seconds since 1970. Python's dates reach only from the year 1 to the year 9999.
_EARLIEST_DATE = -6e10
_LATEST_DATE = 2.5e11


def read_column(table: Table, source: Source, wanted_units: str, *, hold: bool, samples: bool) -> Reading:
    """Reads the source's column, from a table that has been filtered already. `Reader.read` explains the rest."""
    column = table.column(source.column)
    values, limits = values_of(table, column, source.file_units)
    present = ~np.isnan(values) | (limits > 0)
    if not present.any():
        condition = f" where {source.where}" if source.where else ""
        raise InputError(f"{table.label}: column {column.header!r} holds no numbers{condition}.")

    kept = present | ~_are_notes(table, column)
    table = table.rows(kept)
    axis = time_axis(table, source.time_column, source.date_order, table.column(source.column))
    usable = _usable_rows(table, column, axis, present[kept])
    table = table.rows(usable)
    column = table.column(source.column)
    times = axis.values[usable]
    values = values[kept][usable]
    limits = limits[kept][usable]

    place = f"{table.label}, column {column.header!r}"
    warn_of_codes(table, column, np.nan_to_num(values))
    units = units_of_rows(table, column, source.file_units)
    conversions = _conversions(values, units, wanted_units, column, place, source.file_units)
    for given, conversion in conversions.items():
        rows = units == given
        values[rows] = conversion(values[rows])
        limits[rows] = conversion(limits[rows])
    # A limit that has to be guessed is not one that the cell names.
    at_most = may_equal_limit(column) & np.isfinite(limits)
    values, limits = with_unknown_limits(table, column, values, limits, censored=samples)

    if samples:
        check_repeats(table, column, axis, times, values, samples=True)
        order = np.argsort(times, kind="stable")
        times = times[order]
        values = values[order]
        limits = limits[order]
        at_most = at_most[order]
    else:
        limits = _limit_for_each_time(times, limits)
        times, values = one_for_each_time(table, column, axis, times, values)
        at_most = np.zeros(len(times), bool)
    if any(PER_INTERVAL in conversion.facts for conversion in conversions.values()):
        times, values = _rates(times, axis.unit, values, hold, place)
        limits = np.full(len(times), np.nan)
        at_most = np.zeros(len(times), bool)

    return Reading(
        label=table.label,
        column=column.header,
        conversions=conversions,
        time_column=" and ".join(time_column.header for time_column in axis.columns),
        times=times,
        time_unit=axis.unit,
        zone=axis.zone,
        values=values,
        limits=limits,
        at_most=at_most,
        missing=int((~usable).sum()),
    )


def _are_notes(table: Table, column: Column) -> NDArray[np.bool_]:
    """Tells for each row whether it has nothing in any column but the first. That is a note, whatever it says."""
    are_notes = np.full(len(table.lines), column.texts is not None)
    for other in table.columns[1:]:
        are_notes &= False if other.texts is None else other.texts == ""
    return are_notes


def _usable_rows(table: Table, column: Column, axis: TimeAxis, present: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tells for each row whether it has both a value and a time."""
    if any(used.header == column.header for used in axis.columns):
        raise InputError(
            f"{table.label}: column {column.header!r} is the time. Name the time with {option('time_column')}."
        )
    timeless = present & np.isnan(axis.values)
    if timeless.any():
        place = table.place(axis.columns[0], int(np.argmax(timeless)))
        warn(f"{place}: rows without a time were left out ({timeless.sum()}).")
    usable = present & ~timeless
    times = axis.values[usable]
    are_possible = axis.unit != "date" or ((times > _EARLIEST_DATE) & (times < _LATEST_DATE)).all()
    if not (usable.any() and are_possible):
        raise InputError(f"{table.label}: column {axis.columns[0].header!r} holds no usable times.")
    return usable


def _conversions(
    values: Floats, units: NDArray[np.object_], wanted: str, column: Column, place: str, stated_units: str
) -> Mapping[str, Conversion]:
    """Gives the conversion for each of the units that the rows are in."""
    conversions = {}
    for given in dict.fromkeys(units.tolist()):
        is_stated = bool(given) and given == stated_units
        conversions[given] = conversion_of(values[units == given], given, wanted, column, place, stated=is_stated)
    if not wanted and len({given.lower() for given in conversions}) > 1:
        raise InputError(f"{place}: has rows in {' and '.join(conversions)}. Give the quantity `units` in the model.")
    return conversions


def _limit_for_each_time(times: Floats, limits: Floats) -> Floats:
    """Gives the highest detection limit at each distinct time. It is NaN unless all its rows are non-detects."""
    distinct, time_of_row = np.unique(times, return_inverse=True)
    highest = np.zeros(len(distinct))
    np.maximum.at(highest, time_of_row, np.nan_to_num(limits, nan=np.inf))
    return np.where(np.isinf(highest), np.nan, highest)


def _rates(times: Floats, time_unit: str, sums: Floats, hold: bool, place: str) -> tuple[Floats, Floats]:
    """Turns sums over intervals into rates. The times stay in their own unit."""
    seconds = {"date": 1, "day of year": DAY, **SECONDS}.get(time_unit)
    if seconds is None:
        raise InputError(
            f'{place}: holds sums over intervals, but its times name no unit. Name the column "time (day)".'
        )
    times_in_seconds, rates = rates_of_sums(times * seconds, sums, hold, place)
    return times_in_seconds / seconds, rates
