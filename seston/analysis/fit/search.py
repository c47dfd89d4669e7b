"""Searches the whole unit cube for the valley of a function that is cheap at many points at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from seston.arrays import Floats
from seston.errors import SimulationError
from seston.messages import command

GENERATIONS = 100
# What the function counts as where the model fails.
FAILED = 1e100


class GlobalSearch(NamedTuple):
    """A search by differential evolution."""

    start: Floats
    # About how many points a generation has.
    population: int
    seed: int
    # It is called with the share of the work that is done.
    show: Callable[[float], None]

    def lowest(self, function: Callable[[Floats], Floats], spread: float, relative_spread: float) -> Floats:
        """Gives the best point, once a generation's values have an sd within `spread` plus a share of their mean.

        The function takes [point, parameter].
        """

        def report(intermediate_result: optimize.OptimizeResult) -> None:
            self.show(0.95 * intermediate_result.nit / GENERATIONS)

        best = optimize.differential_evolution(
            lambda points: function(np.transpose(points)),
            [(0, 1)] * len(self.start),
            x0=self.start,
            strategy="randtobest1bin",
            popsize=max(self.population // len(self.start), 10),
            maxiter=GENERATIONS,
            recombination=0.9,
            tol=relative_spread,
            atol=spread,
            rng=self.seed,
            callback=report,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        if best.fun >= FAILED:
            raise SimulationError(
                "The model fails, or cannot give the samples, for every set of parameters that was tried. "
                f"{command('run')} says why a model fails, and {command('forecast')} names a sample that it "
                "cannot give."
            )
        return best.x
