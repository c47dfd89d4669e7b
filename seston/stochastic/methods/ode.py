"""The `ode` method: the differential equations, solved to a tolerance."""

from dataclasses import dataclass

from seston.model.definition import Model
from seston.stochastic.jit.sizes import ODE_LEG_STEPS
from seston.stochastic.methods.base import Method
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver

# A rough cost in seconds, inferred from the benchmarks. It decides how work is split, and no result.
PER_STEP = 3e-4


@dataclass(frozen=True)
class Ode(Method):
    name = "ode"
    random = False
    stepped = False
    leaps = False
    block = 1
    pause_steps = ODE_LEG_STEPS

    def solver(self, simulation: Simulation) -> Solver:
        from seston.stochastic.solvers.integrator import Integrator  # SciPy's solvers are slow to import.

        return Integrator(simulation)

    def needs_step(self, model: Model) -> bool:
        return False

    def seconds_per_step(self, simulation: Simulation, replicates: int) -> float:
        return PER_STEP
