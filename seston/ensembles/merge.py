"""`seston.merge`: joins the slices of a job array into the result that one run would have given."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import pairwise, product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seston.ensembles.planning.plan import differences
from seston.ensembles.planning.schema import PERCENTILE, percentiles_of
from seston.ensembles.scheduling.threads import Threads
from seston.ensembles.statistics.cautions import joined_warnings, stored_warnings
from seston.ensembles.statistics.finish import SLAB_VALUES, finishing_jobs
from seston.ensembles.statistics.moments import Moments
from seston.ensembles.statistics.quantiles import EXACT, PERCENTILES, QUANTILES, weighted_quantiles
from seston.errors import InputError, collect_warnings, warn
from seston.io.paths import FilePath
from seston.io.results.destination import Destination
from seston.io.results.reading import COMPARED, FINAL_STATE, OF_ONE_SLICE, Result, as_dataset, open_result, result_in
from seston.io.results.store import FileStore, Index, MemoryStore, Schema, Store, Variable

if TYPE_CHECKING:
    import xarray

_PATHS = ("realization", "kept")


def merge(parts: Iterable[FilePath], output: FilePath | None = None, *, overwrite: bool = False) -> "xarray.Dataset":
    """Joins the slices of one run into the result that the whole run would have given.

    Parameters
    ----------
    parts
        The paths of results that differ only in `first_replicate` and `replicates`, in any order.
    output
        The NetCDF file to write. Without it, the result is in memory.
    overwrite
        Whether to replace an existing file.

    Returns
    -------
    xarray.Dataset
        The joined result.
    """
    return as_dataset(join_slices(parts, output, overwrite))


class _Slice(NamedTuple):
    path: FilePath
    settings: dict[str, Any]
    first: int
    last: int
    size: int
    # The first release did not store what a later run needs to go on.
    whole_state: bool
    # Whether it has the trajectories of all its replicates, or else their percentiles.
    distribution: bool


def join_slices(parts: Iterable[FilePath], output: FilePath | None, overwrite: bool) -> MemoryStore | Path:
    """One slice is open at a time, since a job array may have more than a process can open."""
    with collect_warnings() as given:
        slices = _in_order([_slice(path) for path in ([parts] if isinstance(parts, str | PathLike) else parts)])
        with open_result(slices[0].path) as first:
            schema = _joined_schema(first, slices)
    earlier, told = joined_warnings(_opened(slices))
    earlier += given
    if output is None:
        _fill(store := MemoryStore(schema), schema, slices)
        with open_result(store) as joined:
            store.append(stored_warnings(earlier, told, joined))
        return store
    with Destination(output) as destination:
        destination.refuse_to_replace(overwrite)
        destination.require_space(schema.bytes, "Choose another disk, or run the slices with --keep.")
        destination.discard()
        FileStore.create(destination.draft, schema)
        with closing(FileStore(destination.draft)) as file:
            _fill(file, schema, slices)
            file.append(stored_warnings(earlier, told, result_in(file.file, destination.name)))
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
            all(
                _keeps_all(part, name) or percentiles_of(name) in part.variables
                for name in part.record("contents")["saved"]
            ),
        )


def _keeps_all(part: Result, name: str) -> bool:
    return name in part.variables and part.shape(name)[-2] == part.shape("realization")[0]


def _opened(slices: list[_Slice]) -> Iterator[Result]:
    for each in slices:
        with open_result(each.path) as part:
            yield part


def _in_order(slices: list[_Slice]) -> list[_Slice]:
    if not slices:
        raise InputError("There is nothing to merge. Name the slices' files.")
    for other in slices:
        if changed := differences(slices[0].settings, other.settings, OF_ONE_SLICE):
            raise InputError(
                f"{other.path}: is not a slice of the same run as {slices[0].path}. It differs in {changed}."
            )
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


def _joined_schema(first: Result, slices: list[_Slice]) -> Schema:
    settings, total = first.record("settings"), sum(part.size for part in slices)
    kept = total if settings["keep"] is None else min(settings["keep"], total)
    whole_state, known = all(part.whole_state for part in slices), all(part.distribution for part in slices)
    if not known:
        warn(
            f"Some slices hold too little for the quantiles of all replicates, so those of {min(kept, EXACT)} are "
            "given. Run each slice, the first too, with --first-replicate and this version of Seston."
        )
    sizes: dict[str, int] = {}
    for stored in first.variables.values():
        sizes |= dict(zip(stored.dimensions, stored.values.shape, strict=True))
    sizes |= {"realization": total} | ({"kept": kept} if "kept" in sizes else {})
    variables = {}
    for name, stored in first.variables.items():
        # A comparison holds only for the slice on which it was made.
        if not ("/" in name and name.endswith((*COMPARED, "_percentiles"))) and (whole_state or name != FINAL_STATE):
            sample = {"sample_size": total if known else min(kept, EXACT)} if "sample_size" in stored.attributes else {}
            variables[name] = Variable(stored.dimensions, {**stored.attributes, **sample}, stored.values.dtype)
    sizes[PERCENTILE] = len(PERCENTILES)
    for name in first.record("contents")["saved"] if known and (kept < total or "save" in settings) else ():
        mean = variables[f"{name}_mean"]
        variables[percentiles_of(name)] = Variable(
            (*mean.dimensions[:-1], PERCENTILE, "time"), {"long_name": f"percentiles of {name}"}
        )
    sizes = {name: size for name, size in sizes.items() if any(name in v.dimensions for v in variables.values())}
    attributes = {key: value for key, value in first.attributes.items() if key not in ("comparison", "incidents")}
    joined = json.dumps(settings | {"replicates": total}, ensure_ascii=False)
    return Schema(sizes, variables, attributes | {"settings": joined})


def _fill(store: Store, schema: Schema, slices: list[_Slice]) -> None:
    before = 0
    for path, count in ((each.path, each.size) for each in slices):
        with open_result(path) as part:
            for name, variable in schema.variables.items():
                if any(dimension in _PATHS for dimension in variable.dimensions):
                    _append(store, schema, name, part, before)
                elif PERCENTILE in variable.dimensions:
                    continue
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
    names = json.loads(schema.attributes["contents"])["saved"]
    sample = schema.variables[f"{names[0]}_quantile"].attributes["sample_size"]
    if PERCENTILE in schema.sizes:
        sample = None
        for name in names:
            _mix_percentiles(store, schema, name, slices)
    Threads(None).run(finishing_jobs(store, schema, sample), lambda _: None)


def _mix_percentiles(store: Store, schema: Schema, name: str, slices: list[_Slice]) -> None:
    """A slice's percentile stands for a hundredth of its replicates, so no rank is off by more than half of that."""
    *leading_shape, saves = schema.shape(f"{name}_mean")
    width = max(1, SLAB_VALUES // (len(PERCENTILES) * len(slices)))
    for leading, first in product(np.ndindex(*leading_shape), range(0, saves, width)):
        times, values, weights = slice(first, first + width), [], []
        for part, each in zip(_opened(slices), slices, strict=True):
            whole = _keeps_all(part, name)
            found = part.read(name if whole else percentiles_of(name), (*leading, slice(None), times))
            if len(found) > len(PERCENTILES):
                found = weighted_quantiles(found.T, np.ones(len(found)), PERCENTILES)
            values.append(found)
            weights.append(np.full(len(found), each.size / len(found)))
        unknown = np.isnan(store.read(f"{name}_mean", (*leading, times)))
        for variable, shares in {f"{name}_quantile": QUANTILES, percentiles_of(name): PERCENTILES}.items():
            found = weighted_quantiles(np.concatenate(values).T, np.concatenate(weights), shares)
            store.write(variable, (*leading, slice(None), times), np.where(unknown, np.nan, found))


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
