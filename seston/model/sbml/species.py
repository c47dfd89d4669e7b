"""What SBML's reactions do to its species, and which of those are counts."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from seston.errors import InputError, warn
from seston.model.sbml.checks import place_of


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


def uncounted(model: Any, path: Path) -> set[str]:
    """The species that are no counts: by their stoichiometry, their amount, or that of one that they react with."""
    changes = [changes_of(reaction, path) for reaction in model.getListOfReactions()]
    found = {species.getId() for species in model.getListOfSpecies() if _is_fractional(species)}
    while more := {name for change in changes if found & change.keys() for name in change} - found:
        found |= more
    found |= {name for change in changes for name, amount in change.items() if amount % 1}
    if found:
        warn(
            f"{path}: fractional amounts or stoichiometries show that these are no counts: "
            f"{', '.join(sorted(found)[:20])}. Each is read as a pool, and a reaction among pools has no chance in it."
        )
    return found


def _is_fractional(species: Any) -> bool:
    model, amount = species.getModel(), species.getInitialAmount()
    if not reacts(species) or model.getRule(species.getId()):
        return False
    if not species.isSetInitialAmount():
        compartment = model.getCompartment(species.getCompartment())
        amount = species.getInitialConcentration() * (compartment.getSize() if compartment else math.nan)
    return math.isfinite(amount) and abs(amount - round(amount)) > 1e-3 * abs(amount)
