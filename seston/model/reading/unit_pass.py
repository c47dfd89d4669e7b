"""Puts every formula of a model through the check of units."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from seston.errors import InputError
from seston.model.definition import (
    Entry,
    Forcing,
    Measure,
    Model,
    Observation,
    Outcome,
    Parameter,
    Process,
    Pulse,
    families,
)
from seston.model.distributions import COUNT_KINDS, KINDS, SAMPLE_KINDS, Distribution
from seston.model.expressions.trees import Call, Expression, Tree, call
from seston.model.reading.conveyors import conveyor_of
from seston.model.units.checking import Term, UnitChecker
from seston.model.units.converting import Conversion, conversion
from seston.model.units.parsing import Unit


def with_units_checked(model: Model, convert: bool) -> Model:
    """The model with its `unit_problems` and `derived_units`, and with all conversions written into its formulas."""
    entries: dict[str, Entry] = {**model.parameters, **model.forcing, **model.states, **model.lets}
    checker = UnitChecker(model.time_unit, convert, entries)
    parameters, forcing, lets = dict(model.parameters), dict(model.forcing), dict(model.lets)
    for name in model.uses:
        if name in parameters:
            parameters[name] = checked_parameter(checker, parameters[name])
        elif name in lets:
            lets[name] = replace(lets[name], value=checker.define(name, lets[name].value))
        else:
            forcing[name] = _forcing(checker, forcing[name])
    states = {
        name: replace(state, initial=_amount(checker, state.initial, name)) for name, state in model.states.items()
    }
    derived = {name: term for name, term in checker.definitions.items() if name in lets}
    derived |= {f"rate {name}": checker.term(process.rate) for name, process in model.processes.items()}
    return replace(
        model,
        parameters=parameters,
        forcing=forcing,
        lets=lets,
        states=states,
        processes={name: _process(checker, model, process) for name, process in model.processes.items()},
        pulses={name: _pulse(checker, pulse) for name, pulse in model.pulses.items()},
        outcomes={name: _outcome(checker, outcome) for name, outcome in model.outcomes.items()},
        measures={name: _measure(checker, each, model.time_unit) for name, each in model.measures.items()},
        observations={name: _observation(checker, each) for name, each in model.observations.items()},
        unit_problems=(*model.document.notes, *_populations(checker, model), *checker.problems.values()),
        derived_units={name: _in_words(term) for name, term in derived.items() if term.known},
    )


def _in_words(term: Term) -> str:
    return f"{term.unit}{' times a number' * any(number != 1 for number in term.numbers)}"


def _plain(checker: UnitChecker, formula: Expression) -> Expression:
    return replace(formula, tree=checker.term(formula).tree)


def _amount(checker: UnitChecker, formula: Expression, name: str, *, difference: bool = False) -> Expression:
    wanted = checker.declared(name)
    return checker.fitted(
        formula, replace(wanted, on_scale=False) if difference else wanted, f"{conveyor_of(name)!r} is in"
    )


def checked_parameter(checker: UnitChecker, parameter: Parameter) -> Parameter:
    name, distribution = parameter.name, parameter.distribution
    if type(distribution) is Distribution:
        formula = distribution.call
        assert isinstance(formula.tree, Call)

        def argument(role: str, tree: Tree) -> Tree:
            part = replace(formula, tree=tree)
            if role == "log_mean" and isinstance(tree, Call) and tree.operation == "log":
                return call("log", argument("mean", tree.arguments[0]))
            if role in ("log_mean", "log_sd", "a", "b"):
                return _plain(checker, part).tree
            return _amount(checker, part, name, difference=role == "sd").tree

        trees = map(argument, KINDS[str(formula.tree.operation)][0], formula.tree.arguments)
        distribution = Distribution(replace(formula, tree=Call(formula.tree.operation, tuple(trees))))
    return replace(
        parameter, value=parameter.value and checker.define(name, parameter.value), distribution=distribution
    )


def _forcing(checker: UnitChecker, forcing: Forcing) -> Forcing:
    if noise := forcing.noise:
        sd = _pure(checker, noise.sd) if noise.relative else _amount(checker, noise.sd, forcing.name, difference=True)
        noise = replace(noise, sd=sd, correlation_time=checker.time_length(noise.correlation_time))
    default = forcing.default if forcing.file else forcing.default and checker.define(forcing.name, forcing.default)
    return replace(forcing, default=default, noise=noise)


def _pure(checker: UnitChecker, formula: Expression) -> Expression:
    return checker.fitted(formula, Term(1.0, Unit()), "it must be in")


def _process(checker: UnitChecker, model: Model, process: Process) -> Process:
    """The rate is converted for one state, a population if there is one. The changes of other pools follow."""
    rate = checker.term(process.rate)
    changes = {name: checker.term(change) for name, change in process.change.items()}
    factors = {
        name: checker.factor_of_flow(rate, change, name, process.rate)
        for name, change in changes.items()
        if model.states[name].role != "total"
    }
    common = factors[min(factors, key=lambda name: not model.states[name].population)]

    def scaled(formula: Expression, term: Term, factor: float) -> Expression:
        return replace(
            formula, tree=term.tree if math.isclose(factor, 1, rel_tol=1e-12) else call("*", term.tree, factor)
        )

    change = {
        name: scaled(
            formula,
            changes[name],
            factors[name] / common if name in factors and not model.states[name].population else 1,
        )
        for name, formula in process.change.items()
    }
    noise = process.noise and _pure(checker, process.noise)
    return replace(process, rate=scaled(process.rate, rate, common), change=change, noise=noise)


def _pulse(checker: UnitChecker, pulse: Pulse) -> Pulse:
    def time(given: Any) -> Any:
        return checker.time_length(given) if isinstance(given, Expression) else given

    def change(name: str, formula: Expression) -> Expression:
        if not pulse.source:
            return _amount(checker, formula, name, difference=True)
        if checker.entries[name].role == "total":  # type: ignore[attr-defined]
            return formula
        # A transfer's change is for each unit that leaves its source.
        each = checker.term(formula)
        moved = replace(formula, tree=call("*", pulse.source, each.tree))
        factor = checker.factor_of_flow(checker.declared(pulse.source), each, name, moved, per_time=False)
        return replace(formula, tree=each.tree if factor == 1 else call("*", each.tree, factor))

    return replace(
        pulse,
        at=tuple(map(time, pulse.at)),
        every=time(pulse.every),
        until=time(pulse.until),
        when=pulse.when and _plain(checker, pulse.when),
        probability=pulse.probability and _pure(checker, pulse.probability),
        change={name: change(name, formula) for name, formula in pulse.change.items()},
        set={name: _amount(checker, formula, name) for name, formula in pulse.set.items()},
    )


def _outcome(checker: UnitChecker, outcome: Outcome) -> Outcome:
    if outcome.once_present:
        return outcome
    return replace(
        outcome,
        condition=_plain(checker, outcome.condition),
        after=outcome.after and checker.time_length(outcome.after),
        before=outcome.before and checker.time_length(outcome.before),
        lasting=outcome.lasting and checker.time_length(outcome.lasting),
    )


def _measure(checker: UnitChecker, measure: Measure, time_unit: str) -> Measure:
    """It is given the units that it has. Those that it declares are checked."""
    window, formula = measure.window, measure.value
    after, before = (time and checker.time_length(time) for time in (window.after, window.before))
    measure, wanted = (
        replace(measure, window=replace(window, after=after, before=before)),
        checker.measured_in(measure.name, measure.units),
    )
    if measure.kind in ("time", "peak_time"):
        if wanted.unit and not (
            wanted.unit.dimensions == checker.time.dimensions and conversion(wanted.unit, checker.time) == Conversion()
        ):
            raise InputError(
                f"{measure.place}: a measure of time is in the model's time unit, {time_unit}. Remove `units`."
            )
        return replace(measure, value=_plain(checker, formula), units=time_unit)
    if wanted.unit:
        wanted = replace(wanted, unit=wanted.unit.times(checker.time, -1)) if measure.kind == "integral" else wanted
        return replace(measure, value=checker.fitted(formula, wanted, f"the units of {measure.family!r} ask for"))
    units = measure.units or _units_of(checker, formula)
    units = f"{units} * {time_unit}" if units and not measure.units and measure.kind == "integral" else units
    return replace(measure, value=_plain(checker, formula), units=units)


def _units_of(checker: UnitChecker, formula: Expression) -> str:
    """As a quantity declares them, or as they follow beyond doubt. Otherwise it is empty."""
    if isinstance(name := formula.tree, str) and name in checker.entries and checker.entries[name].units:
        return checker.entries[name].units
    term = checker.term(formula)
    return str(term.unit) if term.known and term.unit and term.unit.dimensions and {*term.numbers} <= {1} else ""


def _observation(checker: UnitChecker, observation: Observation) -> Observation:
    """Without units of its own, it has those of the quantity about which its samples scatter."""
    formula, roles = observation.distribution, SAMPLE_KINDS[observation.kind][0]
    units = observation.units
    for role, tree in zip(roles, observation.arguments, strict=True):
        inner = _argument_of_log(tree) if role.startswith("log_") else tree
        if (
            not (units or observation.kind in COUNT_KINDS)
            and role.removeprefix("log_") in ("mean", "location")
            and inner is not None
        ):
            units = _units_of(checker, replace(formula, tree=inner))
    wanted = checker.measured_in(observation.name, observation.units)

    def argument(role: str, tree: Tree) -> Tree:
        if role in ("log_mean", "log_location") and (inner := _argument_of_log(tree)) is not None:
            return call("log", argument("mean", inner))
        part = replace(formula, tree=tree)
        if observation.units and role in ("mean", "location", "sd", "scale"):
            target = replace(wanted, on_scale=False) if role in ("sd", "scale") else wanted
            return checker.fitted(part, target, f"the samples of {observation.family!r} are in").tree
        return _plain(checker, part).tree

    trees = tuple(map(argument, roles, observation.arguments))
    return replace(observation, units=units, distribution=replace(formula, tree=Call(observation.kind, trees)))


def _argument_of_log(tree: Tree) -> Tree | None:
    return tree.arguments[0] if isinstance(tree, Call) and tree.operation == "log" else None


def _populations(checker: UnitChecker, model: Model) -> Iterator[str]:
    for name, state in families(state for state in model.declared if state.population).items():
        if (term := checker.declared(state.name)).known and term.unit and term.unit.dimensions:
            yield (
                f"{state.place}: the population {name!r} is in {state.units}, but a population is a whole number of "
                "individuals, so it is rounded and changes in steps of one. Move it to [pools], or count individuals."
            )
