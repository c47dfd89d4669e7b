"""`seston.merge`: joins the slices of a job array into the result that one run would have given."""

import json
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from seston.ensembles.finish import QUANTILE_SAMPLE, SLAB_VALUES, finishing_jobs
from seston.ensembles.moments import NO_MOMENTS, Moments
from seston.ensembles.options import FilePath
from seston.ensembles.plan import differences
from seston.ensembles.threads import Threads
from seston.io.destination import Destination
from seston.io.results import COMPARED, Result, as_dataset, open_result
from seston.io.store import FileStore, MemoryStore, Schema, Store, Variable
from seston.model.errors import InputError, warn

if TYPE_CHECKING:
    import xarray

_PATHS = ("realization", "kept")


def merge(parts: Iterable[FilePath], output: FilePath | None = None, *, overwrite: bool = False) -> "xarray.Dataset":
    """Joins results that differ only in `first_replicate` and `replicates`, given in any order."""
    return as_dataset(join_slices(parts, output, overwrite))


def join_slices(parts: Iterable[FilePath], output: FilePath | None, overwrite: bool) -> MemoryStore | Path:
    with ExitStack() as stack:
        paths = [parts] if isinstance(parts, str | PathLike) else list(parts)
        slices = _in_order([stack.enter_context(open_result(path)) for path in paths])
        schema = _joined_schema(slices)
        if output is None:
            _fill(store := MemoryStore(schema), schema, slices)
            return store
        with Destination(output) as destination:
            destination.refuse_to_replace(overwrite)
            destination.require_space(schema.bytes, "Choose another disk, or run the slices with --keep.")
            FileStore.create(destination.draft, schema)
            with closing(FileStore(destination.draft)) as file:
                _fill(file, schema, slices)
            stack.close()
            destination.publish()
        return destination.path


def _in_order(slices: list[Result]) -> list[Result]:
    if not slices:
        raise InputError("There is nothing to merge. Name the slices' files.")
    first = slices[0]
    for other in slices:
        if changed := differences(
            first.record("settings"), other.record("settings"), ("replicates", "first_replicate")
        ):
            raise InputError(f"{other.label}: is no slice of the same run as {first.label}. It differs in {changed}.")
    slices = sorted(slices, key=lambda part: int(part.read("realization", (0,))))
    for before, after in pairwise(slices):
        end, start = int(before.read("realization", (-1,))), int(after.read("realization", (0,)))
        if start <= end:
            raise InputError(
                f"{before.label} and {after.label} overlap: the first runs to replicate {end}, and the second "
                f"begins at {start}. Give each slice its own --first-replicate."
            )
        if start > end + 1:
            warn(f"Replicates {end + 1} to {start - 1} are in no slice. Is a file missing after {before.label}?")
    return slices


def _joined_schema(slices: list[Result]) -> Schema:
    first, settings = slices[0], slices[0].record("settings")
    total = sum(part.shape("realization")[0] for part in slices)
    kept = total if settings["keep"] is None else min(settings["keep"], total)
    sizes = {name: first.shape(name)[0] for name, stored in first.variables.items() if stored.dimensions == (name,)}
    sizes |= {"realization": total} | ({"kept": kept} if "kept" in sizes else {})
    variables = {
        name: Variable(v.dimensions, v.attributes, v.values.dtype.str[1:])
        for name, v in first.variables.items()
        if not name.endswith(COMPARED) or "/" not in name
    }
    for name in first.record("contents")["saved"]:
        quantiles = variables[f"{name}_quantile"]
        sample = {"sample_size": min(kept, QUANTILE_SAMPLE)}
        variables[f"{name}_quantile"] = replace(quantiles, attributes={**quantiles.attributes, **sample})
    settings_text = json.dumps(settings | {"replicates": total}, ensure_ascii=False)
    # A comparison holds only for the slice on which it was made.
    attributes = {key: value for key, value in first.attributes.items() if key != "comparison"}
    return Schema(sizes, variables, attributes | {"settings": settings_text})


def _fill(store: Store, schema: Schema, slices: list[Result]) -> None:
    for name, variable in schema.variables.items():
        axis = next((n for n, dimension in enumerate(variable.dimensions) if dimension in _PATHS), None)
        if axis is not None:
            _concatenate(store, name, schema.shape(name), axis, slices)
        elif variable.dimensions == (name,) or name == "elapsed" or "/" in name:
            store.write(name, (slice(None),) * len(variable.dimensions), slices[0].read(name))
    for name in slices[0].record("contents")["saved"]:
        for scenario in np.ndindex(schema.shape(f"{name}_mean")[:-1]):
            moments, index = NO_MOMENTS, (*scenario, slice(None))
            for part in slices:
                count, mean = part.shape("realization")[0], part.read(f"{name}_mean", index)
                squares = part.read(f"{name}_sd", index) ** 2 * (count - 1) if count > 1 else np.zeros_like(mean)
                moments = moments.join(Moments(count, mean, squares))
            store.write(f"{name}_mean", index, moments.mean)
            store.write(f"{name}_sd", index, moments.sd)
    Threads(None).run(finishing_jobs(store, schema), lambda _: None)


def _concatenate(store: Store, name: str, shape: tuple[int, ...], axis: int, slices: list[Result]) -> None:
    rows, offset = max(1, SLAB_VALUES // int(np.prod(shape[axis + 1 :]))), 0
    for part in slices:
        count = min(part.shape(name)[axis], shape[axis] - offset)
        for scenario in np.ndindex(shape[:axis]):
            for first in range(0, count, rows):
                last = min(first + rows, count)
                store.write(
                    name,
                    (*scenario, slice(offset + first, offset + last)),
                    part.read(name, (*scenario, slice(first, last))),
                )
        offset += count
