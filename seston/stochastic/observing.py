"""Takes simulated samples of replicates, from what a solver has recorded."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.model.definition import Model
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.trees import Tree, names_in
from seston.stochastic.jit import routines
from seston.stochastic.sampling.streams import stream_key
from seston.stochastic.simulation import Simulation
from seston.stochastic.trial_draws import trial_constants


def argument_rows(model: Model) -> dict[str, slice]:
    """Gives the rows of each observation's arguments among the recorded quantities."""
    rows = {}
    first = len(model.saved)
    for name, observation in model.observations.items():
        rows[name] = slice(first, first + len(observation.arguments))
        first = rows[name].stop
    return rows


def simulated_samples(
    simulation: Simulation, name: str, recorded: Floats, times: Sequence[float], indices: NDArray[np.uint64]
) -> Floats:
    """Draws samples of one observation, as [save, replicate]. `recorded` is [save, quantity, replicate]."""
    from seston.stochastic.densities import DENSITIES  # It needs SciPy, which is slow to import.

    def variates(kind: int, *given: Floats) -> Floats:
        return routines.variates(kind, stream_key(simulation.seed, f"sample {kind}", name), times, indices, *given)

    arguments = recorded[:, argument_rows(simulation.model)[name]].swapaxes(0, 1)
    return DENSITIES[simulation.model.observations[name].kind].samples(variates, list(arguments))


def moment_orders(simulation: Simulation, scenario: int) -> dict[str, float]:
    """Gives, for each output of samples with heavy tails, the order from which its moments do not exist."""
    if not simulation.model.observations:
        return {}
    from seston.stochastic.densities import DENSITIES  # It needs SciPy, which is slow to import.

    heavy = [each for each in simulation.model.observations.values() if DENSITIES[each.kind].has_heavy_tails]
    constants = trial_constants(simulation, scenario) if heavy else {}

    def values_of(tree: Tree) -> Floats:
        """Takes an argument that changes in time to come close to zero, where a tail is heaviest."""
        is_constant = names_in(tree).issubset(constants)
        return np.asarray(evaluate_arrays(tree, constants) if is_constant else math.ulp(0))

    orders = {}
    for observation in heavy:
        tails = DENSITIES[observation.kind].tails([values_of(tree) for tree in observation.arguments])
        orders[observation.simulated.name] = tails.order
    return orders


def outputs_of(simulation: Simulation, recorded: Floats, times: Sequence[float], indices: NDArray[np.uint64]) -> Floats:
    """Gives the saved quantities and a simulated sample of each observation, as [save, output, replicate]."""
    names = simulation.model.observations
    if not names:
        return recorded
    samples = [simulated_samples(simulation, name, recorded, times, indices)[:, None] for name in names]
    return np.concatenate([recorded[:, : simulation.layout.saved], *samples], axis=1)
