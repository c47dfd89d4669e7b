"""Opens what a table may come in: a workbook, a compressed file, an archive, or Parquet."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from seston.errors import InputError, suggest
from seston.io.tables.cells import Rows, cell_text, check_cell_count, check_unpacked_size, text_rows, workbook_rows
from seston.io.tables.header_units import split_units
from seston.io.tables.headers import table_of
from seston.io.tables.table import Column, Table
from seston.model.reading.text import read_bytes

MAX_MEGABYTES = 200
_MAX_PACKING_DEPTH = 2
# A file is known by the bytes that it begins with.
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_COMPRESSED |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_PARQUET = b"PAR1"
# The last two are for a zip file with an unknown method, or with a password.
_UNPACKING_ERRORS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    RuntimeError,
)


def tables_in(path: Path, sheet: str) -> list[Table]:
    """Reads the tables of a file. `sheet` may choose one sheet of a workbook, or one file of an archive."""
    try:
        return _tables(read_bytes(path, MAX_MEGABYTES), path, sheet, depth=0)
    except _UNPACKING_ERRORS as error:
        raise InputError(f"{path}: cannot be unpacked ({error}). Unpack it yourself, or fetch it again.") from None


def _tables(content: bytes, path: Path, sheet: str, depth: int) -> list[Table]:
    """Reads the tables in some bytes, which have come out of `depth` layers of packing."""
    if depth > _MAX_PACKING_DEPTH:
        raise InputError(f"{path}: has too many layers of packing. Unpack it first.")
    for mark, open_compressed in _COMPRESSED.items():
        if content.startswith(mark):
            unpacked = open_compressed(io.BytesIO(content)).read(MAX_MEGABYTES * 10**6 + 1)
            check_unpacked_size(len(unpacked), MAX_MEGABYTES, path)
            return _tables(unpacked, path, sheet, depth + 1)
    if content.startswith(_PARQUET):
        return [_parquet_table(content, path)]
    if members := _archive_members(content):
        return _archive_tables(zipfile.ZipFile(io.BytesIO(content)), members, path, sheet, depth)
    if content.startswith(_WORKBOOK):
        return _workbook_tables(content, path, sheet)
    rows, delimiter = text_rows(content, path)
    return [table_of(rows, str(path), delimiter)]


def _archive_members(content: bytes) -> list[str]:
    """Lists the files in a zip archive, without hidden ones. A workbook has none, although it is a zip file too."""
    if not content.startswith(b"PK") or not zipfile.is_zipfile(io.BytesIO(content)):
        return []
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    if "[Content_Types].xml" in names or "mimetype" in names:
        return []
    return [name for name in names if not name.endswith("/") and not re.search(r"(^|/)(\.|__MACOSX)", name)]


def _archive_tables(archive: zipfile.ZipFile, members: list[str], path: Path, sheet: str, depth: int) -> list[Table]:
    """Reads the tables of an archive. `sheet` names one of its files, or else a sheet of its only file."""
    if sheet in members:
        members = [sheet]
        sheet = ""
    elif sheet and len(members) > 1:
        raise InputError(f"{path}: there is no file {sheet!r} in it. {suggest(sheet, members)}")
    check_unpacked_size(sum(archive.getinfo(name).file_size for name in members), MAX_MEGABYTES, path)
    readers = [partial(_tables, archive.read(name), path / name, sheet, depth + 1) for name in members]
    return _those_that_read(readers, range(len(readers)))


def _workbook_tables(content: bytes, path: Path, sheet: str) -> list[Table]:
    sheets = workbook_rows(content, path, sheet)
    if not sheets:
        raise InputError(f"{path}: has no sheets.")

    def read_sheet(name: str, rows: Rows) -> list[Table]:
        label = f"{path}, sheet {name!r}" if len(sheets) > 1 else str(path)
        return [table_of(rows, label)]

    readers = [partial(read_sheet, name, rows) for name, rows in sheets.items()]
    return _those_that_read(readers, [len(rows) for rows in sheets.values()])


def _those_that_read(readers: Sequence[Callable[[], list[Table]]], ranks: Sequence[int]) -> list[Table]:
    """Gives the tables of the readers that succeed. Covers and notes hold no table, and are passed over.

    If all fail, the one of the highest rank says why.
    """
    tables = []
    failures = {}
    for read, rank in zip(readers, ranks, strict=True):
        try:
            tables += read()
        except InputError as error:
            failures[rank] = error
    if not tables:
        raise failures[max(failures)]
    return tables


def _parquet_table(content: bytes, path: Path) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(f"{path}: reading Parquet needs an extra. Install it with: pip install pyarrow") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_cell_count(file.metadata.num_rows * file.metadata.num_columns, path)
        data = file.read()
    except pyarrow.ArrowException as error:
        raise InputError(f"{path}: cannot be read as Parquet ({error}).") from None

    columns = []
    for header, cells in zip(data.column_names, data.columns, strict=True):
        name, units = split_units(header)
        if pyarrow.types.is_integer(cells.type) or pyarrow.types.is_floating(cells.type):
            columns.append(Column(header, name, units, values=cells.to_numpy().astype(float)))
        else:  # As text, so that dates keep their zones.
            texts = np.array(["" if cell is None else cell_text(cell) for cell in cells.to_pylist()], object)
            columns.append(Column(header, name, units, texts))
    return Table(str(path), columns, np.arange(1, data.num_rows + 1))
