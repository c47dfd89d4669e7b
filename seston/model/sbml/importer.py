"""Reads SBML into the document that a TOML file would give. A species' state is its amount."""

import math
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import tomli_w

from seston.errors import InputError, warn
from seston.model.expressions.parser import MAX_LENGTH, RESERVED, parse
from seston.model.expressions.trees import evaluate
from seston.model.reading.build import build
from seston.model.reading.checks import COORDINATES, GROUP
from seston.model.reading.document import Document, Key
from seston.model.sbml.checks import open_sbml, place_of, time_unit_of
from seston.model.sbml.mathml import PRODUCT, Formula, Translator, chain, number
from seston.model.sbml.species import changes_of, may_go_negative, reacts, uncounted

_SUFFIXES = ("_mean", "_sd", "_quantile", "_total", "_cuts")


def read_sbml(text: str, path: Path) -> Document:
    document = open_sbml(text, path)
    return _Importer(document.getModel(), path).document()


class _Importer:
    def __init__(self, model: Any, path: Path) -> None:
        self.model, self.path = model, path
        self.tables: dict[str, Any] = defaultdict(dict)
        self.origins: dict[Key, str] = {(): str(path)}
        self.functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        # A rule or an assignment without a formula has no effect.
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.rules = {rule.getVariable(): rule for rule in rules if rule.isAssignment()}
        self.rates = {rule.getVariable(): rule for rule in rules if rule.isRate()}
        self.initials = {each.getSymbol(): each for each in model.getListOfInitialAssignments() if each.isSetMath()}
        self.assigned = {a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()}
        self.assigned |= self.rates.keys()
        self.mentioned = set(re.findall(r"<ci[^>]*>\s*(\w+)", model.toSBML()))
        self.instants: list[Formula] = []
        self.quantities = [*model.getListOfCompartments(), *model.getListOfParameters(), *model.getListOfSpecies()]
        ids = [element.getId() for element in (*self.quantities, *model.getListOfReactions())]
        if repeated := [name for name, count in Counter(ids).items() if count > 1]:
            raise InputError(f"{path}: not valid SBML: the id {repeated[0]!r} is used twice.")
        reserved = {*RESERVED, *COORDINATES, GROUP, *(name + suffix for name in ids for suffix in _SUFFIXES)}
        self.taken = reserved | {*ids}
        self.names = {name: self.new_name(name) if name in reserved else name for name in ids}
        self.elements = {self.names[element.getId()]: element for element in self.quantities}
        self.symbols = {name: Formula(self.names[name]) for name in ids}

    def new_name(self, wish: str) -> str:
        while wish in self.taken:
            wish += "_"
        self.taken.add(wish)
        return wish

    def add(self, section: str, name: str, element: Any, **entry: Any) -> None:
        self.tables[section][name] = entry | ({"description": element.getName()} if element.getName() else {})
        self.origins[section, name] = f"{self.path}, line {element.getLine()}"

    def formula(self, node: Any, element: Any, local: dict[str, Formula] | None = None) -> Formula:
        place = place_of(self.path, element)
        return Translator(self.symbols | (local or {}), self.functions, place, self.instants).formula(node)

    def document(self) -> Document:
        self._define_symbols()
        self.uncounted = uncounted(self.model, self.path, self._initial_amounts())
        for element in self.quantities:
            self._quantity(element)
        for rule in self.rates.values():
            self._rate_rule(rule)
        if not (self.tables["populations"] or self.tables["pools"]):  # A model of rules alone still needs a state.
            self.tables["pools"][self.new_name("unused")] = {"initial": 0}
        for reaction in self.model.getListOfReactions():
            self._reaction(reaction)
        for event in self.model.getListOfEvents():
            self._event(event)
        self._refuse_races()
        self._stop_at_instants()
        settings = {"name": self.path.stem, "description": self.model.getName() or self.model.getId()}
        tables = settings | {"time_unit": time_unit_of(self.model, self.path)}
        tables |= {section: entries for section, entries in self.tables.items() if entries}
        if may_go_negative(build(Document(tables, self.origins, ""))):
            tables["ode_below_zero"] = True
        return Document(tables, self.origins, tomli_w.dumps(tables), files=(self.path.absolute(),))

    def _define_symbols(self) -> None:
        for element in self.quantities:
            defined = element.getId() in self.rules or element.getId() in self.initials
            if not (defined or element.getElementName() == "species" or _has_value(element)):
                del self.symbols[element.getId()]
        for species in self.model.getListOfSpecies():
            if not self._is_amount(species):
                self.symbols[species.getId()] = chain(
                    "/", PRODUCT, [self.symbols[species.getId()], self._size(species)]
                )
        # A reaction's id stands for its rate, which gets a let if any formula uses it.
        self.laws = {reaction.getId(): reaction for reaction in self.model.getListOfReactions()}
        self.locals = {name: self._local_names(reaction) for name, reaction in self.laws.items()}
        # Where a rule sets the size, the rate of an amount is not known, so the state is the concentration.
        self.concentrations = {
            species.getId(): self.new_name(f"{species.getId()}_concentration")
            for species in self.model.getListOfSpecies()
            if species.getId() in self.rates and not self._is_amount(species) and species.getCompartment() in self.rules
        }
        for name, rule in self.rules.items():
            self.symbols[name] = self.symbols[name]._replace(halves=self.formula(rule.getMath(), rule).halves)

    def _is_amount(self, species: Any) -> bool:
        """Whether its id means its amount in formulas, and not its concentration."""
        compartment = self.model.getCompartment(species.getCompartment())
        return species.getHasOnlySubstanceUnits() or (compartment and compartment.getSpatialDimensionsAsDouble() == 0)

    def _size(self, species: Any) -> Formula:
        if (name := species.getCompartment()) not in self.symbols:
            raise InputError(f"{place_of(self.path, species)}: is a concentration, but {name!r} has no size. Set it.")
        return self.symbols[name]

    def _assignment(self, assignment: Any) -> str:
        name = assignment.getSymbol() if hasattr(assignment, "getSymbol") else assignment.getVariable()
        value, species = self.formula(assignment.getMath(), assignment), self.model.getSpecies(name)
        if species and not self._is_amount(species):
            value = chain("*", PRODUCT, [value, self._size(species)])
        return value.text

    def _quantity(self, element: Any) -> None:
        given = element.getId()
        name = self.names[given]
        if name != given:
            warn(f"{place_of(self.path, element)}: this name is reserved, so it is called {name!r} here.")
        if given in self.rules:
            self.add("let", name, element, value=self._assignment(self.rules[given]), save=True)
        elif element.getElementName() == "species":
            self._species(name, element)
        elif given in self.assigned:
            self.add("pools", name, element, initial=self._initial(element), signed=True)
        elif given in self.symbols:
            self.add("parameters", name, element, value=self._initial(element))

    def _value(self, element: Any) -> float:
        if not _has_value(element):
            raise InputError(f"{place_of(self.path, element)}: has no value. Set it.")
        return element.getSize() if element.getElementName() == "compartment" else element.getValue()

    def _species(self, name: str, species: Any) -> None:
        given, initial = species.getId(), self._initial(species)
        if state := self.concentrations.get(given):
            size = self._size(species).text
            self.add("pools", state, species, initial=f"({initial}) / {self._at_start(size)}", signed=True)
            self.add("let", name, species, value=f"{state} * {size}", save=True)
        elif given in self.rates:
            self.add("pools", name, species, initial=initial, signed=True)
        else:
            counted = reacts(species) and given not in self.uncounted
            self.add("populations" if counted else "pools", name, species, initial=initial)

    def _rate_rule(self, rule: Any) -> None:
        given, species = rule.getVariable(), self.model.getSpecies(rule.getVariable())
        state = self.concentrations.get(given, self.names[given])
        rate = self.formula(rule.getMath(), rule).text if given in self.concentrations else self._assignment(rule)
        if species and not self._is_amount(species) and (growth := self.rates.get(species.getCompartment())):
            rate = f"{rate} + {self.symbols[given].text} * ({self.formula(growth.getMath(), growth).text})"
        self.add("processes", self.new_name(f"{given}_rate"), rule, rate=rate, change={state: 1})

    def _initial(self, element: Any) -> float | str:
        """A number, or a formula in parameters alone. Of a species, it is the amount."""
        return value if isinstance(value := self._written_initial(element), float) else self._at_start(value)

    def _written_initial(self, element: Any) -> float | str:
        if assignment := self.rules.get(element.getId()) or self.initials.get(element.getId()):
            return self._assignment(assignment)
        if element.getElementName() != "species":
            return self._value(element)
        if element.isSetInitialAmount():
            return element.getInitialAmount()
        if not element.isSetInitialConcentration():
            raise InputError(f"{place_of(self.path, element)}: has no initial amount or concentration. Set one.")
        return f"{element.getInitialConcentration()!r} * {self._size(element).text}"

    def _at_start(self, text: str, *, numbers: bool = False) -> str:
        """Writes out all that changes with time, and with `numbers` the parameters too."""

        def start(found: re.Match[str]) -> str:
            if reaction := self.laws.get(found[0]):
                return f"({self.formula(reaction.getKineticLaw().getMath(), reaction, self.locals[found[0]]).text})"
            if (element := self.elements.get(found[0])) is None:
                return "0" if found[0] == "t" else found[0]
            varies = element.getId() in {*self.rules, *self.assigned} or element.getElementName() == "species"
            return f"({self._written_initial(element)})" if varies or numbers else found[0]

        # What is left of a cycle is refused later, as any other bad formula is.
        for _ in range(len(self.rules) + len(self.initials) + len(self.laws) + 3):
            text, before = re.sub(r"(?<![\w.])[A-Za-z_]\w*", start, text), text
            if text == before or len(text) > MAX_LENGTH:
                break
        return text

    def _initial_amounts(self) -> dict[str, float]:
        found = {}
        for species in self.model.getListOfSpecies():
            if reacts(species) and species.getId() not in {*self.rules, *self.rates}:
                amount = parse(self._at_start(self.names[species.getId()], numbers=True), place_of(self.path, species))
                found[species.getId()] = math.nan if amount.names else evaluate(amount.tree, {})
        return found

    def _local_names(self, reaction: Any) -> dict[str, Formula]:
        name = self.names[reaction.getId()]
        return {each.getId(): Formula(self.new_name(f"{name}_{each.getId()}")) for each in _local_parameters(reaction)}

    def _reaction(self, reaction: Any) -> None:
        name, law, local = self.names[reaction.getId()], reaction.getKineticLaw(), self.locals[reaction.getId()]
        for parameter in _local_parameters(reaction):
            self.add("parameters", local[parameter.getId()].text, parameter, value=self._value(parameter))
        rate, change = self.formula(law.getMath(), reaction, local), changes_of(reaction, self.path)
        if reaction.getId() in self.mentioned:
            self.add("let", name, reaction, value=rate.text)
        for sign, text in (self._directions(rate) if reaction.getReversible() else {1: rate.text}).items():
            if changes := {self.names[state]: number(sign * amount).text for state, amount in change.items()}:
                process = name if sign > 0 else self.new_name(f"{name}_reverse")
                self.add("processes", process, reaction, rate=text, change=changes)

    def _directions(self, rate: Formula) -> dict[int, str]:
        """Events that run both ways make more noise than their net rate would, so that is the last resort."""
        if rate.halves:
            return {sign: half.text for sign, half in rate.halves.items()}
        rules = (self.tables["let"].get(name, {}).get("value", "") for name in self._uses(rate.text))
        known = self.tables["parameters"] | self.tables["pools"]
        given = [known[name] for name in self._uses(rate.text) if name in known]
        texts = [rate.text, *rules, *(str(entry.get("value", "-" * entry.get("signed", False))) for entry in given)]
        if any(re.search(r"(?<!\de)-|\b(a?sin|cos|a?tan|sinh|tanh|ln|log|log10)\(", text) for text in texts):
            return {1: f"max({rate.text}, 0)", -1: f"max(-({rate.text}), 0)"}
        return {1: rate.text}

    def _event(self, event: Any) -> None:
        trigger, assignments = event.getTrigger(), event.getListOfEventAssignments()
        if values := dict(map(self._setting, assignments)):
            when, armed = self.formula(trigger.getMath(), event).text, not trigger.getInitialValue()
            self.add("pulses", self.new_name(event.getId() or "event"), event, when=when, armed=armed, set=values)

    def _setting(self, assignment: Any) -> tuple[str, str]:
        if state := self.concentrations.get(assignment.getVariable()):
            return state, self.formula(assignment.getMath(), assignment).text
        return self.names[assignment.getVariable()], self._assignment(assignment)

    def _uses(self, *texts: str) -> set[str]:
        """The names in some formulas, through the assignment rules."""
        found: set[str] = set()
        pending = list(texts)
        while pending:
            names = parse(pending.pop(), str(self.path)).names - found
            found |= names
            pending += [self.tables["let"][name]["value"] for name in names if name in self.tables["let"]]
        return found

    def _refuse_races(self) -> None:
        """Pulses that fall together all read one state. That is wrong only for events that ask to see each other."""
        events = [event for event in self.model.getListOfEvents() if event.getNumEventAssignments()]
        for event, pulse in zip(events, self.tables["pulses"].values(), strict=True):
            others = {state for other in self.tables["pulses"].values() if other is not pulse for state in other["set"]}
            for attribute, holds, formulas in (
                ("useValuesFromTriggerTime", event.getUseValuesFromTriggerTime(), pulse["set"].values()),
                ("persistent", event.getTrigger().getPersistent(), [pulse["when"]]),
            ):
                if not holds and (shared := self._uses(*formulas) & others):
                    raise InputError(
                        f'{place_of(self.path, event)}: {attribute}="false" is not supported where another event '
                        f"sets what this one reads ({min(shared)!r})."
                    )

    def _stop_at_instants(self) -> None:
        """A pulse that changes nothing ends a step wherever a comparison with time turns: at it, and just after."""
        fixed = {part.text for part in self.instants if self._uses(part.text) <= self.tables["parameters"].keys()}
        times = [f"max({text}, 0){later}" for text in sorted(fixed) for later in ("", " * (1 + 1e-12) + 1e-15")]
        for state in [*self.tables["populations"], *self.tables["pools"]][: bool(times)]:
            self.tables["pulses"][self.new_name("time_switch")] = {"at": times, "change": {state: 0}}


def _local_parameters(reaction: Any) -> Any:
    law = reaction.getKineticLaw()
    return law.getListOfLocalParameters() if reaction.getLevel() > 2 else law.getListOfParameters()


def _has_value(element: Any) -> bool:
    return element.isSetSize() if element.getElementName() == "compartment" else element.isSetValue()
