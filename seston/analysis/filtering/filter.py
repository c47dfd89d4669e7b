"""The `Filter`: the only loop over sampling times."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.jobs import ParticleJobs
from seston.analysis.filtering.route import Leg
from seston.analysis.filtering.sampling_times import SamplingTime
from seston.analysis.filtering.updates import Update, Updated
from seston.arrays import Floats
from seston.stochastic.particles import Particles


class Assimilated(NamedTuple):
    """One sampling time that has weighed the particles."""

    sampling_time: SamplingTime
    # [quantity, particle], before the update.
    recorded: Floats
    updated: Updated


class Passage(NamedTuple):
    """What happened on one leg."""

    leg: Leg
    # [time, quantity, particle], before any update.
    recorded: Floats
    assimilated: list[Assimilated]
    # The particles that have met a fault, in a search among parameters.
    failed: NDArray[np.bool_]


# It is shown each leg, once the particles have been updated. It keeps what its command needs.
Collector = Callable[[Passage], None]


class Filter:
    """Particles that follow samples. A deterministic model is a filter of one particle.

    Without `jobs`, the particles advance in the caller's thread, as they do where the whole filter is one job. Without
    an `update`, they can only be looked at.
    """

    def __init__(self, particles: Particles, update: Update | None = None, jobs: ParticleJobs | None = None) -> None:
        self.particles = particles
        self.update = update
        self._jobs = jobs

    def run(self, legs: Iterable[Leg], *collectors: Collector) -> None:
        """Takes the particles along some legs. A leg is asked for only once the collectors have seen the one before."""
        for leg in legs:
            particles = self.particles.copy() if leg.aside else self.particles
            recorded = self._jobs.record(particles, leg) if self._jobs else particles.record(leg.until, leg.times)
            at_sampling_times = recorded[len(leg.times) - len(leg.sampling_times) :]
            assimilated = []
            for sampling_time, values in zip(leg.sampling_times, at_sampling_times, strict=True):
                if sampling_time.samples:
                    assert self.update
                    updated = self.update(particles, sampling_time, values)
                    assimilated.append(Assimilated(sampling_time, values, updated))
            passage = Passage(leg, recorded, assimilated, particles.failed)
            for collect in collectors:
                collect(passage)
