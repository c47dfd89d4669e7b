"""Follows which particles of a forecast are related, so that its intervals can allow for that."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy import special

from seston.analysis.filtering.filter import Passage
from seston.arrays import Floats
from seston.ensembles.statistics.groups import Grouping, Labels
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation

# The families of an older generation are taken if they are effectively this many. That costs no precision.
MANY_FAMILIES = 100
# Fewer are taken only if they differ more than their parts explain. That is wrongly found with this probability.
FALSE_ALARMS = 0.01
# Each generation that is tried is this many times further back than the one before.
SPACING = 1.5
_SPLITS = "splits"


class Lineage:
    """The collector of the particles' family tree, and of the groups that they began in.

    Resampling keeps the particles in their order, so a family stands together. One number for each particle then holds
    the whole tree: the time at which it split from its neighbour on the left.
    """

    def __init__(self, count: int, labels: Labels, splits: Floats | None = None) -> None:
        self.labels = dict(labels)
        self._splits = np.full(count, -np.inf) if splits is None else splits

    @staticmethod
    def resumed(count: int, labels: Labels, rows: Mapping[str, Floats]) -> "Lineage":
        """Goes on from the `rows` of an earlier lineage. More particles than it had repeat its own."""
        repeated = {name: np.resize(values, count) for name, values in rows.items()}
        splits = repeated.pop(_SPLITS, None)
        return Lineage(
            count, {**labels, **{kind: values.astype(np.int64) for kind, values in repeated.items()}}, splits
        )

    def rows(self) -> dict[str, Floats]:
        """Gives what the next forecast needs to go on."""
        return {_SPLITS: self._splits, **{kind: values.astype(float) for kind, values in self.labels.items()}}

    def collect(self, passage: Passage) -> None:
        for sampling_time, _, updated in passage.assimilated:
            parents = updated.origins if updated.parents is None else updated.parents
            if parents is not None:
                self.follow(parents, float(sampling_time.time))

    def follow(self, parents: NDArray[np.int64], time: float = -math.inf) -> None:
        """Notes that each particle has become a copy of its parent."""
        self.labels = {kind: values[parents] for kind, values in self.labels.items()}
        splits = np.full(len(parents), float(time))
        splits[0] = -np.inf
        # The first copy of a parent split from its neighbour at the oldest split since that neighbour's parent.
        firsts = np.flatnonzero(parents[1:] != parents[:-1]) + 1
        up_to_last_parent = np.append(self._splits[: parents.max() + 1], np.inf)
        splits[firsts] = np.minimum.reduceat(up_to_last_parent, parents[firsts - 1] + 1)
        self._splits = splits

    def families(self, particles: Particles) -> NDArray[np.int64] | None:
        """Labels the particles by their ancestors, in a generation so old that the families no longer differ by it.

        A filter forgets, so the ancestors of some samples ago serve as independent (Olsson and Douc 2019). Drawn
        parameters and slow states forget little, and need older ones. It gives None if nothing was resampled.
        """
        times = np.unique(self._splits[np.isfinite(self._splits)])[::-1]
        if not len(times):
            return None
        values = particles.state[acting_rows(particles.solver.simulation)]
        values = values[np.ptp(values, axis=1) > 0]
        lags = np.unique(np.geomspace(1, len(times), 2 + round(math.log(len(times), SPACING))).round().astype(int))
        chosen, *older = (Grouping((self._splits < times[lag - 1]).cumsum()) for lag in lags)
        for grouping in older:
            if grouping.effective >= MANY_FAMILIES or _explains_more(grouping, chosen, values):
                chosen = grouping
        return chosen.members


def acting_rows(simulation: Simulation) -> list[int]:
    """Lists the rows of the particles' state on which their future depends."""
    model = simulation.model
    keys = [
        *(("state", name) for name in model.acting_states),
        *(("noise", name) for name in simulation.noisy if simulation.method.stepped),
        *(("constant", name) for name in model.drawn),
    ]
    return [simulation.layout.rows[key] for key in keys]


def _explains_more(older: Grouping, younger: Grouping, values: Floats) -> bool:
    """Tells whether the older families differ in any row by more than the younger families in them explain."""
    if older.count == 1 or not len(values):
        return False
    by_chance = special.chdtri(older.freedom, FALSE_ALARMS / len(values)) / older.freedom
    return bool((older.variance_of_mean(values) > by_chance * younger.variance_of_mean(values)).any())
