"""Writes a model file that extends another, and says only how it differs."""

import os
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import tomli_w

from seston.model.reading.document import Document


def study_text(base: Document, changed: Document, folder: Path, comment: str) -> str:
    """For a file in `folder`."""
    tables = _differences(base.tables, changed.tables)
    for entry in tables.get("forcing", {}).values():
        if given := entry.get("file"):
            paths = [_path_from(folder, Path(name)) for name in (given if isinstance(given, list) else [given])]
            entry["file"] = paths if len(paths) > 1 else paths[0]
    extends = _path_from(folder, base.source) if isinstance(base.source, Path) else base.source
    return commented(comment) + tomli_w.dumps({"extends": extends, **tables})


def commented(text: str) -> str:
    return f"# {''.join(filter(str.isprintable, text))}\n"


def _path_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.absolute(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.absolute().as_posix()


def _differences(base: dict[str, Any], changed: dict[str, Any]) -> dict[str, Any]:
    # A plain value switches a distribution off, and empty text does the same for a file's settings.
    gone = base.keys() - changed.keys()
    found: dict[str, Any] = {"value": changed["value"]} if "distribution" in gone else dict.fromkeys(sorted(gone), "")
    for key, value in changed.items():
        if isinstance(value, dict):
            inner = _differences(base[key] if isinstance(base.get(key), dict) else {}, value)
            found |= {key: inner} if inner else {}
        elif isinstance(value, timedelta):
            found[key] = f"{value.total_seconds()} s"
        elif value is not None and value != base.get(key):
            found[key] = value if isinstance(value, int | float | str | list | date) else str(value)
    return found
