"""Reads a model that is given as a dictionary, by writing it as the TOML file that it stands for."""

import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from seston.errors import InputError
from seston.model.in_memory import is_data, only_column, snapshot
from seston.model.reading.document import Document, Key, parse_toml
from seston.model.reading.plain import as_plain
from seston.model.tabulated import distribution_text

LABEL = "the dictionary"


def parse_dictionary(given: Mapping[str, Any]) -> Document:
    """Reads the document that a dictionary stands for. Its paths are relative to the present folder."""
    in_memory = _forcing_in_memory(given)
    data = {name: snapshot(entry["file"], str(name)) for name, entry in in_memory.items()}
    if data:
        # TOML cannot hold data, so the text gets only its name.
        named = {name: _with_column(name, entry) | {"file": data[name].name} for name, entry in in_memory.items()}
        given = {**given, "forcing": {**given["forcing"], **named}}

    document = parse_toml(tomli_w.dumps(_as_toml(given, ())), Path("model"), LABEL)
    for name, file in data.items():
        document = document.with_setting(("forcing", str(name), "file"), file, LABEL)
    return replace(document, origins=dict.fromkeys(document.origins, LABEL), files=())


def _forcing_in_memory(given: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Gives the entries of the forcings whose file is data of pandas or xarray."""
    forcing = given.get("forcing")
    if not isinstance(forcing, Mapping):
        return {}
    return {name: entry for name, entry in forcing.items() if isinstance(entry, Mapping) and is_data(entry.get("file"))}


def _with_column(name: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    """Gives a forcing's entry the one column of its Series or DataArray, unless the entry names a column."""
    column = only_column(entry["file"], str(name))
    return {"column": column, **entry} if column else dict(entry)


def _as_toml(value: Any, key: Key) -> Any:
    """Turns the value at a key into what TOML can hold."""
    place = f"{LABEL} ({'.'.join(key)})"
    if key[:1] == ("parameters",) and (key[2:] == ("distribution",) or hasattr(value, "cdf")):
        text = distribution_text(value, place)
        is_whole_entry = len(key) <= 2
        return {"distribution": text} if is_whole_entry else text
    if not isinstance(value, Mapping):
        value = as_plain(value)
    if isinstance(value, Mapping):
        return {str(name): _as_toml(part, (*key, str(name))) for name, part in value.items() if part is not None}
    if isinstance(value, list):
        return [_as_toml(part, key) for part in value]
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, PathLike):
        return os.fspath(value)
    if not isinstance(value, str | int | float | date):
        raise InputError(
            f"{place}: expected a number, text, a date, a list or a dictionary, not a {type(value).__name__}."
        )
    return value
