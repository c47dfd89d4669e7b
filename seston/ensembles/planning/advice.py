"""Warns of settings under which a run's result may mislead."""

import math

import numpy as np

from seston.arrays import Floats
from seston.ensembles.statistics.quantiles import GOLDEN_FRACTION
from seston.errors import suggest, warn
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import families
from seston.model.expressions.trees import Expression, evaluate
from seston.model.times import format_duration
from seston.model.values import values_at
from seston.stochastic.simulation import Simulation

# Chosen so that sunlight passes under an hourly step and not under a daily one.
STRONG_VARIATION = 0.4
# The variation of a series from a file is judged at this many instants, and that of a formula at the first few.
SERIES_INSTANTS = 1000
FORMULA_INSTANTS = 40


def warn_of_settings(simulation: Simulation) -> None:
    """Warns where the method or the step does not suit the model."""
    _warn_of_unsaved_highlights(simulation.model)
    if simulation.method.stepped:
        _warn_of_fast_noise(simulation)
        _warn_of_bursts(simulation)
        _warn_of_fast_forcing(simulation)
    else:
        _warn_of_ignored_noise(simulation)


def _warn_of_unsaved_highlights(model: Model) -> None:
    place = model.document.place("highlight")
    if place.startswith("library/"):  # A study of a library model may have hidden what that model highlights.
        return
    saved = families(model.saved.values())
    for name in model.highlight:
        if name not in saved:
            warn(
                f"{place}: {name!r} is neither a state nor a saved let, "
                f"so the report cannot show it. {suggest(name, saved)}"
            )


def _warn_of_ignored_noise(simulation: Simulation) -> None:
    noisy = [*simulation.noisy, *simulation.noisy_rates]
    if noisy:
        warn(
            f"The {simulation.method.name} method leaves out the noise on {', '.join(noisy)}. "
            f"Use {option('method', 'euler')} to keep it."
        )


def _warn_of_fast_noise(simulation: Simulation) -> None:
    """Warns of noise that reaches a rate, and whose correlation time is shorter than the step in some scenario."""
    model = simulation.model
    in_rates = model.sources(name for formula in model.rate_formulas for name in formula.names)
    for name in simulation.noisy:
        if name not in in_rates:
            continue
        scenarios = map(simulation.constants, range(len(simulation.scenarios)))
        shortest = min(evaluate(model.noisy[name].correlation_time.tree, values) for values in scenarios)
        if shortest < float(simulation.schedule.step):
            warn(
                f"The noise on {name!r} changes faster than the step of {_step_in_words(simulation)}, "
                f"and acts too strongly. Shorten {option('step')}."
            )


def _warn_of_bursts(simulation: Simulation) -> None:
    """Warns of white noise on events that add to a state behind their own rate, if rates follow every event."""
    if simulation.method.leaps:
        return
    model = simulation.model
    for name in simulation.noisy_rates:
        process = model.processes[name]
        used = model.sources(process.rate.names) & process.change.keys()
        fed = [state for state in sorted(used) if _may_be_positive(process.change[state], simulation)]
        if process.random and fed:
            warn(
                f"Under the {simulation.method.name} method, {name!r} adds to {fed[0]!r} within a burst of white "
                f"noise, and its rate follows. So the noise changes the mean. Use {option('method', 'poisson')}, "
                "under which a burst never speeds itself up."
            )


def _may_be_positive(change: Expression, simulation: Simulation) -> bool:
    """Tells whether a change is positive in some scenario, or is not constant and so may be."""
    scenarios = map(simulation.constants, range(len(simulation.scenarios)))
    return any(not values.keys() >= set(change.names) or evaluate(change.tree, values) > 0 for values in scenarios)


def _warn_of_fast_forcing(simulation: Simulation) -> None:
    for name, (used, actual) in _used_and_actual_forcing(simulation).items():
        if math.dist(actual, used) > STRONG_VARIATION * math.hypot(*actual):
            taken = "its mean over each step" if name in simulation.series else "its value at each step's start"
            warn(
                f"The forcing {name!r} varies strongly within a step of {_step_in_words(simulation)}, and the run uses "
                f"only {taken}. That is misleading if the response is not linear, as the response to light is not. "
                f"Shorten {option('step')}."
            )


def _step_in_words(simulation: Simulation) -> str:
    return format_duration(simulation.schedule.step, simulation.model.time_unit)


def _used_and_actual_forcing(simulation: Simulation) -> dict[str, tuple[Floats, Floats]]:
    """Gives for each forcing, at instants spread over the run, the value that the step uses and the true value."""
    model = simulation.model
    schedule = simulation.schedule
    count = SERIES_INSTANTS if simulation.series else FORMULA_INSTANTS
    elapsed = (np.arange(1, count + 1) * GOLDEN_FRACTION % 1) * float(schedule.duration)
    instants = elapsed + float(schedule.origin)
    steps = (elapsed / float(schedule.step)).astype(np.int64)
    step_starts = schedule.times(steps)
    edges = np.union1d(step_starts, schedule.times(steps + 1))

    pairs = {}
    for name, series in simulation.series.items():
        step_means = series.means(edges)[np.searchsorted(edges, step_starts)]
        pairs[name] = step_means, series.at(instants)

    times = np.append(step_starts[:FORMULA_INSTANTS], instants[:FORMULA_INSTANTS])
    known = simulation.constants(0) | {"t": times, "day_of_year": schedule.day_of_year(times)}
    values = values_at(model, known, model.forcing)
    for name in model.forcing.keys() & values.keys():
        finite = np.nan_to_num(np.broadcast_to(values[name], len(times)), posinf=0, neginf=0)
        pairs[name] = finite[:FORMULA_INSTANTS], finite[FORMULA_INSTANTS:]
    return {name: pairs[name] for name in model.forcing if name in pairs}
