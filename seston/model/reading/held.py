"""Data that a notebook holds in memory. Each gets a name that stands where a file's path would.

A table is held as the text of a CSV file, so that it meets the same reader and the same checks.
"""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from seston.errors import InputError

# The latest are held, which is enough for any one call.
MOST_HELD = 64
# A larger Dataset is known by Dask's token of it, since to read it all would be slow.
HASHED_BYTES = 2**28
_held: dict[str, tuple[Any, str]] = {}


def is_data(given: object) -> bool:
    """Whether it is a DataFrame, a Series, a Dataset or a DataArray."""
    return hasattr(given, "to_csv") or hasattr(given, "to_netcdf")


def hold(given: Any, name: str = "") -> tuple[Path, str]:
    """Its path; and its one column, if it is a Series or a DataArray. `name` is for one that has none."""
    kind, column = type(given).__name__, ""
    if not (hasattr(given, "columns") or hasattr(given, "data_vars")):
        if not (column := name if given.name is None else str(given.name)):
            raise InputError(f'A {kind} without a name cannot be matched to the model. Give it as {{"NAME": data}}.')
        given = given.to_dataset(name=column) if hasattr(given, "to_netcdf") else _frame_of(given, column)
    content = given if hasattr(given, "to_netcdf") else _as_csv(given)
    digest = hashlib.sha256(content).hexdigest() if isinstance(content, bytes) else _digest_of(content)
    _held.pop(label := f"<{kind} {digest[:10]}>", None)
    _held[label] = content, digest
    for old in list(_held)[:-MOST_HELD]:
        _held.pop(old, None)
    return Path(label), column


def held(path: Path) -> tuple[Any, str] | None:
    """The bytes of a table or else a Dataset, and its checksum."""
    if path.name not in _held and path.name.startswith("<") and path.name.endswith(">"):
        raise InputError(f"{path.name}: this data was in memory, and is no longer there. Give it again.")
    return _held.get(path.name)


def _frame_of(series: Any, column: str) -> Any:
    frame = series.to_frame(column)
    frame.attrs = {"units": {column: series.attrs.get("units", "")}}
    return frame if any(frame.index.names) else frame.rename_axis("time")


def _as_csv(frame: Any) -> bytes:
    import pandas

    units = frame.attrs.get("units") if isinstance(frame.attrs.get("units"), dict) else {}
    if not any(frame.index.names):
        # Whole numbers without a name only count the rows.
        frame = (
            frame.reset_index(drop=True)
            if frame.index.dtype.kind in "iu"
            else frame.rename_axis(["time", *frame.index.names[1:]])
        )
    headers = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [
        (str(name), frame.index.get_level_values(name)) for name in frame.index.names if name and name not in headers
    ]
    columns += [
        (f"{name} ({units[name]})" if units.get(name) else name, frame.iloc[:, n].array)
        for n, name in enumerate(headers)
    ]
    written = []
    for header, values in columns:
        cells = pandas.Series(values, name=header)
        if cells.dtype.kind == "m":
            cells = (cells / pandas.Timedelta(days=1)).rename(f"{header} (days)")
        written.append(cells.dt.to_timestamp() if isinstance(cells.dtype, pandas.PeriodDtype) else cells)
    if not (written and len(frame)):
        raise InputError("The DataFrame is empty. Check the selection that made it.")
    return str(pandas.concat(written, axis=1).to_csv(index=False, lineterminator="\n")).encode()


def _digest_of(dataset: Any) -> str:
    if dataset.nbytes > HASHED_BYTES:
        from dask.base import tokenize

        return hashlib.sha256(tokenize(dataset).encode()).hexdigest()
    digest = hashlib.sha256()
    for name, variable in sorted(dataset.variables.items(), key=lambda item: str(item[0])):
        values = np.asarray(variable.values)
        digest.update(repr((name, variable.dims, values.dtype.str, variable.attrs.get("units"))).encode())
        digest.update(repr(values.tolist()).encode() if values.dtype == object else values.tobytes())
    return digest.hexdigest()
