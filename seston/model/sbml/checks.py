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
    """Gives the words that lead the user to an element of the file."""
    place = f"{path}, line {element.getLine()}, {element.getElementName()}"
    if element.getId() and element.getTypeCode() != libsbml.SBML_MODEL:
        place += f" {element.getId()!r}"
    return place


def target_of(assignment: Any) -> str:
    """Gives the id that a rule, an initial assignment or an event's assignment sets."""
    return assignment.getSymbol() if hasattr(assignment, "getSymbol") else assignment.getVariable()


def open_sbml(text: str, path: Path) -> Any:
    """Reads and checks an SBML document. Its parts live only as long as it does."""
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
    if unsupported := next(_unsupported(document.getModel()), None):
        element, what = unsupported
        raise InputError(
            f"{place_of(path, element)}: {what} is not supported. Seston reads reactions, parameters, compartments, "
            "species, function definitions, initial assignments, assignment and rate rules, and events without delays."
        )
    return document


def _unsupported(model: Any) -> Iterator[tuple[Any, str]]:
    """Gives each element that Seston cannot read, with words that say what it is."""
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            yield element, "a conversion factor (conversionFactor)"
    for constraint in model.getListOfConstraints():
        yield constraint, "a constraint"
    assignments = list(model.getListOfInitialAssignments())
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            yield rule, "an algebraic rule (algebraicRule)"
        else:
            assignments.append(rule)
    for event in model.getListOfEvents():
        assignments += event.getListOfEventAssignments()
        if event.isSetDelay():
            yield event, "an event with a delay"
        if event.isSetPriority():
            yield event, "an event with a priority"
        if not event.isSetTrigger():
            yield event, "an event without a trigger"
    for assignment in assignments:
        name = target_of(assignment)
        if not (model.getSpecies(name) or model.getParameter(name) or model.getCompartment(name)):
            yield assignment, f"a variable stoichiometry, or any assignment to what is no quantity ({name!r}),"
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
    """Gives the model's unit of time, which is the second unless it defines another."""
    definition = model.getUnitDefinition(model.getTimeUnits() or "time")
    if definition is None:
        return "second"
    seconds = math.prod(unit.getMultiplier() * 10.0 ** unit.getScale() for unit in definition.getListOfUnits())
    for name, length in SECONDS.items():
        # People give a month or a year slightly different lengths.
        tolerance = 0.02 if length > SECONDS["week"] else 1e-6
        if math.isclose(seconds, length, rel_tol=tolerance):
            return name
    raise InputError(
        f"{place_of(path, definition)}: a time unit of {seconds:g} s is not supported. Use one of {', '.join(SECONDS)}."
    )
