"""Reads SBML into the document that a TOML file would give. A species' state is its amount."""

import math
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import tomli_w

from seston.errors import InputError, warn
from seston.model.expressions.parser import MAX_LENGTH, parse
from seston.model.expressions.trees import evaluate
from seston.model.reading.build import build
from seston.model.reading.checks import OUTPUT_SUFFIXES, TAKEN_NAMES
from seston.model.reading.document import Document, Key
from seston.model.sbml.checks import open_sbml, place_of, target_of, time_unit_of
from seston.model.sbml.mathml import PRODUCT, Formula, Translator, chain, number
from seston.model.sbml.species import changes_of, may_go_negative, reacts, uncounted

_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
# A minus that is not that of an exponent, or a function whose value may be negative.
_MAY_BE_NEGATIVE = re.compile(r"(?<!\de)-|\b(a?sin|cos|a?tan|sinh|tanh|ln|log|log10)\(")


def read_sbml(text: str, path: Path) -> Document:
    """Reads the text of an SBML file."""
    document = open_sbml(text, path)
    return _Importer(document.getModel(), path).document()


class _Importer:
    """The translation of one SBML model. An id is what SBML calls a thing, and a name is what Seston calls it."""

    def __init__(self, model: Any, path: Path) -> None:
        self.model = model
        self.path = path
        # The document, as far as it has been made.
        self.tables: dict[str, Any] = defaultdict(dict)
        self.origins: dict[Key, str] = {(): str(path)}
        # The formulas that time is compared with.
        self.instants: list[Formula] = []

        self.quantities = [*model.getListOfCompartments(), *model.getListOfParameters(), *model.getListOfSpecies()]
        self.reactions = {reaction.getId(): reaction for reaction in model.getListOfReactions()}
        self.functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        # These three are by the id that they set. A rule or an assignment without a formula has no effect.
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.assignment_rules = {target_of(rule): rule for rule in rules if rule.isAssignment()}
        self.rate_rules = {target_of(rule): rule for rule in rules if rule.isRate()}
        self.initial_assignments = {
            target_of(assignment): assignment
            for assignment in model.getListOfInitialAssignments()
            if assignment.isSetMath()
        }
        # The ids that a rate rule or an event changes, and those that any formula uses.
        self.changed_ids = set(self.rate_rules)
        for event in model.getListOfEvents():
            self.changed_ids.update(map(target_of, event.getListOfEventAssignments()))
        self.used_ids = set(re.findall(r"<ci[^>]*>\s*(\w+)", model.toSBML()))

        ids = [element.getId() for element in (*self.quantities, *model.getListOfReactions())]
        if repeated := [sbml_id for sbml_id, count in Counter(ids).items() if count > 1]:
            raise InputError(f"{path}: not valid SBML: the id {repeated[0]!r} is used twice.")
        reserved = {*TAKEN_NAMES, *(sbml_id + suffix for sbml_id in ids for suffix in OUTPUT_SUFFIXES)}
        self.taken_names = reserved | set(ids)
        self.names = {sbml_id: self._new_name(sbml_id) if sbml_id in reserved else sbml_id for sbml_id in ids}
        self.quantities_by_name = {self.names[element.getId()]: element for element in self.quantities}

        # What each id stands for in a formula, and the same for the local parameters of each reaction.
        self.symbols = {sbml_id: Formula(self.names[sbml_id]) for sbml_id in ids}
        self.local_symbols = {sbml_id: self._local_symbols(reaction) for sbml_id, reaction in self.reactions.items()}
        # For each species whose state is its concentration, the name of that state.
        self.concentrations = {
            species.getId(): self._new_name(f"{species.getId()}_concentration")
            for species in model.getListOfSpecies()
            if self._has_unknown_rate_of_amount(species)
        }
        self._refine_symbols()

    def document(self) -> Document:
        uncounted_ids = uncounted(self.model, self.path, self._initial_amounts())
        for element in self.quantities:
            self._add_quantity(element, uncounted_ids)
        for rule in self.rate_rules.values():
            self._add_rate_rule(rule)
        if not (self.tables["populations"] or self.tables["pools"]):  # A model of rules alone still needs a state.
            self.tables["pools"][self._new_name("unused")] = {"initial": 0}
        for reaction in self.reactions.values():
            self._add_reaction(reaction)
        for event in self.model.getListOfEvents():
            self._add_event(event)
        self._refuse_races()
        self._stop_at_instants()

        tables = {
            "name": self.path.stem,
            "description": self.model.getName() or self.model.getId(),
            "time_unit": time_unit_of(self.model, self.path),
        }
        tables |= {section: entries for section, entries in self.tables.items() if entries}
        tables["ode_negative_rates"] = True
        if may_go_negative(build(Document(tables, self.origins, ""))):
            tables["ode_below_zero"] = True
        return Document(tables, self.origins, tomli_w.dumps(tables), files=(self.path.absolute(),))

    def _new_name(self, wish: str) -> str:
        """Takes a name that is still free, by adding underscores to the one that is wished for."""
        while wish in self.taken_names:
            wish += "_"
        self.taken_names.add(wish)
        return wish

    def _add(self, section: str, name: str, element: Any, **entry: Any) -> None:
        """Adds an entry to the document, with the description and the line of the element that it comes from."""
        if element.getName():
            entry["description"] = element.getName()
        self.tables[section][name] = entry
        self.origins[section, name] = f"{self.path}, line {element.getLine()}"

    def _formula(self, element: Any) -> Formula:
        """Translates the formula of a rule or an assignment."""
        return self._translated(element.getMath(), element, self.symbols)

    def _rate(self, reaction: Any) -> Formula:
        symbols = self.symbols | self.local_symbols[reaction.getId()]
        return self._translated(reaction.getKineticLaw().getMath(), reaction, symbols)

    def _translated(self, node: Any, element: Any, symbols: dict[str, Formula]) -> Formula:
        return Translator(symbols, self.functions, place_of(self.path, element), self.instants).formula(node)

    def _local_symbols(self, reaction: Any) -> dict[str, Formula]:
        """Gives each local parameter of a reaction a name that begins with the reaction's."""
        name = self.names[reaction.getId()]
        local_ids = [parameter.getId() for parameter in _local_parameters(reaction)]
        return {sbml_id: Formula(self._new_name(f"{name}_{sbml_id}")) for sbml_id in local_ids}

    def _refine_symbols(self) -> None:
        """Drops the symbols that have no value, and makes that of a species its concentration where SBML means that."""
        for element in self.quantities:
            sbml_id = element.getId()
            is_assigned = sbml_id in self.assignment_rules or sbml_id in self.initial_assignments
            if not (is_assigned or _is_species(element) or _has_value(element)):
                del self.symbols[sbml_id]
        for species in self.model.getListOfSpecies():
            if self._means_concentration(species):
                amount = self.symbols[species.getId()]
                self.symbols[species.getId()] = chain("/", PRODUCT, [amount, self._size(species)])
        # A rate that uses a rule which is a difference can then be split into its two directions.
        for sbml_id, rule in self.assignment_rules.items():
            self.symbols[sbml_id] = self.symbols[sbml_id]._replace(halves=self._formula(rule).halves)

    def _means_concentration(self, species: Any) -> bool:
        """Tells whether the id of a species means its concentration in formulas, and not its amount."""
        compartment = self.model.getCompartment(species.getCompartment())
        is_point = compartment and compartment.getSpatialDimensionsAsDouble() == 0
        return not (species.getHasOnlySubstanceUnits() or is_point)

    def _has_unknown_rate_of_amount(self, species: Any) -> bool:
        """Tells whether a rule gives the rate of a species' concentration, and another its compartment's size."""
        return (
            species.getId() in self.rate_rules
            and self._means_concentration(species)
            and species.getCompartment() in self.assignment_rules
        )

    def _size(self, species: Any) -> Formula:
        """Gives the size of the compartment that a species is in."""
        compartment = species.getCompartment()
        if compartment not in self.symbols:
            place = place_of(self.path, species)
            raise InputError(f"{place}: is a concentration, but {compartment!r} has no size. Set it.")
        return self.symbols[compartment]

    def _assigned_amount(self, assignment: Any) -> str:
        """Gives the formula of a rule or an assignment. If that sets a concentration, it gives the amount."""
        value = self._formula(assignment)
        species = self.model.getSpecies(target_of(assignment))
        if species and self._means_concentration(species):
            value = chain("*", PRODUCT, [value, self._size(species)])
        return value.text

    def _add_quantity(self, element: Any, uncounted_ids: set[str]) -> None:
        sbml_id = element.getId()
        name = self.names[sbml_id]
        if name != sbml_id:
            warn(f"{place_of(self.path, element)}: this name is reserved, so it is called {name!r} here.")
        if sbml_id in self.assignment_rules:
            self._add("let", name, element, value=self._assigned_amount(self.assignment_rules[sbml_id]), save=True)
        elif _is_species(element):
            self._add_species(name, element, is_count=reacts(element) and sbml_id not in uncounted_ids)
        elif sbml_id in self.changed_ids:
            self._add("pools", name, element, initial=self._initial(element), signed=True)
        elif sbml_id in self.symbols:
            self._add("parameters", name, element, value=self._initial(element))

    def _value(self, element: Any) -> float:
        """Gives the value of a parameter, or the size of a compartment."""
        if not _has_value(element):
            raise InputError(f"{place_of(self.path, element)}: has no value. Set it.")
        return element.getSize() if element.getElementName() == "compartment" else element.getValue()

    def _add_species(self, name: str, species: Any, *, is_count: bool) -> None:
        initial = self._initial(species)
        if state := self.concentrations.get(species.getId()):
            size = self._size(species).text
            self._add("pools", state, species, initial=f"({initial}) / {self._at_start(size)}", signed=True)
            self._add("let", name, species, value=f"{state} * {size}", save=True)
        elif species.getId() in self.rate_rules:
            self._add("pools", name, species, initial=initial, signed=True)
        else:
            self._add("populations" if is_count else "pools", name, species, initial=initial)

    def _add_rate_rule(self, rule: Any) -> None:
        sbml_id = target_of(rule)
        state, rate = self._setting(rule)
        species = self.model.getSpecies(sbml_id)
        if species and self._means_concentration(species) and species.getCompartment() in self.rate_rules:
            # The amount also changes because the compartment grows.
            growth = self._formula(self.rate_rules[species.getCompartment()])
            rate = f"{rate} + {self.symbols[sbml_id].text} * ({growth.text})"
        self._add("processes", self._new_name(f"{sbml_id}_rate"), rule, rate=rate, change={state: 1})

    def _setting(self, assignment: Any) -> tuple[str, str]:
        """Gives the state that a rate rule or an event's assignment is for, and its formula in that state's terms."""
        sbml_id = target_of(assignment)
        if sbml_id in self.concentrations:
            return self.concentrations[sbml_id], self._formula(assignment).text
        return self.names[sbml_id], self._assigned_amount(assignment)

    def _initial(self, element: Any) -> float | str:
        """Gives a quantity's initial value, as a number or a formula of parameters. Of a species, it is the amount."""
        value = self._written_initial(element)
        return value if isinstance(value, float) else self._at_start(value)

    def _written_initial(self, element: Any) -> float | str:
        """Gives a quantity's initial value as the file has it, which may use quantities that change."""
        sbml_id = element.getId()
        if assignment := self.assignment_rules.get(sbml_id) or self.initial_assignments.get(sbml_id):
            return self._assigned_amount(assignment)
        if not _is_species(element):
            return self._value(element)
        if element.isSetInitialAmount():
            return element.getInitialAmount()
        if not element.isSetInitialConcentration():
            raise InputError(f"{place_of(self.path, element)}: has no initial amount or concentration. Set one.")
        return f"{element.getInitialConcentration()!r} * {self._size(element).text}"

    def _at_start(self, text: str, *, numbers: bool = False) -> str:
        """Writes the initial values into a formula, for all that changes in time, and with `numbers` for all else."""

        def initial_text(match: re.Match[str]) -> str:
            name = match[0]
            if name in self.reactions:
                return f"({self._rate(self.reactions[name]).text})"
            element = self.quantities_by_name.get(name)
            if element is None:
                return "0" if name == "t" else name
            sbml_id = element.getId()
            varies = sbml_id in self.assignment_rules or sbml_id in self.changed_ids or _is_species(element)
            return f"({self._written_initial(element)})" if varies or numbers else name

        # What is left of a cycle is refused later, as any other bad formula is.
        longest_chain = len(self.assignment_rules) + len(self.initial_assignments) + len(self.reactions) + 3
        for _ in range(longest_chain):
            before = text
            text = _NAME.sub(initial_text, before)
            if text == before or len(text) > MAX_LENGTH:
                break
        return text

    def _initial_amounts(self) -> dict[str, float]:
        """Gives the initial amount of each species that only reactions change, or NaN if that is no number."""
        amounts = {}
        for species in self.model.getListOfSpecies():
            sbml_id = species.getId()
            if reacts(species) and sbml_id not in self.assignment_rules and sbml_id not in self.rate_rules:
                amount = parse(self._at_start(self.names[sbml_id], numbers=True), place_of(self.path, species))
                amounts[sbml_id] = math.nan if amount.names else evaluate(amount.tree, {})
        return amounts

    def _add_reaction(self, reaction: Any) -> None:
        """Adds a reaction's local parameters, and a process for each direction in which it runs."""
        name = self.names[reaction.getId()]
        local_symbols = self.local_symbols[reaction.getId()]
        for parameter in _local_parameters(reaction):
            self._add("parameters", local_symbols[parameter.getId()].text, parameter, value=self._value(parameter))
        rate = self._rate(reaction)
        stoichiometry = changes_of(reaction, self.path)
        if reaction.getId() in self.used_ids:  # In a formula, a reaction's id stands for its rate.
            self._add("let", name, reaction, value=rate.text)

        directions = self._directions(rate) if reaction.getReversible() else {1: rate.text}
        if not stoichiometry:
            return
        for sign, text in directions.items():
            change = {self.names[sbml_id]: number(sign * amount).text for sbml_id, amount in stoichiometry.items()}
            process = name if sign > 0 else self._new_name(f"{name}_reverse")
            self._add("processes", process, reaction, rate=text, change=change)

    def _directions(self, rate: Formula) -> dict[int, str]:
        """Splits the rate of a reversible reaction into a rate forwards (1) and a rate backwards (-1).

        Events that run both ways make more noise than their net rate would, so the net rate is the last resort.
        """
        if rate.halves:
            return {sign: half.text for sign, half in rate.halves.items()}
        if self._may_be_negative(rate):
            return {1: f"max({rate.text}, 0)", -1: f"max(-({rate.text}), 0)"}
        return {1: rate.text}

    def _may_be_negative(self, rate: Formula) -> bool:
        """Tells whether anything in a rate, or in what it uses, can give it a sign."""
        names = self._uses(rate.text)
        entries = self.tables["let"] | self.tables["parameters"] | self.tables["pools"]
        used = [entries[name] for name in names if name in entries]
        if any(entry.get("signed") for entry in used):
            return True
        texts = [rate.text, *(str(entry.get("value", "")) for entry in used)]
        return any(_MAY_BE_NEGATIVE.search(text) for text in texts)

    def _add_event(self, event: Any) -> None:
        values = dict(map(self._setting, event.getListOfEventAssignments()))
        if values:
            trigger = event.getTrigger()
            when = self._translated(trigger.getMath(), event, self.symbols).text
            name = self._new_name(event.getId() or "event")
            self._add("pulses", name, event, when=when, armed=not trigger.getInitialValue(), set=values)

    def _uses(self, *texts: str) -> set[str]:
        """Gives the names in some formulas, and in the assignment rules that those use."""
        used: set[str] = set()
        pending = list(texts)
        while pending:
            names = parse(pending.pop(), str(self.path)).names - used
            used |= names
            pending += [self.tables["let"][name]["value"] for name in names if name in self.tables["let"]]
        return used

    def _refuse_races(self) -> None:
        """Refuses events that ask to see what other events set at the same instant.

        Pulses that fall together all read one state, which is right for all other events.
        """
        events = [event for event in self.model.getListOfEvents() if event.getNumEventAssignments()]
        pulses = self.tables["pulses"].values()
        for event, pulse in zip(events, pulses, strict=True):
            set_by_others = {state for other in pulses if other is not pulse for state in other["set"]}
            if not event.getUseValuesFromTriggerTime():
                self._refuse_race(event, "useValuesFromTriggerTime", self._uses(*pulse["set"].values()) & set_by_others)
            if not event.getTrigger().getPersistent():
                self._refuse_race(event, "persistent", self._uses(pulse["when"]) & set_by_others)

    def _refuse_race(self, event: Any, attribute: str, shared: set[str]) -> None:
        if shared:
            raise InputError(
                f'{place_of(self.path, event)}: {attribute}="false" is not supported where another event '
                f"sets what this one reads ({min(shared)!r})."
            )

    def _stop_at_instants(self) -> None:
        """Adds a pulse that changes nothing, to end a step where a comparison with time turns, and just after."""
        parameters = self.tables.get("parameters", {}).keys()
        fixed_instants = {instant.text for instant in self.instants if self._uses(instant.text) <= parameters}
        times = []
        for text in sorted(fixed_instants):
            times += [f"max({text}, 0)", f"max({text}, 0) * (1 + 1e-12) + 1e-15"]
        states = [*self.tables["populations"], *self.tables["pools"]]
        if times:
            self.tables["pulses"][self._new_name("time_switch")] = {"at": times, "change": {states[0]: 0}}


def _local_parameters(reaction: Any) -> Any:
    kinetic_law = reaction.getKineticLaw()
    return kinetic_law.getListOfLocalParameters() if reaction.getLevel() > 2 else kinetic_law.getListOfParameters()


def _is_species(element: Any) -> bool:
    return element.getElementName() == "species"


def _has_value(element: Any) -> bool:
    return element.isSetSize() if element.getElementName() == "compartment" else element.isSetValue()
