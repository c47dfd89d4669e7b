"""A model as nested tables, before it is checked: merging them, and knowing where each key was written."""

from __future__ import annotations

import pickle
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from seston.errors import InputError
from seston.memo import Memo
from seston.messages import is_option

Key = tuple[str, ...]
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


@dataclass(frozen=True)
class Document:
    tables: dict[str, Any]
    # Where each key was written: a file and line, or a flag.
    origins: Mapping[Key, str]
    # A whole model file that needs no other.
    text: str
    # Its library name or its path, by which another file can extend it.
    source: Path | str = ""
    # Its own file, and those that it extends.
    files: tuple[Path, ...] = ()
    # Warnings that arose as the files were merged.
    notes: tuple[str, ...] = ()

    def place(self, *key: str) -> str:
        """Words that lead the user to a key."""
        known = next(key[:length] for length in range(len(key), -1, -1) if key[:length] in self.origins)
        origin = self.origins[known]
        return origin if origin.startswith("--") or is_option(origin) or not key else f"{origin} ({'.'.join(key)})"

    def merged(self, other: Document) -> Document:
        tables, origins = _merge(self.tables, other.tables), {**self.origins, **other.origins}
        return replace(self, tables=tables, origins=origins, files=self.files + other.files)

    def with_setting(self, key: Key, value: object, flag: str) -> Document:
        """The document with one key set from a flag; None takes the key away."""
        for part in reversed(key):
            value = {part: value}
        assert isinstance(value, dict)
        return self.merged(Document(value, {key: flag}, ""))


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


def parse_toml(text: str, path: Path, label: str) -> Document:
    """The document of one file, with shorthand spelled out and its data paths made absolute."""
    # It is kept as bytes, since callers may change the tables that they get.
    return pickle.loads(_parsed.get((text, path.absolute(), label), lambda: pickle.dumps(_parse(text, path, label))))


def _parse(text: str, path: Path, label: str) -> Document:
    try:
        tables = _tables_of(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        quoted = "\n    " + text.split("\n")[int(line.group(1)) - 1][:200] if line else ""
        raise InputError(
            f"{label}: not valid TOML: {error}.{quoted}\nText and expressions need straight quotes, each key "
            "stands once, and a Windows path goes in 'single quotes'."
        ) from None
    origins = {(): label} | {key: f"{label}, line {line}" for key, line in _key_lines(text).items()}
    for section, main_key in SHORTHAND.items():
        if not isinstance(entries := tables.get(section), dict):
            continue
        for name, entry in entries.items():
            if not isinstance(entry, dict):
                entry = entries[name] = {main_key: entry}
            if section == "forcing" and isinstance(entry.get("file"), str):
                entry["file"] = str(relative_to(path, entry["file"]))
            elif section == "forcing" and isinstance(entry.get("file"), list):
                entry["file"] = [
                    str(relative_to(path, name)) if isinstance(name, str) else name for name in entry["file"]
                ]
    return Document(tables, origins | _inherited_origins(tables, (), origins), text, files=(path.absolute(),))


def _tables_of(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # Text that was pasted from a page may have spaces that only look ordinary.
        return tomllib.loads(re.sub("[\u200b\ufeff]", "", re.sub(r"[^\S\n\t]", " ", text)))


def relative_to(file: Path, name: str) -> Path:
    """The path that a file means by `name`, with either kind of slash."""
    return file.absolute().parent / Path(name.replace("\\", "/")).expanduser()


def _inherited_origins(tables: dict[str, Any], key: Key, origins: dict[Key, str]) -> dict[Key, str]:
    """An origin for every key, so that after a merge each still points into its own file."""
    found = {}
    for name, value in tables.items():
        inner = (*key, name)
        found[inner] = next(origins[inner[:n]] for n in range(len(inner), -1, -1) if inner[:n] in origins)
        if isinstance(value, dict) and len(inner) < 4:
            found |= _inherited_origins(value, inner, origins)
    return found


def _key_lines(text: str) -> dict[Key, int]:
    """The line of each table header and assignment, which `tomllib` does not keep."""

    def split(dotted: str) -> Key:
        return tuple(part.strip(" \t\"'") for part in dotted.split("."))

    lines: dict[Key, int] = {}
    table: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+([^\]]+)\]", line):
            table = split(header.group(1))
            lines.setdefault(table, number)
        elif assignment := re.match(r"([^=#]+)=", line):
            lines.setdefault(table + split(assignment.group(1)), number)
    return lines
