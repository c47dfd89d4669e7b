"""Shares out a filter's particles among the rows of a posterior.

A posterior has learnt from the samples already, and resampling would soon leave only one of its rows. So each of some
rows gets a group of particles, and the groups keep their equal weights.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.groups import Groups
from seston.analysis.variants import is_random_given
from seston.arrays import Floats
from seston.ensembles.kinship import drawn_rows, draws_rows, kept_values, labels_of_equal, posterior_table
from seston.stochastic.sampling.streams import stream_key
from seston.stochastic.simulation import Simulation

# A group that goes on from an earlier result needs this many particles.
LEAST_GROUP = 16
# A forecast takes so many rows, and gives each so many particles, for each unit of the root of its replicates. The bias
# of a row's filter then stays below the forecast's random error. Both were chosen on linear models.
ROWS_PER_ROOT = 4.5
PARTICLES_PER_ROOT = 3
LEAST_PARTICLES = 64


class Arrangement(NamedTuple):
    """The groups of a filter's particles, and how the particles come to be in them."""

    groups: Groups
    # The index of the first particle, which chooses its random numbers.
    first: int
    # The inferred parameters of each particle, if the particles do not draw them or bring them along.
    parameters: Mapping[str, Floats] | None = None
    # The particles in the order of their groups, if they do not start in it.
    order: NDArray[np.intp] | None = None

    @property
    def particles(self) -> int:
        return int(self.groups.edges[-1])

    @property
    def indices(self) -> NDArray[np.int64]:
        return self.first + np.arange(self.particles)


def in_one_group(replicates: range) -> Arrangement:
    """Lets the samples weigh all the particles, whatever their parameters are."""
    return Arrangement(Groups([len(replicates)]), replicates.start)


def for_one_forecast(simulation: Simulation, replicates: range, earlier_rows: int | None) -> Arrangement:
    """Takes so many rows that the choice among them hardly matters. That may need more particles than replicates.

    `earlier_rows` is the number of groups in the forecast that this one goes on from.
    """
    model = simulation.model
    count = len(replicates)
    if not model.inferred:
        return in_one_group(replicates)
    if not draws_rows(simulation):
        assert simulation.initial
        handed_on = simulation.initial.count if earlier_rows else 0
        return _by_earlier_rows(simulation, _at_least(replicates, handed_on), earlier_rows or 1)
    random = np.random.default_rng(stream_key(simulation.seed, "rows of the posterior"))
    rows = random.permutation(posterior_table(model).shape[1])[:count]
    if not is_random_given(simulation, model.inferred):
        return _by_rows(simulation, replicates, rows)
    rows = rows[: round(ROWS_PER_ROOT * math.sqrt(count))]
    particles = len(rows) * max(round(PARTICLES_PER_ROOT * math.sqrt(count)), LEAST_PARTICLES)
    return _by_rows(simulation, _at_least(replicates, particles), rows)


def for_many_forecasts(simulation: Simulation, replicates: range) -> Arrangement:
    """Takes few rows and no further particles, for a hindcast, whose scores are means over many forecasts."""
    if not simulation.model.inferred or len(replicates) < 2 * LEAST_GROUP:
        return in_one_group(replicates)
    rows = few_rows(len(replicates))
    if not draws_rows(simulation):
        return _by_earlier_rows(simulation, replicates, rows)
    return _by_rows(simulation, replicates, drawn_rows(simulation, replicates[:rows]))


def few_rows(count: int) -> int:
    """Gives a number of rows that grows with the number of particles, as the particles for each row do."""
    return max(2, round(math.sqrt(count) / 3))


def _even_groups(count: int, number: int) -> Groups:
    return Groups(np.diff(np.linspace(0, count, number + 1).round()))


def _at_least(indices: range, count: int) -> range:
    return range(indices.start, indices.start + max(len(indices), count))


def _by_rows(simulation: Simulation, indices: range, rows: NDArray[np.int64]) -> Arrangement:
    groups = _even_groups(len(indices), len(rows))
    values = groups.each(posterior_table(simulation.model)[:, rows])
    return Arrangement(groups, indices.start, dict(zip(simulation.model.inferred, values, strict=True)))


def _by_earlier_rows(simulation: Simulation, indices: range, number: int) -> Arrangement:
    """Groups particles whose states belong to the rows that they were found with. They may be in `number` groups."""
    values = kept_values(simulation, indices)
    groups = _even_groups(len(indices), number)
    if (values == groups.each(values[:, groups.firsts])).all():
        return Arrangement(groups, indices.start)
    labels = labels_of_equal(values)
    sizes = np.bincount(labels)
    if sizes.mean() < LEAST_GROUP:
        return in_one_group(indices)
    return Arrangement(Groups(sizes), indices.start, order=np.argsort(labels, kind="stable"))
