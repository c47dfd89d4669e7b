"""The `poisson` method: in each step, each process draws an exact Poisson count."""

from dataclasses import dataclass

from seston.stochastic.methods.base import SolvingMethod
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.stepper import Stepper


@dataclass(frozen=True)
class Poisson(SolvingMethod):
    """Tau-leaping, with exact Poisson counts."""

    name = "poisson"
    random = True

    def solver(self, simulation: Simulation) -> Solver:
        return Stepper(simulation, random=True)

    def solver_in_pieces(self, simulation: Simulation, pieces: int) -> Solver:
        return Stepper(simulation, random=True, pieces=pieces)
