"""Writes a model file that extends another, and says only how it differs."""

import os
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import tomli_w

from seston.errors import InputError
from seston.model.reading.document import Document
from seston.model.reading.held import held


def study_text(base: Document, changed: Document, output: Path, comment: str) -> str:
    """For the file `output`. Data from memory is saved beside it, since the file must work without this process."""
    # A model from a dictionary has no file to extend.
    tables, folder = _differences(base.tables if base.source else {}, changed.tables), output.parent
    for entry in tables.get("forcing", {}).values():
        if given := entry.get("file"):
            paths = [
                _path_from(folder, _on_disk(Path(name), output))
                for name in (given if isinstance(given, list) else [given])
            ]
            entry["file"] = paths if len(paths) > 1 else paths[0]
    extends = _path_from(folder, base.source) if isinstance(base.source, Path) else base.source
    return commented(comment) + tomli_w.dumps(({"extends": extends} if extends else {}) | tables)


def commented(text: str) -> str:
    return f"# {''.join(filter(str.isprintable, text))}\n"


def _on_disk(path: Path, output: Path) -> Path:
    if not (found := held(path)):
        return path
    content, digest = found
    # Its name comes from its content, so that it never replaces other data.
    saved = output.with_name(f"{output.stem}-{digest[:10]}.{'csv' if isinstance(content, bytes) else 'nc'}")
    try:
        saved.write_bytes(content if isinstance(content, bytes) else bytes(content.to_netcdf()))
    except OSError as error:
        raise InputError(f"{saved}: cannot be written ({error.strerror}). Choose another output.") from None
    return saved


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
