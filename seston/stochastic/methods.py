"""Chooses the engine for a simulation's method."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from seston.model.series import Floats
from seston.stochastic.layout import Layout
from seston.stochastic.simulation import Simulation
from seston.stochastic.stepper import Stepper


class Method(Protocol):
    simulation: Simulation
    layout: Layout

    def advance(
        self, scenario: int, replicates: range, window: range, carried: Floats, stop: NDArray[np.int64]
    ) -> Floats: ...


def method_of(simulation: Simulation) -> Method:
    """It is compiled, or fetched from the cache, and may be used by many threads."""
    if simulation.method == "ode":
        from seston.stochastic.ode import Integrator  # SciPy's solvers are slow to import.

        return Integrator(simulation)
    return Stepper(simulation)
