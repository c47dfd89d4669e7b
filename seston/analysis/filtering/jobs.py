"""Spreads the particles of one large filter over threads or a cluster, one leg at a time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.route import Leg
from seston.arrays import Floats
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.scheduling.sizing import split_into_jobs
from seston.model.series import Series
from seston.stochastic.methods import seconds_per_step, solver_of
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver


class ParticleJobs:
    """The jobs that take one set of particles along a leg. No split changes a bit of the result."""

    def __init__(self, simulation: Simulation, count: int, scheduler: Scheduler) -> None:
        self._simulation = simulation
        self._scheduler = scheduler
        self._step_seconds = seconds_per_step(simulation, count)
        self._run_jobs = scheduler.job_runner(simulation)

    def record(self, particles: Particles, leg: Leg) -> Floats:
        """Advances the particles along a leg, and gives what was recorded, as [time, quantity, particle]."""
        steps = float((leg.until - particles.instant.time) / self._simulation.schedule.step)
        slices = split_into_jobs(
            len(particles), steps * self._step_seconds, self._scheduler, self._simulation.method.block
        )
        if len(slices) == 1 and self._scheduler.is_local and not leg.weather:
            return particles.record(leg.until, leg.times)

        job_size = max(job.stop - job.start for job in slices)
        job_places = _deal_out(len(particles), max(len(leg.weather), 1), job_size)
        jobs = (
            partial(
                _record_part,
                particles.copy(places),
                Leg(leg.until, leg.times),
                leg.weather[places.start % len(leg.weather)] if leg.weather else None,
            )
            for places in job_places
        )
        done: list[tuple[Particles, Floats]] = []
        self._run_jobs(jobs, done.append)
        recorded = np.empty((len(leg.times), len(self._simulation.model.recorded), len(particles)))
        for places, (_, values) in zip(job_places, done, strict=True):
            recorded[:, :, places] = values
        particles.rejoin([(places, part) for places, (part, _) in zip(job_places, done, strict=True)])
        return recorded


def _deal_out(count: int, members: int, job_size: int) -> list[slice]:
    """Gives the places of each job's particles. They share one member of the weather, and the members take turns."""
    reach = members * job_size
    return [slice(first, first + reach, members) for member in range(members) for first in range(member, count, reach)]


def _record_part(
    part: Particles, leg: Leg, weather: Mapping[str, Series] | None, solver: Solver, stop: NDArray[np.int64]
) -> tuple[Particles, Floats]:
    """Runs as a job, on a thread or on a worker."""
    if weather is not None:
        solver = solver_of(replace(solver.simulation, series=weather))
    part = part.carried_by(solver, stop)
    return part, part.record(leg.until, leg.times)
