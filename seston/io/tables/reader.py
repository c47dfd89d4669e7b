"""The one reader of users' data: a column of any table, as values in time."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.containers import tables_in
from seston.io.tables.dates import day_seconds
from seston.io.tables.filters import Clause, apply_filter, parse_filter
from seston.io.tables.gridded import gridded_members, gridded_table, is_gridded
from seston.io.tables.measures import (
    PER_INTERVAL,
    conversion_of,
    rates_of_sums,
    units_of_rows,
    values_of,
    with_unknown_limits,
)
from seston.io.tables.screening import check_repeats, one_for_each_time, warn_of_codes
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.time_axis import YEAR_APART, TimeAxis, time_axis
from seston.io.tables.vocabulary import WORDS
from seston.model.definition import Source
from seston.model.reading.held import held
from seston.model.times import DAY, SECONDS
from seston.model.units.converting import Conversion

EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Reading:
    """One column: rising times, and a value for each. The times of samples may repeat."""

    label: str
    column: str
    # By the units that the file has them in.
    conversions: Mapping[str, Conversion]
    time_column: str
    # As in TimeAxis.
    times: Floats
    time_unit: str
    zone: str
    values: Floats
    # The detection limit where a value is a non-detect, and NaN elsewhere.
    limits: Floats
    missing: int

    @property
    def file_units(self) -> str:
        return ", ".join(self.conversions)

    @property
    def first_date(self) -> datetime | None:
        return EPOCH + timedelta(seconds=self.times[0]) if self.time_unit == "date" else None

    def elapsed(self, time_unit: str, start: datetime | None, utc_offset: float = 0) -> Floats:
        """The times as a run counts them, whose clock is `utc_offset` hours ahead of UTC."""
        if self.time_unit == "date":
            if start is None:
                raise InputError(
                    f"{self.label}: has dates, but the model has no start date. "
                    f"Give one, as in --start {self.first_date:%Y-%m-%d}."
                )
            return (self.times + 3600 * utc_offset * bool(self.zone) - (start - EPOCH).total_seconds()) / SECONDS[
                time_unit
            ]
        if self.time_unit == "day of year":
            years = (self.times + 1) // YEAR_APART
            days = self.times - YEAR_APART * years
            if start is None:
                return (days + 365 * years) * DAY / SECONDS[time_unit]
            warn(f"{self.label}: its days of the year were taken as those of {start.year}. Add a column `year`.")
            new_years = np.array([day_seconds(start.year + year, 1, 1) for year in years])
            return (new_years + days * DAY - (start - EPOCH).total_seconds()) / SECONDS[time_unit]
        if not self.time_unit:
            warn(
                f"{self.label}: its times name no unit, and were taken as {time_unit}s. "
                f'Name the column "time ({time_unit})".'
            )
        return self.times * SECONDS[self.time_unit] / SECONDS[time_unit] if self.time_unit else self.times


class Reader:
    """It parses a file once, however many of its columns are asked for."""

    def __init__(self) -> None:
        self._tables: dict[tuple[Path, str], list[Table]] = {}
        self._checksums: dict[Path, str] = {}

    def table(self, source: Source, place: str) -> Table:
        """Of a workbook's sheets, the first that has the column, or else the largest."""
        path, alternatives = files_of(source)[0], parse_filter(source.where, place)
        if source.member:
            alternatives = [[*clauses, Clause(source.member[0], "==", source.member[1])] for clauses in alternatives]
        if is_gridded(path):
            table, alternatives = gridded_table(path, alternatives, source.column)
            return apply_filter(table, alternatives)
        tables = self._flat(path, source.sheet)
        first, *others = [t for t in tables if t.find(source.column)] or [max(tables, key=lambda t: len(t.lines))]
        if others:
            warn(
                f"{first.label}: was read, though other sheets or files in it have {source.column!r} too. "
                'To read another, give sheet = "..." in the model file.'
            )
        return apply_filter(first, alternatives)

    def tables(self, path: Path, where: str, place: str) -> list[Table]:
        """All that a file holds. The filter serves to choose the point of a NetCDF file."""
        path = matching(path)[0]
        if is_gridded(path):
            member = next(iter(gridded_members(path, "")), None)
            chosen = member and any(clause.name == member[0] for each in parse_filter(where, place) for clause in each)
            return [self.table(Source(file=path, column="", where=where, member=None if chosen else member), place)]
        return self._flat(path, "")

    def members(self, source: Source, place: str) -> list[tuple[str, float | str]]:
        """The members of the weather ensemble that a file holds, or none."""
        if is_gridded(path := files_of(source)[0]):
            return gridded_members(path, source.column)
        table = self.table(source, place)
        for column in table.columns:
            if re.search(WORDS["columns"]["members"], simple_name(column.name)) and column is not table.find(
                source.column
            ):
                numbers = table.numbers(column, strict=False)
                labels = numbers.tolist() if not np.isnan(numbers).any() else [str(cell) for cell in column.cells]
                return [(column.header, label) for label in sorted(set(labels))]
        return []

    def _flat(self, path: Path, sheet: str) -> list[Table]:
        if (path, sheet) not in self._tables:
            self._tables[path, sheet] = tables_in(path, sheet)
        return self._tables[path, sheet]

    def checksum(self, source: Source) -> str:
        for path in (paths := files_of(source)):
            if found := held(path):
                self._checksums[path] = found[1]
            if path not in self._checksums:
                with path.open("rb") as file:
                    self._checksums[path] = hashlib.file_digest(file, "sha256").hexdigest()
        digests = sorted(self._checksums[path] for path in paths)
        return "sha256:" + (digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest())

    def read(
        self, source: Source, wanted_units: str, place: str, *, hold: bool = False, samples: bool = False
    ) -> Reading:
        """With `hold`, each value lasts until the next. With `samples`, rows of one time are not averaged."""
        parts = [
            self._read(replace(source, file=path, more_files=()), wanted_units, place, hold, samples)
            for path in files_of(source)
        ]
        return parts[0] if len(parts) == 1 else _joined(parts, samples)

    def _read(self, source: Source, wanted_units: str, place: str, hold: bool, samples: bool) -> Reading:
        table = self.table(source, place)
        column = table.column(source.column)
        values, limits = values_of(table, column, source.file_units)
        if not (present := ~np.isnan(values) | (limits > 0)).any():
            raise InputError(
                f"{table.label}: column {column.header!r} holds no numbers"
                f"{' where ' * bool(source.where)}{source.where}."
            )
        # Rows with nothing in any column but the first are notes, whatever that cell says.
        notes = np.all([c.cells == "" for c in table.columns[1:]], axis=0) if column.cells.dtype == object else False
        table = table.rows(kept := present | np.logical_not(notes))
        values, limits, present = values[kept], limits[kept], present[kept]
        axis = time_axis(table, source.time_column, source.date_order, table.column(source.column))
        usable = _usable_rows(table, column, axis, present)
        table, values, limits = table.rows(usable), values[usable], limits[usable]
        column, label = table.column(source.column), f"{table.label}, column {column.header!r}"
        warn_of_codes(table, column, np.nan_to_num(values))
        units, conversions = units_of_rows(table, column, source.file_units), {}
        for given in dict.fromkeys(units.tolist()):
            rows = units == given
            found = conversions[given] = conversion_of(
                values[rows], given, wanted_units, column, label, given == source.file_units != ""
            )
            values[rows], limits[rows] = found(values[rows]), found(limits[rows])
        if len({given.lower() for given in conversions}) > 1 and not wanted_units:
            raise InputError(
                f"{label}: has rows in {' and '.join(conversions)}. Give the quantity `units` in the model."
            )
        values, limits = with_unknown_limits(table, column, values, limits, censored=samples)
        times = axis.values[usable]
        if samples:
            check_repeats(table, column, axis, times, values, samples=True)
            order = np.argsort(times, kind="stable")
            times, merged, least = times[order], values[order], limits[order]
        else:
            times, merged = one_for_each_time(table, column, axis, times, values)
            # A time counts as a non-detect if all its rows are.
            least = np.zeros(len(times))
            np.maximum.at(least, np.searchsorted(times, axis.values[usable]), np.nan_to_num(limits, nan=np.inf))
            least[np.isinf(least)] = np.nan
        if any(PER_INTERVAL in found.facts for found in conversions.values()):
            if not (seconds := {"date": 1, "day of year": DAY, **SECONDS}.get(axis.unit)):
                raise InputError(
                    f'{label}: holds sums over intervals, but its times name no unit. Name the column "time (day)".'
                )
            times, merged = rates_of_sums(times * seconds, merged, hold, label)
            times, least = times / seconds, np.full(len(times), np.nan)
        time_column, missing = " and ".join(each.header for each in axis.columns), int((~usable).sum())
        return Reading(
            table.label, column.header, conversions, time_column, times, axis.unit, axis.zone, merged, least, missing
        )


def files_of(source: Source) -> list[Path]:
    """With each pattern, such as weather-*.csv, replaced by the files that it matches."""
    return list(dict.fromkeys(found for path in (source.file, *source.more_files) for found in matching(path)))


def matching(path: Path) -> list[Path]:
    if held(path):
        return [Path(path.name)]
    if os.path.exists(path) or not re.search(r"[*?[]", path.name):
        return [path]
    if not (found := sorted(each for each in path.parent.glob(re.sub(r"\*+", "*", path.name)) if each.is_file())):
        raise InputError(f"{path}: no file matches this pattern. Check the path.")
    return found


def _usable_rows(table: Table, column: Column, axis: TimeAxis, present: NDArray[np.bool_]) -> NDArray[np.bool_]:
    if any(used.header == column.header for used in axis.columns):
        raise InputError(f"{table.label}: column {column.header!r} is the time. Name the time with --time-column.")
    if (timeless := np.isnan(axis.values) & present).any():
        warn(
            f"{table.place(axis.columns[0], int(np.argmax(timeless)))}: "
            f"rows without a time were left out ({timeless.sum()})."
        )
    usable = present & ~np.isnan(axis.values)
    times = axis.values[usable]
    if not usable.any() or (axis.unit == "date" and not ((times > -6e10) & (times < 2.5e11)).all()):
        raise InputError(f"{table.label}: column {axis.columns[0].header!r} holds no usable times.")
    return usable


def _joined(parts: list[Reading], samples: bool) -> Reading:
    """The files of one series follow each other. Where they overlap, they must agree, unless they hold samples."""
    parts = sorted(parts, key=lambda part: part.times[0])
    for before, after in pairwise(parts):
        if (before.time_unit, bool(before.zone)) != (after.time_unit, bool(after.zone)):
            raise InputError(
                f"{before.label} and {after.label} give their times or zones in different ways. Make them alike."
            )
        shared = after.times <= before.times[-1]
        if (
            not samples
            and shared.sum() > 1
            and not np.allclose(
                np.interp(after.times[shared], before.times, before.values), after.values[shared], rtol=1e-6, atol=0
            )
        ):
            raise InputError(
                f"{before.label} and {after.label} both give {after.column!r} for the same times, with different "
                "values. Name one file, as in NAME=FILE:COLUMN, or cut them so that they follow each other."
            )
    times = np.concatenate([part.times for part in parts])
    first = _once_each(parts) if samples else np.unique(times, return_index=True)[1]
    return replace(
        parts[0],
        label=f"{parts[0].label} and {len(parts) - 1} more",
        conversions={units: found for part in parts for units, found in part.conversions.items()},
        times=times[first],
        values=np.concatenate([part.values for part in parts])[first],
        limits=np.concatenate([part.limits for part in parts])[first],
        missing=sum(part.missing for part in parts),
    )


def _once_each(parts: list[Reading]) -> NDArray[np.intp]:
    """The places of several files' samples, by time. One that an earlier file has too is the same sample."""
    seen: set[tuple[float, float]] = set()
    new = []
    for part in parts:
        pairs = list(zip(part.times.tolist(), part.values.tolist(), strict=True))
        new += [pair not in seen for pair in pairs]
        seen.update(pairs)
    places = np.flatnonzero(new)
    return places[np.argsort(np.concatenate([part.times for part in parts])[places], kind="stable")]
