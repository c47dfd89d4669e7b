"""Sorts particles by what the Kalman update cannot move: discrete parameters, and the switches that parameters set.

A regression would move such a value to where it cannot be, and would take its effect to be a straight line. So the
particles that agree in all of them form a stratum, which is updated by itself, and the samples weigh the strata.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.groups import Groups
from seston.arrays import Floats
from seston.model.definition import Model
from seston.model.distributions import Distribution
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.trees import Expression, Tree, names_in, subtrees
from seston.model.switches import switch_in
from seston.model.tabulated import FromScipy, Tabulated
from seston.model.values import constant_names, formula_of
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.trial_draws import trial_constants

# These three were chosen by judgement. A longer list of values stands for a continuous distribution.
MOST_LISTED = 100
# A formula that jumps among more values than this, as round(k) may, is about as good as continuous.
MOST_POSITIONS = 10
# Fewer particles give no regression, so each of them is a stratum of its own, and is only weighed.
LEAST_STRATUM = 16


class Stratifier:
    """The discrete ones among some drawn parameters, and the switches that the others set."""

    def __init__(self, simulation: Simulation, drawn: Sequence[str]) -> None:
        self._simulation = simulation
        parameters = simulation.model.parameters
        self.discrete = [name for name in drawn if _is_discrete(parameters[name].distribution)]
        self.continuous = [name for name in drawn if name not in self.discrete]
        self.switches = _switches_of(simulation, self.continuous) if self.continuous else []

    @property
    def is_needed(self) -> bool:
        return bool(self.discrete or self.switches)

    def labels(self, particles: Particles) -> Floats:
        """Gives the values of the discrete parameters and of the switches, as [label, particle]."""
        layout = self._simulation.layout
        own = {name: particles.state[layout.rows["constant", name]] for name in layout.per_replicate_constants}
        values = self._simulation.constants(0) | own
        return np.array([evaluate_arrays(tree, values) for tree in (*self.discrete, *self.switches)], float)

    def sort(self, particles: Particles, groups: Groups) -> tuple[Groups, NDArray[np.intp]]:
        """Sorts the particles within each group. Gives the strata, and the particles' new order."""
        keys = np.vstack([self.labels(particles), groups.each(np.arange(len(groups)))])
        order = np.lexsort(keys)
        particles.resample(order)
        changes = np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1
        sizes = np.diff([0, *changes, len(particles)])
        is_small = sizes < LEAST_STRATUM
        strata = Groups(np.where(is_small, 1, sizes).repeat(np.where(is_small, sizes, 1)))
        return strata, order


def _is_discrete(distribution: Distribution | None) -> bool:
    if isinstance(distribution, Tabulated):
        values = np.array(distribution.values)
        return len(np.unique(values)) <= MOST_LISTED or bool((values == np.rint(values)).all())
    if isinstance(distribution, FromScipy):
        # A discrete distribution gives the same quantile for neighbouring probabilities.
        lower, upper = distribution.quantiles(np.array([0.4321, 0.4321 + 1e-9]), {})
        return bool(lower == upper)
    return False


def _switches_of(simulation: Simulation, names: Sequence[str]) -> list[Tree]:
    """Finds the parts of formulas that are constant in time, and that these parameters make jump among a few values."""
    model = simulation.model
    constants = constant_names(model)
    candidates: dict[Tree, None] = {}
    for formula in _acting_formulas(model):
        for switch in filter(None, map(switch_in, subtrees(formula.tree))):
            used = names_in(switch)
            if used.issubset(constants) and model.sources(used).intersection(names):
                candidates[switch] = None
    if not candidates:
        return []
    values = trial_constants(simulation, 0)
    return [switch for switch in candidates if 1 < len(np.unique(evaluate_arrays(switch, values))) <= MOST_POSITIONS]


def _acting_formulas(model: Model) -> Iterator[Expression]:
    """Gives the formulas that can change a path or a sample. Those of outcomes and measures only look on."""
    onlookers = [outcome.test for outcome in model.outcomes.values()]
    onlookers += [measure.value for measure in model.measures.values()]
    formulas = [formula for formula in model.event_formulas if formula not in onlookers]
    formulas += [*model.rate_formulas, *model.noisy_rates.values()]
    formulas += [state.initial for state in model.states.values()]
    formulas += [observation.distribution for observation in model.observations.values()]
    yield from formulas
    for name in sorted(model.sources(name for formula in formulas for name in formula.names)):
        if name in model.parameters:
            yield from model.parameters[name].formulas
        elif formula := formula_of(model, name):
            yield formula
