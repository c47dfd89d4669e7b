"""What the samples of one time do to the particles: the interface, and the particle filter's own update."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.groups import Groups
from seston.analysis.filtering.sampling_times import SamplingTime
from seston.arrays import Floats
from seston.io.tables.samples import Sample
from seston.stochastic.densities import DENSITIES, Density
from seston.stochastic.jit import routines
from seston.stochastic.jit.sizes import UNIFORM
from seston.stochastic.observing import argument_rows
from seston.stochastic.particles import Particles
from seston.stochastic.sampling.streams import stream_key
from seston.stochastic.simulation import Simulation


class Updated(NamedTuple):
    """What the samples of one time did."""

    # For each group: the log density of its samples given the earlier ones, and the effective number of particles.
    log_densities: Floats
    effective: Floats
    # The sample that the particles explain least well.
    worst_sample: Sample
    # By how many standard deviations a Kalman update found that sample off.
    standardised_innovation: float = 0.0
    # What a Kalman update added to each state, on average.
    added: Floats | None = None
    # The parent of each particle, if the update only copied them.
    parents: NDArray[np.int64] | None = None
    # The same, if the update has copied them and moved them too.
    origins: NDArray[np.int64] | None = None


class Update(ABC):
    """A way to weigh groups of particles by samples, and to bring them closer to those."""

    name: ClassVar[str]

    def __init__(self, simulation: Simulation, groups: Groups, held: Collection[str]) -> None:
        """Prepares for groups in each of which the `held` parameters have one value."""
        self.simulation = simulation
        self.groups = groups
        self._rows = argument_rows(simulation.model)

    @abstractmethod
    def __call__(self, particles: Particles, sampling_time: SamplingTime, recorded: Floats) -> Updated:
        """Updates the particles, given what was recorded of them at that time, as [quantity, particle].

        A group that cannot explain a sample stays as it is.
        """

    def distribution_of(self, sample: Sample, recorded: Floats) -> tuple[Density, list[Floats]]:
        """Gives the density of a sample, and its arguments for each particle."""
        kind = self.simulation.model.observations[sample.observation].kind
        return DENSITIES[kind], list(recorded[self._rows[sample.observation]])

    def weigh(self, sampling_time: SamplingTime, recorded: Floats) -> tuple[Floats, Sample]:
        """Gives each particle's log density of all the samples, and the sample that is explained least well."""
        by_sample = []
        for sample in sampling_time.samples:
            density, arguments = self.distribution_of(sample, recorded)
            log_weights = density.log_weights(sample.value, sample.limit, arguments)
            by_sample.append(log_weights if sample.weight == 1 else sample.weight * log_weights)
        first, *others = by_sample
        worst = int(np.argmin([log_weights.max() for log_weights in by_sample])) if others else 0
        return sum(others, first), sampling_time.samples[worst]


class Resampling(Update):
    """The particle filter's update: a particle gets copies in proportion to the density that it gives the samples."""

    name = "particle"

    def __call__(self, particles: Particles, sampling_time: SamplingTime, recorded: Floats) -> Updated:
        log_weights, worst_sample = self.weigh(sampling_time, recorded)
        key = stream_key(self.simulation.seed, "resampling")
        (uniforms,) = routines.variates(UNIFORM, key, float(sampling_time.time), particles.indices[self.groups.firsts])
        parents, log_densities, effective = routines.resample_groups(log_weights, self.groups.edges, uniforms)
        particles.resample(parents)
        return Updated(log_densities, effective, worst_sample, parents=parents)


class Weighing(Update):
    """The update of filters that have one particle each. Samples cannot move such a filter, and only weigh it."""

    def __call__(self, particles: Particles, sampling_time: SamplingTime, recorded: Floats) -> Updated:
        log_weights, worst_sample = self.weigh(sampling_time, recorded)
        return Updated(log_weights, np.isfinite(log_weights).astype(float), worst_sample)
