"""The model's own forecasts: one filter goes through the samples, and copies branch off it on the way."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.filter import Collector, Filter, Passage
from seston.analysis.filtering.route import legs_through
from seston.analysis.filtering.sampling_times import SamplingTime
from seston.analysis.hindcast.cases import Case
from seston.analysis.hindcast.scores import COLUMNS, Scale, scored
from seston.arrays import Floats
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.scheduling.threads import Job
from seston.stochastic.observing import simulated_samples
from seston.stochastic.particles import Particles
from seston.stochastic.solvers.base import Solver

# The branches that wait for a thread hold no more than this.
WAITING_BYTES = 2**27
# Some cases, by their numbers among all.
Cases = Mapping[int, Case]


def model_scores(
    ensemble: Filter,
    sampling_times: Sequence[SamplingTime],
    cases: Sequence[Case],
    scales: Mapping[str, Scale],
    scheduler: Scheduler,
    collect: Collector,
    show: Callable[[float], None],
) -> Floats:
    """Runs the filter as far as any case needs, and scores its forecasts, as [case, column]. `collect` sees it too."""
    times = [sampling_time.time for sampling_time in sampling_times]
    by_times_taken: dict[int, dict[int, Case]] = {}
    for number, case in enumerate(cases):
        by_times_taken.setdefault(bisect_right(times, case.issued), {})[number] = case
    needed = sampling_times[: max(by_times_taken)]
    branches = _Branches(ensemble.particles, by_times_taken, scales, scheduler, show)
    branches.branch_off()
    ensemble.run(legs_through(needed, ensemble.particles.solver.simulation), collect, branches.collect)
    branches.run_waiting()
    return branches.scores


class _Branches:
    """The collector that copies the particles wherever forecasts are issued, and has the copies run as jobs."""

    def __init__(
        self,
        particles: Particles,
        by_times_taken: Mapping[int, Cases],
        scales: Mapping[str, Scale],
        scheduler: Scheduler,
        show: Callable[[float], None],
    ) -> None:
        self.scores = np.empty((sum(map(len, by_times_taken.values())), COLUMNS))
        self._particles = particles
        self._by_times_taken = by_times_taken
        self._scales = scales
        self._show = show
        self._run_jobs = scheduler.job_runner(particles.solver.simulation)
        self._most_waiting = max(1, min(WAITING_BYTES // particles.state.nbytes, 8 * scheduler.threads))
        self._waiting: list[Job] = []
        self._times_taken = 0
        self._scored = 0

    def collect(self, passage: Passage) -> None:
        self._times_taken += len(passage.assimilated)
        self.branch_off()

    def branch_off(self) -> None:
        """Prepares the forecasts that may use all the samples so far, and no later one."""
        cases = self._by_times_taken.get(self._times_taken)
        if cases:
            self._waiting.append(partial(_score_branch, self._particles.copy(), cases, self._scales))
        if len(self._waiting) == self._most_waiting:
            self.run_waiting()

    def run_waiting(self) -> None:
        self._run_jobs(self._waiting, self._take)
        self._waiting = []
        self._show(self._scored / len(self.scores))

    def _take(self, scores: Mapping[int, Floats]) -> None:
        for number, row in scores.items():
            self.scores[number] = row
        self._scored += len(scores)


def _score_branch(
    particles: Particles, cases: Cases, scales: Mapping[str, Scale], solver: Solver, stop: NDArray[np.int64]
) -> dict[int, Floats]:
    """Runs as a job. The branch is only looked at, so not even a sample's time changes another forecast."""
    simulation = solver.simulation
    by_time: dict[Fraction, list[int]] = {}
    for number, case in cases.items():
        by_time.setdefault(case.time, []).append(number)
    scores = {}

    def collect(passage: Passage) -> None:
        for sampling_time in passage.leg.sampling_times:
            for number in by_time[sampling_time.time]:
                sample = cases[number].sample
                name = sample.observation
                (draws,) = simulated_samples(simulation, name, passage.recorded, passage.leg.times, particles.indices)
                scores[number] = scored(draws, sample, scales[name])

    legs = legs_through(map(SamplingTime, sorted(by_time)), simulation, begin=particles.instant.time)
    Filter(particles.carried_by(solver, stop)).run(legs, collect)
    return scores
