"""What a method can do. A `Simulation` and its solver need to know only this much of their method."""

from dataclasses import dataclass
from typing import ClassVar

from seston.model.definition import Model
from seston.model.schedule import Schedule
from seston.stochastic.jit.sizes import BLOCK


@dataclass(frozen=True)
class Method:
    """A way to advance replicates. Its fields are its settings, which a result records.

    Every method is a `SolvingMethod` in `methods/`, which adds the parts that need a simulation.
    """

    name: ClassVar[str]
    # Whether births and deaths are random, so that populations are whole numbers.
    random: ClassVar[bool]
    # Whether time goes in steps. Then a series is averaged over each step, and a forcing can have noise.
    stepped: ClassVar[bool] = True
    # Whether every rate is held for a whole step, so that the mean has the error of Euler's method.
    leaps: ClassVar[bool] = True
    # How many replicates advance together.
    block: ClassVar[int] = BLOCK

    def pause_steps(self, schedule: Schedule) -> int:
        """Gives a number of steps. A run gives the same bits if it is paused only at multiples of that."""
        return 1

    def needs_step(self, model: Model) -> bool:
        """Tells whether the length of the step changes the answer for this model."""
        return True
