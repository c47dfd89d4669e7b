"""Puts every formula of a model through the check of units.

Each function here takes an entry or a formula, and gives it back with any conversions written into it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from seston.errors import InputError
from seston.model.definition import Model
from seston.model.distributions import COUNT_KINDS, KINDS, SAMPLE_KINDS, Distribution
from seston.model.entries import Entry, Forcing, Measure, Observation, Outcome, Parameter, Process, Pulse, families
from seston.model.expressions.trees import Call, Expression, Tree, call
from seston.model.reading.conveyors import conveyor_of
from seston.model.units.checking import UnitChecker
from seston.model.units.converting import Conversion, conversion
from seston.model.units.parsing import Unit
from seston.model.units.terms import Term


def with_units_checked(model: Model, convert: bool) -> Model:
    """Gives the model with its `unit_problems` and `derived_units`, and with conversions written into its formulas."""
    entries: dict[str, Entry] = {**model.parameters, **model.forcing, **model.states, **model.lets}
    checker = UnitChecker(model.time_unit, convert, entries)
    parameters = dict(model.parameters)
    forcing = dict(model.forcing)
    lets = dict(model.lets)
    for name in model.uses:
        if name in parameters:
            parameters[name] = _parameter(checker, parameters[name])
        elif name in lets:
            lets[name] = replace(lets[name], value=checker.define(name, lets[name].value))
        else:
            forcing[name] = _forcing(checker, forcing[name])
    states = {
        name: replace(state, initial=_amount(checker, state.initial, name)) for name, state in model.states.items()
    }
    derived = {name: term for name, term in checker.definitions.items() if name in lets}
    derived |= {f"rate {name}": checker.term(process.rate) for name, process in model.processes.items()}

    checked = replace(
        model,
        parameters=parameters,
        forcing=forcing,
        lets=lets,
        states=states,
        processes={name: _process(checker, model, process) for name, process in model.processes.items()},
        pulses={name: _pulse(checker, model, pulse) for name, pulse in model.pulses.items()},
        outcomes={name: _outcome(checker, outcome) for name, outcome in model.outcomes.items()},
        measures={name: _measure(checker, measure, model.time_unit) for name, measure in model.measures.items()},
        observations={name: _observation(checker, observation) for name, observation in model.observations.items()},
    )
    return replace(
        checked,
        unit_problems=(*model.document.notes, *_populations_with_units(checker, model), *checker.problems.values()),
        derived_units={name: _in_words(term) for name, term in derived.items() if term.known},
    )


def _in_words(term: Term) -> str:
    if any(number != 1 for number in term.numbers):
        return f"{term.unit} times a number"
    return str(term.unit)


def _any_units(checker: UnitChecker, formula: Expression) -> Expression:
    """Checks a formula whose value may have any units, so that only its parts must agree."""
    return replace(formula, tree=checker.term(formula).tree)


def _amount(checker: UnitChecker, formula: Expression, name: str, *, difference: bool = False) -> Expression:
    """Checks a formula that is in the units of a quantity. A `difference` of temperatures ignores the scale's zero."""
    wanted = checker.declared(name)
    if difference:
        wanted = replace(wanted, on_scale=False)
    return checker.fitted(formula, wanted, f"{conveyor_of(name)!r} is in")


def _pure_number(checker: UnitChecker, formula: Expression) -> Expression:
    return checker.fitted(formula, Term(1.0, Unit()), "it must be in")


def _parameter(checker: UnitChecker, parameter: Parameter) -> Parameter:
    distribution = parameter.distribution
    if type(distribution) is Distribution:  # The other kinds are given by numbers alone.
        distribution = Distribution(_distribution_call(checker, distribution.call, parameter.name))
    value = parameter.value and checker.define(parameter.name, parameter.value)
    return replace(parameter, value=value, distribution=distribution)


def _distribution_call(checker: UnitChecker, formula: Expression, parameter: str) -> Expression:
    """Checks each argument of a parameter's distribution, as its role asks."""

    def argument(role: str, tree: Tree) -> Tree:
        if role == "log_mean" and (inner := _argument_of_log(tree)) is not None:
            return call("log", argument("mean", inner))
        part = replace(formula, tree=tree)
        if role in ("log_mean", "log_sd", "a", "b"):
            return _any_units(checker, part).tree
        return _amount(checker, part, parameter, difference=role == "sd").tree

    assert isinstance(formula.tree, Call)
    kind, arguments = formula.tree
    roles, _ = KINDS[str(kind)]
    return replace(formula, tree=call(kind, *map(argument, roles, arguments)))


def _forcing(checker: UnitChecker, forcing: Forcing) -> Forcing:
    noise = forcing.noise
    if noise:
        if noise.relative:
            sd = _pure_number(checker, noise.sd)
        else:
            sd = _amount(checker, noise.sd, forcing.name, difference=True)
        noise = replace(noise, sd=sd, correlation_time=checker.time_length(noise.correlation_time))
    default = forcing.default
    if default and not forcing.file:
        default = checker.define(forcing.name, default)
    return replace(forcing, default=default, noise=noise)


def _process(checker: UnitChecker, model: Model, process: Process) -> Process:
    """Converts the rate for one state, which is a population if there is one. The changes of other pools follow."""
    rate = checker.term(process.rate)
    changes = {name: checker.term(change) for name, change in process.change.items()}
    factors = {
        name: checker.factor_of_flow(rate, change, name, process.rate)
        for name, change in changes.items()
        if model.states[name].role != "total"
    }
    leading_state = min(factors, key=lambda name: not model.states[name].population)
    rate_factor = factors[leading_state]

    converted = {}
    for name, formula in process.change.items():
        is_scaled = name in factors and not model.states[name].population
        converted[name] = _scaled(formula, changes[name], factors[name] / rate_factor if is_scaled else 1)
    noise = process.noise and _pure_number(checker, process.noise)
    return replace(process, rate=_scaled(process.rate, rate, rate_factor), change=converted, noise=noise)


def _scaled(formula: Expression, term: Term, factor: float) -> Expression:
    if math.isclose(factor, 1, rel_tol=1e-12):
        return replace(formula, tree=term.tree)
    return replace(formula, tree=call("*", term.tree, factor))


def _pulse(checker: UnitChecker, model: Model, pulse: Pulse) -> Pulse:
    def time(given: Any) -> Any:
        return checker.time_length(given) if isinstance(given, Expression) else given

    def change(name: str, formula: Expression) -> Expression:
        if not pulse.source:
            return _amount(checker, formula, name, difference=True)
        if model.states[name].role == "total":
            return formula
        return _change_of_transfer(checker, pulse.source, name, formula)

    return replace(
        pulse,
        at=tuple(map(time, pulse.at)),
        every=time(pulse.every),
        until=time(pulse.until),
        when=pulse.when and _any_units(checker, pulse.when),
        probability=pulse.probability and _pure_number(checker, pulse.probability),
        change={name: change(name, formula) for name, formula in pulse.change.items()},
        set={name: _amount(checker, formula, name) for name, formula in pulse.set.items()},
    )


def _change_of_transfer(checker: UnitChecker, source: str, state: str, formula: Expression) -> Expression:
    """Checks what a transfer adds to a state for each unit that leaves its source."""
    change = checker.term(formula)
    moved = replace(formula, tree=call("*", source, change.tree))
    factor = checker.factor_of_flow(checker.declared(source), change, state, moved, per_time=False)
    return replace(formula, tree=change.tree if factor == 1 else call("*", change.tree, factor))


def _outcome(checker: UnitChecker, outcome: Outcome) -> Outcome:
    if outcome.once_present:
        return outcome
    return replace(
        outcome,
        condition=_any_units(checker, outcome.condition),
        after=outcome.after and checker.time_length(outcome.after),
        before=outcome.before and checker.time_length(outcome.before),
        lasting=outcome.lasting and checker.time_length(outcome.lasting),
    )


def _measure(checker: UnitChecker, measure: Measure, time_unit: str) -> Measure:
    """Checks the units that a measure declares, or else gives it those that it has."""
    after = measure.window.after and checker.time_length(measure.window.after)
    before = measure.window.before and checker.time_length(measure.window.before)
    measure = replace(measure, window=replace(measure.window, after=after, before=before))
    formula = measure.value
    wanted = checker.measured_in(measure.name, measure.units)

    if measure.kind in ("time", "peak_time"):
        if wanted.unit and not _is_same_unit(wanted.unit, checker.time):
            raise InputError(
                f"{measure.place}: a measure of time is in the model's time unit, {time_unit}. Remove `units`."
            )
        return replace(measure, value=_any_units(checker, formula), units=time_unit)

    if wanted.unit:
        if measure.kind == "integral":
            wanted = replace(wanted, unit=wanted.unit.times(checker.time, -1))
        return replace(measure, value=checker.fitted(formula, wanted, f"the units of {measure.family!r} ask for"))

    units = measure.units
    if not units:
        units = _units_of(checker, formula)
        if units and measure.kind == "integral":
            units = f"{units} * {time_unit}"
    return replace(measure, value=_any_units(checker, formula), units=units)


def _is_same_unit(first: Unit, second: Unit) -> bool:
    return first.dimensions == second.dimensions and conversion(first, second) == Conversion()


def _units_of(checker: UnitChecker, formula: Expression) -> str:
    """Gives a formula's units as a quantity declares them, or as they follow beyond doubt, or else empty text."""
    name = formula.tree
    if isinstance(name, str) and name in checker.entries and checker.entries[name].units:
        return checker.entries[name].units
    term = checker.term(formula)
    if term.known and term.unit and term.unit.dimensions and all(number == 1 for number in term.numbers):
        return str(term.unit)
    return ""


def _observation(checker: UnitChecker, observation: Observation) -> Observation:
    """Checks each argument of an observation's distribution, as its role asks."""
    formula = observation.distribution
    units = observation.units or _units_of_centre(checker, observation)
    wanted = checker.measured_in(observation.name, observation.units)

    def argument(role: str, tree: Tree) -> Tree:
        if role in ("log_mean", "log_location") and (inner := _argument_of_log(tree)) is not None:
            return call("log", argument("mean", inner))
        part = replace(formula, tree=tree)
        if observation.units and role in ("mean", "location", "sd", "scale"):
            target = replace(wanted, on_scale=False) if role in ("sd", "scale") else wanted
            return checker.fitted(part, target, f"the samples of {observation.family!r} are in").tree
        return _any_units(checker, part).tree

    roles, _ = SAMPLE_KINDS[observation.kind]
    checked = call(observation.kind, *map(argument, roles, observation.arguments))
    return replace(observation, units=units, distribution=replace(formula, tree=checked))


def _units_of_centre(checker: UnitChecker, observation: Observation) -> str:
    """Gives the units of the quantity about which an observation's samples scatter. Counts have none."""
    if observation.kind in COUNT_KINDS:
        return ""
    roles, _ = SAMPLE_KINDS[observation.kind]
    for role, tree in zip(roles, observation.arguments, strict=True):
        centre = _argument_of_log(tree) if role.startswith("log_") else tree
        if role.removeprefix("log_") in ("mean", "location") and centre is not None:
            return _units_of(checker, replace(observation.distribution, tree=centre))
    return ""


def _argument_of_log(tree: Tree) -> Tree | None:
    return tree.arguments[0] if isinstance(tree, Call) and tree.operation == "log" else None


def _populations_with_units(checker: UnitChecker, model: Model) -> Iterator[str]:
    """Gives a warning for each population whose units are not those of a count."""
    for name, state in families(state for state in model.declared if state.population).items():
        term = checker.declared(state.name)
        if term.known and term.unit and term.unit.dimensions:
            yield (
                f"{state.place}: the population {name!r} is in {state.units}, but a population is a whole number of "
                "individuals, so it is rounded and changes in steps of one. Move it to [pools], or count individuals."
            )
