"""The `normal` method: as `poisson`, but with Friedman's rounded normal approximation for large counts."""

from dataclasses import dataclass

from seston.stochastic.methods.base import SolvingMethod
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.stepper import Stepper


@dataclass(frozen=True)
class Normal(SolvingMethod):
    """Tau-leaping, with the normal approximation for counts above a mean."""

    name = "normal"
    random = True

    # The mean above which a count is approximated.
    normal_above: float

    def solver(self, simulation: Simulation) -> Solver:
        return Stepper(simulation, random=True, normal_above=self.normal_above)

    def solver_in_pieces(self, simulation: Simulation, pieces: int) -> Solver:
        return Stepper(simulation, random=True, normal_above=self.normal_above, pieces=pieces)
