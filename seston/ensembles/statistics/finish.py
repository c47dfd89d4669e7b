"""The statistics that need all replicates at once: quantiles and probabilities, from what is in the store."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from seston.ensembles.statistics.intervals import clopper_pearson
from seston.ensembles.statistics.quantiles import EXACT, LEVEL_SIZE, QUANTILES, Sketch, SketchLevel, quantiles_of
from seston.io.results.store import Schema, Store

# A job holds about this many values at once.
SLAB_VALUES = 2**22
# A job holds about this many values for each time, even if it reads fewer.
_LEAST_VALUES_PER_TIME = 8
# So many values stay in the processor's cache while they are sorted.
_VALUES_IN_CACHE = 2**16


def finishing_jobs(store: Store, schema: Schema, sample_size: int | None) -> Iterator[Callable[[], None]]:
    """Gives the jobs that work out the statistics. They are independent, may be done twice, and need bounded memory.

    The quantiles are those of the first `sample_size` trajectories. With None, they are in the store already.
    A checkpoint counts the jobs that are done, so their order must not change.
    """
    contents = schema.contents
    saves = schema.sizes["time"]

    def slabs(values_per_time: int) -> list[slice]:
        width = SLAB_VALUES // max(values_per_time, _LEAST_VALUES_PER_TIME)
        return [slice(first, min(first + width, saves)) for first in range(0, saves, width)]

    if sample_size is not None:
        for name in contents.saved:
            for leading in np.ndindex(schema.shape(f"{name}_mean")[:-1]):
                for times in slabs(min(sample_size, EXACT)):
                    yield partial(_write_quantiles, store, name, leading, sample_size, times)
    for name in contents.outcomes:
        for leading in np.ndindex(schema.shape(f"{name}_time")[:-1]):
            for times in slabs(_LEAST_VALUES_PER_TIME):
                yield partial(_write_probabilities, store, name, leading, times)
    for name in contents.yearly:
        for leading in np.ndindex(schema.shape(f"{name}_probability")[:-1]):
            yield partial(_write_yearly_probabilities, store, name, leading, contents.unseen_years(name))


def _write_quantiles(store: Store, name: str, leading: tuple[int, ...], sample_size: int, times: slice) -> None:
    """Writes a quantity's quantiles at some times. They are NaN if there are no trajectories to take them from."""
    quantiles = np.full((len(QUANTILES), times.stop - times.start), np.nan)
    if sample_size > EXACT:
        sketch = Sketch(sample_size)
        for first in range(0, sample_size, LEVEL_SIZE):
            paths = store.read(name, (*leading, slice(first, first + LEVEL_SIZE), times))
            sketch = sketch.plus(SketchLevel(0, paths.T.astype(float, order="C")))
        unknown = np.isnan(store.read(f"{name}_mean", (*leading, times)))
        quantiles = np.where(unknown, np.nan, sketch.quantiles(...))
    elif sample_size:
        paths = np.asarray(store.read(name, (*leading, slice(sample_size), times)), float)
        width = max(_VALUES_IN_CACHE // sample_size, 32)
        for first in range(0, paths.shape[1], width):
            columns = slice(first, first + width)
            quantiles[:, columns] = quantiles_of(paths[:, columns])
    store.write(f"{name}_quantile", (*leading, slice(None), times), quantiles)


def _write_probabilities(store: Store, name: str, leading: tuple[int, ...], times: slice) -> None:
    """Writes the probability that an outcome is met by each of some times, with its interval."""
    first_times = np.sort(store.read(f"{name}_time", (*leading, slice(None))))
    hits = np.searchsorted(first_times, store.read("elapsed", (times,)), side="right")
    lower, upper = clopper_pearson(hits, len(first_times))
    for suffix, values in {"probability": hits / len(first_times), "lower": lower, "upper": upper}.items():
        store.write(f"{name}_{suffix}", (*leading, times), values)


def _write_yearly_probabilities(store: Store, name: str, leading: tuple[int, ...], unseen: Sequence[int]) -> None:
    """Writes the probability that an outcome is met in each year, with its interval. It is NaN in unseen years."""
    for number, year in enumerate(store.read("year", (slice(None),)).tolist()):
        met = ~np.isnan(store.read(f"{name}_time", (*leading, number, slice(None))))
        lower, upper = clopper_pearson(met.sum(), len(met))
        for suffix, value in {"probability": met.mean(), "lower": lower, "upper": upper}.items():
            store.write(f"{name}_{suffix}", (*leading, number), np.array(np.nan if year in unseen else value))
