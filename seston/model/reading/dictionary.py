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
from seston.model.reading.document import Document, Key, parse_toml
from seston.model.reading.held import hold, is_data
from seston.model.reading.plain import as_plain
from seston.model.tabulated import distribution_text

LABEL = "the dictionary"


def parse_dictionary(given: Mapping[str, Any]) -> Document:
    """Its paths are relative to the present folder."""
    document = parse_toml(tomli_w.dumps(_as_toml(given, ())), Path("model"), LABEL)
    return replace(document, origins=dict.fromkeys(document.origins, LABEL), files=())


def _as_toml(value: Any, key: Key) -> Any:
    place = f"{LABEL} ({'.'.join(key)})"
    if key[:1] == ("parameters",) and (key[2:] == ("distribution",) or hasattr(value, "cdf")):
        value = distribution_text(value, place)
        return value if key[2:] else {"distribution": value}
    if isinstance(value, Mapping) and key[:1] == ("forcing",) and is_data(value.get("file")):
        path, column = hold(value["file"], key[-1])
        value = ({"column": column} if column else {}) | dict(value) | {"file": str(path)}
    value = value if isinstance(value, Mapping) else as_plain(value)
    if isinstance(value, Mapping):
        return {str(name): _as_toml(part, (*key, str(name))) for name, part in value.items() if part is not None}
    if isinstance(value, list):
        return [_as_toml(part, key) for part in value]
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    if not isinstance(value, str | int | float | date | PathLike):
        raise InputError(
            f"{place}: expected a number, text, a date, a list or a dictionary, not a {type(value).__name__}."
        )
    return os.fspath(value) if isinstance(value, PathLike) else value
