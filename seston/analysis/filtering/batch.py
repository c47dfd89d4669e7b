"""Runs a filter for each of many sets of parameters. They advance side by side, as groups of particles."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.filter import Filter, Passage
from seston.analysis.filtering.groups import Groups
from seston.analysis.filtering.route import Leg
from seston.analysis.filtering.updates import Resampling, Update, Weighing
from seston.arrays import Floats
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.scheduling.sizing import MOST_IN_A_JOB, split_into_jobs
from seston.ensembles.scheduling.threads import Job
from seston.ensembles.sweep import Design, count_points
from seston.stochastic.incidents import Incidents
from seston.stochastic.methods import seconds_per_step
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver


class Filters(NamedTuple):
    """The kind of filter that each point of a design gets. By default it is one particle, of the first replicate."""

    update: type[Update] = Resampling
    size: int = 1
    # For each point, the index of its first particle, which chooses its random numbers. By default they are all zero.
    first_indices: NDArray[np.int64] | None = None


class Estimates(NamedTuple):
    """What the filters found, for each point of a design."""

    log_likelihoods: Floats
    # How many of the sampling times that weigh it the filter came through.
    reached: Floats
    # [point, row, time]: the rows that were asked for, of filters with one particle. It is NaN where the model fails.
    recorded: Floats
    incidents: Incidents


class FilterBatch:
    """The filters of one simulation, which is compiled once for any values of the parameters."""

    def __init__(self, simulation: Simulation, scheduler: Scheduler) -> None:
        self.simulation = simulation
        self._scheduler = scheduler
        self._run_jobs = scheduler.job_runner(simulation)
        self._particle_seconds = seconds_per_step(simulation, MOST_IN_A_JOB) * simulation.schedule.steps

    def run(
        self,
        design: Design,
        legs: Sequence[Leg],
        filters: Filters,
        rows: Sequence[int] = (),
        show: Callable[[float], None] = lambda _: None,
    ) -> Estimates:
        """Takes each point's filter along the legs. Whole filters are spread over the threads or the cluster."""
        points = count_points(design)
        first_indices = np.zeros(points, np.int64) if filters.first_indices is None else filters.first_indices
        # Filters of one particle fill the blocks of the method together.
        unit = filters.size if filters.size > 1 else self.simulation.method.block
        slices = split_into_jobs(points * filters.size, self._particle_seconds, self._scheduler, unit)
        parts: list[Estimates] = []
        incidents = Incidents()

        def job_of(particles: slice) -> Job:
            some = slice(particles.start // filters.size, particles.stop // filters.size)
            part = {name: values[some] for name, values in design.items()}
            return partial(_run_filters, part, legs, filters._replace(first_indices=first_indices[some]), list(rows))

        def take(part: Estimates) -> None:
            parts.append(part)
            incidents.include(part.incidents)
            show(len(parts) / len(slices))

        self._run_jobs(map(job_of, slices), take)
        return Estimates(
            np.concatenate([part.log_likelihoods for part in parts]),
            np.concatenate([part.reached for part in parts]),
            np.concatenate([part.recorded for part in parts]),
            incidents,
        )


def _run_filters(
    design: Design, legs: Sequence[Leg], filters: Filters, rows: list[int], solver: Solver, stop: NDArray[np.int64]
) -> Estimates:
    """Runs as a job, on a thread or on a worker."""
    assert filters.first_indices is not None
    groups = Groups(np.full(len(filters.first_indices), filters.size))
    indices = np.add.outer(filters.first_indices, np.arange(filters.size)).ravel()
    parameters = {name: groups.each(values) for name, values in design.items()}
    particles = Particles.start(solver, indices, parameters=parameters, stop=stop)
    kind = Weighing if filters.size == 1 else filters.update
    totals = _Totals(groups, rows)
    wanted_legs = takewhile(lambda _: totals.wants_more, legs)
    Filter(particles, kind(solver.simulation, groups, design)).run(wanted_legs, totals.collect)
    return totals.estimates(particles.incidents)


class _Totals:
    """The collector that sums each group's log densities, and keeps some rows of what is recorded."""

    def __init__(self, groups: Groups, rows: list[int]) -> None:
        self._rows = rows
        self._log_likelihoods = np.zeros(len(groups))
        self._reached = np.zeros(len(groups))
        self._recorded = [np.empty((0, len(rows), len(groups)))]
        self._failed = np.zeros(len(groups), bool)

    @property
    def wants_more(self) -> bool:
        """Whether there is anything left to learn. A likelihood of zero stays zero."""
        return bool(self._rows) or bool((self._log_likelihoods > -np.inf).any())

    def collect(self, passage: Passage) -> None:
        for assimilated in passage.assimilated:
            self._log_likelihoods += assimilated.updated.log_densities
            self._reached += self._log_likelihoods > -np.inf
        if self._rows:
            self._recorded.append(passage.recorded[:, self._rows])
            self._failed |= passage.failed

    def estimates(self, incidents: Incidents) -> Estimates:
        recorded = np.where(self._failed, np.nan, np.concatenate(self._recorded)).T
        return Estimates(self._log_likelihoods, self._reached, recorded, incidents)
