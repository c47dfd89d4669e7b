"""`seston.merge`: joins the slices of a job array into the result that one run would have given."""

import json
import math
from collections.abc import Iterable, Iterator
from itertools import pairwise, product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.ensembles.planning.schema import PERCENTILE, percentiles_of
from seston.ensembles.scheduling.threads import Threads
from seston.ensembles.statistics.cautions import joined_warnings, warn_of_result
from seston.ensembles.statistics.finish import SLAB_VALUES, finishing_jobs, store_groups
from seston.ensembles.statistics.groups import IndependentGroups
from seston.ensembles.statistics.moments import Moments
from seston.ensembles.statistics.quantiles import EXACT, PERCENTILES, QUANTILES, weighted_quantiles
from seston.errors import InputError, collect_warnings, silenced, warn
from seston.io.paths import FilePath
from seston.io.results.output import open_output
from seston.io.results.reading import COMPARED, FINAL_STATE, Result, as_dataset, open_result
from seston.io.results.settings import OF_ONE_SLICE, Settings, differences
from seston.io.results.store import Addition, Index, MemoryStore, Schema, Store, Variable
from seston.io.results.stored_groups import group_variables, read_inflation, read_labels
from seston.io.results.stored_warnings import warning_attributes, without_warnings
from seston.messages import option

if TYPE_CHECKING:
    import xarray

_REPLICATE_AXES = ("realization", "kept")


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
    """The facts about a slice that are needed while its file is closed."""

    path: FilePath
    settings: Settings
    # The indices of its first and last replicates, and their number. One that was merged with gaps has fewer.
    first: int
    last: int
    size: int
    has_final_state: bool
    # Whether it has the trajectories of all its replicates, or else their percentiles.
    has_distribution: bool


def join_slices(parts: Iterable[FilePath], path: FilePath | None, overwrite: bool) -> MemoryStore | Path:
    """Joins slices in memory, or into the file at `path`.

    One slice is open at a time, since a job array may have more than a process can open.
    """
    paths = [parts] if isinstance(parts, str | PathLike) else list(parts)
    with collect_warnings() as collected:
        slices = _in_order([_read_slice(part) for part in paths])
        with open_result(slices[0].path) as first:
            schema = _joined_schema(first, slices)
        with open_output(path, overwrite=overwrite, inputs=paths) as output:
            store = output.open_store(schema, f"Choose another disk, or run the slices with {option('keep')}.")
            _fill(store, schema, slices)
            store_groups(output, store, schema, _joined_groups(slices))
            # The slices have given their own warnings already, so the result only stores them.
            inherited, incidents = joined_warnings(_opened(slices))
            with silenced() as of_replicates:
                warn_of_result(output.result(), incidents)
            output.append(Addition({}, warning_attributes([*inherited, *collected, *of_replicates], incidents)))
            return output.publish()


def _read_slice(path: FilePath) -> _Slice:
    with open_result(path) as part:
        indices = part.read("realization")
        return _Slice(
            path=path,
            settings=part.settings,
            first=int(indices[0]),
            last=int(indices[-1]),
            size=len(indices),
            has_final_state=FINAL_STATE in part.variables,
            has_distribution=all(
                _keeps_all(part, name) or percentiles_of(name) in part.variables for name in part.contents.saved
            ),
        )


def _keeps_all(part: Result, name: str) -> bool:
    """Tells whether a slice has this quantity's trajectory for each of its replicates."""
    return name in part.variables and part.shape(name)[-2] == part.shape("realization")[0]


def _opened(slices: list[_Slice]) -> Iterator[Result]:
    """Opens the slices in turn."""
    for described in slices:
        with open_result(described.path) as part:
            yield part


def _in_order(slices: list[_Slice]) -> list[_Slice]:
    """Sorts the slices by their replicates, and checks that they make up one run."""
    if not slices:
        raise InputError("There is nothing to merge. Name the slices' files.")
    for other in slices:
        changed = differences(slices[0].settings, other.settings, OF_ONE_SLICE)
        if changed:
            raise InputError(
                f"{other.path}: is not a slice of the same run as {slices[0].path}. It differs in {changed}."
            )
    slices = sorted(slices, key=lambda part: part.first)
    for before, after in pairwise(slices):
        has_gaps = before.size <= before.last - before.first
        if after.first <= before.last and has_gaps:
            raise InputError(
                f"{after.path} begins inside {before.path}, which was merged with gaps. Merge the original slices."
            )
        if after.first <= before.last:
            raise InputError(
                f"{before.path} and {after.path} overlap: the first runs to replicate {before.last}, and the second "
                f"begins at {after.first}. Give each slice its own {option('first_replicate')}."
            )
        if after.first > before.last + 1:
            warn(
                f"Replicates {before.last + 1} to {after.first - 1} are in no slice. "
                f"Is a file missing after {before.path}?"
            )
    return slices


def _joined_schema(first: Result, slices: list[_Slice]) -> Schema:
    """Lays out the joined result after the first slice."""
    total = sum(part.size for part in slices)
    kept = total if first.settings.keep is None else min(first.settings.keep, total)
    has_distribution = all(part.has_distribution for part in slices)
    sample_size = total if has_distribution else min(kept, EXACT)
    if not has_distribution:
        warn(
            f"Some slices hold too little for the quantiles of all replicates, so those of {sample_size} are "
            f"given. Run each slice, the first too, with {option('first_replicate')} and this version of Seston."
        )

    variables = _shared_variables(first, sample_size)
    if not all(part.has_final_state for part in slices):
        variables.pop(FINAL_STATE, None)
    lacks_trajectories = kept < total or first.settings.save is not None
    if has_distribution and lacks_trajectories:
        for name in first.contents.saved:
            leading = variables[f"{name}_mean"].dimensions[:-1]
            attributes = {"long_name": f"percentiles of {name}"}
            variables[percentiles_of(name)] = Variable((*leading, PERCENTILE, "time"), attributes)

    sizes: dict[str, int] = {}
    for stored in first.variables.values():
        sizes.update(zip(stored.dimensions, stored.values.shape, strict=True))
    sizes |= {"realization": total, "kept": kept, PERCENTILE: len(PERCENTILES)}
    used = {dimension for variable in variables.values() for dimension in variable.dimensions}
    sizes = {dimension: size for dimension, size in sizes.items() if dimension in used}
    return Schema(sizes, variables, _joined_attributes(first, total))


def _shared_variables(first: Result, sample_size: int) -> dict[str, Variable]:
    """Describes the variables of the first slice, but for its percentiles, its groups and any compared curves."""
    variables = {}
    for name, stored in first.variables.items():
        if "/" in name and name.endswith((*COMPARED, "_percentiles")):
            continue
        if name in group_variables(first).values():
            continue
        attributes = dict(stored.attributes)
        if "sample_size" in attributes:
            attributes["sample_size"] = sample_size
        variables[name] = Variable(stored.dimensions, attributes, stored.values.dtype)
    return variables


def _joined_attributes(first: Result, total: int) -> dict[str, Any]:
    attributes = without_warnings(first.attributes)
    attributes.pop("comparison", None)  # It holds only for the slice on which it was made.
    attributes.pop("groups", None)
    attributes["settings"] = json.dumps(first.settings_as_written | {"replicates": total}, ensure_ascii=False)
    return attributes


def _fill(store: Store, schema: Schema, slices: list[_Slice]) -> None:
    """Copies the slices into the store, and works out the statistics of them all."""
    before = 0
    for part, described in zip(_opened(slices), slices, strict=True):
        for name, variable in schema.variables.items():
            if any(dimension in _REPLICATE_AXES for dimension in variable.dimensions):
                _append_replicates(store, schema, name, part, before)
            elif before == 0 and _is_same_in_all_slices(name, variable):
                whole = (slice(None),) * len(variable.dimensions)
                store.write(name, whole, part.read(name))
        _join_moments(store, schema, part, described.size, before)
        before += described.size
    saved = schema.contents.saved
    if PERCENTILE in schema.sizes:
        sample_size = None
        for name in saved:
            _mix_percentiles(store, schema, name, slices)
    else:
        sample_size = schema.variables[f"{saved[0]}_quantile"].attributes["sample_size"]
    Threads(None).run(finishing_jobs(store, schema, sample_size), lambda _: None)


def _joined_groups(slices: list[_Slice]) -> IndependentGroups:
    """Joins the groups of the slices. Where a slice has none of some kind, each of its replicates is its own."""
    parts = [(part.read("realization"), read_labels(part), read_inflation(part)) for part in _opened(slices)]
    kinds = dict.fromkeys(kind for _, labels, _ in parts for kind in labels)
    excess = sum(inflation - 1 for _, _, inflation in parts)
    joined = {kind: np.concatenate([labels.get(kind, indices) for indices, labels, _ in parts]) for kind in kinds}
    return IndependentGroups(sum(part.size for part in slices), joined, 1 + excess)


def _is_same_in_all_slices(name: str, variable: Variable) -> bool:
    """Tells whether a variable that has no replicates is a coordinate or a forcing, and so no statistic."""
    if PERCENTILE in variable.dimensions:
        return False
    return variable.dimensions == (name,) or name == "elapsed" or "/" in name


def _append_replicates(store: Store, schema: Schema, name: str, part: Result, before: int) -> None:
    """Copies a slice's replicates of one variable, after the `before` replicates that are there, as far as they fit."""
    shape = schema.shape(name)
    dimensions = schema.variables[name].dimensions
    axis = next(number for number, dimension in enumerate(dimensions) if dimension in _REPLICATE_AXES)
    count = min(part.shape(name)[axis], shape[axis] - before)
    at_once = max(1, SLAB_VALUES // math.prod(shape[axis + 1 :]))
    for leading in np.ndindex(shape[:axis]):
        for first in range(0, count, at_once):
            last = min(first + at_once, count)
            values = part.read(name, (*leading, slice(first, last)))
            store.write(name, (*leading, slice(before + first, before + last)), values)


def _join_moments(store: Store, schema: Schema, part: Result, count: int, before: int) -> None:
    """Joins the means and the standard deviations of a slice's `count` replicates to those of the ones before."""
    for name in schema.contents.saved:
        for leading in np.ndindex(schema.shape(f"{name}_mean")[:-1]):
            index = (*leading, slice(None))
            moments = _read_moments(part, name, index, count)
            if before:
                moments = _read_moments(store, name, index, before).join(moments)
            store.write(f"{name}_mean", index, moments.mean)
            store.write(f"{name}_sd", index, moments.sd)


def _read_moments(source: Result | Store, name: str, index: Index, count: int) -> Moments:
    mean = source.read(f"{name}_mean", index)
    if count == 1:
        return Moments(count, mean, np.zeros_like(mean))
    sd = source.read(f"{name}_sd", index)
    return Moments(count, mean, sd**2 * (count - 1))


def _mix_percentiles(store: Store, schema: Schema, name: str, slices: list[_Slice]) -> None:
    """Works out one quantity's quantiles and percentiles from those of the slices.

    A slice's percentile stands for a hundredth of its replicates, so no rank is off by more than half of that.
    """
    *leading_shape, saves = schema.shape(f"{name}_mean")
    width = max(1, SLAB_VALUES // (len(PERCENTILES) * len(slices)))
    for leading, first in product(np.ndindex(*leading_shape), range(0, saves, width)):
        times = slice(first, first + width)
        index = (*leading, slice(None), times)
        values = []
        weights = []
        for part, described in zip(_opened(slices), slices, strict=True):
            representatives = _representatives(part, name, index)
            values.append(representatives)
            weights.append(np.full(len(representatives), described.size / len(representatives)))
        unknown = np.isnan(np.concatenate(values)).any(axis=0)
        for variable, probabilities in ((f"{name}_quantile", QUANTILES), (percentiles_of(name), PERCENTILES)):
            quantiles = weighted_quantiles(np.concatenate(values).T, np.concatenate(weights), probabilities)
            store.write(variable, index, np.where(unknown, np.nan, quantiles))


def _representatives(part: Result, name: str, index: Index) -> Floats:
    """Gives [value, time]: a slice's percentiles, or its trajectories if it has fewer of those."""
    if not _keeps_all(part, name):
        return part.read(percentiles_of(name), index)
    trajectories = part.read(name, index)
    if len(trajectories) <= len(PERCENTILES):
        return trajectories
    return weighted_quantiles(trajectories.T, np.ones(len(trajectories)), PERCENTILES)
