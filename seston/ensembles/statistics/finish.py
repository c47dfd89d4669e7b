"""The statistics that need all replicates at once: quantiles and probabilities, from what is in the store."""

import json
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from seston.ensembles.statistics.intervals import clopper_pearson
from seston.ensembles.statistics.quantiles import EXACT, LEVEL_SIZE, QUANTILES, Sketch, SketchLevel, quantiles_of
from seston.io.results.store import Schema, Store

SLAB_VALUES = 2**22


def finishing_jobs(store: Store, schema: Schema, sample: int | None) -> Iterator[Callable[[], None]]:
    """They are independent, may be done twice, and each needs bounded memory.

    The quantiles are those of the first `sample` trajectories. With None, they are in the store already.
    """
    contents, saves = json.loads(schema.attributes["contents"]), schema.sizes["time"]

    def slabs(width: int) -> list[slice]:
        return [slice(first, min(first + width, saves)) for first in range(0, saves, width)]

    if sample is not None:
        for name in contents["saved"]:
            for leading in np.ndindex(schema.shape(f"{name}_mean")[:-1]):
                for times in slabs(SLAB_VALUES // max(min(sample, EXACT), 8)):
                    yield partial(_quantiles, store, name, leading, sample, times)
    for name in contents["outcomes"]:
        for leading in np.ndindex(schema.shape(f"{name}_time")[:-1]):
            for times in slabs(SLAB_VALUES // 8):
                yield partial(_probabilities, store, name, leading, times)

    for name in contents.get("yearly", ()):
        for leading in np.ndindex(schema.shape(f"{name}_probability")[:-1]):
            yield partial(_yearly_probabilities, store, name, leading, contents.get("unseen", {}).get(name, []))


def _yearly_probabilities(store: Store, name: str, leading: tuple[int, ...], unseen: list[int]) -> None:
    for number, year in enumerate(store.read("year", (slice(None),)).tolist()):
        met = ~np.isnan(store.read(f"{name}_time", (*leading, number, slice(None))))
        found = (met.mean(), *clopper_pearson(met.sum(), len(met)))
        for suffix, value in zip(("probability", "lower", "upper"), found, strict=True):
            store.write(f"{name}_{suffix}", (*leading, number), np.array(np.nan if year in unseen else value))


def _quantiles(store: Store, name: str, leading: tuple[int, ...], sample: int, times: slice) -> None:
    found = np.full((len(QUANTILES), times.stop - times.start), np.nan)
    if sample > EXACT:
        sketch = Sketch(sample)
        for first in range(0, sample, LEVEL_SIZE):
            paths = store.read(name, (*leading, slice(first, first + LEVEL_SIZE), times))
            sketch = sketch.plus(SketchLevel(0, paths.T.astype(float, order="C")))
        found = np.where(np.isnan(store.read(f"{name}_mean", (*leading, times))), np.nan, sketch.quantiles(...))
    elif sample:
        paths = np.asarray(store.read(name, (*leading, slice(sample), times)), float)
        for first in range(0, paths.shape[1], 32):  # A few at a time stay in the processor's cache.
            found[:, first : first + 32] = quantiles_of(paths[:, first : first + 32])
    store.write(f"{name}_quantile", (*leading, slice(None), times), found)


def _probabilities(store: Store, name: str, leading: tuple[int, ...], times: slice) -> None:
    first_times = np.sort(store.read(f"{name}_time", (*leading, slice(None))))
    hits = np.searchsorted(first_times, store.read("elapsed", (times,)), side="right")
    lower, upper = clopper_pearson(hits, len(first_times))
    for suffix, values in {"probability": hits / len(first_times), "lower": lower, "upper": upper}.items():
        store.write(f"{name}_{suffix}", (*leading, times), values)
