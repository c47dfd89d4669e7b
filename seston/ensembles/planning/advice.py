"""Warns of settings under which a run's result may mislead."""

import math
from fractions import Fraction

import numpy as np

from seston.errors import warn
from seston.io.results.reading import Result
from seston.model.expressions.trees import evaluate
from seston.model.series import Floats
from seston.model.times import format_duration
from seston.model.values import values_at
from seston.stochastic.simulation import Simulation

# Chosen so that sunlight passes under an hourly step and not under a daily one.
STRONG_VARIATION = 0.4
MANY_CUTS = 0.01
_GOLDEN = 0.6180339887498949


def warn_of_settings(simulation: Simulation) -> None:
    model, step = simulation.model, format_duration(simulation.schedule.step, simulation.model.time_unit)
    values = [simulation.constants(scenario) for scenario in range(len(simulation.scenarios))]
    if not simulation.method.stepped:
        if noisy := simulation.noisy:
            warn(
                f"The {simulation.method.name} method leaves out the noise on {', '.join(noisy)}. "
                "Use --method euler to keep it."
            )
        return
    for name in simulation.noisy:
        if min(evaluate(model.noisy[name].correlation_time.tree, v) for v in values) < float(simulation.schedule.step):
            warn(
                f"The noise on {name!r} changes faster than the step of {step}, and acts too strongly. Shorten --step."
            )
    for name, (used, actual) in _samples(simulation).items():
        if math.dist(actual, used) > STRONG_VARIATION * math.hypot(*actual):
            taken = "its mean over each step" if name in simulation.series else "its value at each step's start"
            warn(
                f"The forcing {name!r} varies strongly within a step of {step}, and the run uses only {taken}. "
                "That misleads where the response is not linear, as to light. Shorten --step."
            )


def _samples(simulation: Simulation) -> dict[str, tuple[Floats, Floats]]:
    """For each forcing, at instants spread over the run: what the step uses, and what the value then is."""
    model, schedule = simulation.model, simulation.schedule
    elapsed = (np.arange(1, 1001) * _GOLDEN % 1) * float(schedule.duration)
    instants, steps = elapsed + float(schedule.origin), (elapsed / float(schedule.step)).astype(np.int64)
    starts, ends = schedule.times(steps), schedule.times(steps + 1)
    edges = np.union1d(starts, ends)
    samples = {
        name: (series.means(edges)[np.searchsorted(edges, starts)], series.at(instants))
        for name, series in simulation.series.items()
    }
    times = np.append(starts[:40], instants[:40])
    constants, days = simulation.constants(0), schedule.day_of_year(times)
    values = [
        values_at(model, constants | {"t": t, "day_of_year": d})
        for t, d in zip(times.tolist(), days.tolist(), strict=True)
    ]
    for name in model.forcing:
        if name in values[0]:
            used, actual = np.nan_to_num([row[name] for row in values], posinf=0, neginf=0).reshape(2, -1)
            samples[name] = used, actual
    return samples


def result_warnings(result: Result) -> list[str]:
    return _cut_warnings(result) + _nan_warnings(result)


def _nan_warnings(result: Result) -> list[str]:
    contents, found = result.record("contents"), []
    for name in (name for name in contents["saved"] if name not in contents["states"]):
        curves = (result.read(f"{name}_mean", index) for index in np.ndindex(result.shape(f"{name}_mean")[:-1]))
        if firsts := [int(np.isnan(curve).argmax()) for curve in curves if np.isnan(curve).any()]:
            time = float(result.read("elapsed", (min(firsts),)))
            found.append(
                f"{name!r} is not a number in some run, first at {result.attributes['time_unit']} {time:g}, so it has "
                "no mean there, and no comparison with it holds. Look for 0 / 0, or the root of a negative number."
            )
    return found


def _cut_warnings(result: Result) -> list[str]:
    settings, contents = result.record("settings"), result.record("contents")
    steps = math.ceil(Fraction(settings["duration"]) / Fraction(settings["step"]))
    found = []
    for state in contents["states"]:
        scenarios = np.ndindex(result.shape(f"{state}_cuts")[:-1])
        share = max(result.read(f"{state}_cuts", scenario).mean() for scenario in scenarios) / steps
        if share > MANY_CUTS:
            found.append(
                f"Withdrawals from {state!r} were cut back in {share:.1%} of the steps, to keep it from going "
                "negative. The step is too long (shorten --step), or a process takes from it even when it is empty."
            )
    return found
