"""`seston.rare`: probabilities too small to count by brute force."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from seston.analysis.ranges import parse_share
from seston.analysis.splitting import Climb, climb
from seston.ensembles.options import Options, whole_number
from seston.ensembles.plan import Plan, make_plan
from seston.ensembles.progress import progress_bar
from seston.ensembles.sweep import NOT_FOR_SWEEPS, scheduler_of, with_let
from seston.model.catalog import ModelSource
from seston.model.definition import Model
from seston.model.errors import InputError, noting, suggest, warn
from seston.model.expressions import Call, Expression, Tree, call, names_in
from seston.stochastic.workload import seconds_per_step

PILOT_RUNS, LEAST_RUNS, MOST_RUNS = 12, 32, 1000
# Where steps change nothing, the exact method is given this many, as places to split at.
EXACT_STEPS = 512
# Past this relative standard error, a few runs carry the whole estimate, and its interval cannot be trusted.
HOPELESS_ERROR = 0.35


def rare(
    model: ModelSource,
    *,
    outcome: str,
    score: str | None = None,
    precision: str | float = "10%",
    runs: int | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The probability of an outcome, by multilevel splitting. Gives what `seston rare --json` prints.

    `score` is an expression that falls as the outcome nears; by default it comes from the outcome's condition. Enough
    independent runs are made for an interval of ± `precision`, unless `runs` says how many. If the outcome cannot
    be reached, `probability`, `lower` and `upper` are None, and `warnings` says why. Other keywords are those of `run`.
    """
    runs = None if runs is None else whole_number(runs, "--runs", 2, 100_000)
    chosen = Options.of(options, (*NOT_FOR_SWEEPS, "output", "overwrite", "replicates"))
    plan, wanted = make_plan(model, chosen), parse_share(precision, "--precision")
    name, outcomes = plan.simulation.model.name, plan.simulation.model.outcomes
    if chosen.method == "ode" or len(plan.replicates) == 1:
        raise InputError(f"--method: under {chosen.method} there is no chance to split on. Use poisson or exact.")
    if (outcome := str(outcome).replace(" ", "")) not in outcomes:
        raise InputError(f"--outcome: {name} has no outcome {outcome!r}. {suggest(outcome, outcomes)}")

    with scheduler_of(chosen) as scheduler, noting() as warnings:
        plan, watched = _scored(_paced(plan), outcome, score)
        simulate = scheduler.simulator(plan.simulation)
        with progress_bar(plan.title, chosen.progress) as show:

            def climbs(numbers: range, guess: float, done: float, share: float) -> list[Climb]:
                found: list[Climb] = []

                def take(one: Climb) -> None:
                    found.append(one)
                    show(done + share * len(found) / len(numbers))

                simulate((partial(climb, run, outcome, watched, guess) for run in numbers), take)
                return found

            # The pilot sets how deep to go and how many runs to make. It is no part of the estimate.
            found = climbs(range(PILOT_RUNS), 0, 0, 0.1)
            guess, spread = _mean_and_spread(found)
            if guess:
                runs = runs or min(max(math.ceil((2 * spread / wanted) ** 2), LEAST_RUNS), MOST_RUNS)
                found = climbs(range(PILOT_RUNS, PILOT_RUNS + runs), guess, 0.1, 0.9)
            show(1)
        estimate = _estimate(found, outcome, float(plan.simulation.schedule.duration))
    return {
        "model": name,
        "outcome": outcome,
        "method": chosen.method,
        "seed": plan.simulation.seed,
        **estimate,
        "runs": len(found),
        "time_unit": plan.simulation.model.time_unit,
        "start": plan.settings["start"],
        "warnings": plan.warnings + warnings,
    }


def _paced(plan: Plan) -> Plan:
    """It saves nothing on the way. A hopeless exact run is known by its opening, since splitting drops what grows."""
    simulation, schedule = plan.simulation, plan.simulation.schedule
    if simulation.method == "exact":
        if simulation.model.timeless:
            schedule = replace(schedule, step=schedule.duration / EXACT_STEPS)
        seconds_per_step(replace(simulation, schedule=replace(schedule, duration=schedule.duration / 20)), 10**6)
    return replace(plan, simulation=replace(simulation, schedule=replace(schedule, stride=2**62)))


def _scored(plan: Plan, outcome: str, score: str | None) -> tuple[Plan, str]:
    plan, name = with_let(plan, score or "0", "--score")
    model = plan.simulation.model
    if score is None:
        condition = model.outcomes[outcome].condition
        if (distance := _distance(condition.tree, model, 1)) is None:
            raise InputError(f"{condition.place}: this does not tell how near it is. Give a --score that falls to it.")
        lets = {**model.lets, name: replace(model.lets[name], value=Expression("score", distance, condition.place))}
        uses = {key: used for key, used in model.uses.items() if key != name} | {name: names_in(distance)}
        model = replace(model, lets=lets, uses=uses)
    return replace(plan, simulation=replace(plan.simulation, model=model)), name


def _distance(condition: Tree, model: Model, sign: int) -> Tree | None:
    """Positive while the condition, or with a negative sign its opposite, is false. It leaves out parts in time."""
    if not model.sources(names_in(condition)) & {*model.states, *model.noisy}:
        return None
    match condition:
        case str(name) if name in model.lets:
            return _distance(model.lets[name].value.tree, model, sign)
        case Call("not", (inner,)):
            return _distance(inner, model, -sign)
        case Call("and" | "or" as word, parts):
            known = [distance for part in parts if (distance := _distance(part, model, sign)) is not None]
            joined = "max" if (word == "and") == (sign > 0) else "min"
            return call(joined, *known) if len(known) > 1 else next(iter(known), None)
        case Call("<" | "<=" | ">" | ">=" as comparison, (left, right)):
            return call("-", left, right) if (comparison in ("<", "<=")) == (sign > 0) else call("-", right, left)
        case Call("==", (left, right)) if sign > 0:
            return call("abs", call("-", left, right))
    return None


def _mean_and_spread(found: Iterable[Climb]) -> tuple[float, float]:
    """The spread is the runs' sd over their mean."""
    estimates = np.array([one.met[-1] for one in found])
    return float(estimates.mean()), float((estimates / (estimates.mean() or 1)).std(ddof=1))


def _estimate(found: list[Climb], outcome: str, duration: float) -> dict[str, Any]:
    mean, spread = _mean_and_spread(found)
    error, nearest = spread / math.sqrt(len(found)), min(one.least_score for one in found)
    nothing: dict[str, Any] = {"probability": None, "lower": None, "upper": None, "times": [], "by_time": []}
    if not mean:
        warn(
            f"No run reached {outcome}, so there is no figure: the score went from {found[0].first_score:.4g} no lower "
            f"than {nearest:.4g}. It may be impossible, or rarer than splitting can reach, or need a better --score."
        )
        return nothing
    if error > HOPELESS_ERROR:
        warn(
            f"A few of the {len(found)} runs decide the chance of {outcome}, so there is no figure. Try more "
            "--runs, a shorter --step, or a better --score."
        )
        return nothing
    # The runs' estimates are skewed, and their mean's logarithm much less so.
    factor, times = math.exp(float(special.stdtrit(len(found) - 1, 0.975)) * error), np.linspace(0, duration, 201)
    by_time = np.mean([np.append(0, one.met)[np.searchsorted(one.times, times, "right")] for one in found], axis=0)
    limits = {"lower": min(mean, 1) / factor, "upper": min(mean * factor, 1)}
    return {"probability": min(mean, 1), **limits, "times": times.tolist(), "by_time": by_time.tolist()}
