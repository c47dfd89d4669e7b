"""Writes a finished result again, with its trajectories compressed.

A run's own file cannot be compressed, since compressed data moves as it is written, and a crash could then damage it.
"""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from seston.io.results.netcdf import netcdf_lock, open_netcdf
from seston.io.results.store import writing

# The most values that are compressed together, and that are copied at once.
CHUNK_VALUES = 2**17


def write_compressed(source: Path, target: Path, trajectories: Collection[str]) -> None:
    """Copies a result, and compresses the variables that `trajectories` names."""
    with writing(target), netcdf_lock():
        target.touch()
        with open_netcdf(source) as original, open_netcdf(target, "w") as copy:
            original.set_auto_maskandscale(False)
            copy.set_fill_off()
            _copy_group(original, copy, trajectories)
            for name, group in original.groups.items():
                _copy_group(group, copy.createGroup(name), ())
        with target.open("r+b") as file:
            os.fsync(file.fileno())


def _copy_group(original: Any, copy: Any, to_compress: Collection[str]) -> None:
    copy.setncatts(original.__dict__)
    for name, dimension in original.dimensions.items():
        copy.createDimension(name, len(dimension))
    for name, variable in original.variables.items():
        _copy_variable(variable, copy, compressed=name in to_compress)


def _copy_variable(variable: Any, group: Any, compressed: bool) -> None:
    """Copies a variable into a group, a chunk of rows at a time."""
    row_count = variable.shape[-2] if variable.ndim > 1 else 1
    column_count = variable.shape[-1]
    chunk_columns = min(column_count, CHUNK_VALUES)
    chunk_rows = min(row_count, CHUNK_VALUES // chunk_columns)
    storage: dict[str, Any] = {"contiguous": True}
    if compressed:
        chunk_shape = (1,) * (variable.ndim - 2) + (chunk_rows, chunk_columns)
        # Every reader of NetCDF-4 has zlib. Its higher levels take far longer, and gain little on random numbers.
        storage = {"compression": "zlib", "complevel": 1, "chunksizes": chunk_shape}
    copy = group.createVariable(variable.name, variable.dtype, variable.dimensions, **storage)
    copy.setncatts(variable.__dict__)
    if variable.ndim < 2:
        copy[:] = variable[:]
        return
    for leading in np.ndindex(variable.shape[:-2]):
        for first in range(0, row_count, chunk_rows):
            index = (*leading, slice(first, min(first + chunk_rows, row_count)))
            copy[index] = variable[index]
