"""Finds which column of which file is meant by an option such as `forcing` or `data`."""

import glob
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from seston.errors import InputError, suggest
from seston.io.paths import DataFiles
from seston.io.tables.reader import Reader
from seston.io.tables.table import Table
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import Source
from seston.model.in_memory import FileOrData, is_data, only_column, snapshot
from seston.model.reading.plain import as_plain

# For each option that gives files, the option that filters their rows.
_FILTER_KEYWORDS = {"forcing": "forcing_where", "data": "data_where", "weather": "weather_where"}
_NAME_AND_FILE = re.compile(r"\s*(\w+(?:\[[\w,]+\])?)\s*=(.+)", re.DOTALL)
# Any colon but that of a Windows drive, as in C:\data.
_COLUMN_COLON = re.compile(r"(?<!^[A-Za-z]):|(?<=^[A-Za-z]):(?![\\/])")


class _GivenFile(NamedTuple):
    """One file of an option. The name and the column are empty if they were not given."""

    name: str
    file: FileOrData
    column: str


def data_sources(
    model: Model,
    names: Collection[str],
    kind: str,
    data: DataFiles | None,
    units: Mapping[str, str] | None,
    where: Mapping[str, str] | None,
    time_column: str | None,
    date_order: str | None,
    reader: Reader,
    keyword: str = "data",
) -> dict[str, Source]:
    """Gives the source of each of the model's `names` that `data` holds.

    `kind` says what the names are, as in "observation". `keyword` is the option that gave the data.
    """
    units = as_plain(units) or {}
    where = as_plain(where) or {}
    columns = named_columns(data, list(names), where.values(), keyword, reader)
    for name in (*units, *where):
        if name not in columns:
            remedy = option(keyword, "FILE:COLUMN", name=name)
            raise InputError(f"No file gives {name!r}, which has units or a filter. Add {remedy}.")

    sources = {}
    for name, (files, column) in columns.items():
        if name not in names:
            place = option(keyword, name=name)
            raise InputError(f"{place}: {model.name} has no {kind} {name!r}. {suggest(name, names)}")
        sources[name] = Source(
            file=files[0],
            more_files=tuple(files[1:]),
            column=column or name,
            file_units=units.get(name, ""),
            where=where.get(name, ""),
            time_column=time_column or "",
            date_order=date_order or "",
        )
    return sources


def named_columns(
    given: DataFiles | None, names: Sequence[str], filters: Collection[str], keyword: str, reader: Reader
) -> dict[str, tuple[list[FileOrData], str]]:
    """Gives the files of each name, and its column if that was given. A bare file gives all the names that it has."""
    columns: dict[str, tuple[list[FileOrData], str]] = {}
    for given_name, file, column in _given_files(given, keyword):
        matches = [given_name] if given_name else _names_in(file, names, filters, keyword, reader)
        for name in matches:
            earlier_files, earlier_column = columns.get(name, ([], column))
            if earlier_column != column:
                raise InputError(
                    f"{option(keyword)}: both {earlier_files[0]} and {file} give {name!r}. Use NAME=FILE:COLUMN once."
                )
            columns[name] = ([*earlier_files, file], column)
    return columns


def _names_in(
    file: FileOrData, names: Sequence[str], filters: Iterable[str], keyword: str, reader: Reader
) -> list[str]:
    """Gives those of the names for which the file has a column. It is an error if there are none."""
    tables = _tables_under_any_filter(file, filters, option(_FILTER_KEYWORDS[keyword]), reader)
    matches = [name for name in names if any(table.find(name) for table in tables)]
    if not matches:
        usable = ", ".join(names[:40]) or "the model has none"
        headers = "; ".join(table.listing for table in tables)
        raise InputError(
            f"{file}: no column has a name that {option(keyword)} can use ({usable}). "
            f"The columns are {headers}. Match them with {option(keyword, 'FILE:COLUMN', name='NAME')}."
        )
    return matches


def _tables_under_any_filter(file: FileOrData, filters: Iterable[str], place: str, reader: Reader) -> list[Table]:
    """Reads a file's tables. A NetCDF file may have none until one of the filters chooses a point in it."""
    *earlier, last = dict.fromkeys(("", *filters))
    for where in earlier:
        with suppress(InputError):
            return reader.tables(file, where, place)
    return reader.tables(file, last, place)


def file_or_data(given: object, place: str) -> FileOrData:
    """Gives the path of a file, or else a copy of the data that was given in place of one."""
    return snapshot(given) if is_data(given) else Path(_path_text(given, place)).expanduser()


def _path_text(given: object, place: str) -> str:
    if not isinstance(given, str | PathLike):
        raise InputError(f"{place}: expected a file's path, or data of pandas or xarray, not a {type(given).__name__}.")
    return os.fspath(given)


def _given_files(given: DataFiles | None, keyword: str) -> list[_GivenFile]:
    """Lists the files of an option, which may be one file, several, or a dictionary of them by name."""
    if given is None:
        return []
    if isinstance(given, Mapping) and not is_data(given):
        return [_named_file(str(name), item, keyword) for name, items in given.items() for item in _listed(items)]
    items = given if isinstance(given, list | tuple | Set | Iterator) else [given]
    return [_listed_file(item, option(keyword)) for item in items]


def _named_file(name: str, given: object, keyword: str) -> _GivenFile:
    """Reads one value of a dictionary of files."""
    if is_data(given):
        return _GivenFile(name, snapshot(given, name), only_column(given, name))
    return _GivenFile(name, *split_column(given, option(keyword, name=name)))


def _listed_file(given: object, place: str) -> _GivenFile:
    """Reads one item of a list of files, which is FILE or NAME=FILE:COLUMN."""
    if not is_data(given):
        text = _path_text(given, place)
        named = _NAME_AND_FILE.fullmatch(text)
        if named and not _is_file(text):
            return _GivenFile(named[1], *split_column(named[2], place))
    return _GivenFile("", file_or_data(given, place), "")


def _listed(given: Any) -> Sequence[Any]:
    """Lists the files that one name is given. A pair is a file and a column, unless its second part is a file too."""
    if not isinstance(given, tuple | list) or not given:
        return [given]
    if len(given) == 2 and isinstance(given[1], str):
        second_file, _ = split_column(given[1], "")
        if not _is_file(str(second_file)):
            return [(file, given[1]) for file in _listed(given[0])]
    return given


def split_column(given: object, place: str) -> tuple[FileOrData, str]:
    """Splits FILE:COLUMN, or a pair of them. Either part may hold a colon, as a Windows path does."""
    if isinstance(given, tuple | list) and len(given) == 2:
        return file_or_data(given[0], place), str(given[1])
    text = _path_text(given, place)
    end = _end_of_path(text)
    return Path(text[:end]).expanduser(), text[end + 1 :]


def _end_of_path(text: str) -> int:
    """Finds where the file's name ends in FILE:COLUMN. If no such file exists, that is at the last colon."""
    colons = [colon.start() for colon in _COLUMN_COLON.finditer(text)]
    for end in (len(text), *colons):
        if _is_file(text[:end]):
            return end
    return colons[-1] if colons else len(text)


def _is_file(text: str) -> bool:
    """Tells whether the text names a file, or is a pattern that matches any."""
    path = os.path.expanduser(text)
    return os.path.isfile(path) or bool(re.search(r"[*?[]", path) and glob.glob(path))
