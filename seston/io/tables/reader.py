"""The one reader of users' data: a column of any table, as values in time."""

import hashlib
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from seston.errors import InputError, warn
from seston.io.tables.containers import tables_in
from seston.io.tables.dataframes import frame_table
from seston.io.tables.extraction import read_column
from seston.io.tables.filters import Clause, apply_filter, parse_filter
from seston.io.tables.gridded import as_gridded, gridded_members, gridded_table
from seston.io.tables.reading import Reading, joined
from seston.io.tables.table import Table, simple_name
from seston.io.tables.vocabulary import COLUMN_PATTERNS
from seston.model.entries import Source
from seston.model.in_memory import DataInMemory, FileOrData, FrameInMemory, check_is_no_lost_data


class Reader:
    """A reader of sources, which parses each file once, however many of its columns are asked for.

    Wherever a method takes a `place`, that says where the source's filter was given.
    """

    def __init__(self) -> None:
        self._tables: dict[tuple[FileOrData, str], list[Table]] = {}
        self._digests: dict[Path, str] = {}

    def read(
        self, source: Source, wanted_units: str, place: str, *, hold: bool = False, samples: bool = False
    ) -> Reading:
        """Reads a source's column from all its files, in the wanted units.

        With `hold`, each value lasts until the next. With `samples`, rows of one time are not averaged.
        """
        parts = []
        for file in _inputs_of(source):
            table = self.table(replace(source, file=file, more_files=()), place)
            parts.append(read_column(table, source, wanted_units, hold=hold, samples=samples))
        return parts[0] if len(parts) == 1 else joined(parts, samples=samples)

    def table(self, source: Source, place: str) -> Table:
        """Gives the rows that a source's filter chooses in its first file.

        Of a workbook's sheets, it takes the first that has the column, or else the largest.
        """
        file = _inputs_of(source)[0]
        alternatives = parse_filter(source.where, place)
        if source.member:
            name, label = source.member
            alternatives = [[*clauses, Clause(name, "==", label)] for clauses in alternatives]
        if gridded := as_gridded(file):
            table, alternatives = gridded_table(gridded, alternatives, source.column)
        else:
            table = _table_with(source.column, self._flat_tables(file, source.sheet))
        return apply_filter(table, alternatives)

    def tables(self, file: FileOrData, where: str, place: str) -> list[Table]:
        """Gives all the tables that a file holds. The filter serves only to choose the point of a NetCDF file."""
        file = _matching(file)[0]
        gridded = as_gridded(file)
        if not gridded:
            return self._flat_tables(file, "")
        # One member of a weather ensemble stands for all, unless the filter chooses one.
        member = next(iter(gridded_members(gridded, "")), None)
        filtered_names = {clause.name for clauses in parse_filter(where, place) for clause in clauses}
        if member and member[0] in filtered_names:
            member = None
        return [self.table(Source(file=file, column="", where=where, member=member), place)]

    def members(self, source: Source, place: str) -> list[tuple[str, float | str]]:
        """Lists the members of the weather ensemble that a file holds, each as a column's name and a label in it."""
        if gridded := as_gridded(_inputs_of(source)[0]):
            return gridded_members(gridded, source.column)
        table = self.table(source, place)
        for column in table.columns:
            names_members = re.search(COLUMN_PATTERNS["members"], simple_name(column.name))
            if names_members and column is not table.find(source.column):
                numbers = table.numbers(column, strict=False)
                labels = [str(cell) for cell in column.cells] if np.isnan(numbers).any() else numbers.tolist()
                return [(column.header, label) for label in sorted(set(labels))]
        return []

    def checksum(self, source: Source) -> str:
        """Gives the checksum of a source's data, which does not depend on the names or the order of its files."""
        digests = sorted(self._digest(file) for file in _inputs_of(source))
        if len(digests) == 1:
            return f"sha256:{digests[0]}"
        return f"sha256:{hashlib.sha256(''.join(digests).encode()).hexdigest()}"

    def _digest(self, file: FileOrData) -> str:
        if isinstance(file, DataInMemory):
            return file.digest
        if file not in self._digests:
            with file.open("rb") as opened:
                self._digests[file] = hashlib.file_digest(opened, "sha256").hexdigest()
        return self._digests[file]

    def _flat_tables(self, file: FileOrData, sheet: str) -> list[Table]:
        """Gives the tables of a DataFrame, or of any file but NetCDF."""
        if (file, sheet) not in self._tables:
            if isinstance(file, FrameInMemory):
                self._tables[file, sheet] = [frame_table(file)]
            else:
                assert isinstance(file, Path)
                self._tables[file, sheet] = tables_in(file, sheet)
        return self._tables[file, sheet]


def _table_with(column: str, tables: list[Table]) -> Table:
    """Chooses the first table that has a column. If none has, the largest will best say what is missing."""
    having_it = [table for table in tables if table.find(column)]
    if not having_it:
        return max(tables, key=lambda table: len(table.lines))
    if len(having_it) > 1:
        warn(
            f"{having_it[0].label}: was read, though other sheets or files in it have {column!r} too. "
            'To read another, give sheet = "..." in the model file.'
        )
    return having_it[0]


def files_of(source: Source) -> list[Path]:
    """Lists the files that a source reads. Data in memory is no file, and is left out."""
    return [file for file in _inputs_of(source) if isinstance(file, Path)]


def _inputs_of(source: Source) -> list[FileOrData]:
    """Lists a source's files and its data in memory, each once."""
    matches = (match for file in (source.file, *source.more_files) for match in _matching(file))
    return list(dict.fromkeys(matches))


def _matching(file: FileOrData) -> list[FileOrData]:
    """Lists the files that a pattern such as weather-*.csv matches. Anything else stands for itself."""
    if isinstance(file, DataInMemory):
        return [file]
    check_is_no_lost_data(file)
    if os.path.exists(file) or not re.search(r"[*?[]", file.name):
        return [file]
    pattern = re.sub(r"\*+", "*", file.name)  # Two stars would search all the folders below.
    matches = sorted(path for path in file.parent.glob(pattern) if path.is_file())
    if not matches:
        raise InputError(f"{file}: no file matches this pattern. Check the path.")
    return list(matches)
