"""The statistics that need all replicates at once: quantiles and probabilities, from what is in the store."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from seston.ensembles.statistics.groups import IndependentGroups
from seston.ensembles.statistics.intervals import EVER, probabilities_by
from seston.ensembles.statistics.quantiles import EXACT, LEVEL_SIZE, QUANTILES, Sketch, SketchLevel, quantiles_of
from seston.io.results.output import Output
from seston.io.results.store import Schema, Store
from seston.io.results.stored_groups import groups_addition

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
    if sample_size is not None:
        for name in schema.contents.saved:
            for leading in np.ndindex(schema.shape(f"{name}_mean")[:-1]):
                for times in _slabs(schema, min(sample_size, EXACT)):
                    yield partial(_write_quantiles, store, name, leading, sample_size, times)
    yield from _probability_jobs(store, schema, IndependentGroups(schema.sizes["realization"]))


def store_groups(output: Output, store: Store, schema: Schema, groups: IndependentGroups) -> None:
    """Adds the groups to a finished result, and widens its intervals for them."""
    if not groups.labels and groups.are_single:
        return
    output.append(groups_addition(groups.labels, groups.inflation, schema.variables))
    for job in _probability_jobs(store, schema, groups):
        job()


def _slabs(schema: Schema, values_per_time: int) -> list[slice]:
    saves = schema.sizes["time"]
    width = SLAB_VALUES // max(values_per_time, _LEAST_VALUES_PER_TIME)
    return [slice(first, min(first + width, saves)) for first in range(0, saves, width)]


def _probability_jobs(store: Store, schema: Schema, groups: IndependentGroups) -> Iterator[Callable[[], None]]:
    contents = schema.contents
    for name in contents.outcomes:
        for leading in np.ndindex(schema.shape(f"{name}_time")[:-1]):
            for times in _slabs(schema, _LEAST_VALUES_PER_TIME):
                yield partial(_write_probabilities, store, name, leading, times, groups)
    for name in contents.yearly:
        for leading in np.ndindex(schema.shape(f"{name}_probability")[:-1]):
            yield partial(_write_yearly_probabilities, store, name, leading, contents.unseen_years(name), groups)


def _write_quantiles(store: Store, name: str, leading: tuple[int, ...], sample_size: int, times: slice) -> None:
    """Writes a quantity's quantiles at some times. They are NaN if there are no trajectories to take them from."""
    quantiles = np.full((len(QUANTILES), times.stop - times.start), np.nan)
    if sample_size > EXACT:
        sketch = Sketch(sample_size)
        unknown = np.zeros(times.stop - times.start, bool)
        for first in range(0, sample_size, LEVEL_SIZE):
            paths = store.read(name, (*leading, slice(first, first + LEVEL_SIZE), times))
            sketch = sketch.plus(SketchLevel(0, paths.T.astype(float, order="C")))
            unknown |= np.isnan(paths).any(axis=0)
        quantiles = np.where(unknown, np.nan, sketch.quantiles(...))
    elif sample_size:
        paths = np.asarray(store.read(name, (*leading, slice(sample_size), times)), float)
        width = max(_VALUES_IN_CACHE // sample_size, 32)
        for first in range(0, paths.shape[1], width):
            columns = slice(first, first + width)
            quantiles[:, columns] = quantiles_of(paths[:, columns])
    store.write(f"{name}_quantile", (*leading, slice(None), times), quantiles)


def _write_probabilities(
    store: Store, name: str, leading: tuple[int, ...], times: slice, groups: IndependentGroups
) -> None:
    """Writes the probability that an outcome is met by each of some times, with its interval."""
    first_times = store.read(f"{name}_time", (*leading, slice(None)))
    for suffix, values in probabilities_by(store.read("elapsed", (times,)), first_times, groups).items():
        store.write(f"{name}_{suffix}", (*leading, times), values)


def _write_yearly_probabilities(
    store: Store, name: str, leading: tuple[int, ...], unseen: Sequence[int], groups: IndependentGroups
) -> None:
    """Writes the probability that an outcome is met in each year, with its interval. It is NaN in unseen years."""
    for number, year in enumerate(store.read("year", (slice(None),)).tolist()):
        first_times = store.read(f"{name}_time", (*leading, number, slice(None)))
        for suffix, (value,) in probabilities_by(EVER, first_times, groups).items():
            store.write(f"{name}_{suffix}", (*leading, number), np.array(np.nan if year in unseen else value))
