"""Draws a model's parameters many times, to learn which values its constants can take."""

from typing import Any

import numpy as np

from seston.model.values import per_replicate_values
from seston.stochastic.simulation import Simulation

TRIAL_DRAWS = 4096


def trial_constants(simulation: Simulation, scenario: int) -> dict[str, Any]:
    """Gives every constant, with many values for each that differs between replicates.

    The draws do not depend on the seed or on the replicates, so all parts of a run come to the same conclusions.
    """
    model = simulation.model
    random = np.random.default_rng(0)
    uniforms = {name: random.random(TRIAL_DRAWS) for name in model.drawn}
    differing = simulation.layout.per_replicate_constants
    return per_replicate_values(model, differing, simulation.constants(scenario), uniforms)
