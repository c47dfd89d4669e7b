"""The `ode` method: the differential equations, solved to a tolerance."""

from dataclasses import dataclass

from seston.model.definition import Model
from seston.model.schedule import Schedule
from seston.stochastic.methods.base import PER_OPERATION, SolvingMethod, operations
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.integrator import Integrator

# Roughly how often a run works out the rates, inferred from the benchmarks. It only decides how work is split.
EVALUATIONS = 1e5
# The solver starts afresh after so many saves, so that they need not all be held in memory.
LEG_SAVES = 4096


@dataclass(frozen=True)
class Ode(SolvingMethod):
    """The differential equations, solved with adaptive steps."""

    name = "ode"
    random = False
    stepped = False
    leaps = False

    def solver(self, simulation: Simulation) -> Solver:
        return Integrator(simulation)

    def pause_steps(self, schedule: Schedule) -> int:
        return LEG_SAVES * schedule.stride

    def needs_step(self, model: Model) -> bool:
        return False

    def seconds_per_step(self, simulation: Simulation, replicates: int) -> float:
        return EVALUATIONS * PER_OPERATION * operations(simulation.model) / simulation.schedule.steps
