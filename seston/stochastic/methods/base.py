"""What every method says of itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from seston.model.definition import Model
from seston.model.expressions.trees import subtrees
from seston.model.schedule import Schedule
from seston.stochastic.jit.sizes import BLOCK
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver

# Rough costs in seconds, inferred from the benchmarks. They decide how work is split, and no result.
PER_DRAW, PER_OPERATION = 3e-9, 5e-11


@dataclass(frozen=True)
class Method(ABC):
    """A method's fields are its settings, which a result records."""

    name: ClassVar[str]
    # Whether births and deaths are random, so that populations are whole numbers.
    random: ClassVar[bool]
    # Whether time goes in steps. Then a series is averaged over each step, and a forcing can have noise.
    stepped: ClassVar[bool] = True
    # Whether every rate is held for a whole step, so that the mean has the error of Euler's method.
    leaps: ClassVar[bool] = True
    # How many replicates advance together.
    block: ClassVar[int] = BLOCK

    @abstractmethod
    def solver(self, simulation: Simulation) -> Solver:
        """It is compiled, or fetched from the cache."""

    def pause_steps(self, schedule: Schedule) -> int:
        """A run gives the same bits if it is paused only at multiples of this many steps."""
        return 1

    def needs_step(self, model: Model) -> bool:
        """Whether the length of the step changes the answer for this model."""
        return True

    def seconds_per_step(self, simulation: Simulation, replicates: int) -> float:
        """Roughly, for one replicate. It refuses a run that is hopeless, and warns of one that is very long."""
        model = simulation.model
        return PER_OPERATION * operations(model) + PER_DRAW * len(model.processes) * self.random


def operations(model: Model) -> int:
    """Roughly how many it takes to work out all the rates once."""
    formulas = [let.value for let in model.lets.values()] + [process.rate for process in model.processes.values()]
    return 20 + sum(len(list(subtrees(formula.tree))) for formula in formulas)
