"""Reads results: as an xarray Dataset for users, and piece by piece for summaries."""

import base64
import json
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import cached_property
from io import BytesIO
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Union

import numpy as np
from numpy.typing import NDArray

from seston.errors import InputError
from seston.io.results.contents import Contents
from seston.io.results.netcdf import netcdf_lock, open_dataset, open_netcdf
from seston.io.results.settings import Settings
from seston.io.results.store import Index, MemoryStore
from seston.io.results.stored_warnings import IncidentMessages, read_incidents, read_warnings
from seston.io.results.upgrades import upgraded_comparison, upgraded_step_error
from seston.messages import command, worded_all
from seston.model.reading.checks import GROUP
from seston.model.reading.indexing import member_name

if TYPE_CHECKING:
    import xarray

# Raised by any change of layout that an older reader would misread.
FORMAT_VERSION = 1
# The suffixes of the variables that `compare` adds to the group.
COMPARED = ("_euler", "_ode", "_half_step", "_standard_error")
# What the kept replicates ended with, beside their trajectories: noise, the cohorts of conveyors, and so on.
FINAL_STATE = f"{GROUP}/final_state"
# All that a forecast's replicates carried at the last save up to its last sample, for the next forecast to go on from.
FILTERED_STATE = f"{GROUP}/filtered_state"

# For each kind of entry that may have members, the suffix of a variable that every entry of it has.
_SUFFIXES = {"saved": "_mean", "outcomes": "_time", "yearly": "_time", "measures": ""}


def as_dataset(source: MemoryStore | Path) -> "xarray.Dataset":
    """Gives a finished result as users get it."""
    with warnings.catch_warnings():
        # Dates past 2262 become cftime objects, which is as it should be.
        warnings.filterwarnings("ignore", "Unable to decode time axis")
        if isinstance(source, Path):
            return _dataset_of_file(source)
        return _dataset_of_store(source)


def _dataset_of_file(path: Path) -> "xarray.Dataset":
    dataset = open_dataset(path, decode_timedelta=False)
    # Trajectories may outgrow memory. The rest stays plain, so that it needs no cluster to be read.
    for name in Contents.from_json(dataset.attrs["contents"]).saved:
        if name in dataset:
            dataset[name] = dataset[name].variable.chunk("auto")
    return dataset


def _dataset_of_store(store: MemoryStore) -> "xarray.Dataset":
    """Gives the Dataset that a file would give. Only the dates are decoded, since decoding everything is slow."""
    import xarray

    variables = {}
    for name, described in store.schema.variables.items():
        if "/" in name:
            continue
        attributes = dict(described.attributes)
        encoding = {}
        if "coordinates" in attributes:
            encoding["coordinates"] = attributes.pop("coordinates")
        variables[name] = xarray.Variable(described.dimensions, store.arrays[name], attributes, encoding, fastpath=True)
    if " since " in variables["time"].attrs["units"]:
        decoded = xarray.decode_cf(xarray.Dataset({"dates": variables["time"]}))
        variables["time"] = decoded.variables["dates"].load()
    coordinates = {name: variables.pop(name) for name in (*store.schema.sizes, "elapsed") if name in variables}
    dataset = xarray.Dataset(variables, xarray.Coordinates(coordinates), store.schema.attributes)
    # A Dataset has no groups, so these go into attributes, which `to_netcdf` keeps.
    for name in (FINAL_STATE, FILTERED_STATE):
        if name in store:
            dataset.attrs[name.removeprefix(f"{GROUP}/")] = _pack_state(store, name)
    return dataset


def _pack_state(store: MemoryStore, name: str) -> str:
    """Writes a state and the indices of its replicates as text: two arrays in NumPy's own format, in Base64."""
    values = store.arrays[name]
    indices = store.arrays["realization"][: values.shape[-1]]
    content = BytesIO()
    np.save(content, values)
    np.save(content, indices)
    return base64.b64encode(content.getvalue()).decode()


def unpack_state(text: str) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Reads a packed state, and the indices of the replicates that it is of."""
    content = BytesIO(base64.b64decode(text))
    values = np.load(content)
    indices = np.load(content)
    return values, indices


class StoredVariable(NamedTuple):
    """One variable of a result, whose values may not have been read yet."""

    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]
    # Anything with a shape that can be indexed.
    values: Any


class Result:
    """A result in a file, in memory or in a Dataset. A file is read without xarray, which is slow to import."""

    def __init__(self, label: str, attributes: Mapping[str, Any], variables: Mapping[str, StoredVariable]) -> None:
        self.label = label
        self.attributes = attributes
        self.variables = variables
        if not {"format_version", "settings", "contents"} <= attributes.keys():
            raise InputError(f"{label}: not a result of Seston. Make one with {command('run')}.")
        version = attributes["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"{label}: written by a later Seston (format {version}). Upgrade Seston.")

    @cached_property
    def settings(self) -> Settings:
        return Settings.from_json(self.attributes["settings"])

    @property
    def settings_as_written(self) -> dict[str, Any]:
        """The settings with no upgrade. A digest of them must not change from one release to the next."""
        return self._json("settings")

    @cached_property
    def contents(self) -> Contents:
        return Contents.from_json(self.attributes["contents"])

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter, its varied values, or its formula if it differs between runs."""
        return self._json("parameters")

    @cached_property
    def warnings(self) -> list[str]:
        """The templates of the warnings, for `warn` or `worded_all`."""
        return read_warnings(self.attributes)

    @cached_property
    def incidents(self) -> IncidentMessages:
        return read_incidents(self.attributes)

    @property
    def comparison(self) -> Any:
        """The findings of a comparison, with the warnings worded for the present reader, or None if there was none."""
        record = self._json("comparison")
        if record is None:
            return None
        return upgraded_comparison(record) | {"warnings": worded_all(self.warnings)}

    @cached_property
    def forecast(self) -> dict[str, Any] | None:
        """The record of how a forecast took its samples, and of what it hands on. It is None for any other result."""
        return self._json("forecast")

    @property
    def step_error(self) -> Any:
        """The estimated error of the step, as a summary gives it, or None."""
        record = self._json("step_error")
        if record is None:
            return None
        scenarios = math.prod(map(len, self.settings.vary.values()))
        return upgraded_step_error(record, random=self.settings.replicates > 1, scenarios=scenarios)

    def _json(self, name: str) -> Any:
        return json.loads(self.attributes.get(name, "null"))

    def __getitem__(self, name: str) -> StoredVariable:
        if name not in self.variables:
            raise InputError(f"{self.label}: the variable {name!r} is missing. Use the whole result.")
        return self.variables[name]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self[name].values.shape)

    def members(self, kind: str) -> Iterator[tuple[str, str, tuple[int, ...]]]:
        """Gives the name, the family and the index of each member of "saved", "outcomes", "yearly" or "measures"."""
        for family in getattr(self.contents, kind):
            dimensions = self[family + _SUFFIXES[kind]].dimensions
            axes = [self.read(name).tolist() for name in dimensions if name in self.contents.dimensions]
            indices = np.ndindex(*map(len, axes))
            for index, labels in zip(indices, product(*axes), strict=True):
                yield member_name(family, labels), family, index

    def read(self, name: str, index: Index = ()) -> NDArray[Any]:
        values = self[name].values
        # xarray takes the lock itself.
        lock = nullcontext() if hasattr(values, "dims") else netcdf_lock()
        with lock:
            return np.asarray(values[index or ...])


ResultSource = Union["xarray.Dataset", MemoryStore, str, PathLike[str]]


@contextmanager
def open_result(source: ResultSource) -> Iterator[Result]:
    """Opens a result for reading, wherever it is."""
    if isinstance(source, MemoryStore):
        yield result_of(source)
    elif isinstance(source, str | PathLike):
        with _open_file(source) as file:
            yield result_in(file, str(source))
    elif hasattr(source, "data_vars"):
        variables = {
            str(name): StoredVariable(tuple(map(str, variable.dims)), variable.attrs, variable)
            for name, variable in source.variables.items()
        }
        yield Result("the dataset", source.attrs, variables)
    else:
        raise InputError(f"A result is a Dataset or the path of one, not {type(source).__name__}.")


def result_of(store: MemoryStore) -> Result:
    """Gives the result that a store in memory holds."""
    variables = {
        name: StoredVariable(variable.dimensions, variable.attributes, store.arrays[name])
        for name, variable in store.schema.variables.items()
    }
    return Result("the result", store.schema.attributes, variables)


def result_in(file: Any, label: str) -> Result:
    """Gives the result in a NetCDF file that is open."""
    with netcdf_lock():
        by_path = dict(file.variables)
        for group_name, group in file.groups.items():
            by_path |= {f"{group_name}/{name}": variable for name, variable in group.variables.items()}
        variables = {}
        for path, variable in by_path.items():
            dimensions = tuple(f"{axis.group().path}/{axis.name}".lstrip("/") for axis in variable.get_dims())
            variables[path] = StoredVariable(dimensions, variable.__dict__, variable)
        return Result(label, file.__dict__, variables)


@contextmanager
def _open_file(path: str | PathLike[str]) -> Iterator[Any]:
    try:
        with netcdf_lock():
            file = open_netcdf(Path(path).expanduser())
    except OSError as error:
        raise InputError(f"{path}: cannot be read as NetCDF ({error.strerror}). Check the path.") from None
    try:
        file.set_auto_maskandscale(False)
        yield file
    finally:
        with netcdf_lock():
            file.close()


def units_of(result: Result, name: str) -> str:
    """Gives a variable's units, or empty text. Those that CF does not know stand in its comment."""
    attributes = result[name].attributes
    return str(attributes.get("units") or attributes.get("comment", "").removeprefix("in "))
