"""Where a result goes as it is made: arrays in memory, or a NetCDF file."""

import errno
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from seston.errors import ResumableError, SestonError
from seston.io.results.contents import Contents
from seston.io.results.netcdf import netcdf_lock, open_netcdf

_NO_SPACE = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
# A disk with less free space than this is taken to be full.
_LITTLE_SPACE = 2**26
# The room that is allowed for a file's metadata, beside its values and its attributes.
_METADATA_BYTES = 2**20

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Variable:
    """The description of one array in a result."""

    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dtype: Any = "f8"


@dataclass(frozen=True)
class Schema:
    """The layout of a result: the sizes of its dimensions, its variables and its attributes.

    The name of a variable or a dimension may begin with its group, as in "seston/name".
    """

    sizes: Mapping[str, int]
    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dimension] for dimension in self.variables[name].dimensions)

    @property
    def bytes(self) -> int:
        """The size of all values. A text counts as eight bytes."""
        total = 0
        for name, variable in self.variables.items():
            item_size = np.dtype(variable.dtype).itemsize or 8
            total += item_size * math.prod(self.shape(name))
        return total

    @cached_property
    def contents(self) -> Contents:
        return Contents.from_json(self.attributes["contents"])

    def with_attributes(self, attributes: Mapping[str, Any]) -> "Schema":
        return Schema(self.sizes, self.variables, {**self.attributes, **attributes})


@dataclass(frozen=True)
class Addition:
    """Variables with their values, and attributes, which are added to a result once it has been filled."""

    variables: Mapping[str, tuple[Variable, NDArray[Any]]]
    attributes: Mapping[str, Any]


class Store(Protocol):
    """The arrays of a result, while it is being made."""

    def write(self, name: str, index: Index, values: NDArray[Any]) -> None: ...

    def read(self, name: str, index: Index) -> NDArray[Any]: ...

    def __contains__(self, name: str) -> bool: ...


class MemoryStore:
    """A store that holds its arrays in memory."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.arrays: dict[str, NDArray[Any]] = {}
        for name, variable in schema.variables.items():
            dtype = object if variable.dtype is str else variable.dtype
            self.arrays[name] = np.empty(schema.shape(name), dtype)

    def write(self, name: str, index: Index, values: NDArray[Any]) -> None:
        self.arrays[name][index] = values

    def read(self, name: str, index: Index) -> NDArray[Any]:
        return self.arrays[name][index]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def append(self, addition: Addition) -> None:
        variables = dict(self.schema.variables)
        for name, (variable, values) in addition.variables.items():
            variables[name] = variable
            self.arrays[name] = values
        self.schema = Schema(self.schema.sizes, variables, {**self.schema.attributes, **addition.attributes})


class WriteError(ResumableError):
    """A file could not be written. `failure` says which and why, and `advice` what to do, both without a full stop."""

    def __init__(self, failure: str, advice: str) -> None:
        super().__init__(f"{failure}. {advice}.")
        self.failure = failure
        self.advice = advice

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return WriteError, (self.failure, self.advice)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure of the system or of the NetCDF library into an error that explains it."""
    try:
        yield
    except SestonError:
        raise
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        advice = f"{_remedy(path, error)}, and run the same command"
        raise WriteError(f"{path}: the write failed ({reason})", advice) from None


def _remedy(path: Path, error: Exception) -> str:
    """Says what to do about a failed write. The NetCDF library gives no cause, so for its errors the disk is asked."""
    code = getattr(error, "errno", None)
    if code in _NO_SPACE:
        return "The disk may be full: free some space"
    if code is None or code < 0:
        with suppress(OSError):
            if shutil.disk_usage(path.parent).free < _LITTLE_SPACE:
                return "The disk may be full: free some space"
        return "Check that the disk is connected and that your quota is not used up"
    if isinstance(error, PermissionError):
        return "Check that you may write there, close any program that has the file open"
    return "Remove that cause"


class FileStore:
    """A store in a NetCDF file.

    All space and all metadata are written at creation, and after that only numbers, each in its own place.
    So a process that is killed at any later instant leaves a sound file.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with writing(path), netcdf_lock():
            self.file = open_netcdf(path, "r+")
            self.file.set_auto_maskandscale(False)

    @staticmethod
    def create(path: Path, schema: Schema) -> None:
        """Makes the file at its full size."""
        attribute_bytes = sum(len(str(text)) for text in schema.attributes.values())
        with writing(path), netcdf_lock():
            _claim_space(path, schema.bytes + _METADATA_BYTES + attribute_bytes)
            with open_netcdf(path, "w") as file:
                file.set_fill_off()
                file.setncatts(schema.attributes)
                for dimension, size in schema.sizes.items():
                    group, _, short_name = dimension.rpartition("/")
                    holder = file.createGroup(group) if group else file
                    holder.createDimension(short_name, size)
                defined = [_define(file, name, variable) for name, variable in schema.variables.items()]
                for stored in defined:  # The first write allots a variable its place.
                    last = tuple(size - 1 for size in stored.shape)
                    stored[last] = "" if stored.dtype is str else 0
            _reserve(path, path.stat().st_size)

    def write(self, name: str, index: Index, values: NDArray[Any]) -> None:
        with writing(self.path), netcdf_lock():
            self.file[name][index] = values

    def read(self, name: str, index: Index) -> NDArray[Any]:
        with netcdf_lock():
            return self.file[name][index]

    def __contains__(self, name: str) -> bool:
        group, _, short_name = name.rpartition("/")
        holder = self.file.groups.get(group) if group else self.file
        return holder is not None and short_name in holder.variables

    def has_attributes(self, attributes: Mapping[str, Any]) -> bool:
        """Tells whether the file has all these attributes already, with the same values."""
        with netcdf_lock():
            stored = self.file.__dict__
        return all(name in stored and stored[name] == value for name, value in attributes.items())

    def append(self, addition: Addition) -> None:
        """Adds variables and attributes. This writes metadata, so no checkpoint may rely on the file meanwhile."""
        with writing(self.path), netcdf_lock():
            self.file.setncatts(addition.attributes)
            for name, (variable, values) in addition.variables.items():
                # A run that is resumed at its very end has them already.
                stored = self.file[name] if name in self else _define(self.file, name, variable)
                stored[...] = values

    def sync(self) -> None:
        """Waits until all that was written is on the disk."""
        with writing(self.path):
            with netcdf_lock():
                self.file.sync()
            with self.path.open("r+b") as file:
                os.fsync(file.fileno())

    def close(self) -> None:
        with writing(self.path), netcdf_lock():
            if self.file.isopen():
                self.file.close()


def _define(file: Any, name: str, variable: Variable) -> Any:
    dimensions = [dimension.rpartition("/")[2] for dimension in variable.dimensions]
    stored = file.createVariable(name, variable.dtype, dimensions, contiguous=True)
    stored.setncatts(variable.attributes)
    return stored


def _claim_space(path: Path, size: int) -> None:
    """Finds a lack of space before the NetCDF library does, which cannot close a file that it failed to write."""
    path.touch()
    _reserve(path, size)


def _reserve(path: Path, size: int) -> None:
    """Makes the system set aside this much of the disk for the file."""
    with path.open("r+b", buffering=0) as file:
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except (AttributeError, OSError) as error:
            # Some systems cannot reserve space; only a refusal for lack of it counts.
            if getattr(error, "errno", None) in _NO_SPACE:
                raise
