"""The statistics that need all replicates at once: quantiles and probabilities, from what is in the store."""

import json
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from seston.ensembles.statistics.intervals import clopper_pearson
from seston.io.results.store import Schema, Store
from seston.model.series import Floats
from seston.stochastic.jit.routines import order_statistics

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
QUANTILE_SAMPLE = 10_000
SLAB_VALUES = 2**22


def finishing_jobs(store: Store, schema: Schema) -> Iterator[Callable[[], None]]:
    """They are independent, may be done twice, and each needs bounded memory."""
    contents, saves = json.loads(schema.attributes["contents"]), schema.sizes["time"]

    def slabs(width: int) -> list[slice]:
        return [slice(first, min(first + width, saves)) for first in range(0, saves, width)]

    for name in contents["saved"]:
        sample = schema.variables[f"{name}_quantile"].attributes["sample_size"]
        for leading in np.ndindex(schema.shape(f"{name}_mean")[:-1]):
            for times in slabs(SLAB_VALUES // max(sample, 8)):
                yield partial(_quantiles, store, name, leading, sample, times)
    for name in contents["outcomes"]:
        for leading in np.ndindex(schema.shape(f"{name}_time")[:-1]):
            for times in slabs(SLAB_VALUES // 8):
                yield partial(_probabilities, store, name, leading, times)


def _quantiles(store: Store, name: str, leading: tuple[int, ...], sample: int, times: slice) -> None:
    found = np.full((len(QUANTILES), times.stop - times.start), np.nan)
    if sample:
        paths = store.read(name, (*leading, slice(sample), times))
        for first in range(0, paths.shape[1], 32):  # A few at a time stay in the processor's cache.
            found[:, first : first + 32] = quantiles_of(paths[:, first : first + 32])
    store.write(f"{name}_quantile", (*leading, slice(None), times), found)


def quantiles_of(columns: Floats) -> Floats:
    """As `np.quantile` down the columns."""
    below, share = np.divmod(np.array(QUANTILES)[:, None] * (len(columns) - 1), 1)
    ranks = np.minimum(np.append(below, below + 1), len(columns) - 1).astype(np.int64)
    low, high = np.split(order_statistics(columns, ranks), 2)
    with np.errstate(all="ignore"):
        # Adding zero gives -0 and 0, which sort in any order, one sign.
        values = np.where((low == high) | (share == 0), low, low + (high - low) * share) + 0.0
    return np.where(np.isnan(columns).any(axis=0), np.nan, values)


def _probabilities(store: Store, name: str, leading: tuple[int, ...], times: slice) -> None:
    first_times = np.sort(store.read(f"{name}_time", (*leading, slice(None))))
    hits = np.searchsorted(first_times, store.read("elapsed", (times,)), side="right")
    lower, upper = clopper_pearson(hits, len(first_times))
    for suffix, values in {"probability": hits / len(first_times), "lower": lower, "upper": upper}.items():
        store.write(f"{name}_{suffix}", (*leading, times), values)
