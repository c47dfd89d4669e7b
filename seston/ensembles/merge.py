"""`seston.merge`: joins the slices of a job array into the result that one run would have given."""

import json
import math
from collections.abc import Iterable
from contextlib import closing
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seston.ensembles.planning.plan import differences
from seston.ensembles.scheduling.threads import Threads
from seston.ensembles.statistics.finish import QUANTILE_SAMPLE, SLAB_VALUES, finishing_jobs
from seston.ensembles.statistics.moments import Moments
from seston.errors import InputError, warn
from seston.io.paths import FilePath
from seston.io.results.destination import Destination
from seston.io.results.reading import COMPARED, FINAL_STATE, OF_ONE_SLICE, Result, as_dataset, open_result
from seston.io.results.store import FileStore, Index, MemoryStore, Schema, Store, Variable

if TYPE_CHECKING:
    import xarray

_PATHS = ("realization", "kept")


def merge(parts: Iterable[FilePath], output: FilePath | None = None, *, overwrite: bool = False) -> "xarray.Dataset":
    """Joins results that differ only in `first_replicate` and `replicates`, given in any order."""
    return as_dataset(join_slices(parts, output, overwrite))


class _Slice(NamedTuple):
    path: FilePath
    settings: dict[str, Any]
    first: int
    last: int
    size: int
    # The first release did not store what a later run needs to go on.
    whole_state: bool


def join_slices(parts: Iterable[FilePath], output: FilePath | None, overwrite: bool) -> MemoryStore | Path:
    """One slice is open at a time, since a job array may have more than a process can open."""
    slices = _in_order([_slice(path) for path in ([parts] if isinstance(parts, str | PathLike) else parts)])
    with open_result(slices[0].path) as first:
        schema = _joined_schema(first, sum(part.size for part in slices), all(part.whole_state for part in slices))
    if output is None:
        _fill(store := MemoryStore(schema), schema, slices)
        return store
    with Destination(output) as destination:
        destination.refuse_to_replace(overwrite)
        destination.require_space(schema.bytes, "Choose another disk, or run the slices with --keep.")
        destination.discard()
        FileStore.create(destination.draft, schema)
        with closing(FileStore(destination.draft)) as file:
            _fill(file, schema, slices)
            file.sync()
        destination.publish()
    return destination.path


def _slice(path: FilePath) -> _Slice:
    with open_result(path) as part:
        indices = part.read("realization")
        return _Slice(
            path,
            part.record("settings"),
            int(indices[0]),
            int(indices[-1]),
            len(indices),
            FINAL_STATE in part.variables,
        )


def _in_order(slices: list[_Slice]) -> list[_Slice]:
    if not slices:
        raise InputError("There is nothing to merge. Name the slices' files.")
    for other in slices:
        if changed := differences(slices[0].settings, other.settings, OF_ONE_SLICE):
            raise InputError(f"{other.path}: is no slice of the same run as {slices[0].path}. It differs in {changed}.")
    slices = sorted(slices, key=lambda part: part.first)
    for before, after in pairwise(slices):
        if after.first <= before.last and before.size <= before.last - before.first:
            raise InputError(
                f"{after.path} begins inside {before.path}, which was merged with gaps. Merge the original slices."
            )
        if after.first <= before.last:
            raise InputError(
                f"{before.path} and {after.path} overlap: the first runs to replicate {before.last}, and the second "
                f"begins at {after.first}. Give each slice its own --first-replicate."
            )
        if after.first > before.last + 1:
            warn(
                f"Replicates {before.last + 1} to {after.first - 1} are in no slice. "
                f"Is a file missing after {before.path}?"
            )
    return slices


def _joined_schema(first: Result, total: int, whole_state: bool) -> Schema:
    settings = first.record("settings")
    kept = total if settings["keep"] is None else min(settings["keep"], total)
    sizes: dict[str, int] = {}
    for stored in first.variables.values():
        sizes |= dict(zip(stored.dimensions, stored.values.shape, strict=True))
    sizes |= {"realization": total} | ({"kept": kept} if "kept" in sizes else {})
    variables = {}
    for name, stored in first.variables.items():
        # A comparison holds only for the slice on which it was made.
        if not ("/" in name and name.endswith(COMPARED)) and (whole_state or name != FINAL_STATE):
            sample = {"sample_size": min(kept, QUANTILE_SAMPLE)} if "sample_size" in stored.attributes else {}
            variables[name] = Variable(stored.dimensions, {**stored.attributes, **sample}, stored.values.dtype)
    attributes = {key: value for key, value in first.attributes.items() if key != "comparison"}
    joined = json.dumps(settings | {"replicates": total}, ensure_ascii=False)
    return Schema(sizes, variables, attributes | {"settings": joined})


def _fill(store: Store, schema: Schema, slices: list[_Slice]) -> None:
    before = 0
    for path, count in ((each.path, each.size) for each in slices):
        with open_result(path) as part:
            for name, variable in schema.variables.items():
                if any(dimension in _PATHS for dimension in variable.dimensions):
                    _append(store, schema, name, part, before)
                elif not before and (variable.dimensions == (name,) or name == "elapsed" or "/" in name):
                    store.write(name, (slice(None),) * len(variable.dimensions), part.read(name))
            for name in part.record("contents")["saved"]:
                for leading in np.ndindex(schema.shape(f"{name}_mean")[:-1]):
                    index = (*leading, slice(None))
                    moments = _moments(part, name, index, count)
                    moments = _moments(store, name, index, before).join(moments) if before else moments
                    store.write(f"{name}_mean", index, moments.mean)
                    store.write(f"{name}_sd", index, moments.sd)
        before += count
    Threads(None).run(finishing_jobs(store, schema), lambda _: None)


def _moments(source: Result | Store, name: str, index: Index, count: int) -> Moments:
    mean, sd = (source.read(f"{name}_{kind}", index) for kind in ("mean", "sd"))
    return Moments(count, mean, sd**2 * (count - 1) if count > 1 else np.zeros_like(mean))


def _append(store: Store, schema: Schema, name: str, part: Result, before: int) -> None:
    shape = schema.shape(name)
    axis = next(n for n, dimension in enumerate(schema.variables[name].dimensions) if dimension in _PATHS)
    rows, count = max(1, SLAB_VALUES // math.prod(shape[axis + 1 :])), min(part.shape(name)[axis], shape[axis] - before)
    for leading in np.ndindex(shape[:axis]):
        for first in range(0, count, rows):
            last = min(first + rows, count)
            store.write(
                name, (*leading, slice(before + first, before + last)), part.read(name, (*leading, slice(first, last)))
            )
