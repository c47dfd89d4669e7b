"""The one reader of users' data: a column of any table, as values in time."""

import hashlib
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from seston.io import units
from seston.io.cells import text_rows, workbook_rows
from seston.io.filters import apply_filter, examples, parse_filter
from seston.io.gridded import gridded_table
from seston.io.headers import table_of
from seston.io.table import Column, Table, simple_name
from seston.io.time_axis import TimeAxis, time_axis
from seston.model.definition import Source
from seston.model.errors import InputError, warn
from seston.model.series import Floats
from seston.model.text import read_bytes
from seston.model.times import SECONDS

MAX_MEGABYTES = 200
EPOCH = datetime(1970, 1, 1)
_NETCDF, _WORKBOOK = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"), (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PLACES = re.compile(r"depth|tiefe|site|station|location|layer|lake|basin|treatment|variable|^z(_m)?$")


@dataclass(frozen=True)
class Reading:
    """One column: rising times, and a value for each."""

    label: str
    column: str
    file_units: str
    # As in TimeAxis.
    times: Floats
    time_unit: str
    values: Floats
    missing: int

    @property
    def first_date(self) -> datetime | None:
        return EPOCH + timedelta(seconds=self.times[0]) if self.time_unit == "date" else None

    def elapsed(self, time_unit: str, start: datetime | None) -> Floats:
        """The times as a run counts them."""
        if self.time_unit == "date":
            if start is None:
                raise InputError(
                    f"{self.label}: has dates, but the model has no start date. "
                    f"Give one, as in --start {self.first_date:%Y-%m-%d}."
                )
            return (self.times - (start - EPOCH).total_seconds()) / SECONDS[time_unit]
        if not self.time_unit:
            warn(
                f'{self.label}: its times name no unit, and were taken as {time_unit}s. Head them "time ({time_unit})".'
            )
        return self.times * SECONDS[self.time_unit] / SECONDS[time_unit] if self.time_unit else self.times


class Reader:
    """It parses a file once, however many of its columns are asked for."""

    def __init__(self) -> None:
        self._tables: dict[tuple[Path, str], Table] = {}
        self._checksums: dict[Path, str] = {}

    def table(self, source: Source, place: str) -> Table:
        path, alternatives = source.file, parse_filter(source.where, place)
        if read_bytes(path, 0, head=4) in _NETCDF:
            table, alternatives = gridded_table(path, alternatives, source.column)
            return apply_filter(table, alternatives)
        return apply_filter(self._flat(path, source.sheet), alternatives)

    def _flat(self, path: Path, sheet: str) -> Table:
        if (path, sheet) not in self._tables:
            content = read_bytes(path, MAX_MEGABYTES)
            rows, delimiter = (
                (workbook_rows(content, path, sheet), "") if content.startswith(_WORKBOOK) else text_rows(content, path)
            )
            self._tables[path, sheet] = table_of(rows, str(path), delimiter)
        return self._tables[path, sheet]

    def checksum(self, path: Path) -> str:
        if path not in self._checksums:
            with path.open("rb") as file:
                self._checksums[path] = "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
        return self._checksums[path]

    def read(self, source: Source, wanted_units: str, place: str) -> Reading:
        table = self.table(source, place)
        column = table.column(source.column)
        values = table.numbers(column)
        present = ~np.isnan(values)
        if not present.any():
            raise InputError(
                f"{table.label}: column {column.header!r} holds no numbers"
                f"{' where ' * bool(source.where)}{source.where}."
            )
        # Rows with nothing in any column but the first are notes, whatever that cell says.
        notes = np.all([c.cells == "" for c in table.columns[1:]], axis=0) if column.cells.dtype == object else False
        table, values = table.rows(kept := present | np.logical_not(notes)), values[kept]
        axis = time_axis(table, source.time_column, source.date_order)
        if any(used.header == column.header for used in axis.columns):
            raise InputError(f"{table.label}: column {column.header!r} is the time. Name the time with --time-column.")
        if (timeless := np.isnan(axis.values) & ~np.isnan(values)).any():
            warn(
                f"{table.place(axis.columns[0], int(np.argmax(timeless)))}: "
                f"rows without a time were left out ({timeless.sum()})."
            )
        usable = ~np.isnan(axis.values + values)
        if not usable.any() or (
            axis.unit == "date" and not (axis.values[usable] > -6e10).all() & (axis.values[usable] < 2.5e11).all()
        ):
            raise InputError(f"{table.label}: column {axis.columns[0].header!r} holds no usable times.")
        times, values = _one_for_each_time(table.rows(usable), column, axis, axis.values[usable], values[usable])
        given = source.file_units or column.units
        values = _converted(
            values, given, wanted_units, f"{table.label}, column {column.header!r}", bool(source.file_units)
        )
        return Reading(table.label, column.header, given, times, axis.unit, values, int((~usable).sum()))


def _one_for_each_time(
    table: Table, column: Column, axis: TimeAxis, times: Floats, values: Floats
) -> tuple[Floats, Floats]:
    distinct, first, group, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    differs = values != values[first][group]
    if not differs.any():
        return distinct, values[first]
    skipped = {used.header for used in (column, *axis.columns)}
    for other in sorted(table.columns, key=lambda other: not _PLACES.search(simple_name(other.name))):
        splits = (other.cells != other.cells[first][group])[differs]
        few = len(set(other.cells)) <= min(2 * counts.max(), len(times) / 2) and np.mean(counts > 1) > 0.5
        if other.header not in skipped and splits.mean() > 0.5 and (few or _PLACES.search(simple_name(other.name))):
            value = str(other.cells[0])
            example = f"{other.name} == {value if re.fullmatch(r'[-.0-9]+', value) else repr(value)}"
            raise InputError(
                f"{table.label}: times are repeated, once for each {other.header!r} ({examples(other)}). Choose one "
                f'with a filter: where = "{example}" in a model file, or "NAME={example}" after '
                "--forcing-where or --data-where."
            )
    warn(
        f"{table.place(column, int(np.argmax(differs)))}: "
        f"values at repeated times were averaged ({(counts > 1).sum()} times)."
    )
    return distinct, np.bincount(group, values) / counts


def _converted(values: Floats, given: str, wanted: str, place: str, stated: bool) -> Floats:
    remedy = "State them with --forcing-units or --data-units, with file_units in a model file, or "
    remedy += 'in the header as in "Temp (degC)".'
    if not wanted:
        if stated:
            warn(f"{place}: not converted from {given}, since the model gives this quantity no `units`.")
        return values
    if not given:
        warn(f"{place}: has no units, so {wanted} was assumed. {remedy}")
        return values
    try:
        return units.convert(values, given, wanted)
    except units.WrongKind:
        raise InputError(
            f"{place}: its units, {given}, cannot be converted to {wanted}. Is it the right column? {remedy}"
        ) from None
    except units.UnknownUnits as unknown:
        if stated:
            raise InputError(
                f"{place}: the units {str(unknown)!r} are unknown. Write them as in W/m^2 or mg/L."
            ) from None
        warn(f"{place}: the units {str(unknown)!r} are unknown, so its {given} was assumed to be {wanted}. {remedy}")
        return values
