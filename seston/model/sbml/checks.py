"""Opens an SBML document, and refuses by name all that Seston would otherwise have to ignore."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import libsbml

from seston.errors import InputError
from seston.model.times import SECONDS

# These packages only draw or group things.
_HARMLESS = {"layout", "render", "groups"}


def place_of(path: Path, element: Any) -> str:
    name = element.getId() if element.getTypeCode() != libsbml.SBML_MODEL else ""
    return f"{path}, line {element.getLine()}, {element.getElementName()}{f' {name!r}' * bool(name)}"


def open_sbml(text: str, path: Path) -> Any:
    """The document. Its parts live only as long as it does."""
    if "<!ENTITY" in text:
        raise InputError(f"{path}: defines XML entities, which SBML has no use for. Remove its DOCTYPE.")
    # The text is decoded already, whatever its declaration says.
    body = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    for package in re.findall(r"sbml\.org/sbml/level3/version\d/(\w+)/version", text):
        if package not in _HARMLESS:
            raise InputError(f"{path}: the SBML package {package!r} is not supported. Export the model without it.")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            cause = " ".join(error.getMessage().split())[:400]
            raise InputError(f"{path}, line {error.getLine()}: not valid SBML: {cause}")
    if document.getModel() is None:
        raise InputError(f"{path}: holds no SBML model.")
    for element, what in _unsupported(document.getModel()):
        raise InputError(
            f"{place_of(path, element)}: {what} is not supported. Seston reads reactions, parameters, compartments, "
            "species, function definitions, initial assignments, assignment and rate rules, and events without delays."
        )
    return document


def _unsupported(model: Any) -> Iterator[tuple[Any, str]]:
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            yield element, "a conversion factor (conversionFactor)"
    for constraint in model.getListOfConstraints():
        yield constraint, "a constraint"
    targets = [
        *model.getListOfInitialAssignments(),
        *(rule for rule in model.getListOfRules() if not rule.isAlgebraic()),
    ]
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            yield rule, "an algebraic rule (algebraicRule)"
    for event in model.getListOfEvents():
        targets += event.getListOfEventAssignments()
        if event.isSetDelay():
            yield event, "an event with a delay"
        if event.isSetPriority():
            yield event, "an event with a priority"
        if not event.isSetTrigger():
            yield event, "an event without a trigger"
    for target in targets:
        name = target.getSymbol() if hasattr(target, "getSymbol") else target.getVariable()
        if not (model.getSpecies(name) or model.getParameter(name) or model.getCompartment(name)):
            yield target, f"a variable stoichiometry, or any assignment to what is no quantity ({name!r}),"
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield reaction, "a fast reaction"
        if not reaction.isSetKineticLaw():
            yield reaction, "a reaction without a kinetic law (kineticLaw)"
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if reference.isSetStoichiometryMath():
                yield reaction, "a variable stoichiometry (stoichiometryMath)"
            if not model.getSpecies(reference.getSpecies()):
                yield reaction, f"a reference to a missing species ({reference.getSpecies()!r})"


def time_unit_of(model: Any, path: Path) -> str:
    """Seconds, unless the model defines its unit of time."""
    definition = model.getUnitDefinition(model.getTimeUnits() or "time")
    if definition is None:
        return "second"
    seconds = math.prod(unit.getMultiplier() * 10.0 ** unit.getScale() for unit in definition.getListOfUnits())
    for name, length in SECONDS.items():
        if math.isclose(seconds, length, rel_tol=0.02 if length > SECONDS["week"] else 1e-6):
            return name
    raise InputError(
        f"{place_of(path, definition)}: a time unit of {seconds:g} s is not supported. Use one of {', '.join(SECONDS)}."
    )
