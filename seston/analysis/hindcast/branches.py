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
from seston.io.tables.samples import Sample
from seston.stochastic.densities import DENSITIES
from seston.stochastic.observing import argument_rows, simulated_samples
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
        if case.counts:
            by_times_taken.setdefault(bisect_right(times, case.issued), {})[number] = case
    needed = sampling_times[: max(by_times_taken)]
    branches = _Branches(ensemble.particles, by_times_taken, scales, scheduler, show)
    ensemble.run(legs_through(needed, ensemble.particles.solver.simulation), collect, branches.collect)
    branches.run_waiting()
    scores = np.full((len(cases), COLUMNS), np.nan)
    scores[list(branches.scores)] = list(branches.scores.values())
    return scores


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
        # By the number of the case.
        self.scores: dict[int, Floats] = {}
        self._count = sum(map(len, by_times_taken.values()))
        self._particles = particles
        self._by_times_taken = by_times_taken
        self._scales = scales
        self._show = show
        self._run_jobs = scheduler.job_runner(particles.solver.simulation)
        self._most_waiting = max(1, min(WAITING_BYTES // particles.state.nbytes, 8 * scheduler.threads))
        self._waiting: list[Job] = []
        self._times_taken = 0

    def collect(self, passage: Passage) -> None:
        self._times_taken += len(passage.assimilated)
        self._branch_off()

    def _branch_off(self) -> None:
        """Prepares the forecasts that may use all the samples so far, and no later one."""
        cases = self._by_times_taken.get(self._times_taken)
        if cases:
            self._waiting.append(partial(_score_branch, self._particles.copy(), cases, self._scales))
        if len(self._waiting) == self._most_waiting:
            self.run_waiting()

    def run_waiting(self) -> None:
        self._run_jobs(self._waiting, self.scores.update)
        self._waiting = []
        self._show(len(self.scores) / self._count)


def _score_branch(
    particles: Particles, cases: Cases, scales: Mapping[str, Scale], solver: Solver, stop: NDArray[np.int64]
) -> dict[int, Floats]:
    """Runs as a job. The branch is only looked at, so not even a sample's time changes another forecast."""
    simulation = solver.simulation
    by_time: dict[Fraction, list[int]] = {}
    for number, case in cases.items():
        by_time.setdefault(case.time, []).append(number)
    rows = argument_rows(simulation.model)
    scores = {}

    def score(sample: Sample, passage: Passage) -> Floats:
        name = sample.observation
        (draws,) = simulated_samples(simulation, name, passage.recorded, passage.leg.times, particles.indices)
        density = DENSITIES[simulation.model.observations[name].kind]
        tails = density.tails(list(passage.recorded[0, rows[name]]))
        return scored(draws, sample, scales[name], has_mean=tails.order > 1, has_log_mean=tails.log_order > 1)

    def collect(passage: Passage) -> None:
        for sampling_time in passage.leg.sampling_times:
            for number in by_time[sampling_time.time]:
                scores[number] = score(cases[number].sample, passage)

    legs = legs_through(map(SamplingTime, sorted(by_time)), simulation, begin=particles.instant.time)
    Filter(particles.carried_by(solver, stop)).run(legs, collect)
    return scores
