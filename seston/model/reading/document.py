"""A model as nested tables, before it is checked: merging them, and knowing where each key was written."""

from __future__ import annotations

import pickle
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from seston.errors import InputError
from seston.memo import Memo
from seston.messages import is_option
from seston.model.in_memory import DataInMemory, DatasetInMemory, FrameInMemory

Key = tuple[str, ...]
# Documents are kept as bytes, since callers may change the tables that they get.
_parsed: Memo[bytes] = Memo()

# In each section, the key that `name = x` is short for.
SHORTHAND = {
    "parameters": "value",
    "forcing": "default",
    "populations": "initial",
    "pools": "initial",
    "conveyors": "transit",
    "let": "value",
    "outcomes": "value",
    "measures": "value",
    "observations": "distribution",
}
# The longest key that has an origin of its own, as ("processes", "growth", "change", "algae").
_DEEPEST_ORIGIN = 4


@dataclass(frozen=True)
class Document:
    """The tables of a model file. A forcing's "file" in them may be data in memory, and all else is as TOML has it."""

    tables: dict[str, Any]
    # Where each key was written: a file and line, or a reference to an option.
    origins: Mapping[Key, str]
    # A whole model file that needs no other. Of data in memory it has only the name.
    text: str
    # Its library name or its path, by which another file can extend it.
    source: Path | str = ""
    # Its own file, and those that it extends.
    files: tuple[Path, ...] = ()
    # Warnings that arose as the files were merged.
    notes: tuple[str, ...] = ()

    def place(self, *key: str) -> str:
        """Gives the words that lead the user to a key. They may refer to an option, so they are a template."""
        origin = _nearest_origin(self.origins, key)
        if is_option(origin) or not key:
            return origin
        return f"{origin} ({'.'.join(key)})"

    def merged(self, other: Document) -> Document:
        """Gives this document with the keys of another written over its own."""
        return replace(
            self,
            tables=_merge(_without_outdated(self.tables, other.tables), other.tables),
            origins={**self.origins, **other.origins},
            files=self.files + other.files,
        )

    def with_setting(self, key: Key, value: object, place: str) -> Document:
        """Gives the document with one key set, by the option at `place`. None takes the key away."""
        for part in reversed(key):
            value = {part: value}
        assert isinstance(value, dict)
        return self.merged(Document(value, {key: place}, ""))

    @property
    def data(self) -> dict[str, FrameInMemory | DatasetInMemory]:
        """The data in memory that the forcings have, by its name."""
        files = []
        for entry in _forcing_with_files(self.tables).values():
            files += entry["file"] if isinstance(entry["file"], list) else [entry["file"]]
        return {file.name: file for file in files if isinstance(file, FrameInMemory | DatasetInMemory)}

    def without_data(self) -> Document:
        """Gives the document with the names of its data in memory in place of the data."""
        tables = _with_each_file(self.tables, lambda file: file.name if isinstance(file, DataInMemory) else file)
        return replace(self, tables=tables)


def _nearest_origin(origins: Mapping[Key, str], key: Key) -> str:
    """Gives the origin of a key, or else that of the nearest table around it."""
    while key and key not in origins:
        key = key[:-1]
    return origins[key]


def _merge(base: dict[str, Any], update: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in update.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict) and isinstance(base.get(key), dict):
            merged[key] = _merge(base[key], value)
        else:
            merged[key] = value
    return merged


def _without_outdated(tables: dict[str, Any], update: dict[str, Any]) -> dict[str, Any]:
    """Takes out what a calibration says of the parameters, the duration or the rows that an update replaces."""
    if "calibration" not in tables:
        return tables
    if "command" in _table_at(update, "calibration"):  # A new calibration repeats all that still holds.
        tables = _merge(tables, {"calibration": None})
    for name in _table_at(tables, "calibration", "doubts"):
        if _table_at(update, "parameters", name).keys() & {"value", "distribution"}:
            tables = _merge(tables, {"calibration": {"doubts": {name: None}}})
    if "duration" in update and "duration_of_samples" in _table_at(tables, "calibration"):
        tables = _merge(tables, {"calibration": {"duration_of_samples": None}})
    if _table_at(update, "posterior", "rows") and "chains" in _table_at(tables, "posterior"):
        tables = _merge(tables, {"posterior": {"chains": None}})
    return tables


def _table_at(tables: dict[str, Any], *key: str) -> dict[str, Any]:
    """Gives the table at a key, or an empty one. The tables need not have been checked."""
    for part in key:
        inner = tables.get(part)
        tables = inner if isinstance(inner, dict) else {}
    return tables


def _forcing_with_files(tables: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Gives the entries of the forcings that name a file. The tables need not have been checked."""
    entries = tables.get("forcing")
    if not isinstance(entries, dict):
        return {}
    return {name: entry for name, entry in entries.items() if isinstance(entry, dict) and "file" in entry}


def _with_each_file(tables: dict[str, Any], change: Callable[[object], object]) -> dict[str, Any]:
    """Gives the tables with a change made to each file of each forcing."""
    changed = {}
    for name, entry in _forcing_with_files(tables).items():
        given = entry["file"]
        changed[name] = {"file": list(map(change, given)) if isinstance(given, list) else change(given)}
    return _merge(tables, {"forcing": changed}) if changed else tables


def parse_toml(text: str, path: Path, label: str) -> Document:
    """Reads the document of one file, with shorthand spelled out and its data paths made absolute."""
    pickled = _parsed.get((text, path.absolute(), label), lambda: pickle.dumps(_parse(text, path, label)))
    return pickle.loads(pickled)


def _parse(text: str, path: Path, label: str) -> Document:
    tables = _tables_of(text, label)
    _spell_out_shorthand(tables)
    tables = _with_each_file(tables, lambda file: str(relative_to(path, file)) if isinstance(file, str) else file)
    written = {(): label} | {key: f"{label}, line {line}" for key, line in _key_lines(text).items()}
    return Document(tables, written | _inherited_origins(tables, (), written), text, files=(path.absolute(),))


def _tables_of(text: str, label: str) -> dict[str, Any]:
    """Parses TOML. An error quotes the line that is wrong."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_with_plain_spaces(text))
    except (ValueError, RecursionError) as error:
        quoted = ""
        if line_number := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(line_number[1]) - 1]
            quoted = f"\n    {line[:200]}"
        raise InputError(
            f"{label}: not valid TOML: {error}.{quoted}\nText and expressions need straight quotes, each key "
            "stands once, and a Windows path goes in 'single quotes'."
        ) from None


def _with_plain_spaces(text: str) -> str:
    """Mends text that was pasted from a page, which may have spaces that only look ordinary, or cannot be seen."""
    return re.sub("[\u200b\ufeff]", "", re.sub(r"[^\S\n\t]", " ", text))


def _spell_out_shorthand(tables: dict[str, Any]) -> None:
    for section, main_key in SHORTHAND.items():
        entries = tables.get(section)
        if isinstance(entries, dict):
            for name, entry in entries.items():
                if not isinstance(entry, dict):
                    entries[name] = {main_key: entry}


def relative_to(file: Path, name: str) -> Path:
    """Gives the path that a file means by `name`, with either kind of slash."""
    return file.absolute().parent / Path(name.replace("\\", "/")).expanduser()


def _inherited_origins(tables: dict[str, Any], key: Key, written: dict[Key, str]) -> dict[Key, str]:
    """Gives an origin to every key, so that after a merge each still points into its own file."""
    origins = {}
    for name, value in tables.items():
        inner = (*key, name)
        origins[inner] = _nearest_origin(written, inner)
        if isinstance(value, dict) and len(inner) < _DEEPEST_ORIGIN:
            origins |= _inherited_origins(value, inner, written)
    return origins


def _key_lines(text: str) -> dict[Key, int]:
    """Finds the line of each table header and assignment, which `tomllib` does not keep."""

    def split(dotted: str) -> Key:
        return tuple(part.strip(" \t\"'") for part in dotted.split("."))

    lines: dict[Key, int] = {}
    table: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+([^\]]+)\]", line):
            table = split(header[1])
            lines.setdefault(table, number)
        elif assignment := re.match(r"([^=#]+)=", line):
            lines.setdefault(table + split(assignment[1]), number)
    return lines
