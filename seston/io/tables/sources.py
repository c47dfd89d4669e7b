"""Which column of which file a flag such as --forcing means."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from seston.errors import InputError
from seston.io.paths import DataFiles
from seston.io.tables.reader import Reader
from seston.model.reading.held import hold, is_data


def named_columns(
    given: DataFiles | None, names: Sequence[str], filters: Iterable[str], flag: str, reader: Reader
) -> dict[str, tuple[list[Path], str]]:
    """For each name, its files, and its column if that was given. A bare file gives all the names that it has."""
    found: dict[str, tuple[list[Path], str]] = {}
    for name, path, column in _files(given, flag):
        for match in [name] if name else _matches(path, names, filters, flag, reader):
            earlier, same = found.get(match, ([], column))
            if same != column:
                raise InputError(f"{flag}: both {earlier[0]} and {path} give {match!r}. Use NAME=FILE:COLUMN once.")
            found[match] = [*earlier, path], column
    return found


def _matches(path: Path, names: Sequence[str], filters: Iterable[str], flag: str, reader: Reader) -> list[str]:
    # A filter may choose the point of a NetCDF file, without which it has no columns.
    *earlier, last = dict.fromkeys(("", *filters))
    for where in earlier:
        with suppress(InputError):
            tables = reader.tables(path, where, f"{flag}-where")
            break
    else:
        tables = reader.tables(path, last, f"{flag}-where")
    if matches := [name for name in names if any(table.find(name) for table in tables)]:
        return matches
    raise InputError(
        f"{path}: no column has a name that {flag} can use ({', '.join(names[:40]) or 'the model has none'}). "
        f"The columns are {'; '.join(table.listing for table in tables)}. Match them with {flag} NAME=FILE:COLUMN."
    )


def path_text(given: object, flag: str) -> str:
    if is_data(given):
        return str(hold(given)[0])
    if not isinstance(given, str | PathLike):
        raise InputError(f"{flag}: expected a file's path, or data of pandas or xarray, not a {type(given).__name__}.")
    return os.fspath(given)


def _files(given: DataFiles | None, flag: str) -> list[tuple[str, Path, str]]:
    """Each as its name, file and column; the first and the last may be empty."""
    if isinstance(given, Mapping) and not is_data(given):
        return [
            (str(name), *(hold(each, str(name)) if is_data(each) else split_column(each, f"{flag} {name}")))
            for name, source in given.items()
            for each in _listed(source)
        ]
    files = []
    for each in [] if given is None else given if isinstance(given, list | tuple | Set | Iterator) else [given]:
        item = path_text(each, flag)
        named = re.fullmatch(r"\s*(\w+(?:\[[\w,]+\])?)\s*=(.+)", item, re.DOTALL)
        if named and not _is_file(item):
            files.append((named[1], *split_column(named[2], flag)))
        else:
            files.append(("", Path(item).expanduser(), ""))
    return files


def _listed(source: Any) -> Sequence[Any]:
    """A pair is a file and a column, unless its second is a file too."""
    if not isinstance(source, tuple | list) or not source:
        return [source]
    pair = len(source) == 2 and isinstance(source[1], str) and not _is_file(str(split_column(source[1], "")[0]))
    return [(each, source[1]) for each in _listed(source[0])] if pair else source


def split_column(source: object, flag: str) -> tuple[Path, str]:
    """FILE:COLUMN, where either may hold a colon, as a Windows path does."""
    if isinstance(source, tuple | list) and len(source) == 2:
        return Path(path_text(source[0], flag)).expanduser(), str(source[1])
    text = path_text(source, flag)
    colons = [found.start() for found in re.finditer(r"(?<!^[A-Za-z]):|(?<=^[A-Za-z]):(?![\\/])", text)]
    split = next((at for at in (len(text), *colons) if _is_file(text[:at])), colons[-1] if colons else len(text))
    return Path(text[:split]).expanduser(), text[split + 1 :]


def _is_file(text: str) -> bool:
    path = os.path.expanduser(text)
    return os.path.isfile(path) or bool(re.search(r"[*?[]", path) and glob.glob(path))
