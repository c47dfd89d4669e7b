"""Reads one point of a NetCDF file as a table."""

import re
import warnings
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.errors import InputError, suggest, warn
from seston.io.results.netcdf import open_dataset
from seston.io.tables.cells import MAX_CELLS
from seston.io.tables.dates import parse_dates
from seston.io.tables.filters import Clause, Filter
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.time_axis import since_origin
from seston.io.tables.vocabulary import WORDS
from seston.model.reading.held import held
from seston.model.reading.text import read_bytes

_SYNONYMS = {"lat": "latitude", "lon": "longitude", "long": "longitude"}
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_HORIZONTAL = ("latitude", "longitude", "x", "y")


def is_gridded(path: Path) -> bool:
    if found := held(path):
        return not isinstance(found[0], bytes)
    return read_bytes(path, 0, head=4) in (*_CLASSIC, b"CDF\x05", b"\x89HDF")


def _opened(path: Path) -> AbstractContextManager[Any]:
    import xarray

    if found := held(path):
        return nullcontext(found[0].copy())
    # The NetCDF library crashes on a damaged classic file, and reads zeros past the end of a truncated one.
    if read_bytes(path, 0, head=4) in _CLASSIC:
        return xarray.open_dataset(path.absolute(), engine="scipy", decode_times=False)
    return open_dataset(path, decode_times=False)


def gridded_table(path: Path, alternatives: Filter, wanted: str) -> tuple[Table, Filter]:
    """The table at the point that the filter's `==` clauses choose, and what is left of the filter.

    Variables that still have several points are left out, unless one is `wanted`, which is an error.
    """
    notes: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with _opened(path) as raw:
                dataset, alternatives = _at_depth(_with_dates(raw), str(path), alternatives)
                found = _table(dataset, str(path), alternatives, wanted, notes)
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in many ways.
        raise InputError(f"{path}: cannot be read as NetCDF ({str(error)[:300]}).") from None
    for note in notes:
        warn(note)
    return found


def gridded_members(path: Path, wanted: str) -> list[tuple[str, float | str]]:
    """The labels along a variable's dimension of ensemble members, if it has one. With no name, of any variable."""
    try:
        with _opened(path) as dataset:
            axes = [
                axis
                for name, v in dataset.variables.items()
                if simple_name(wanted) in ("", simple_name(str(name)))
                for axis in v.dims
            ]
            for axis in (str(axis) for axis in axes if re.search(WORDS["columns"]["members"], simple_name(str(axis)))):
                labels = dataset[axis].values
                return [(axis, label) for label in labels.astype(float if labels.dtype.kind in "fiu" else str).tolist()]
    except Exception:  # Reading the variable will say what is wrong with the file.
        return []
    return []


def _with_dates(dataset: Any) -> Any:
    """xarray does not decode months and years since a date, except in a calendar of 360 days."""
    import xarray

    for name, variable in list(dataset.variables.items()):
        found = re.match(r"\s*(month|year)s? since (\d{4}-\d\d?-\d\d?)", str(variable.attrs.get("units")))
        if found and variable.ndim == 1 and variable.attrs.get("calendar") != "360_day":
            seconds = since_origin(parse_dates([found[2]], "", str)[0], variable.values.astype(float), found[1])
            dataset = dataset.drop_vars(variable.attrs.get("bounds", []), errors="ignore")
            dataset[name] = variable.dims, seconds, {"units": "seconds since 1970-01-01"}
    return xarray.decode_cf(dataset, decode_timedelta=False)


def _at_depth(dataset: Any, label: str, alternatives: Filter) -> tuple[Any, Filter]:
    """GLM's layers move. `z` or `H` has the height of each one's top above the bottom, and `NS` their number."""
    heights = next((dataset[name] for name in ("H", "z") if name in dataset.variables and dataset[name].ndim > 1), None)
    if heights is None or "NS" not in dataset.variables:
        return dataset, alternatives
    clauses = alternatives[0] if len(alternatives) == 1 else []
    chosen = [c for c in clauses if c.name.lower() == "depth" and c.sign == "==" and isinstance(c.value, float)]
    time, depth = dataset["time"], float(chosen[0].value) if chosen else np.nan
    tops, counts = heights.values.reshape(time.size, -1), dataset["NS"].values.ravel().astype(int)
    if chosen and not 0 <= depth <= (deepest := max(row[count - 1] for row, count in zip(tops, counts, strict=True))):
        raise InputError(f"{label}: depth == {depth:g} is outside the lake, which is at most {deepest:g} m deep.")
    layered = [name for name, variable in dataset.variables.items() if variable.dims == heights.dims]
    found = dataset.drop_vars(layered)
    for name in (name for name in layered if name != heights.name):
        series = np.full(time.size, np.nan)
        for n, (top, values, count) in enumerate(
            zip(tops, dataset[name].values.reshape(tops.shape), counts, strict=True)
        ):
            if chosen and count and depth <= top[count - 1]:  # A straight line between the middles of the layers.
                middles = top[:count] - np.diff(top[:count], prepend=0) / 2
                series[n] = np.interp(top[count - 1] - depth, middles, values[:count])
        found[name] = time.dims, series, dataset[name].attrs
    if not chosen:
        found.attrs["needs_depth"] = [name.lower() for name in layered]
    return found, [[clause for clause in clauses if clause not in chosen]] if chosen else alternatives


def _table(dataset: Any, label: str, alternatives: Filter, wanted: str, notes: list[str]) -> tuple[Table, Filter]:
    if wanted.lower() in dataset.attrs.get("needs_depth", ()):
        raise InputError(
            f"{label}: holds {wanted!r} for layers that move. Choose a depth below the surface, in metres, with "
            '--forcing-where "NAME=depth == 1" or --data-where, or in a model file where = "depth == 1".'
        )
    axes = [name for name, variable in dataset.variables.items() if variable.ndim == 1]
    timed = [name for name in axes if _is_dates(dataset[name])] or [n for n in axes if "time" in n.lower()]
    if not timed:
        raise InputError(f"{label}: found no time coordinate among {', '.join(axes)}.")
    time = dataset[max(timed, key=lambda name: dataset[name].size)]
    if len(alternatives) == 1:
        dataset, rest = _choose_point(dataset, label, alternatives[0], time.dims[0], notes)
        alternatives = [rest]
    dataset = dataset.squeeze([name for name, size in dataset.sizes.items() if size == 1 and name not in time.dims])
    series = {name: v for name, v in dataset.variables.items() if time.dims[0] in v.dims and name != time.name}
    if time.size * (1 + len(series)) > MAX_CELLS:
        raise InputError(f"{label}: past the limit of {MAX_CELLS:,} values for one point.")
    spread = [variable for name, variable in series.items() if variable.ndim > 1 and not name.endswith("nds")]
    asked = [variable for name, variable in series.items() if variable.ndim > 1 and name.lower() == wanted.lower()]
    if asked or (spread and all(variable.ndim > 1 for variable in series.values())):
        others = [name for name in (asked or spread)[0].dims if name not in time.dims]
        choices = "; ".join(f"{name} has {', '.join(map(str, dataset[name].values[:8]))}" for name in others)
        example = " and ".join(f"{name} == {_literal(dataset[name].values[0])}" for name in others)
        raise InputError(
            f"{label}: holds several points ({choices}). Choose one with --forcing-where or --data-where, or in a "
            f'model file where = "{example}".'
        )
    if time.dtype.kind == "m":
        time = (time / np.timedelta64(1, "D")).assign_attrs(units="days")
    columns = [Column(time.name, time.name, str(time.attrs.get("units", "")), _real_dates(time))]
    for name, variable in series.items():
        if variable.ndim == 1 and variable.dtype.kind in "fiub":
            columns.append(Column(name, name, str(variable.attrs.get("units", "")), variable.values))
    return Table(label, columns, np.arange(1, time.size + 1)), alternatives


def _literal(value: Any) -> str:
    return str(value) if isinstance(value, np.number) else repr(np.asarray(value).item())


def _is_dates(variable: Any) -> bool:
    of_calendar = variable.dtype == object and variable.size and hasattr(variable.values.flat[0], "calendar")
    return bool(of_calendar) or variable.dtype.kind == "M" or " since " in str(variable.encoding.get("units"))


def _real_dates(time: Any) -> NDArray[Any]:
    """A calendar without leap days keeps its dates. Any other is stretched over the real year."""
    if time.dtype != object or not _is_dates(time):
        return time.values
    if time.values[0].calendar not in ("360_day", "all_leap"):
        return np.array([moment.isoformat() for moment in time.values], "datetime64[us]")
    years = np.array([moment.year - 1970 for moment in time.values], "datetime64[Y]")
    first, following = years.astype("datetime64[s]"), (years + 1).astype("datetime64[s]")
    days = np.array([moment.dayofyr - 1 + (moment.hour + moment.minute / 60) / 24 for moment in time.values])
    return first + (following - first) * days / (360 if time.values[0].calendar == "360_day" else 366)


def _choose_point(
    dataset: Any, label: str, clauses: list[Clause], time: str, notes: list[str]
) -> tuple[Any, list[Clause]]:
    """A label must match. Numbers choose the nearest point, unless they lie outside the grid."""
    known = {_plain(name): v for name, v in dataset.variables.items() if time not in v.dims}
    # A dimension without labels counts from zero.
    known = {_plain(name): dataset[name].variable for name in dataset.dims if name != time} | known
    distances: dict[tuple[str, ...], NDArray[np.float64]] = {}
    rest = []
    for clause in clauses:
        if clause.sign != "==" or (coordinate := known.get(_plain(clause.name))) is None:
            rest.append(clause)
            continue
        values = coordinate.values
        if isinstance(clause.value, float) and values.dtype.kind in "fiu":
            gap = values.astype(float) - clause.value
            gap = np.abs((gap + 180) % 360 - 180 if _plain(clause.name) == "longitude" else gap)
            spacing = np.diff(np.unique(values)).max(initial=0) or 0.5
            if not np.nanmin(gap) <= spacing:
                raise InputError(
                    f"{label}: {clause.name} == {clause.value:g} is outside the file, which has "
                    f"{np.nanmin(values):g} to {np.nanmax(values):g}."
                )
            if np.nanmin(gap) > 1e-3 * spacing and _plain(clause.name) not in _HORIZONTAL:
                nearest = values.flat[np.nanargmin(gap)]
                notes.append(
                    f"{label}: has no {clause.name} of {clause.value:g}, so the nearest, {nearest:g}, was read."
                )
        else:
            labels = [(cell.decode() if isinstance(cell, bytes) else str(cell)).strip() for cell in values.flat]
            text = re.sub(r"\.0$", "", str(clause.value))
            gap = np.array([0 if name.casefold() == text.casefold() else np.inf for name in labels])
            if gap.min() > 0:
                raise InputError(f"{label}: no {clause.name} is {text!r}. {suggest(text, labels)}")
        distances[coordinate.dims] = distances.get(coordinate.dims, 0) + gap.reshape(values.shape) ** 2
    for dimensions, distance in distances.items():
        nearest = np.unravel_index(np.nanargmin(distance), distance.shape) if dimensions else ()
        dataset = dataset.isel(dict(zip(dimensions, nearest, strict=True)))
    return dataset, rest


def _plain(name: str) -> str:
    return _SYNONYMS.get(name.lower(), name.lower())
