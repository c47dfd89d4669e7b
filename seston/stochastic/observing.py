"""Takes simulated samples of replicates, from what a solver has recorded."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.model.definition import Model
from seston.stochastic.jit import routines
from seston.stochastic.sampling.streams import stream_key
from seston.stochastic.simulation import Simulation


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


def outputs_of(simulation: Simulation, recorded: Floats, times: Sequence[float], indices: NDArray[np.uint64]) -> Floats:
    """Gives the saved quantities and a simulated sample of each observation, as [save, output, replicate]."""
    names = simulation.model.observations
    if not names:
        return recorded
    samples = [simulated_samples(simulation, name, recorded, times, indices)[:, None] for name in names]
    return np.concatenate([recorded[:, : simulation.layout.saved], *samples], axis=1)
