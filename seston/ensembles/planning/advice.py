"""Warns of settings under which a run's result may mislead."""

import math

import numpy as np

from seston.arrays import Floats
from seston.errors import suggest, warn
from seston.model.definition import families
from seston.model.expressions.trees import evaluate
from seston.model.times import format_duration
from seston.model.values import values_at
from seston.stochastic.simulation import Simulation

# Chosen so that sunlight passes under an hourly step and not under a daily one.
STRONG_VARIATION = 0.4
_GOLDEN = 0.6180339887498949


def warn_of_settings(simulation: Simulation) -> None:
    model, step = simulation.model, format_duration(simulation.schedule.step, simulation.model.time_unit)
    values = [simulation.constants(scenario) for scenario in range(len(simulation.scenarios))]
    # A study of a library model may have hidden what that model highlights.
    shown, place = families(model.saved.values()), model.document.place("highlight")
    for name in (name for name in model.highlight if name not in shown and not place.startswith("library/")):
        warn(
            f"{place}: {name!r} is neither a state nor a saved let, "
            f"so the report cannot show it. {suggest(name, shown)}"
        )
    if not simulation.method.stepped:
        if noisy := [*simulation.noisy, *simulation.noisy_rates]:
            warn(
                f"The {simulation.method.name} method leaves out the noise on {', '.join(noisy)}. "
                "Use --method euler to keep it."
            )
        return
    in_rates = model.sources(name for formula in model.rate_formulas for name in formula.names)
    for name in (name for name in simulation.noisy if name in in_rates):
        if min(evaluate(model.noisy[name].correlation_time.tree, v) for v in values) < float(simulation.schedule.step):
            warn(
                f"The noise on {name!r} changes faster than the step of {step}, and acts too strongly. Shorten --step."
            )
    for name in simulation.noisy_rates if not simulation.method.leaps else ():
        if model.sources(model.processes[name].rate.names) & model.processes[name].change.keys():
            warn(
                f"Under the {simulation.method.name} method, the rate of {name!r} follows its own events within a "
                "burst of white noise. So the noise changes the mean, unlike under --method poisson."
            )
    for name, (used, actual) in _samples(simulation).items():
        if math.dist(actual, used) > STRONG_VARIATION * math.hypot(*actual):
            taken = "its mean over each step" if name in simulation.series else "its value at each step's start"
            warn(
                f"The forcing {name!r} varies strongly within a step of {step}, and the run uses only {taken}. "
                "That is misleading if the response is not linear, as the response to light is not."
                " Shorten --step."
            )


def _samples(simulation: Simulation) -> dict[str, tuple[Floats, Floats]]:
    """For each forcing, at instants spread over the run: what the step uses, and what the value then is."""
    model, schedule = simulation.model, simulation.schedule
    elapsed = (np.arange(1, 1001 if simulation.series else 41) * _GOLDEN % 1) * float(schedule.duration)
    instants, steps = elapsed + float(schedule.origin), (elapsed / float(schedule.step)).astype(np.int64)
    starts, ends = schedule.times(steps), schedule.times(steps + 1)
    edges = np.union1d(starts, ends)
    samples = {
        name: (series.means(edges)[np.searchsorted(edges, starts)], series.at(instants))
        for name, series in simulation.series.items()
    }
    times = np.append(starts[:40], instants[:40])
    values = values_at(
        model, simulation.constants(0) | {"t": times, "day_of_year": schedule.day_of_year(times)}, model.forcing
    )
    for name in model.forcing.keys() & values.keys():
        used, actual = np.nan_to_num(np.broadcast_to(values[name], 80), posinf=0, neginf=0).reshape(2, -1)
        samples[name] = used, actual
    return {name: samples[name] for name in model.forcing if name in samples}
