"""Looks over a column for what would be misread as one plain series."""

import re

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.time_axis import TimeAxis
from seston.messages import command, option

# The names of columns that may tell series apart, and of those that surely do.
_SERIES_NAMES = re.compile(
    r"depth|tiefe|site|station|location|layer|lake|basin|treatment|variable|characteristic|analyte|parameter|^z(_m)?$"
)
_DEPTH_NAMES = re.compile(r"(sample_)?(depth|tiefe|z)(_m)?")
_SITE_NAMES = re.compile(r"(site|station|location)(_id|_name)?")
# Inferred: a moored sensor's depth changes by less than this from row to row, in metres or feet.
_CAST_STEP = 0.2
# Numbers that some people write for a missing value, but that could also be real.
_CODES = (99, 99.9, 99.99, 999, 999.9, 6999, 7999, 9999, 9999.9, 99999)


def warn_of_codes(table: Table, column: Column, values: Floats) -> None:
    """Warns of a number such as 9999 that lies further from all the others than they reach."""
    is_code = np.isin(np.abs(values), _CODES)
    others = values[~is_code]
    if not is_code.any() or len(others) <= 2:
        return
    is_suspect = is_code & (np.abs(values - others.mean()) > 2 * np.ptp(others))
    if is_suspect.any():
        row = int(np.argmax(is_suspect))
        warn(
            f"{table.place(column, row)}: {values[row]:g} looks like a code for a missing value, "
            "but was read as a number. Write NA in its place."
        )


def one_for_each_time(
    table: Table, column: Column, axis: TimeAxis, times: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Gives the distinct times in order, and the mean value at each. It warns if values that differ are averaged."""
    distinct, first_rows, time_of_row, counts = np.unique(
        times, return_index=True, return_inverse=True, return_counts=True
    )
    differs = check_repeats(table, column, axis, times, values, samples=False)
    if not differs.any():
        return distinct, values[first_rows]
    place = table.place(column, int(np.argmax(differs)))
    warn(f"{place}: values at repeated times were averaged ({(counts > 1).sum()} times).")
    return distinct, np.bincount(time_of_row, values) / counts


def check_repeats(
    table: Table, column: Column, axis: TimeAxis, times: Floats, values: Floats, *, samples: bool
) -> NDArray[np.bool_]:
    """Refuses a table of several series, and tells for each row whether it differs from the first of its time.

    `samples` may be repeated for each bottle, say, but not for each depth or site.
    """
    _, first_rows, time_of_row, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    first_of_same_time = first_rows[time_of_row]
    differs = values != values[first_of_same_time]
    used_headers = {used.header for used in (column, *axis.columns)}
    others = [other for other in table.columns if other.header not in used_headers]
    if not differs.any():
        _warn_of_casts(table, others, first_rows)
        return differs

    most_times_repeat = np.mean(counts > 1) > 0.5
    for other in sorted(others, key=_may_name_series, reverse=True):
        explains_differences = (other.cells != other.cells[first_of_same_time])[differs].mean() > 0.5
        has_few_labels = len(set(other.cells)) <= min(2 * counts.max(), len(times) / 2)
        labels_series = _may_name_series(other) or (has_few_labels and most_times_repeat and not samples)
        if explains_differences and labels_series:
            raise InputError(f"{table.label}: times are repeated, once for each {_advice(other)}")
    return differs


def _may_name_series(column: Column) -> bool:
    return bool(_SERIES_NAMES.search(simple_name(column.name)))


def _warn_of_casts(table: Table, others: list[Column], rows_in_time: NDArray[np.intp]) -> None:
    """Warns if the depth or the site keeps changing. A sonde that is lowered gives each depth a time of its own."""
    for other in others:
        name = simple_name(other.name)
        if _DEPTH_NAMES.fullmatch(name):
            depths = table.numbers(other, strict=False)[rows_in_time]
            moves = np.abs(np.diff(depths)) >= _CAST_STEP
        elif _SITE_NAMES.fullmatch(name):
            sites = other.cells[rows_in_time]
            moves = sites[1:] != sites[:-1]
        else:
            continue
        if moves.sum() > len(rows_in_time) / 3:
            warn(f"{table.label}: was read as one series, but has more than one {_advice(other)}")


def _advice(column: Column) -> str:
    """Names the column that tells series apart, and says how to choose one of them."""
    value = str(column.cells[0])
    literal = value if re.fullmatch(r"[-.0-9]+", value) else repr(value)
    example = f"{column.name} == {literal}"
    return (
        f'{column.header!r} ({column.examples}). Choose one with a filter: where = "{example}" in a model file, '
        f"{option('forcing_where', example, name='NAME')} or the same with {option('data_where')}, "
        f"or the {option('where')} of {command('discover')}."
    )
