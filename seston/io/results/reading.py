"""Reads results: as an xarray Dataset for users, and piece by piece for summaries."""

import base64
import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from io import BytesIO
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Union

import numpy as np
from numpy.typing import NDArray

from seston.errors import InputError
from seston.io.results.netcdf import netcdf_lock, open_dataset, open_netcdf
from seston.io.results.store import Index, MemoryStore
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

# The settings in which the slices of one run differ.
OF_ONE_SLICE = ("replicates", "first_replicate", "initial_checksum")


def as_dataset(source: MemoryStore | Path) -> "xarray.Dataset":
    with warnings.catch_warnings():
        # Dates past 2262 become cftime objects, which is as it should be.
        warnings.filterwarnings("ignore", "Unable to decode time axis")
        if isinstance(source, Path):
            dataset = open_dataset(source, decode_timedelta=False)
            # Trajectories may outgrow memory. The rest stays plain, so that it needs no cluster to be read.
            for name in json.loads(dataset.attrs["contents"])["saved"]:
                if name in dataset:
                    dataset[name] = dataset[name].variable.chunk("auto")
            return dataset
        return _in_memory(source)


def _in_memory(store: MemoryStore) -> "xarray.Dataset":
    """As if it had been read from a file. Only the dates need decoding, and decoding everything is slow."""
    import xarray

    variables = {}
    for name, described in store.schema.variables.items():
        if "/" not in name:
            attributes = dict(described.attributes)
            encoding = {"coordinates": attributes.pop("coordinates")} if "coordinates" in attributes else {}
            variables[name] = xarray.Variable(
                described.dimensions, store.arrays[name], attributes, encoding, fastpath=True
            )
    if " since " in variables["time"].attrs["units"]:
        variables["time"] = xarray.decode_cf(xarray.Dataset({"dates": variables["time"]})).variables["dates"].load()
    coordinates = {name: variables.pop(name) for name in (*store.schema.sizes, "elapsed") if name in variables}
    dataset = xarray.Dataset(variables, xarray.Coordinates(coordinates), store.schema.attributes)
    # A Dataset has no groups, so these go into attributes, which `to_netcdf` keeps.
    for name in store.arrays.keys() & {FINAL_STATE, FILTERED_STATE}:
        dataset.attrs[name.removeprefix(f"{GROUP}/")] = _pack_state(store, name)
    return dataset


def _pack_state(store: MemoryStore, name: str) -> str:
    """As text: two arrays in NumPy's own format, in Base64."""
    content, values = BytesIO(), store.arrays[name]
    for array in (values, store.arrays["realization"][: values.shape[-1]]):
        np.save(content, array)
    return base64.b64encode(content.getvalue()).decode()


def unpack_state(text: str) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The state, and the indices of the replicates that it is of."""
    content = BytesIO(base64.b64decode(text))
    return np.load(content), np.load(content)


class Stored(NamedTuple):
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]
    # Anything with a shape that can be indexed.
    values: Any


class Result:
    """A result in a file, in memory or in a Dataset. A file is read without xarray, which is slow to import."""

    def __init__(self, label: str, attributes: Mapping[str, Any], variables: Mapping[str, Stored]) -> None:
        self.label, self.attributes, self.variables = label, attributes, variables
        if not {"format_version", "settings", "contents"} <= attributes.keys():
            raise InputError(f"{label}: not a result of Seston. Make one with `seston run`.")
        if (version := attributes["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{label}: written by a later Seston (format {version}). Upgrade Seston.")

    def record(self, name: str) -> Any:
        """An attribute that holds JSON."""
        return json.loads(self.attributes[name])

    def __getitem__(self, name: str) -> Stored:
        if name not in self.variables:
            raise InputError(f"{self.label}: the variable {name!r} is missing. Use the whole result.")
        return self.variables[name]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self[name].values.shape)

    def members(self, kind: str) -> Iterator[tuple[str, str, tuple[int, ...]]]:
        """Of "saved", "outcomes", "yearly" or "measures": each one's name, its variable's, and its index there."""
        contents = self.record("contents")
        for family in contents.get(kind, ()):
            dimensions = self[family + {"saved": "_mean", "measures": ""}.get(kind, "_time")].dimensions
            axes = [self.read(name).tolist() for name in dimensions if name in contents["dimensions"]]
            for index, labels in zip(np.ndindex(*map(len, axes)), product(*axes), strict=True):
                yield member_name(family, labels), family, index

    def read(self, name: str, index: Index = ()) -> NDArray[Any]:
        values = self[name].values
        # xarray takes the lock itself.
        with nullcontext() if hasattr(values, "dims") else netcdf_lock():
            return np.asarray(values[index or ...])


ResultSource = Union["xarray.Dataset", MemoryStore, str, PathLike[str]]


@contextmanager
def open_result(source: ResultSource) -> Iterator[Result]:
    if isinstance(source, MemoryStore):
        yield result_of(source)
    elif isinstance(source, str | PathLike):
        with _open_file(source) as file:
            yield result_in(file, str(source))
    elif hasattr(source, "data_vars"):
        variables = {str(name): Stored(tuple(map(str, v.dims)), v.attrs, v) for name, v in source.variables.items()}
        yield Result("the dataset", source.attrs, variables)
    else:
        raise InputError(f"A result is a Dataset or the path of one, not {type(source).__name__}.")


def result_of(store: MemoryStore) -> Result:
    described = store.schema.variables.items()
    variables = {name: Stored(v.dimensions, v.attributes, store.arrays[name]) for name, v in described}
    return Result("the result", store.schema.attributes, variables)


def result_in(file: Any, label: str) -> Result:
    """Of a NetCDF file that is open."""
    with netcdf_lock():
        found = {f"{name}/{key}": v for name, group in file.groups.items() for key, v in group.variables.items()}
        variables = {
            name: Stored(tuple(f"{d.group().path}/{d.name}".lstrip("/") for d in v.get_dims()), v.__dict__, v)
            for name, v in (file.variables | found).items()
        }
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
    attributes = result[name].attributes
    return str(attributes.get("units") or attributes.get("comment", "").removeprefix("in "))
