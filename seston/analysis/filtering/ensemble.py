"""Starts the one large filter of a forecast, a hindcast or a single likelihood."""

from collections.abc import Collection

import numpy as np

from seston.analysis.filtering.arrangement import Arrangement
from seston.analysis.filtering.filter import Filter
from seston.analysis.filtering.jobs import ParticleJobs
from seston.analysis.filtering.kalman import Kalman
from seston.analysis.filtering.sampling_times import SamplingTime
from seston.analysis.filtering.updates import Resampling, Update, Updated
from seston.arrays import Floats
from seston.ensembles.scheduling.cluster import Scheduler
from seston.errors import InputError, suggest
from seston.messages import option
from seston.stochastic.methods import solver_of
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation

UPDATES: dict[str, type[Update]] = {update.name: update for update in (Resampling, Kalman)}


def update_named(name: str) -> type[Update]:
    if name not in list(UPDATES):
        raise InputError(f"{option('update')}: cannot be {name!r}. {suggest(str(name), UPDATES)}")
    return UPDATES[name]


def start_filter(simulation: Simulation, arrangement: Arrangement, kind: type[Update], scheduler: Scheduler) -> Filter:
    """Starts a filter whose particles are spread over the threads or the cluster."""
    jobs = ParticleJobs(simulation, arrangement.particles, scheduler)
    particles = Particles.start(solver_of(simulation), arrangement.indices, parameters=arrangement.parameters)
    if arrangement.order is not None:
        particles.resample(arrangement.order)
    groups = arrangement.groups
    if len(groups) == 1:
        return Filter(particles, kind(simulation, groups, ()), jobs)
    held = simulation.model.inferred
    return Filter(particles, _Replacing(kind(simulation, groups, held), held), jobs)


class _Replacing(Update):
    """An update after which the groups that cannot give the samples take the particles of other groups."""

    def __init__(self, update: Update, held: Collection[str]) -> None:
        super().__init__(update.simulation, update.groups, held)
        self._update = update

    def __call__(self, particles: Particles, sampling_time: SamplingTime, recorded: Floats) -> Updated:
        updated = self._update(particles, sampling_time, recorded)
        lost = updated.log_densities == -np.inf
        if lost.all() or not lost.any():
            return updated
        edges = self.groups.edges
        donors = np.flatnonzero(~lost)
        parents = np.arange(len(particles))
        for number, group in enumerate(np.flatnonzero(lost)):
            donor = donors[number % len(donors)]
            donated = np.arange(edges[donor], edges[donor + 1])
            parents[edges[group] : edges[group + 1]] = np.resize(donated, self.groups.sizes[group])
        particles.resample(parents)
        return updated._replace(parents=None if updated.parents is None else updated.parents[parents])
