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
from seston.io.tables.cells import MAX_CELLS, Rows, cell_text, text_rows, workbook_rows
from seston.io.tables.headers import split_units, table_of
from seston.io.tables.table import Column, Table
from seston.model.reading.held import held
from seston.model.reading.text import read_bytes

MAX_MEGABYTES = 200
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_COMPRESSED |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}


def tables_in(path: Path, sheet: str) -> list[Table]:
    try:
        return _tables(found[0] if (found := held(path)) else read_bytes(path, MAX_MEGABYTES), path, sheet, depth=0)
    except (
        OSError,
        EOFError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        NotImplementedError,
        RuntimeError,
    ) as error:
        raise InputError(f"{path}: cannot be unpacked ({error}). Unpack it yourself, or fetch it again.") from None


def _tables(content: bytes, path: Path, sheet: str, depth: int) -> list[Table]:
    if depth > 2:
        raise InputError(f"{path}: has too many layers of packing. Unpack it first.")
    for mark, opener in _COMPRESSED.items():
        if content.startswith(mark):
            return _tables(_limited(opener(io.BytesIO(content)), path), path, sheet, depth + 1)
    if content.startswith(b"PAR1"):
        return [_parquet(content, path)]
    if members := _archive_members(content):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sheet and sheet not in members and len(members) > 1:
            raise InputError(f"{path}: there is no file {sheet!r} in it. {suggest(sheet, members)}")
        members = [sheet] if sheet in members else members
        if sum(archive.getinfo(name).file_size for name in members) > MAX_MEGABYTES * 10**6:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_MEGABYTES} MB.")
        inner = "" if sheet in members else sheet
        return _those_that_read([partial(_tables, archive.read(n), path / n, inner, depth + 1) for n in members], path)
    if content.startswith(_WORKBOOK):
        sheets = list(workbook_rows(content, path, sheet).items())
        label = "{}, sheet {!r}" if len(sheets) > 1 else "{}"
        return _those_that_read(
            [partial(_sheet, rows, label.format(path, name)) for name, rows in sheets],
            path,
            [len(rows) for _, rows in sheets],
        )
    rows, delimiter = text_rows(content, path)
    return [table_of(rows, str(path), delimiter)]


def _sheet(rows: Rows, label: str) -> list[Table]:
    return [table_of(rows, label)]


def _limited(file: Any, path: Path) -> bytes:
    if len(content := file.read(MAX_MEGABYTES * 10**6 + 1)) > MAX_MEGABYTES * 10**6:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_MEGABYTES} MB.")
    return content


def _archive_members(content: bytes) -> list[str]:
    """A workbook has none, although it is a zip file too."""
    if not content.startswith(b"PK") or not zipfile.is_zipfile(io.BytesIO(content)):
        return []
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    if {"[Content_Types].xml", "mimetype"} & {*names}:
        return []
    return [name for name in names if not name.endswith("/") and not re.search(r"(^|/)(\.|__MACOSX)", name)]


def _those_that_read(
    readers: Sequence[Callable[[], list[Table]]], path: Path, sizes: Sequence[int] = ()
) -> list[Table]:
    """Covers and notes hold no table, and are passed over. If all fail, the largest says why."""
    tables, failures = [], {-1: InputError(f"{path}: has no sheets.")}
    for number, read in enumerate(readers):
        try:
            tables += read()
        except InputError as error:
            failures[sizes[number] if sizes else number] = error
    if not tables:
        raise failures[max(failures)]
    return tables


def _parquet(content: bytes, path: Path) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(f"{path}: reading Parquet needs an extra. Install it with: pip install pyarrow") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS:
            raise InputError(f"{path}: past the limit of {MAX_CELLS:,} cells. Split the file, or drop columns.")
        data, columns = file.read(), []
    except pyarrow.ArrowException as error:
        raise InputError(f"{path}: cannot be read as Parquet ({error}).") from None
    for header, values in zip(data.column_names, data.columns, strict=True):
        if pyarrow.types.is_integer(values.type) or pyarrow.types.is_floating(values.type):
            cells = values.to_numpy().astype(float)
        else:  # As text, so that dates keep their zones.
            cells = np.array(["" if cell is None else cell_text(cell) for cell in values.to_pylist()], object)
        columns.append(Column(header, *split_units(header), cells))
    return Table(str(path), columns, np.arange(1, data.num_rows + 1))
