"""The checks that span a model's entries: names, references, cycles and collisions in the output."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from seston.errors import InputError, suggest
from seston.model.definition import Forcing, Let, Model, Parameter, families, flat_name
from seston.model.expressions.parser import NAME, RESERVED, TIME_NAMES
from seston.model.expressions.trees import Expression
from seston.model.reading.fields import Fields

MAX_STATES = 2000
MAX_PROCESSES = 10_000
COORDINATES = ("time", "elapsed", "realization", "kept", "quantile")
# The NetCDF group for all that the contract's layout does not name.
GROUP = "seston"

_TIME_RULE = "a time is made of numbers and parameters"
QUANTITIES = ("parameters", "forcing", "populations", "pools", "conveyors", "let")


def check_names(top: Fields) -> None:
    """Quantities and dimensions share one set of names, as pulses and transfers do. The rest have their own."""
    apart = (("processes",), ("tables",), ("outcomes",), ("measures",), ("observations",))
    for sections in ((*QUANTITIES, "dimensions"), ("pulses", "transfers"), *apart):
        taken: dict[str, str] = {}
        for entries, name in ((top.inner(section), name) for section in sections for name in top.inner(section).table):
            if "[" in name and entries.name not in ("dimensions", "tables"):
                continue  # It must be a member of another entry.
            place = entries.place(name)
            if not re.fullmatch(NAME, name) or len(name.encode()) > 200 or _composed(name) != name:
                raise InputError(
                    f"{place}: {name!r} cannot be a name. Use up to 200 letters, digits and underscores, "
                    "not starting with a digit."
                )
            if name in RESERVED and "let" in sections:
                raise InputError(f"{place}: {name!r} is reserved in expressions. Choose another name.")
            if name in taken:
                raise InputError(f"{place}: {name!r} is already defined, at {taken[name]}. Rename one.")
            taken[name] = place


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)  # NetCDF stores names so.


def dependency_order(
    parameters: Mapping[str, Parameter], forcing: Mapping[str, Forcing], lets: Mapping[str, Let]
) -> dict[str, frozenset[str]]:
    """What each definition uses, with every definition after those that it uses, else in the file's order."""
    formulas = {name: parameter.formulas for name, parameter in parameters.items()}
    for name, series in forcing.items():
        formulas[name] = [series.default] if series.default and not series.file else []
        formulas[name] += [series.noise.sd, series.noise.correlation_time] if series.noise else []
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


def check_model(model: Model) -> None:
    place = model.document.place()
    if not model.states:
        raise InputError(f"{place}: the model has no state. Add [populations] or [pools].")
    if len(model.states) > MAX_STATES or len(model.processes) > MAX_PROCESSES:
        raise InputError(f"{place}: past the limit of {MAX_STATES} states or {MAX_PROCESSES} processes.")
    _check_references(model)
    check_output_names(model, ())


def _check_references(model: Model) -> None:
    constants = {*model.parameters}
    inputs = {*constants, *TIME_NAMES, *model.forcing}
    everything = {*inputs, *model.states, *model.lets}

    def allow(expression: Expression | None, names: set[str] = everything, rule: str = "") -> None:
        if expression is None:
            return
        if unknown := expression.names - everything:
            name = min(unknown)
            raise InputError(f"{expression.place}: unknown name {name!r}. {suggest(name, sorted(everything))}")
        # A let may stand wherever all that it is made from may.
        pending, seen = set(expression.names), set()
        while names is not everything and pending:
            seen.add(name := pending.pop())
            if name in model.lets:
                pending |= model.uses[name] - seen
            elif name not in names:
                raise InputError(f"{expression.place}: cannot use {name!r}: {rule}.")

    def allow_changes(changes: Mapping[str, Expression]) -> None:
        for name, change in changes.items():
            if name not in model.states:
                hint = suggest(name, model.states)
                raise InputError(f"{change.place}: {name!r} is not a population or a pool. {hint}")
            allow(change)

    for let in model.lets.values():
        allow(let.value)
    for parameter in model.parameters.values():
        for formula in parameter.formulas:
            allow(formula, constants, "a parameter is made of numbers and other parameters")
    for forcing in model.forcing.values():
        allow(forcing.default, inputs, "a forcing is made of time, parameters and other forcings")
        allow(forcing.noise.sd if forcing.noise else None, constants, "noise is set by numbers and parameters")
        allow(forcing.noise.correlation_time if forcing.noise else None, constants, _TIME_RULE)
    for state in model.states.values():
        allow(state.initial, constants, "an initial value is made of numbers and parameters")
    for process in model.processes.values():
        allow(process.rate)
        allow(process.noise, constants, "noise is set by numbers and parameters")
        allow_changes(process.change)
        for name, change in process.change.items():
            if model.states[name].population:
                allow(change, constants, "a population changes by a fixed whole number at each event")
    for pulse in model.pulses.values():
        allow(pulse.when)
        allow(pulse.probability)
        allow_changes({**pulse.change, **pulse.set})
        for name, change in pulse.change.items() if pulse.source else ():
            if model.states[name].population and not model.states[pulse.source].population:
                raise InputError(
                    f"{change.place}: a share of a pool is not a whole number, so it cannot change {name!r}."
                )
        for time in pulse.time_formulas:
            allow(time, constants, _TIME_RULE)
    for outcome in model.outcomes.values():
        allow(outcome.condition)
        for length in (outcome.after, outcome.before, outcome.lasting):
            allow(length, constants, _TIME_RULE)
    for measure in model.measures.values():
        allow(measure.value)
        for moment in (measure.window.after, measure.window.before):
            allow(moment, constants, _TIME_RULE)
    for observation in model.observations.values():
        allow(observation.distribution)
        for name in observation.reset:
            if name not in model.states:
                hint = suggest(name, model.states)
                raise InputError(f"{observation.place}: cannot reset {name!r}, which is not a state. {hint}")


def check_output_names(model: Model, varied: Iterable[str]) -> None:
    """No two variables of the output may share a name, now or when a reserved suffix comes into use."""
    owners = dict.fromkeys((*COORDINATES, GROUP), "a fixed name of the output")
    owners |= {"year": "the output's axis of years"} if any(each.yearly for each in model.windows.values()) else {}
    totals = {state.family for state in model.states.values() if state.role == "total"}
    for name in families((*model.declared, *model.processes.values())):
        owners |= {
            name + end: f"the output reserved for {name!r}" for end in ("_total", "_cuts") if name + end not in totals
        }

    def claim(name: str, place: str, suffixes: Iterable[str]) -> None:
        for variable in (name + suffix for suffix in suffixes):
            if variable in owners:
                raise InputError(f"{place}: {variable!r} collides with {owners[variable]}. Choose another name.")
            owners[variable] = f"the output variable of that name for {name!r}"

    for name, entry in families(model.outcomes.values()).items():
        claim(name, entry.place, ("_time", "_probability", "_lower", "_upper"))
    for suffixes in (("_mean", "_sd", "_quantile"), ("",)):
        samples = families(observation.simulated for observation in model.observations.values())
        for name, entry in (*families(model.saved.values()).items(), *samples.items()):
            claim(name, entry.place, suffixes)
    for name in (*model.drawn, *varied):
        claim(flat_name(name), model.parameters[name].place, ("",))
    for name, entry in families(model.measures.values()).items():
        claim(name, entry.place, ("",))
    for name in model.dimensions:
        claim(name, model.document.place("dimensions", name), ("",))
