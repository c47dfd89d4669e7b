"""The course of a forecast: through the samples, and on through the days ahead."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.filter import Filter, record_part
from seston.analysis.filtering.samples import Visit
from seston.analysis.forecast.recorder import Recorder
from seston.arrays import Floats
from seston.ensembles.scheduling.cluster import Scheduler
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.stochastic.methods import solver_of
from seston.stochastic.particles import Particles
from seston.stochastic.solvers.base import Solver

Show = Callable[[Fraction], None]


def last_save_until(schedule: Schedule, time: Fraction) -> int:
    """Its boundary. The run's end counts only if a whole step leads to it."""
    boundary = min(schedule.boundary_before(time), schedule.steps - (schedule.duration % schedule.step != 0))
    saves = schedule.saves_before(boundary + 1)
    found = int(schedule.saved_boundaries(range(saves - 1, saves))[0])
    return found if found <= boundary else int(schedule.saved_boundaries(range(saves - 2, saves - 1))[0])


def through_samples(
    filtered: Filter, visits: Sequence[Visit], pause: Fraction, recorder: Recorder, show: Show
) -> Floats:
    """Gives the particles' state at the time `pause`. A save at a visit is made after its update."""
    particles, schedule = filtered.particles, filtered.particles.solver.simulation.schedule
    stops = {pause: Visit(pause, ())} | {visit.time: visit for visit in visits}
    for _, visit in sorted(stops.items()):
        time = schedule.as_float(visit.time)
        while not (due := recorder.due_before(time))[1]:
            recorder.add(filtered.record(schedule.meant_time(due[0][-1]), due[0]), particles)
        recorded = filtered.record(visit.time, [*due[0], time])
        recorder.add(recorded[:-1], particles)
        parents = filtered.take(visit, recorded[-1]) if visit.samples else None
        if parents is not None and recorder.is_due(time) and visit is not visits[-1]:
            recorder.add(recorded[-1:].take(parents, axis=2), particles)
        if visit.time == pause:
            paused = particles.state.copy()
        show(visit.time)
    return paused


def through_days_ahead(
    filtered: Filter, members: Sequence[Mapping[str, Series]], scheduler: Scheduler, recorder: Recorder, show: Show
) -> None:
    """The members of the weather are dealt out to the particles in turn."""
    particles, simulation = filtered.particles, filtered.particles.solver.simulation
    run_jobs, count, turn = scheduler.job_runner(simulation), len(particles), len(members)
    particles.restart_outcomes()
    while saves := recorder.due_before(math.inf)[0]:
        until = simulation.schedule.meant_time(saves[-1])
        reach = turn * filtered.job_size(until, scheduler.threads, scheduler.task_seconds)
        places = [
            slice(first, first - member + reach, turn)
            for member in range(turn)
            for first in range(member, count, reach)
        ]
        done: list[tuple[Particles, Floats]] = []
        own = [members[each.start % turn] if turn > 1 else None for each in places]
        jobs = (
            partial(_under_weather, series, particles.copy(each), until, saves)
            for each, series in zip(places, own, strict=True)
        )
        run_jobs(jobs, done.append)
        recorded = np.empty((len(saves), len(simulation.model.recorded), count))
        for each, (_, values) in zip(places, done, strict=True):
            recorded[:, :, each] = values
        particles.rejoin([(each, part) for each, (part, _) in zip(places, done, strict=True)])
        recorder.add(recorded, particles)
        show(until)


def _under_weather(
    series: Mapping[str, Series] | None,
    part: Particles,
    until: Fraction,
    saves: Sequence[float],
    solver: Solver,
    stop: NDArray[np.int64],
) -> tuple[Particles, Floats]:
    if series is not None:
        solver = solver_of(replace(solver.simulation, series=series))
    return record_part(part, until, saves, solver, stop)
