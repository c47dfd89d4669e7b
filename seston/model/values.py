"""Gives numbers to a model's constants, and checks what depends on them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.trees import Expression, evaluate
from seston.model.specification import Specification


def constant_names(model: Specification) -> list[str]:
    """Lists the parameters, and the lets made of nothing else, each after those that it uses."""
    names: dict[str, None] = {}
    for name, used in model.uses.items():
        if name in model.parameters or (name in model.lets and used <= names.keys()):
            names[name] = None
    return list(names)


def constants(model: Specification, fixed: Mapping[str, float]) -> dict[str, float]:
    """Gives the value of every constant, with those in `fixed` given. A drawn one takes its `value`, or its median."""
    values = dict(fixed)
    for name in constant_names(model):
        if name not in fixed:
            values[name] = constant(model, name, values)
    return values


def constant(model: Specification, name: str, values: Mapping[str, float], uniform: float | None = None) -> float:
    """Works out one constant from those before it. `uniform` is the random number from which it is drawn, if it is."""
    if name in model.lets:
        return evaluate(model.lets[name].value.tree, values)
    parameter = model.parameters[name]
    if parameter.distribution and (uniform is not None or parameter.value is None):
        value = parameter.distribution.quantile(0.5 if uniform is None else uniform, values)
        return _finite(value, parameter.distribution.call)
    assert parameter.value
    return finite_value(parameter.value, values)


def initial_state(model: Specification, values: Mapping[str, float]) -> list[float]:
    """Gives the amount of each state at the start. Populations are rounded."""
    initial = []
    for state in model.states.values():
        amount = finite_value(state.initial, values)
        if amount < 0 and not state.signed:
            remedy = "" if state.population else " A pool that may be negative needs signed = true."
            raise InputError(f"{state.initial.place}: starts at {amount:g}, which is negative.{remedy}")
        initial.append(float(round(amount)) if state.population else amount)
    return initial


def check_constants(model: Specification, values: Mapping[str, float]) -> None:
    """Refuses constants that give a change, a noise or a length of time a value that it cannot have."""
    for process in model.processes.values():
        for name, change in process.change.items():
            if model.states[name].population:
                _check_whole(name, change, values)
    for noise in model.noisy.values():
        _check_sd(noise.sd, values)
        positive_length(noise.correlation_time, finite_value(noise.correlation_time, values))
    for outcome in model.outcomes.values():
        if outcome.lasting:
            positive_length(outcome.lasting, finite_value(outcome.lasting, values))
    for sd in model.noisy_rates.values():
        _check_sd(sd, values)
    for pulse in model.pulses.values():
        for time in pulse.time_formulas:
            length = finite_value(time, values)
            if time is pulse.every:
                positive_length(time, length)


def _check_whole(population: str, change: Expression, values: Mapping[str, float]) -> None:
    amount = finite_value(change, values)
    if not amount.is_integer():
        raise InputError(
            f"{change.place}: a population changes by whole numbers, not by {amount!r}. "
            f"Put the fraction in the rate, or make {population!r} a pool."
        )


def _check_sd(sd: Expression, values: Mapping[str, float]) -> None:
    if finite_value(sd, values) < 0:
        raise InputError(f"{sd.place}: a standard deviation cannot be negative.")


def positive_length(formula: Expression, value: float) -> float:
    """Gives back the value of a length of time, and refuses one that is not above zero."""
    if value <= 0:
        raise InputError(f'{formula.place}: "{formula.text}" comes to {value:g}, but must be more than zero.')
    return value


def check_dates(model: Specification) -> None:
    """Refuses a model that lacks the start date it needs, and warns of dates that are read as subtractions."""
    if model.missing_start:
        raise InputError(model.missing_start)
    for doubt in model.doubtful_dates:
        warn(doubt)


def awaits_start(model: Specification) -> bool:
    """Tells whether some of a model's values will change if a run gives it the start date that it lacks."""
    return bool(model.missing_start or model.doubtful_dates) and model.start is None


def check_values(model: Specification, fixed: Mapping[str, float]) -> None:
    """Checks the dates, the constants and the initial state, with the parameters in `fixed` given."""
    check_dates(model)
    values = constants(model, fixed)
    check_constants(model, values)
    initial_state(model, values)


def values_at(model: Specification, known: Mapping[str, Any], wanted: Iterable[str] | None = None) -> dict[str, Any]:
    """Adds to `known` the forcing formulas and lets that follow from it, without noise. It may hold arrays."""
    values = dict(known)
    needed = model.sources(model.uses if wanted is None else wanted)
    for name, used in model.uses.items():
        if name in needed and name not in values and used <= values.keys():
            formula = formula_of(model, name)
            if formula:
                values[name] = evaluate_arrays(formula.tree, values)
    return values


def formula_of(model: Specification, name: str) -> Expression | None:
    """Gives the formula of a let, or that of a forcing which no file gives. Any other name has none."""
    if name in model.lets:
        return model.lets[name].value
    forcing = model.forcing.get(name)
    return forcing.default if forcing and not forcing.file else None


def finite_value(expression: Expression, values: Mapping[str, float]) -> float:
    """Works out an expression, and refuses a value that is not finite."""
    return _finite(evaluate(expression.tree, values), expression)


def _finite(value: float, expression: Expression) -> float:
    if not math.isfinite(value):
        raise InputError(
            f'{expression.place}: "{expression.text}" comes to {value}, not a finite number. '
            "Look for a division by zero or an overflow."
        )
    return value


def per_replicate_values(
    model: Specification, names: Iterable[str], known: Mapping[str, Any], uniforms: Mapping[str, Floats]
) -> dict[str, Any]:
    """Adds these constants to `known`, for many replicates at once.

    `uniforms` has the random numbers of those that are drawn. A value that is not valid is not finite.
    """
    values = dict(known)
    for name in names:
        if name in model.lets:
            values[name] = evaluate_arrays(model.lets[name].value.tree, values)
            continue
        parameter = model.parameters[name]
        if parameter.distribution and (name in uniforms or parameter.value is None):
            values[name] = parameter.distribution.quantiles(uniforms.get(name, np.array([0.5])), values)
        else:
            assert parameter.value
            values[name] = evaluate_arrays(parameter.value.tree, values)
    return values


def is_sound(model: Specification, values: Mapping[str, Any], states: Sequence[Any]) -> Any:
    """Tells for each of many replicates whether its values are valid.

    They are if the parameters are finite, and `check_constants` and `initial_state` would pass.
    """
    tests = [np.isfinite(values[name]) for name in model.parameters if isinstance(values[name], np.ndarray)]
    for state, amount in zip(model.states.values(), states, strict=False):
        tests.append(np.isfinite(amount) & (state.signed | (amount >= 0)))

    def finite(formula: Expression) -> Any:
        """Works out a formula, and adds the test that it is finite."""
        value = evaluate_arrays(formula.tree, values)
        tests.append(np.isfinite(value))
        return value

    for process in model.processes.values():
        for name, change in process.change.items():
            if model.states[name].population:
                tests.append(finite(change) % 1 == 0)
    for noise in model.noisy.values():
        tests.append(finite(noise.sd) >= 0)
        tests.append(finite(noise.correlation_time) > 0)
    for outcome in model.outcomes.values():
        if outcome.lasting:
            tests.append(finite(outcome.lasting) > 0)
    for sd in model.noisy_rates.values():
        tests.append(finite(sd) >= 0)
    for pulse in model.pulses.values():
        for time in pulse.time_formulas:
            length = finite(time)
            if time is pulse.every:
                tests.append(length > 0)
    return reduce(np.logical_and, tests, True)


def unit_problems(model: Specification, scenarios: Iterable[Mapping[str, float]]) -> list[str]:
    """Lists what disagrees in the model's units, and the initial counts that any scenario rounds to zero."""
    rounded = {}
    for scenario in scenarios:
        values = constants(model, scenario)
        for state in model.declared:
            if not state.population:
                continue
            amount = evaluate(state.initial.tree, values)
            if 0 < amount <= 0.5:
                rounded[state.family] = (
                    f"{state.initial.place}: {state.name!r} starts at {amount:.3g} individuals, which is rounded "
                    "to zero. So it is absent, and never counts as dying out. "
                    "Use a larger volume, or make it a pool."
                )
    return [*model.unit_problems, *rounded.values()]
