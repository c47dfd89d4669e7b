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

CHUNK_VALUES = 2**17


def write_compressed(source: Path, target: Path, trajectories: Collection[str]) -> None:
    with writing(target), netcdf_lock():
        target.touch()
        with open_netcdf(source) as old, open_netcdf(target, "w") as new:
            old.set_auto_maskandscale(False)
            new.set_fill_off()
            for theirs, ours in [(old, new), *((group, new.createGroup(name)) for name, group in old.groups.items())]:
                ours.setncatts(theirs.__dict__)
                for name, dimension in theirs.dimensions.items():
                    ours.createDimension(name, len(dimension))
                for name, variable in theirs.variables.items():
                    _copy(variable, ours, compressed=theirs is old and name in trajectories)
        with target.open("r+b") as file:
            os.fsync(file.fileno())


def _copy(variable: Any, group: Any, compressed: bool) -> None:
    shape = (1, *variable.shape)
    columns = min(shape[-1], CHUNK_VALUES)
    rows = min(shape[-2], CHUNK_VALUES // columns)
    # Every reader of NetCDF-4 has zlib. Its higher levels take far longer, and gain little on random numbers.
    chunks = (*[1] * (variable.ndim - 2), rows, columns)
    storage = {"compression": "zlib", "complevel": 1, "chunksizes": chunks} if compressed else {"contiguous": True}
    copy = group.createVariable(variable.name, variable.dtype, variable.dimensions, **storage)
    copy.setncatts(variable.__dict__)
    if variable.ndim < 2:
        copy[:] = variable[:]
        return
    for leading in np.ndindex(variable.shape[:-2]):
        for first in range(0, shape[-2], rows):
            index = (*leading, slice(first, min(first + rows, shape[-2])))
            copy[index] = variable[index]
