"""What SBML's reactions do to its species, and which of those are counts."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from seston.errors import InputError, warn
from seston.model.definition import Model
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.trees import Expression, evaluate
from seston.model.sbml.checks import place_of
from seston.model.values import constants, values_at

# The number of arbitrary states at which reactions are tried, and of those near the initial state.
TRIALS = 32


def reacts(species: Any) -> bool:
    """Tells whether reactions may change a species."""
    return not (species.getBoundaryCondition() or species.getConstant())


def changes_of(reaction: Any, path: Path) -> dict[str, float]:
    """Gives the net change that a reaction makes to each species, without those that are zero."""
    change: dict[str, float] = defaultdict(float)
    for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in references:
            if reacts(reaction.getModel().getSpecies(reference.getSpecies())):
                change[reference.getSpecies()] += sign * reference.getStoichiometry() / reference.getDenominator()
    if any(map(math.isnan, change.values())):
        raise InputError(f"{place_of(path, reaction)}: a stoichiometry is not set. Set it.")
    return {name: amount for name, amount in change.items() if amount}


def uncounted(model: Any, path: Path, amounts: Mapping[str, float]) -> set[str]:
    """Finds the species that are no counts: by their stoichiometry, their amount, or that of one they react with.

    `amounts` has the initial amount of each species that reactions may change.
    """
    changes = [changes_of(reaction, path) for reaction in model.getListOfReactions()]
    names = {name for name, amount in amounts.items() if _is_no_count(amount)}
    while partners := _reacting_with(names, changes) - names:
        names |= partners
    for change in changes:
        names.update(name for name, amount in change.items() if amount % 1)
    if names:
        warn(
            f"{path}: fractional amounts or stoichiometries show that these are not counts: "
            f"{', '.join(sorted(names)[:20])}. Each is read as a pool, and a reaction among pools is not random."
        )
    return names


def _is_no_count(amount: float) -> bool:
    return math.isfinite(amount) and (amount < 0 or abs(amount - round(amount)) > 1e-3 * amount)


def _reacting_with(names: set[str], changes: list[dict[str, float]]) -> set[str]:
    """Gives the species of all the reactions that change any of these."""
    return {name for change in changes if names & change.keys() for name in change}


def may_go_negative(model: Model) -> bool:
    """Tells whether some reaction would take from an empty species, at any of a few arbitrary states."""
    random = np.random.default_rng(0)
    trial = {name: random.lognormal(0, 2, TRIALS) for name in (*model.states, "t", "day_of_year")}
    for name, state in model.states.items():
        if state.signed:
            trial[name] = trial[name] * random.choice([-1, 1], TRIALS)
    values = constants(model, {})
    # A law may change its sign only at the model's own amounts and times, which may be far from one.
    for name, state in model.states.items():
        near_initial = evaluate(state.initial.tree, values) * random.lognormal(0, 1, TRIALS)
        trial[name] = np.append(trial[name], near_initial)
    for name in ("t", "day_of_year"):
        trial[name] = np.append(trial[name], np.geomspace(1e-6, 1e9, TRIALS))
    known = {**values, **trial}

    def rate_without(species: str, rate: Expression) -> Any:
        return evaluate_arrays(rate.tree, values_at(model, {**known, species: 0.0}, rate.names))

    for process in model.processes.values():
        for name, change in process.change.items():
            if model.states[name].signed:
                continue
            flow = rate_without(name, process.rate) * evaluate(change.tree, {})
            if np.any(flow < 0):
                return True
    return False
