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

TRIALS = 32


def reacts(species: Any) -> bool:
    return not (species.getBoundaryCondition() or species.getConstant())


def changes_of(reaction: Any, path: Path) -> dict[str, float]:
    change: dict[str, float] = defaultdict(float)
    for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in references:
            if reacts(reaction.getModel().getSpecies(reference.getSpecies())):
                change[reference.getSpecies()] += sign * reference.getStoichiometry() / reference.getDenominator()
    if any(map(math.isnan, change.values())):
        raise InputError(f"{place_of(path, reaction)}: a stoichiometry is not set. Set it.")
    return {name: amount for name, amount in change.items() if amount}


def uncounted(model: Any, path: Path, amounts: Mapping[str, float]) -> set[str]:
    """The species that are no counts: by their stoichiometry, their amount, or that of one that they react with.

    `amounts` has the initial amount of each species that reactions may change.
    """
    changes = [changes_of(reaction, path) for reaction in model.getListOfReactions()]
    found = {name for name, x in amounts.items() if math.isfinite(x) and (x < 0 or abs(x - round(x)) > 1e-3 * x)}
    while more := {name for change in changes if found & change.keys() for name in change} - found:
        found |= more
    found |= {name for change in changes for name, amount in change.items() if amount % 1}
    if found:
        warn(
            f"{path}: fractional amounts or stoichiometries show that these are not counts: "
            f"{', '.join(sorted(found)[:20])}. Each is read as a pool, and a reaction among pools is not random."
        )
    return found


def may_go_negative(model: Model) -> bool:
    """Whether some reaction would take from an empty species, at any of a few arbitrary states."""
    random, fixed = np.random.default_rng(0), constants(model, {})
    trial = {name: random.lognormal(0, 2, TRIALS) for name in (*model.states, "t", "day_of_year")}
    trial |= {
        name: trial[name] * random.choice([-1, 1], TRIALS) for name, state in model.states.items() if state.signed
    }

    def rates(formula: Expression, changed: Mapping[str, float]) -> Any:
        return evaluate_arrays(formula.tree, values_at(model, {**fixed, **trial, **changed}, formula.names))

    for process in model.processes.values():
        for name, change in process.change.items():
            if not model.states[name].signed and np.any(
                rates(process.rate, {name: 0.0}) * evaluate(change.tree, {}) < 0
            ):
                return True
    return False
