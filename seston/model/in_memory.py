"""Holds data of pandas or xarray that was given in place of a file."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from seston.errors import InputError

if TYPE_CHECKING:
    import pandas
    import xarray

# To read or to copy all of a larger Dataset would be slow. So it is held as it is, and is known by Dask's token of it.
MAX_COPIED_BYTES = 2**28


@dataclass(frozen=True)
class DataInMemory:
    """A copy of a user's data, which later changes to the original do not reach."""

    # What messages and the text of a model call it, as in <DataFrame 5d41402abc>.
    name: str
    # The SHA-256 by which a result or a checkpoint knows the data.
    digest: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class FrameInMemory(DataInMemory):
    """A DataFrame or a Series. Its index has become columns, and its units stand in the headers."""

    frame: "pandas.DataFrame" = field(repr=False, compare=False)


@dataclass(frozen=True)
class DatasetInMemory(DataInMemory):
    """A Dataset or a DataArray."""

    dataset: "xarray.Dataset" = field(repr=False, compare=False)


FileOrData = Path | FrameInMemory | DatasetInMemory


def is_data(given: object) -> bool:
    """Tells whether this is a DataFrame, a Series, a Dataset or a DataArray."""
    return hasattr(given, "to_csv") or hasattr(given, "to_netcdf")


def only_column(given: Any, default: str = "") -> str:
    """Gives the name of a Series or a DataArray, or `default` if it has none. For a table, it gives empty text."""
    if hasattr(given, "columns") or hasattr(given, "data_vars"):
        return ""
    column = default if given.name is None else str(given.name)
    if not column:
        kind = type(given).__name__
        raise InputError(f'A {kind} without a name cannot be matched to the model. Give it as {{"NAME": data}}.')
    return column


def snapshot(given: Any, default_column: str = "") -> FrameInMemory | DatasetInMemory:
    """Copies data of pandas or xarray. `default_column` names a Series or a DataArray that has no name."""
    kind = type(given).__name__
    column = only_column(given, default_column)
    if hasattr(given, "to_netcdf"):
        return _snapshot_of_dataset(given.to_dataset(name=column) if column else given, kind)
    frame = _flat_copy(_frame_of_series(given, column) if column else given)
    digest = hashlib.sha256(as_csv(frame)).hexdigest()
    return FrameInMemory(_name(kind, digest), digest, frame)


def as_csv(frame: "pandas.DataFrame") -> bytes:
    """Writes a frame as a CSV file.

    Stored results know a frame by the digest of these bytes, so they must not change.
    """
    return str(frame.to_csv(index=False, lineterminator="\n")).encode()


def check_is_no_lost_data(path: Path) -> None:
    """Refuses a path that is only the name of data in memory, as the text of a model gives it."""
    if path.name.startswith("<") and path.name.endswith(">"):
        raise InputError(f"{path.name}: this data was in memory, and is no longer there. Give it again.")


def _name(kind: str, digest: str) -> str:
    return f"<{kind} {digest[:10]}>"


def _frame_of_series(series: "pandas.Series", column: str) -> "pandas.DataFrame":
    frame = series.to_frame(column)
    frame.attrs = {"units": {column: series.attrs.get("units", "")}}
    return frame if any(frame.index.names) else frame.rename_axis("time")


def _flat_copy(frame: "pandas.DataFrame") -> "pandas.DataFrame":
    """Copies a frame, with its index as the first columns and with one line of text as each column's header."""
    import pandas

    headers = [_header(name) for name in frame.columns]
    units = frame.attrs.get("units")
    if not isinstance(units, dict):
        units = {}

    index = _named_index(frame.index)
    columns = [
        pandas.Series(index.get_level_values(name), name=str(name))
        for name in index.names
        if name and name not in headers
    ]
    for position, header in enumerate(headers):
        with_units = f"{header} ({units[header]})" if units.get(header) else header
        columns.append(pandas.Series(frame.iloc[:, position].array, name=with_units))
    if not columns or len(frame) == 0:
        raise InputError("The DataFrame is empty. Check the selection that made it.")
    return pandas.concat([_with_plain_times(column) for column in columns], axis=1).copy(deep=True)


def _header(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _named_index(index: "pandas.Index") -> "pandas.Index":
    """Calls an index without a name "time". Whole numbers stay without a name, since they only count the rows."""
    if any(index.names) or index.dtype.kind in "iu":
        return index
    return index.set_names(["time", *index.names[1:]])


def _with_plain_times(column: "pandas.Series") -> "pandas.Series":
    """Turns lengths of time into days, and periods into the dates at which they begin."""
    import pandas

    if column.dtype.kind == "m":
        return (column / pandas.Timedelta(days=1)).rename(f"{column.name} (days)")
    if isinstance(column.dtype, pandas.PeriodDtype):
        return column.dt.to_timestamp()
    return column


def _snapshot_of_dataset(dataset: "xarray.Dataset", kind: str) -> DatasetInMemory:
    if dataset.nbytes > MAX_COPIED_BYTES:
        from dask.base import tokenize

        digest = hashlib.sha256(tokenize(dataset).encode()).hexdigest()
        return DatasetInMemory(_name(kind, digest), digest, dataset.copy(deep=False))
    # Once its values are loaded, it no longer needs the file that it may have come from.
    copied = dataset.compute().copy(deep=True)
    digest = _digest_of_values(copied)
    return DatasetInMemory(_name(kind, digest), digest, copied)


def _digest_of_values(dataset: "xarray.Dataset") -> str:
    digest = hashlib.sha256()
    for name in sorted(dataset.variables, key=str):
        variable = dataset.variables[name]
        values = np.asarray(variable.values)
        digest.update(repr((name, variable.dims, values.dtype.str, variable.attrs.get("units"))).encode())
        digest.update(repr(values.tolist()).encode() if values.dtype == object else values.tobytes())
    return digest.hexdigest()
