"""The `euler` method: the step of `poisson`, with every count replaced by its mean."""

from dataclasses import dataclass

from seston.stochastic.methods.base import SolvingMethod
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.stepper import Stepper


@dataclass(frozen=True)
class Euler(SolvingMethod):
    """Euler's method, in which every process moves its mean amount."""

    name = "euler"
    random = False

    def solver(self, simulation: Simulation) -> Solver:
        return Stepper(simulation, random=False)

    def solver_in_pieces(self, simulation: Simulation, pieces: int) -> Solver:
        return Stepper(simulation, random=False, pieces=pieces)
