"""The model's own forecasts: one filter goes through the samples, and a copy branches off it after each visit."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.filter import Filter
from seston.analysis.filtering.samples import Sample, Visit
from seston.analysis.hindcast.scores import Scale, scored
from seston.arrays import Floats
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.scheduling.threads import Job
from seston.stochastic.observing import simulated_samples
from seston.stochastic.particles import Particles
from seston.stochastic.solvers.base import Solver

# The branches that wait for a thread hold no more than this.
WAITING_BYTES = 2**27


class Case(NamedTuple):
    """One sample, to be forecast at one lead."""

    lead: int
    time: Fraction
    sample: Sample
    # Samples up to this time may be used.
    issued: Fraction


def model_scores(
    filtered: Filter,
    visits: Sequence[Visit],
    cases: Sequence[Case],
    scales: Mapping[str, Scale],
    scheduler: Scheduler,
    show: Callable[[float], None],
) -> Floats:
    """[case, measure]"""
    particles, times = filtered.particles, [visit.time for visit in visits]
    simulation, by_visits = particles.solver.simulation, dict[int, list[int]]()
    for number, case in sorted(enumerate(cases), key=lambda each: each[1].time):
        by_visits.setdefault(bisect_right(times, case.issued), []).append(number)
    run_jobs, found, waiting = scheduler.job_runner(simulation), list[Floats](), list[Job]()
    most = max(1, min(WAITING_BYTES // particles.state.nbytes, 8 * scheduler.threads))
    for taken in range(max(by_visits) + 1):
        if taken:
            visit = visits[taken - 1]
            filtered.take(visit, filtered.record(visit.time, [simulation.schedule.as_float(visit.time)])[0])
        if taken in by_visits:
            waiting.append(partial(_branch, particles.copy(), [cases[n] for n in by_visits[taken]], scales))
        if len(waiting) == most or taken == max(by_visits):
            run_jobs(waiting, found.extend)
            waiting = []
            show(len(found) / len(cases))
    return np.array(found)[np.argsort([number for _, numbers in sorted(by_visits.items()) for number in numbers])]


def _branch(
    particles: Particles, cases: Sequence[Case], scales: Mapping[str, Scale], solver: Solver, stop: NDArray[np.int64]
) -> list[Floats]:
    """Only a copy takes the part of a step that leads to a sample, so not even its time changes another forecast."""
    particles, schedule, found = particles.carried_by(solver, stop), solver.simulation.schedule, []
    for case in cases:
        particles.advance(max(particles.instant.time, schedule.time_of(schedule.boundary_before(case.time))))
        name, times = case.sample.observation, [schedule.as_float(case.time)]
        recorded = particles.copy().record(case.time, times)
        (draws,) = simulated_samples(solver.simulation, name, recorded, times, particles.indices)
        found.append(scored(draws, case.sample, scales[name]))
    return found
