"""Looks over a column for what would be misread as one plain series."""

import re

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.filters import examples
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.time_axis import TimeAxis

_PLACES = re.compile(
    r"depth|tiefe|site|station|location|layer|lake|basin|treatment|variable|characteristic|analyte|parameter|^z(_m)?$"
)
_SURELY_PLACES = re.compile(r"(sample_)?(?P<depth>depth|tiefe|z)(_m)?|(site|station|location)(_id|_name)?")
# Inferred: a moored sensor's depth changes by less than this from row to row, in metres or feet.
_CAST_STEP = 0.2
_CODES = (99, 99.9, 99.99, 999, 999.9, 6999, 7999, 9999, 9999.9, 99999)


def warn_of_codes(table: Table, column: Column, values: Floats) -> None:
    """Of a number such as 9999 that lies further from all the others than they reach."""
    coded = np.isin(np.abs(values), _CODES)
    if coded.any() and len(plain := values[~coded]) > 2:
        for row in np.flatnonzero(coded & (np.abs(values - plain.mean()) > 2 * np.ptp(plain)))[:1]:
            warn(
                f"{table.place(column, row)}: {values[row]:g} looks like a code for a missing value, "
                "but was read as a number. Write NA in its place."
            )


def one_for_each_time(
    table: Table, column: Column, axis: TimeAxis, times: Floats, values: Floats
) -> tuple[Floats, Floats]:
    distinct, first, group, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    if not (differs := check_repeats(table, column, axis, times, values, samples=False)).any():
        return distinct, values[first]
    warn(
        f"{table.place(column, int(np.argmax(differs)))}: "
        f"values at repeated times were averaged ({(counts > 1).sum()} times)."
    )
    return distinct, np.bincount(group, values) / counts


def check_repeats(
    table: Table, column: Column, axis: TimeAxis, times: Floats, values: Floats, *, samples: bool
) -> NDArray[np.bool_]:
    """Gives the rows that differ from the first of their time. It refuses a table of several series.

    `samples` may be repeated for each bottle, say, but not for each depth or site.
    """
    _, first, group, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    differs = values != values[first][group]
    skipped = {used.header for used in (column, *axis.columns)}
    others = [other for other in table.columns if other.header not in skipped]
    if not differs.any():
        _warn_of_casts(table, others, first)
        return differs
    for other in sorted(others, key=lambda other: not _PLACES.search(simple_name(other.name))):
        splits = (other.cells != other.cells[first][group])[differs]
        few = len(set(other.cells)) <= min(2 * counts.max(), len(times) / 2) and np.mean(counts > 1) > 0.5
        if splits.mean() > 0.5 and ((few and not samples) or _PLACES.search(simple_name(other.name))):
            raise InputError(f"{table.label}: times are repeated, once for each {_advice(other)}")
    return differs


def _warn_of_casts(table: Table, others: list[Column], in_time: NDArray[np.intp]) -> None:
    """A sonde that is lowered gives each depth a time of its own."""
    for other in others:
        if kind := _SURELY_PLACES.fullmatch(simple_name(other.name)):
            cells = table.numbers(other, strict=False)[in_time] if kind["depth"] else other.cells[in_time]
            moves = np.abs(np.diff(cells)) >= _CAST_STEP if kind["depth"] else cells[1:] != cells[:-1]
            if moves.sum() > len(cells) / 3:
                warn(f"{table.label}: was read as one series, but has more than one {_advice(other)}")


def _advice(place: Column) -> str:
    value = str(place.cells[0])
    example = f"{place.name} == {value if re.fullmatch(r'[-.0-9]+', value) else repr(value)}"
    return (
        f'{place.header!r} ({examples(place)}). Choose one with a filter: where = "{example}" in a model file, '
        f'"NAME={example}" after --forcing-where or --data-where, or the --where of `discover`.'
    )
