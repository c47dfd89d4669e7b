"""Gives numbers to a model's constants, and checks what depends on them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError
from seston.model.definition import Model
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.trees import Expression, evaluate


def constant_names(model: Model) -> list[str]:
    """The parameters, and the lets made of nothing else, each after those that it uses."""
    found: dict[str, None] = {}
    for name, used in model.uses.items():
        if name in model.parameters or (name in model.lets and used <= found.keys()):
            found[name] = None
    return list(found)


def constants(model: Model, fixed: Mapping[str, float]) -> dict[str, float]:
    """The value of every constant, with those in `fixed` given. A drawn one takes its `value`, or its median."""
    values = dict(fixed)
    for name in constant_names(model):
        if name not in fixed:
            values[name] = constant(model, name, values)
    return values


def constant(model: Model, name: str, values: Mapping[str, float], share: float | None = None) -> float:
    """One constant, from those before it. `share` is the uniform number from which it is drawn, if it is."""
    if name in model.lets:
        return evaluate(model.lets[name].value.tree, values)
    parameter = model.parameters[name]
    if parameter.distribution and (share is not None or parameter.value is None):
        value = parameter.distribution.quantile(0.5 if share is None else share, values)
        return _finite(value, parameter.distribution.call)
    assert parameter.value
    return finite_value(parameter.value, values)


def initial_state(model: Model, values: Mapping[str, float]) -> list[float]:
    initial = []
    for state in model.states.values():
        amount = finite_value(state.initial, values)
        if amount < 0 and not state.signed:
            remedy = "" if state.population else " A pool that may be negative needs signed = true."
            raise InputError(f"{state.initial.place}: starts at {amount:g}, which is negative.{remedy}")
        initial.append(float(round(amount)) if state.population else amount)
    return initial


def check_constants(model: Model, values: Mapping[str, float]) -> None:
    for process in model.processes.values():
        for name, change in process.change.items():
            if model.states[name].population and not (amount := finite_value(change, values)).is_integer():
                raise InputError(
                    f"{change.place}: a population changes by whole numbers, not by {amount!r}. "
                    f"Put the fraction in the rate, or make {name!r} a pool."
                )
    for noise in model.noisy.values():
        if finite_value(noise.sd, values) < 0:
            raise InputError(f"{noise.sd.place}: a standard deviation cannot be negative.")
        positive_length(noise.correlation_time, finite_value(noise.correlation_time, values))
    for lasting in (outcome.lasting for outcome in model.outcomes.values() if outcome.lasting):
        positive_length(lasting, finite_value(lasting, values))
    for sd in model.noisy_rates.values():
        if finite_value(sd, values) < 0:
            raise InputError(f"{sd.place}: a standard deviation cannot be negative.")
    for pulse in model.pulses.values():
        for time in pulse.time_formulas:
            length = finite_value(time, values)
            if time is pulse.every:
                positive_length(time, length)


def positive_length(formula: Expression, value: float) -> float:
    if value <= 0:
        raise InputError(f'{formula.place}: "{formula.text}" comes to {value:g}, but must be more than zero.')
    return value


def check_values(model: Model, fixed: Mapping[str, float]) -> None:
    values = constants(model, fixed)
    check_constants(model, values)
    initial_state(model, values)


def values_at(model: Model, known: Mapping[str, Any], wanted: Iterable[str] | None = None) -> dict[str, Any]:
    """Adds to `known` the forcing formulas and lets that follow from it, without noise. It may hold arrays."""
    values, needed = dict(known), model.sources(model.uses if wanted is None else wanted)
    for name in (name for name in model.uses if name in needed):
        if name not in values and name not in model.parameters and model.uses[name] <= values.keys():
            formula = model.lets[name].value if name in model.lets else model.forcing[name].default
            if formula and (name in model.lets or not model.forcing[name].file):
                values[name] = evaluate_arrays(formula.tree, values)
    return values


def finite_value(expression: Expression, values: Mapping[str, float]) -> float:
    return _finite(evaluate(expression.tree, values), expression)


def _finite(value: float, expression: Expression) -> float:
    if not math.isfinite(value):
        raise InputError(
            f'{expression.place}: "{expression.text}" comes to {value}, not a finite number. '
            "Look for a division by zero or an overflow."
        )
    return value


def per_replicate_values(
    model: Model, names: Iterable[str], known: Mapping[str, Any], shares: Mapping[str, Floats]
) -> dict[str, Any]:
    """Adds these constants to `known` for many replicates at once. `shares` are the uniforms of those that are drawn.

    A value that is not valid is not finite.
    """
    values = dict(known)
    for name in names:
        if name in model.lets:
            values[name] = evaluate_arrays(model.lets[name].value.tree, values)
        elif (parameter := model.parameters[name]).distribution and (name in shares or parameter.value is None):
            values[name] = parameter.distribution.quantiles(shares.get(name, np.array([0.5])), values)
        else:
            assert parameter.value
            values[name] = evaluate_arrays(parameter.value.tree, values)
    return values


def is_sound(model: Model, values: Mapping[str, Any], states: Sequence[Any]) -> Any:
    """For many replicates: whether the parameters are finite, and `check_constants` and `initial_state` would pass."""

    def value(formula: Expression) -> Any:
        found = evaluate_arrays(formula.tree, values)
        tests.append(np.isfinite(found))
        return found

    tests = [np.isfinite(values[name]) for name in model.parameters if isinstance(values[name], np.ndarray)]
    for state, amount in zip(model.states.values(), states, strict=False):
        tests += [np.isfinite(amount) & (state.signed | (amount >= 0))]
    for process in model.processes.values():
        tests += [value(change) % 1 == 0 for name, change in process.change.items() if model.states[name].population]
    for noise in model.noisy.values():
        tests += [value(noise.sd) >= 0, value(noise.correlation_time) > 0]
    tests += [value(outcome.lasting) > 0 for outcome in model.outcomes.values() if outcome.lasting]
    tests += [value(sd) >= 0 for sd in model.noisy_rates.values()]
    for pulse in model.pulses.values():
        tests += [(value(time) > 0) | (time is not pulse.every) for time in pulse.time_formulas]
    return reduce(np.logical_and, tests, True)


def unit_problems(model: Model, scenarios: Iterable[Mapping[str, float]]) -> list[str]:
    """Those of its formulas, and the initial counts that are rounded to zero in any of these scenarios."""
    rounded = {}
    for values in (constants(model, scenario) for scenario in scenarios):
        for state in (state for state in model.declared if state.population):
            if 0 < (amount := evaluate(state.initial.tree, values)) <= 0.5:
                rounded[state.family] = (
                    f"{state.initial.place}: {state.name!r} starts at {amount:.3g} individuals, which is rounded "
                    "to zero. So it is absent, and never counts as dying out. "
                    "Use a larger volume, or make it a pool."
                )
    return [*model.unit_problems, *rounded.values()]
