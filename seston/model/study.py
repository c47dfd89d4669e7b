"""Writes a model file that extends another, and says only how it differs."""

import os
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import tomli_w

from seston.errors import InputError
from seston.model.in_memory import DataInMemory, DatasetInMemory, FrameInMemory, as_csv
from seston.model.reading.document import Document


def study_text(base: Document, changed: Document, output: Path, comment: str) -> str:
    """Gives the text of the file `output`, which extends `base` to make `changed`.

    Data in memory is saved beside the file, since the file must work without this process.
    """
    # A model from a dictionary has no file to extend.
    inherited = dict(base.tables) if base.source else {}
    inherited.pop("calibration", None)  # A new one takes its place as a whole.
    tables = _differences(inherited, changed.tables)
    for entry in tables.get("forcing", {}).values():
        if given := entry.get("file"):
            files = given if isinstance(given, list) else [given]
            paths = [_path_from(output.parent, _on_disk(file, output)) for file in files]
            entry["file"] = paths if len(paths) > 1 else paths[0]
    if isinstance(base.source, Path):
        tables = {"extends": _path_from(output.parent, base.source)} | tables
    elif base.source:
        tables = {"extends": base.source} | tables
    return commented(comment) + tomli_w.dumps(tables)


def commented(text: str) -> str:
    """Gives a text as one line of comment."""
    return f"# {''.join(filter(str.isprintable, text))}\n"


def _on_disk(file: str | FrameInMemory | DatasetInMemory, output: Path) -> Path:
    """Gives the path of a forcing's file. Data in memory is first saved beside `output`."""
    if isinstance(file, str):
        return Path(file)
    if isinstance(file, FrameInMemory):
        suffix = "csv"
        content = as_csv(file.frame)
    else:
        suffix = "nc"
        content = bytes(file.dataset.to_netcdf())
    # Its name comes from its content, so that it never replaces other data.
    path = output.with_name(f"{output.stem}-{file.digest[:10]}.{suffix}")
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another output.") from None
    return path


def _path_from(folder: Path, path: Path) -> str:
    """Writes a path as a model file in this folder should give it."""
    try:
        return Path(os.path.relpath(path.absolute(), folder.resolve())).as_posix()
    except ValueError:  # On another drive.
        return path.absolute().as_posix()


def _differences(base: dict[str, Any], changed: dict[str, Any]) -> dict[str, Any]:
    """Gives the keys that a file must set, so that merged with `base` it makes `changed`."""
    # A plain value switches a distribution off, and empty text does the same for a file's settings.
    removed = base.keys() - changed.keys()
    differences: dict[str, Any]
    differences = {"value": changed["value"]} if "distribution" in removed else dict.fromkeys(sorted(removed), "")
    for key, value in changed.items():
        before = base.get(key)
        if isinstance(value, dict):
            if inner := _differences(before if isinstance(before, dict) else {}, value):
                differences[key] = inner
        elif isinstance(value, timedelta):
            differences[key] = f"{value.total_seconds()} s"
        elif value is not None and value != before:
            is_kept = isinstance(value, int | float | str | list | date | DataInMemory)
            differences[key] = value if is_kept else str(value)
    return differences
