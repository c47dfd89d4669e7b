"""Estimates the likelihood of many sets of parameters at once, each with a filter of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.groups import Groups
from seston.analysis.filtering.samples import Visit
from seston.analysis.filtering.setup import Study
from seston.analysis.filtering.updates import Update
from seston.analysis.infer.journal import Journal
from seston.analysis.infer.priors import Priors
from seston.arrays import Floats
from seston.ensembles.planning.options import MAX_REPLICATES
from seston.ensembles.scheduling.cluster import Scheduler
from seston.stochastic.incidents import Incidents
from seston.stochastic.methods import seconds_per_step
from seston.stochastic.particles import Particles
from seston.stochastic.solvers.base import Solver

# More particles than this in one job no longer fit the processor's cache.
JOB_PARTICLES = 2**14


class Likelihood:
    def __init__(self, study: Study, priors: Priors, scheduler: Scheduler, journal: Journal) -> None:
        self.visits, self._priors, self._scheduler, self._journal = study.visits, priors, scheduler, journal
        self.simulation = replace(study.plan.simulation, nan_on_failure=True)
        self._run_jobs = scheduler.job_runner(self.simulation)
        self._step_seconds = seconds_per_step(self.simulation, JOB_PARTICLES)
        self._next_index = self.filters = 0
        # Of the latest estimates: the most visits that any filter came through, and the incidents.
        self.reached, self.incidents = 0, Incidents()

    def __call__(self, scores: Floats, update: type[Update], size: int, *, common: bool = False) -> Floats:
        """The log-likelihood of each [point, parameter], from `size` particles.

        With `common`, all filters have the same random numbers, now and at every other such call.
        """
        self.filters += len(scores)
        if self._next_index + len(scores) * size > MAX_REPLICATES:
            self._next_index = 0
        firsts = np.zeros(len(scores), np.int64) if common else self._next_index + size * np.arange(len(scores))
        self._next_index = max(self._next_index, int(firsts[-1]) + size)
        question = scores, f"{update.name} {size} {firsts[-1]}"
        found = self._journal.answer(question, partial(self._estimate, scores, update, size, firsts))
        self.reached = int(found[1].max())
        return found[0]

    def _estimate(self, scores: Floats, update: type[Update], size: int, firsts: NDArray[np.int64]) -> Floats:
        values, scheduler, self.incidents = self._priors.values(scores), self._scheduler, Incidents()
        by_time = 4 * scheduler.task_seconds / (self._step_seconds * self.simulation.schedule.steps * size)
        most = max(1, int(min(JOB_PARTICLES / size, by_time)))
        # Equal jobs, and the same number for each thread.
        count = min(len(scores), scheduler.threads * -(-len(scores) // (most * scheduler.threads)))
        jobs = (
            partial(_filter_groups, self.visits, update, {n: v[some] for n, v in values.items()}, firsts[some], size)
            for some in np.array_split(np.arange(len(scores)), count)
        )
        done: list[tuple[Floats, Incidents]] = []
        self._run_jobs(jobs, done.append)
        for _, incidents in done:
            self.incidents.include(incidents)
        return np.hstack([found for found, _ in done])


def _filter_groups(
    visits: Sequence[Visit],
    kind: type[Update],
    values: Mapping[str, Floats],
    firsts: NDArray[np.int64],
    size: int,
    solver: Solver,
    stop: NDArray[np.int64],
) -> tuple[Floats, Incidents]:
    """For each group: its log-likelihood, and how many visits it came through."""
    groups, schedule = Groups(np.full(len(firsts), size)), solver.simulation.schedule
    indices, parameters = np.add.outer(firsts, np.arange(size)).ravel(), {n: groups.each(v) for n, v in values.items()}
    particles = Particles.start(solver, indices, parameters=parameters, stop=stop)
    update, found = kind(solver.simulation, groups, values), np.zeros((2, len(groups)))
    for visit in visits:
        (recorded,) = particles.record(visit.time, [schedule.as_float(visit.time)])
        found[0] += update(particles, visit, recorded).log_densities
        found[1] += (alive := found[0] > -np.inf)
        if not alive.any():
            break
    return found, particles.incidents
