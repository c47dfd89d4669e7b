"""Where a result goes as it is made: arrays in memory, or a NetCDF file."""

import errno
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from seston.errors import ResumableError, SestonError
from seston.io.results.netcdf import netcdf_lock, open_netcdf

_NO_SPACE = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dtype: Any = "f8"


@dataclass(frozen=True)
class Schema:
    """The name of a variable or a dimension may begin with its group, as in "seston/name"."""

    sizes: Mapping[str, int]
    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dimension] for dimension in self.variables[name].dimensions)

    @property
    def bytes(self) -> int:
        return sum(
            (np.dtype(v.dtype).itemsize or 8) * math.prod(self.shape(name)) for name, v in self.variables.items()
        )


@dataclass(frozen=True)
class Addition:
    """What an analysis adds to a finished result."""

    variables: Mapping[str, tuple[Variable, NDArray[Any]]]
    attributes: Mapping[str, Any]


class Store(Protocol):
    def write(self, name: str, index: Index, values: NDArray[Any]) -> None: ...

    def read(self, name: str, index: Index) -> NDArray[Any]: ...

    def __contains__(self, name: str) -> bool: ...


class MemoryStore:
    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.arrays = {
            name: np.empty(schema.shape(name), object if v.dtype is str else v.dtype)
            for name, v in schema.variables.items()
        }

    def write(self, name: str, index: Index, values: NDArray[Any]) -> None:
        self.arrays[name][index] = values

    def read(self, name: str, index: Index) -> NDArray[Any]:
        return self.arrays[name][index]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def append(self, addition: Addition) -> None:
        variables = {**self.schema.variables, **{name: variable for name, (variable, _) in addition.variables.items()}}
        self.schema = Schema(self.schema.sizes, variables, {**self.schema.attributes, **addition.attributes})
        self.arrays |= {name: values for name, (_, values) in addition.variables.items()}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        if isinstance(error, SestonError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise ResumableError(
            f"{path}: the write failed ({reason}). {_remedy(path, error)}, and run the same command with --resume."
        ) from None


def _remedy(path: Path, error: Exception) -> str:
    """The NetCDF library gives no cause of its own, so for its errors the disk is asked."""
    code = getattr(error, "errno", None)
    if code in _NO_SPACE:
        return "The disk may be full: free some space"
    if code is None or code < 0:
        with suppress(OSError):
            if shutil.disk_usage(path.parent).free < 2**26:
                return "The disk may be full: free some space"
        return "Check that the disk is connected and that your quota is not used up"
    if isinstance(error, PermissionError):
        return "Check that you may write there, close any program that has the file open"
    return "Remove that cause"


class FileStore:
    """All space and all metadata are written at creation, and after that only numbers, each in its own place.

    So a process that is killed at any later instant leaves a sound file.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with writing(path), netcdf_lock():
            self.file = open_netcdf(path, "r+")
            self.file.set_auto_maskandscale(False)

    @staticmethod
    def create(path: Path, schema: Schema) -> None:
        with writing(path), netcdf_lock():
            _claim_space(path, schema.bytes + 2**20 + sum(len(str(text)) for text in schema.attributes.values()))
            with open_netcdf(path, "w") as file:
                file.set_fill_off()
                file.setncatts(schema.attributes)
                for dimension, size in schema.sizes.items():
                    group, _, own = dimension.rpartition("/")
                    (file.createGroup(group) if group else file).createDimension(own, size)
                made = []
                for name, variable in schema.variables.items():
                    made.append(_define(file, name, variable))
                for stored in made:  # The first write allots a variable its place.
                    stored[tuple(size - 1 for size in stored.shape)] = "" if stored.dtype is str else 0
            _reserve(path, path.stat().st_size)

    def write(self, name: str, index: Index, values: NDArray[Any]) -> None:
        with writing(self.path), netcdf_lock():
            self.file[name][index] = values

    def read(self, name: str, index: Index) -> NDArray[Any]:
        with netcdf_lock():
            return self.file[name][index]

    def __contains__(self, name: str) -> bool:
        group, _, own = name.rpartition("/")
        holder = self.file.groups.get(group) if group else self.file
        return holder is not None and own in holder.variables

    def append(self, addition: Addition) -> None:
        """This writes metadata, so no checkpoint may rely on the file meanwhile."""
        with writing(self.path), netcdf_lock():
            self.file.setncatts(addition.attributes)
            for name, (variable, values) in addition.variables.items():
                # A run that is resumed at its very end has them already.
                (self.file[name] if name in self else _define(self.file, name, variable))[...] = values

    def sync(self) -> None:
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
    with path.open("r+b", buffering=0) as file:
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except (AttributeError, OSError) as error:
            # Some systems cannot reserve space; only a refusal for lack of it counts.
            if getattr(error, "errno", None) in _NO_SPACE:
                raise
