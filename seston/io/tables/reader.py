"""The one reader of users' data: a column of any table, as values in time."""

import hashlib
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from seston.errors import InputError, warn
from seston.io.tables import units
from seston.io.tables.cells import Rows, text_rows, workbook_rows
from seston.io.tables.filters import apply_filter, parse_filter
from seston.io.tables.gridded import gridded_table
from seston.io.tables.headers import table_of
from seston.io.tables.screening import one_for_each_time, warn_of_codes
from seston.io.tables.table import Table
from seston.io.tables.time_axis import time_axis
from seston.model.definition import Source
from seston.model.reading.text import read_bytes
from seston.model.series import Floats
from seston.model.times import DAY, SECONDS

MAX_MEGABYTES = 200
EPOCH = datetime(1970, 1, 1)
_NETCDF, _WORKBOOK = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"), (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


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
        if self.time_unit == "day of year":
            if start is None:
                return self.times * DAY / SECONDS[time_unit]
            warn(f"{self.label}: its days of the year were taken as those of {start.year}. Add a column `year`.")
            return (self.times * DAY - (start - datetime(start.year, 1, 1)).total_seconds()) / SECONDS[time_unit]
        if not self.time_unit:
            warn(
                f'{self.label}: its times name no unit, and were taken as {time_unit}s. Head them "time ({time_unit})".'
            )
        return self.times * SECONDS[self.time_unit] / SECONDS[time_unit] if self.time_unit else self.times


class Reader:
    """It parses a file once, however many of its columns are asked for."""

    def __init__(self) -> None:
        self._tables: dict[tuple[Path, str], list[Table]] = {}
        self._checksums: dict[Path, str] = {}

    def table(self, source: Source, place: str) -> Table:
        """Of a workbook's sheets, the first that has the column, or else the largest."""
        path, alternatives = source.file, parse_filter(source.where, place)
        if read_bytes(path, 0, head=4) in _NETCDF:
            table, alternatives = gridded_table(path, alternatives, source.column)
            return apply_filter(table, alternatives)
        tables = self._flat(path, source.sheet)
        first, *others = [t for t in tables if t.find(source.column)] or [max(tables, key=lambda t: len(t.lines))]
        if others:
            warn(f'{first.label}: was read, though other sheets have {source.column!r} too. `sheet = "..."` chooses.')
        return apply_filter(first, alternatives)

    def tables(self, path: Path, where: str, place: str) -> list[Table]:
        """All that a file holds. The filter serves to choose the point of a NetCDF file."""
        if read_bytes(path, 0, head=4) in _NETCDF:
            return [self.table(Source(file=path, column="", where=where), place)]
        return self._flat(path, "")

    def _flat(self, path: Path, sheet: str) -> list[Table]:
        if (path, sheet) not in self._tables:
            content = read_bytes(path, MAX_MEGABYTES)
            if content.startswith(_WORKBOOK):
                self._tables[path, sheet] = _sheet_tables(path, workbook_rows(content, path, sheet))
            else:
                rows, delimiter = text_rows(content, path)
                self._tables[path, sheet] = [table_of(rows, str(path), delimiter)]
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
        table, values = table.rows(usable), values[usable]
        warn_of_codes(table, column, values)
        times, values = one_for_each_time(table, column, axis, axis.values[usable], values)
        given = source.file_units or column.units
        values = _converted(
            values, given, wanted_units, f"{table.label}, column {column.header!r}", bool(source.file_units)
        )
        return Reading(table.label, column.header, given, times, axis.unit, values, int((~usable).sum()))


def _sheet_tables(path: Path, sheets: dict[str, Rows]) -> list[Table]:
    """Covers and notes hold no table, and are passed over."""
    tables, failures = [], {0: InputError(f"{path}: has no sheets.")}
    for name, rows in sheets.items():
        try:
            tables.append(table_of(rows, f"{path}, sheet {name!r}" if len(sheets) > 1 else str(path)))
        except InputError as error:
            failures[len(rows)] = error
    if not tables:
        raise failures[max(failures)]
    return tables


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
        warn(f"{place}: the units {str(unknown)!r} are unknown, so the values were taken as {wanted}. {remedy}")
        return values
