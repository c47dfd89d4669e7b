"""Reads one point of a NetCDF file, or of a Dataset, as a table."""

import re
import warnings
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, postponed_warnings, suggest, warn
from seston.io.results.netcdf import open_dataset
from seston.io.tables.cells import MAX_CELLS
from seston.io.tables.dates import parse_dates
from seston.io.tables.filters import Clause, Filter
from seston.io.tables.glm import at_depth
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.time_axis import since_origin
from seston.io.tables.vocabulary import COLUMN_PATTERNS
from seston.messages import option
from seston.model.in_memory import DatasetInMemory, FileOrData
from seston.model.reading.text import read_head

Gridded = Path | DatasetInMemory

_SYNONYMS = {"lat": "latitude", "lon": "longitude", "long": "longitude"}
# A NetCDF file is known by the bytes that it begins with.
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_NETCDF = (*_CLASSIC, b"CDF\x05", b"\x89HDF")
# Along these, the nearest point is taken without a warning.
_HORIZONTAL = ("latitude", "longitude", "x", "y")
_CALENDAR_UNITS = re.compile(r"\s*(?P<unit>month|year)s? since (?P<origin>\d{4}-\d\d?-\d\d?)")
# The days in a year of those calendars whose dates do not all exist.
_STRETCHED_CALENDARS = {"360_day": 360, "all_leap": 366}


def as_gridded(file: FileOrData) -> Gridded | None:
    """Gives back a NetCDF file or a Dataset, and None for any other."""
    if isinstance(file, Path):
        return file if read_head(file, 4) in _NETCDF else None
    return file if isinstance(file, DatasetInMemory) else None


def gridded_table(file: Gridded, alternatives: Filter, wanted: str) -> tuple[Table, Filter]:
    """Gives the table at the point that the filter's `==` clauses choose, and what is left of the filter.

    Variables that still have several points are left out, unless one is `wanted`, which is an error.
    """
    # What xarray and NumPy say about odd files is dropped, so Seston's own warnings must wait until that is over.
    with postponed_warnings(), warnings.catch_warnings(action="ignore"):
        try:
            with _opened(file) as undecoded:
                return _table_at_point(_with_dates(undecoded), str(file), alternatives, wanted)
        except InputError:
            raise
        except Exception as error:  # A damaged file fails in many ways.
            raise InputError(f"{file}: cannot be read as NetCDF ({str(error)[:300]}).") from None


def _table_at_point(dataset: Any, label: str, alternatives: Filter, wanted: str) -> tuple[Table, Filter]:
    dataset, alternatives = at_depth(dataset, label, alternatives, wanted)
    time = _time_coordinate(dataset, label)
    if len(alternatives) == 1:
        dataset, other_clauses = _at_point(dataset, label, alternatives[0], time.dims[0])
        alternatives = [other_clauses]
    return _table(dataset, label, time, wanted), alternatives


def gridded_members(file: Gridded, wanted: str) -> list[tuple[str, float | str]]:
    """Lists the members of a weather ensemble, each as the name of their dimension and a label in it.

    It looks at the variable that is `wanted`, or at all if that is empty.
    """
    try:
        with _opened(file) as dataset:
            dimension = _dimension_of_members(dataset, simple_name(wanted))
            if dimension is None:
                return []
            labels = dataset[dimension].values
            labels = labels.astype(float if labels.dtype.kind in "fiu" else str)
            return [(dimension, label) for label in labels.tolist()]
    except Exception:  # Reading the variable will say what is wrong with the file.
        return []


def _dimension_of_members(dataset: Any, wanted: str) -> str | None:
    for name, variable in dataset.variables.items():
        if wanted in ("", simple_name(str(name))):
            for dimension in map(str, variable.dims):
                if re.search(COLUMN_PATTERNS["members"], simple_name(dimension)):
                    return dimension
    return None


def _opened(file: Gridded) -> AbstractContextManager[Any]:
    import xarray

    if isinstance(file, DatasetInMemory):
        return nullcontext(file.dataset.copy())
    # The NetCDF library crashes on a damaged classic file, and reads zeros past the end of a truncated one.
    if read_head(file, 4) in _CLASSIC:
        return xarray.open_dataset(file.absolute(), engine="scipy", decode_times=False)
    return open_dataset(file, decode_times=False)


def _with_dates(dataset: Any) -> Any:
    """Decodes the times. xarray does not decode months and years since a date, except in a calendar of 360 days."""
    import xarray

    for name, variable in list(dataset.variables.items()):
        units = _CALENDAR_UNITS.match(str(variable.attrs.get("units")))
        if units and variable.ndim == 1 and variable.attrs.get("calendar") != "360_day":
            (origin,) = parse_dates([units["origin"]], "", str)
            seconds = since_origin(origin, variable.values.astype(float), units["unit"])
            dataset = dataset.drop_vars(variable.attrs.get("bounds", []), errors="ignore")
            dataset[name] = (variable.dims, seconds, {"units": "seconds since 1970-01-01"})
    return xarray.decode_cf(dataset, decode_timedelta=False)


def _time_coordinate(dataset: Any, label: str) -> Any:
    """Finds the longest variable of dates, or else the longest that is named for time."""
    axes = [name for name, variable in dataset.variables.items() if variable.ndim == 1]
    candidates = [name for name in axes if _holds_dates(dataset[name])]
    if not candidates:
        candidates = [name for name in axes if "time" in name.lower()]
    if not candidates:
        raise InputError(f"{label}: found no time coordinate among {', '.join(axes)}.")
    return dataset[max(candidates, key=lambda name: dataset[name].size)]


def _table(dataset: Any, label: str, time: Any, wanted: str) -> Table:
    """Gives the table of the variables that change only in time."""
    dataset = dataset.squeeze([name for name, size in dataset.sizes.items() if size == 1 and name not in time.dims])
    series = {
        name: variable
        for name, variable in dataset.variables.items()
        if time.dims[0] in variable.dims and name != time.name
    }
    if time.size * (1 + len(series)) > MAX_CELLS:
        raise InputError(f"{label}: past the limit of {MAX_CELLS:,} values for one point.")
    if undecided := _with_several_points(series, wanted):
        dimensions = [name for name in undecided[0].dims if name not in time.dims]
        raise _several_points_error(dataset, label, dimensions)

    if time.dtype.kind == "m":
        time = (time / np.timedelta64(1, "D")).assign_attrs(units="days")
    columns = [_column(time.name, time, _real_dates(time))]
    for name, variable in series.items():
        if variable.ndim == 1 and variable.dtype.kind in "fiub":
            columns.append(_column(name, variable, variable.values))
    return Table(label, columns, np.arange(1, time.size + 1))


def _column(name: str, variable: Any, cells: NDArray[Any]) -> Column:
    units = str(variable.attrs.get("units", ""))
    if cells.dtype.kind in "fiubM":
        return Column(name, name, units, values=cells)
    return Column(name, name, units, texts=cells.astype(str).astype(object))


def _with_several_points(series: dict[str, Any], wanted: str) -> list[Any]:
    """Lists the variables for which a point must still be chosen: the one that is wanted, or all if none has one."""
    several = {name: variable for name, variable in series.items() if variable.ndim > 1}
    asked = [variable for name, variable in several.items() if name.lower() == wanted.lower()]
    if asked or len(several) < len(series):
        return asked
    # The bounds of the times, as in time_bnds and time_bounds, are no series.
    return [variable for name, variable in several.items() if not name.endswith("nds")]


def _several_points_error(dataset: Any, label: str, dimensions: list[str]) -> InputError:
    choices = "; ".join(f"{name} has {', '.join(map(str, dataset[name].values[:8]))}" for name in dimensions)
    example = " and ".join(f"{name} == {_literal(dataset[name].values[0])}" for name in dimensions)
    return InputError(
        f"{label}: holds several points ({choices}). Choose one with {option('forcing_where')} or "
        f'{option("data_where")}, or in a model file where = "{example}".'
    )


def _literal(value: Any) -> str:
    return str(value) if isinstance(value, np.number) else repr(np.asarray(value).item())


def _holds_dates(variable: Any) -> bool:
    of_other_calendar = variable.dtype == object and variable.size and hasattr(variable.values.flat[0], "calendar")
    return bool(of_other_calendar) or variable.dtype.kind == "M" or " since " in str(variable.encoding.get("units"))


def _real_dates(time: Any) -> NDArray[Any]:
    """Gives the times in the real calendar. One without leap days keeps its dates, and any other is stretched."""
    moments = time.values
    if time.dtype != object or not _holds_dates(time):
        return moments
    days_in_year = _STRETCHED_CALENDARS.get(moments[0].calendar)
    if days_in_year is None:
        return np.array([moment.isoformat() for moment in moments], "datetime64[us]")
    years = np.array([moment.year - 1970 for moment in moments], "datetime64[Y]")
    new_years = years.astype("datetime64[s]")
    next_new_years = (years + 1).astype("datetime64[s]")
    days = np.array([moment.dayofyr - 1 + (moment.hour + moment.minute / 60) / 24 for moment in moments])
    return new_years + (next_new_years - new_years) * days / days_in_year


def _at_point(dataset: Any, label: str, clauses: list[Clause], time_dimension: str) -> tuple[Any, list[Clause]]:
    """Gives the dataset at the point that some clauses choose, and the other clauses.

    A label must match. Numbers choose the nearest point, unless they lie outside the grid.
    """
    # A dimension without labels counts from zero.
    coordinates = {_standard_name(name): dataset[name].variable for name in dataset.dims if name != time_dimension}
    for name, variable in dataset.variables.items():
        if time_dimension not in variable.dims:
            coordinates[_standard_name(name)] = variable

    # By dimensions, since on a curved grid the latitude and the longitude choose together.
    squared_distances: dict[tuple[str, ...], Floats] = {}
    other_clauses = []
    for clause in clauses:
        coordinate = coordinates.get(_standard_name(clause.name))
        if clause.sign != "==" or coordinate is None:
            other_clauses.append(clause)
            continue
        values = coordinate.values
        if isinstance(clause.value, float) and values.dtype.kind in "fiu":
            distances = _distances_to_number(values, clause.name, clause.value, label)
        else:
            distances = _distances_to_label(values, clause, label)
        squared_distances[coordinate.dims] = squared_distances.get(coordinate.dims, 0) + distances**2

    for dimensions, squared in squared_distances.items():
        if dimensions:
            nearest = np.unravel_index(np.nanargmin(squared), squared.shape)
            dataset = dataset.isel(dict(zip(dimensions, nearest, strict=True)))
    return dataset, other_clauses


def _distances_to_number(values: NDArray[Any], name: str, wanted: float, label: str) -> Floats:
    """Gives how far each value of a coordinate is from the one that is wanted. It warns if none is the same."""
    differences = values.astype(float) - wanted
    if _standard_name(name) == "longitude":
        differences = (differences + 180) % 360 - 180
    distances = np.abs(differences)
    spacing = np.diff(np.unique(values)).max(initial=0) or 0.5
    if not np.nanmin(distances) <= spacing:
        raise InputError(
            f"{label}: {name} == {wanted:g} is outside the file, which has "
            f"{np.nanmin(values):g} to {np.nanmax(values):g}."
        )
    if np.nanmin(distances) > 1e-3 * spacing and _standard_name(name) not in _HORIZONTAL:
        nearest = values.flat[np.nanargmin(distances)]
        warn(f"{label}: has no {name} of {wanted:g}, so the nearest, {nearest:g}, was read.")
    return distances


def _distances_to_label(values: NDArray[Any], clause: Clause, label: str) -> Floats:
    """Gives zero where a coordinate has the label that is wanted, and infinity elsewhere."""
    labels = [(cell.decode() if isinstance(cell, bytes) else str(cell)).strip() for cell in values.flat]
    wanted = str(clause.value).removesuffix(".0")
    matches = np.array([text.casefold() == wanted.casefold() for text in labels])
    if not matches.any():
        raise InputError(f"{label}: no {clause.name} is {wanted!r}. {suggest(wanted, labels)}")
    return np.where(matches, 0.0, np.inf).reshape(values.shape)


def _standard_name(name: str) -> str:
    return _SYNONYMS.get(name.lower(), name.lower())
