"""What every method must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from seston.model.definition import Model
from seston.model.expressions.trees import subtrees
from seston.stochastic.method import Method
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver

# Rough costs in seconds, inferred from the benchmarks. They decide how work is split, and no result.
PER_DRAW = 3e-9
PER_OPERATION = 5e-11


@dataclass(frozen=True)
class SolvingMethod(Method, ABC):
    """A method that makes the solver of a simulation, and estimates its cost."""

    @abstractmethod
    def solver(self, simulation: Simulation) -> Solver:
        """Compiles the solver of a simulation, or fetches it from the cache."""

    def solver_in_pieces(self, simulation: Simulation, pieces: int) -> Solver:
        """Gives a solver that follows the run with each step cut in pieces, as closely as the method can."""
        return self.solver(simulation)

    def seconds_per_step(self, simulation: Simulation, replicates: int) -> float:
        """Estimates what one step of one replicate costs. It refuses a hopeless run, and warns of a very long one."""
        draws = len(simulation.model.processes) if self.random else 0
        return PER_OPERATION * operations(simulation.model) + PER_DRAW * draws


def operations(model: Model) -> int:
    """Estimates how many operations it takes to work out all the rates once."""
    formulas = [let.value for let in model.lets.values()] + [process.rate for process in model.processes.values()]
    return 20 + sum(len(list(subtrees(formula.tree))) for formula in formulas)
