"""The likelihood of a problem, at many sets of parameters at once. `fit` maximises it, and `infer` samples it."""

from collections.abc import Sequence

import numpy as np

from seston.analysis.filtering.batch import Estimates, FilterBatch, Filters
from seston.analysis.filtering.problem import Problem
from seston.analysis.filtering.route import MOST_IN_A_LEG, Leg, legs_through
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.sweep import Design, count_points
from seston.stochastic.incidents import Incidents


class Likelihood:
    """The product of the likelihoods of a problem's series, each of which is estimated by a filter."""

    def __init__(self, problem: Problem, scheduler: Scheduler) -> None:
        self.problem = problem
        self.batches = [FilterBatch(series.simulation, scheduler) for series in problem.series]
        self._routes: dict[int, list[list[Leg]]] = {}

    def estimate(self, design: Design, filters: Filters, rows: Sequence[int] = ()) -> Estimates:
        """Runs the filters of all series. What is recorded has the problem's sampling times on its last axis."""
        log_likelihoods = np.zeros(count_points(design))
        reached = np.zeros(count_points(design))
        recorded = []
        incidents = Incidents()
        for batch, legs in zip(self.batches, self._legs(filters.size), strict=True):
            estimates = batch.run(design, legs, filters, rows)
            reached += np.where(log_likelihoods > -np.inf, estimates.reached, 0)
            log_likelihoods += estimates.log_likelihoods
            recorded.append(estimates.recorded)
            incidents.include(estimates.incidents)
        return Estimates(log_likelihoods, reached, np.concatenate(recorded, axis=-1), incidents)

    def _legs(self, size: int) -> list[list[Leg]]:
        """Gives the route of each series. Samples cannot change a filter of one particle, so it need not stop."""
        most_in_a_leg = MOST_IN_A_LEG if size == 1 else 1
        if most_in_a_leg not in self._routes:
            self._routes[most_in_a_leg] = [
                legs_through(series.sampling_times, series.simulation, most_in_a_leg=most_in_a_leg)
                for series in self.problem.series
            ]
        return self._routes[most_in_a_leg]
