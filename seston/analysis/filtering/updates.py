"""What a visit's samples do to the particles: the interface, and the particle filter's own update."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.groups import Groups
from seston.analysis.filtering.samples import Sample, Visit
from seston.arrays import Floats
from seston.stochastic.densities import DENSITIES, Density
from seston.stochastic.jit import routines
from seston.stochastic.jit.sizes import UNIFORM
from seston.stochastic.observing import argument_rows
from seston.stochastic.particles import Particles
from seston.stochastic.sampling.streams import stream_key
from seston.stochastic.simulation import Simulation


class Updated(NamedTuple):
    """What one visit did."""

    # For each group: the log density of its samples given the earlier ones, and the effective number of particles.
    log_densities: Floats
    effective: Floats
    # The sample that the particles explain least well.
    hardest: Sample
    # By how many standard deviations a Kalman update found it off.
    surprise: float = 0.0
    # What a Kalman update added to each state, on average.
    added: Floats | None = None
    # Of each particle, if the update only copied them.
    parents: NDArray[np.int64] | None = None


class Update(ABC):
    name: ClassVar[str]

    def __init__(self, simulation: Simulation, groups: Groups, held: Collection[str]) -> None:
        """The `held` parameters have one value in each group."""
        self.simulation, self.groups, self.held = simulation, groups, held
        self._rows = argument_rows(simulation.model)

    @abstractmethod
    def __call__(self, particles: Particles, visit: Visit, recorded: Floats) -> Updated:
        """`recorded` is [quantity, particle], at the visit. A group that cannot explain a sample stays as it is."""

    def law_of(self, sample: Sample, recorded: Floats) -> tuple[Density, list[Floats]]:
        kind = self.simulation.model.observations[sample.observation].kind
        return DENSITIES[kind], list(recorded[self._rows[sample.observation]])


class Resampling(Update):
    """Each particle gets copies in proportion to the density that it gives the samples."""

    name = "particle"

    def __call__(self, particles: Particles, visit: Visit, recorded: Floats) -> Updated:
        weights = []
        for sample in visit.samples:
            density, arguments = self.law_of(sample, recorded)
            weights.append(density.log_weights(sample.value, sample.limit, arguments))
        key, leaders = stream_key(self.simulation.seed, "resampling"), particles.indices[self.groups.edges[:-1]]
        (uniforms,) = routines.variates(UNIFORM, key, float(visit.time), leaders)
        parents, log_densities, effective = routines.resample_groups(
            sum(weights[1:], weights[0]), self.groups.edges, uniforms
        )
        particles.resample(parents)
        hardest = int(np.argmin([each.max() for each in weights])) if len(weights) > 1 else 0
        return Updated(log_densities, effective, visit.samples[hardest], parents=parents)
