"""Starts the one large filter of a forecast, a hindcast or a single likelihood."""

import math
from collections.abc import Collection

import numpy as np

from seston.analysis.filtering.filter import Filter
from seston.analysis.filtering.groups import Groups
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
# A group that goes on from an earlier result needs this many particles.
LEAST_GROUP = 16


def update_named(name: str) -> type[Update]:
    if name not in list(UPDATES):
        raise InputError(f"{option('update')}: cannot be {name!r}. {suggest(str(name), UPDATES)}")
    return UPDATES[name]


def start_filter(
    simulation: Simulation, replicates: range, kind: type[Update], scheduler: Scheduler, *, keep_posterior: bool = True
) -> Filter:
    """Starts a filter whose particles are spread over the threads or the cluster.

    A posterior has learnt from the samples already, and resampling would soon leave only one of its rows. So with
    `keep_posterior`, each of some rows gets a group of particles, and the groups keep their equal weights.
    """
    jobs = ParticleJobs(simulation, len(replicates), scheduler)
    particles = Particles.start(solver_of(simulation), np.array(replicates))
    groups = Groups([len(particles)])
    if keep_posterior:
        particles, groups = _grouped_by_posterior(particles)
    if len(groups) == 1:
        return Filter(particles, kind(simulation, groups, ()), jobs)
    held = simulation.model.inferred
    return Filter(particles, _Replacing(kind(simulation, groups, held), held), jobs)


def _grouped_by_posterior(particles: Particles) -> tuple[Particles, Groups]:
    """Gives particles that have been started, arranged so that each group has one row of the model's posterior."""
    simulation = particles.solver.simulation
    names = simulation.model.inferred
    count = len(particles)
    if not names or count < 2 * LEAST_GROUP:
        return particles, Groups([count])
    # As the ensemble grows, so do both the number of rows and the particles for each.
    number = max(2, round(math.sqrt(count) / 3))
    groups = Groups(np.diff(np.linspace(0, count, number + 1).round()))
    drawn = np.array([particles.parameters[name] for name in names])
    if not (simulation.initial and ("constant", names[0]) in simulation.initial.rows):
        given = dict(zip(names, groups.each(drawn[:, :number]), strict=True))
        return Particles.start(particles.solver, particles.indices, parameters=given), groups
    # The states of an earlier result belong to the rows that they were found with.
    if (drawn == groups.each(drawn[:, groups.firsts])).all():
        return particles, groups
    _, labels, sizes = np.unique(drawn, axis=1, return_inverse=True, return_counts=True)
    if sizes.mean() < LEAST_GROUP:
        return particles, Groups([count])
    particles.resample(np.argsort(labels.ravel(), kind="stable"))
    return particles, Groups(sizes)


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
        return updated._replace(parents=None)
