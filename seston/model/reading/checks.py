"""The checks that span a model's entries: names, references, cycles and collisions in the output."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from seston.errors import InputError, suggest
from seston.model.definition import Model
from seston.model.entries import Forcing, Let, Observation, Parameter, Process, Pulse, families, flat_name
from seston.model.expressions.parser import NAME, RESERVED, TIME_NAMES
from seston.model.expressions.trees import Expression
from seston.model.reading.fields import Fields

MAX_STATES = 2000
MAX_PROCESSES = 10_000
COORDINATES = ("time", "elapsed", "realization", "kept", "quantile")
# The NetCDF group for all that the documented layout of a result does not name.
GROUP = "seston"
# An importer must give no quantity one of these names, nor another quantity's name with one of these endings.
TAKEN_NAMES = (*RESERVED, *COORDINATES, GROUP)
OUTPUT_SUFFIXES = ("_mean", "_sd", "_quantile", "_total", "_cuts")
QUANTITIES = ("parameters", "forcing", "populations", "pools", "conveyors", "let")

# The sections of each group share one set of names.
_NAMESPACES = (
    (*QUANTITIES, "dimensions"),
    ("pulses", "transfers"),
    ("processes",),
    ("tables",),
    ("outcomes",),
    ("measures",),
    ("observations",),
)
_TIME_RULE = "a time is made of numbers and parameters"
_NOISE_RULE = "noise is set by numbers and parameters"


def check_names(top: Fields) -> None:
    """Refuses an entry's name if it is malformed, reserved, or taken by another entry."""
    for sections in _NAMESPACES:
        taken: dict[str, str] = {}
        for section in sections:
            entries = top.inner(section)
            for name in entries.table:
                if "[" in name and section not in ("dimensions", "tables"):
                    continue  # It must be a member of another entry.
                place = entries.place(name)
                _check_name(name, place, is_used_in_formulas="let" in sections)
                if name in taken:
                    raise InputError(f"{place}: {name!r} is already defined, at {taken[name]}. Rename one.")
                taken[name] = place


def _check_name(name: str, place: str, *, is_used_in_formulas: bool) -> None:
    as_netcdf_stores_it = unicodedata.normalize("NFC", name)
    if not re.fullmatch(NAME, name) or len(name.encode()) > 200 or as_netcdf_stores_it != name:
        raise InputError(
            f"{place}: {name!r} cannot be a name. Use up to 200 letters, digits and underscores, "
            "not starting with a digit."
        )
    if is_used_in_formulas and name in RESERVED:
        raise InputError(f"{place}: {name!r} is reserved in expressions. Choose another name.")


def dependency_order(
    parameters: Mapping[str, Parameter], forcing: Mapping[str, Forcing], lets: Mapping[str, Let]
) -> dict[str, frozenset[str]]:
    """Gives the names that each definition uses. Each comes after those that it uses, and else in the file's order."""
    formulas = {name: parameter.formulas for name, parameter in parameters.items()}
    formulas |= {name: _formulas_in_use(entry) for name, entry in forcing.items()}
    formulas |= {name: [let.value] for name, let in lets.items()}
    uses = {name: frozenset().union(*(part.names for part in parts)) for name, parts in formulas.items()}
    sorter: TopologicalSorter[str] = TopologicalSorter(dict.fromkeys(uses, ()))
    for name, used in uses.items():
        sorter.add(name, *sorted(used & uses.keys()))
    try:
        return {name: uses[name] for name in sorter.static_order()}
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"{formulas[cycle[0]][0].place}: a cycle of definitions, each using the next: {' → '.join(cycle)}. "
            "Define one of them without the others."
        ) from None


def _formulas_in_use(forcing: Forcing) -> list[Expression]:
    formulas = []
    if forcing.default and not forcing.file:
        formulas.append(forcing.default)
    if forcing.noise:
        formulas += [forcing.noise.sd, forcing.noise.correlation_time]
    return formulas


def check_model(model: Model) -> None:
    """Checks the size of a model, the names in its formulas, and the names of its output."""
    place = model.document.place()
    if not model.states:
        raise InputError(f"{place}: the model has no state. Add [populations] or [pools].")
    if len(model.states) > MAX_STATES or len(model.processes) > MAX_PROCESSES:
        raise InputError(f"{place}: past the limit of {MAX_STATES} states or {MAX_PROCESSES} processes.")
    _References(model).check()
    check_output_names(model, ())


class _References:
    """The check that each formula uses only names that exist, and that may stand in a formula of its kind."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.constants = {*model.parameters}
        self.inputs = {*self.constants, *TIME_NAMES, *model.forcing}
        self.all_names = {*self.inputs, *model.states, *model.lets}

    def check(self) -> None:
        model = self.model
        for let in model.lets.values():
            self._known(let.value)
        for parameter in model.parameters.values():
            for formula in parameter.formulas:
                self._constant(formula, "a parameter is made of numbers and other parameters")
        for forcing in model.forcing.values():
            self._only(self.inputs, forcing.default, "a forcing is made of time, parameters and other forcings")
            if forcing.noise:
                self._constant(forcing.noise.sd, _NOISE_RULE)
                self._constant(forcing.noise.correlation_time, _TIME_RULE)
        for state in model.states.values():
            self._constant(state.initial, "an initial value is made of numbers and parameters")
        for process in model.processes.values():
            self._process(process)
        for pulse in model.pulses.values():
            self._pulse(pulse)
        for outcome in model.outcomes.values():
            self._known(outcome.condition)
            for time in (outcome.after, outcome.before, outcome.lasting):
                self._constant(time, _TIME_RULE)
        for measure in model.measures.values():
            self._known(measure.value)
            for time in (measure.window.after, measure.window.before):
                self._constant(time, _TIME_RULE)
        for observation in model.observations.values():
            self._observation(observation)

    def _process(self, process: Process) -> None:
        self._known(process.rate)
        self._constant(process.noise, _NOISE_RULE)
        self._changes(process.change)
        for name, change in process.change.items():
            if self.model.states[name].population:
                self._constant(change, "a population changes by a fixed whole number at each event")

    def _pulse(self, pulse: Pulse) -> None:
        self._known(pulse.when)
        self._known(pulse.probability)
        self._changes({**pulse.change, **pulse.set})
        states = self.model.states
        if pulse.source and not states[pulse.source].population:
            for name, change in pulse.change.items():
                if states[name].population:
                    raise InputError(
                        f"{change.place}: a share of a pool is not a whole number, so it cannot change {name!r}."
                    )
        for time in pulse.time_formulas:
            self._constant(time, _TIME_RULE)

    def _observation(self, observation: Observation) -> None:
        self._known(observation.distribution)
        for name in observation.reset:
            if name not in self.model.states:
                hint = suggest(name, self.model.states)
                raise InputError(f"{observation.place}: cannot reset {name!r}, which is not a state. {hint}")

    def _changes(self, changes: Mapping[str, Expression]) -> None:
        for name, change in changes.items():
            if name not in self.model.states:
                hint = suggest(name, self.model.states)
                raise InputError(f"{change.place}: {name!r} is not a population or a pool. {hint}")
            self._known(change)

    def _known(self, formula: Expression | None) -> None:
        """Refuses a formula with a name that the model does not have."""
        if formula and (unknown := formula.names - self.all_names):
            name = min(unknown)
            raise InputError(f"{formula.place}: unknown name {name!r}. {suggest(name, sorted(self.all_names))}")

    def _constant(self, formula: Expression | None, rule: str) -> None:
        self._only(self.constants, formula, rule)

    def _only(self, allowed: set[str], formula: Expression | None, rule: str) -> None:
        """Refuses a formula with a name that is not allowed. A let may stand wherever all that it is made from may."""
        if formula is None:
            return
        self._known(formula)
        pending = set(formula.names)
        seen = set()
        while pending:
            name = pending.pop()
            seen.add(name)
            if name in self.model.lets:
                pending |= self.model.uses[name] - seen
            elif name not in allowed:
                raise InputError(f"{formula.place}: cannot use {name!r}: {rule}.")


def check_output_names(model: Model, varied: Iterable[str]) -> None:
    """Refuses names that would give two variables of the output one name, now or when a reserved suffix is used."""
    owners = _reserved_output_names(model)

    def claim(name: str, place: str, suffixes: Iterable[str] = ("",)) -> None:
        for suffix in suffixes:
            variable = name + suffix
            if variable in owners:
                raise InputError(f"{place}: {variable!r} collides with {owners[variable]}. Choose another name.")
            owners[variable] = f"the output variable of that name for {name!r}"

    for name, entry in families(model.outcomes.values()).items():
        claim(name, entry.place, ("_time", "_probability", "_lower", "_upper"))
    samples = families(observation.simulated for observation in model.observations.values())
    with_trajectories = [*families(model.saved.values()).items(), *samples.items()]
    # The statistics are claimed first, so that of x and x_mean the error blames x_mean.
    for name, entry in with_trajectories:
        claim(name, entry.place, ("_mean", "_sd", "_quantile"))
    for name, entry in with_trajectories:
        claim(name, entry.place)
    for name in (*model.drawn, *varied):
        claim(flat_name(name), model.parameters[name].place)
    for name, entry in families(model.measures.values()).items():
        claim(name, entry.place)
    for name in model.dimensions:
        claim(name, model.document.place("dimensions", name))


def _reserved_output_names(model: Model) -> dict[str, str]:
    """Gives the names that the output keeps for itself, each with words that say what has it."""
    owners = dict.fromkeys((*COORDINATES, GROUP), "a fixed name of the output")
    if any(window.yearly for window in model.windows.values()):
        owners["year"] = "the output's axis of years"
    totals = {state.family for state in model.states.values() if state.role == "total"}
    for name in families((*model.declared, *model.processes.values())):
        for variable in (f"{name}_total", f"{name}_cuts"):
            if variable not in totals:
                owners[variable] = f"the output reserved for {name!r}"
    return owners
