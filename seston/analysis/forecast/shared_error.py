"""Estimates the error that Kalman updates give all replicates alike, which their own scatter does not show.

An update moves the mean by a regression that was estimated from the replicates. So the move has a random error in
proportion to its length. That error lasts as long as the replicates remember where they were.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from seston.analysis.filtering.sampling_times import SamplingTime
from seston.analysis.filtering.updates import Update, Updated
from seston.analysis.forecast.lineage import acting_rows
from seston.arrays import Floats
from seston.stochastic.particles import Particles


class SharedError(Update):
    """An update of one group of particles, with the error that it has given the mean of each of their rows.

    `excess` is the variance of that error, over the variance of a mean of independent replicates.
    """

    def __init__(self, update: Update, particles: Particles, excess: Sequence[float]) -> None:
        super().__init__(update.simulation, update.groups, ())
        self._update = update
        self._acting = acting_rows(update.simulation)
        self._latest = particles.state[self._acting]
        self.excess = np.array(excess) if len(excess) == len(self._acting) else np.zeros(len(self._acting))

    def __call__(self, particles: Particles, sampling_time: SamplingTime, recorded: Floats) -> Updated:
        before = particles.state[self._acting]
        updated = self._update(particles, sampling_time, recorded)
        after = particles.state[self._acting]
        if updated.origins is not None:
            self._latest = self._latest[:, updated.origins]
        with np.errstate(all="ignore"):
            variance = np.where(np.ptp(before, axis=1) > 0, before.var(axis=1), np.inf)
            squared_move = np.nan_to_num((after - before).mean(axis=1) ** 2 / variance).max(initial=0)
            variance_kept = np.nan_to_num(after.var(axis=1) / variance)
        # A row that the sample pins down gets less of the error, since it then hardly depends on the regression.
        new_error = squared_move * np.minimum(2 * variance_kept, 1)
        self.excess = (
            self.excess * _squared_correlations(self._latest, after) * np.minimum(variance_kept, 1) + new_error
        )
        self._latest = after
        return updated

    def inflation(self, results: Iterable[Floats]) -> float:
        """Gives the most by which that error multiplies the variance of the mean of any of these, by replicate."""
        by_result = ((self.excess * _squared_correlations(self._latest, values)).max(initial=0) for values in results)
        return 1 + float(max(by_result, default=0))


def _squared_correlations(rows: Floats, others: Floats) -> Floats:
    """Correlates each row with its own row of the others, or with their only one. A constant gives zero."""
    departures = rows - rows.mean(axis=-1, keepdims=True)
    other_departures = others - others.mean(axis=-1, keepdims=True)
    with np.errstate(all="ignore"):
        covariance = (departures * other_departures).mean(axis=-1)
        return np.nan_to_num(covariance**2 / (rows.var(axis=-1) * others.var(axis=-1)), posinf=0).clip(0, 1)
