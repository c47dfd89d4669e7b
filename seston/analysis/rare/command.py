"""`seston.rare`: probabilities that is too small to find by counting replicates."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from seston.analysis.rare.findings import Rare, RareEstimate
from seston.analysis.rare.scores import score_of
from seston.analysis.rare.splitting import SplittingRun, split
from seston.ensembles.planning.flags import parse_share, whole_number
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, Options
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.errors import InputError, collect_warnings, suggest, warn
from seston.model.expressions.parser import TIME_NAMES
from seston.model.reading.catalog import ModelSource
from seston.model.schedule import Schedule
from seston.model.switches import Switches
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.incidents import Incidents
from seston.stochastic.methods import seconds_per_step
from seston.stochastic.simulation import Simulation

PILOT_RUNS, LEAST_RUNS, MOST_RUNS = 12, 32, 1000
# Where steps change nothing, a run is given this many, as places to split at.
FREE_STEPS = 512
# About as many replicates as all the runs advance, for the warning of a very long run (inferred).
NOMINAL_REPLICATES = 10**6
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
) -> Rare:
    """Estimates the probability of an outcome that is too rare to count, by multilevel splitting.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    outcome
        The outcome's name.
    score
        An expression that gets smaller as the outcome gets closer, such as "zoo" for extinction. By default it comes
        from the outcome's condition.
    precision
        How far the interval may reach to either side, as a share of the probability.
    runs
        The number of independent runs. By default, there are enough for that precision.
    **options
        The keywords of `run`.

    Returns
    -------
    dict
        What `seston rare --json` prints: the `probability`, and its interval from `lower` to `upper`. If the outcome
        cannot be reached, these are None, and `warnings` says why.
    """
    runs = None if runs is None else whole_number(runs, "--runs", 2, 100_000)
    chosen = Options.of(options, (*ENSEMBLE_OPTIONS, *OUTPUT_OPTIONS, "replicates"))
    plan, wanted = make_plan(model, chosen), parse_share(precision, "--precision")
    name, outcomes = plan.simulation.model.name, plan.simulation.model.outcomes
    if not plan.simulation.method.stepped or len(plan.replicates) == 1:
        raise InputError(
            f"--method: under {chosen.method} nothing is random, so no outcome is rare. Use poisson or exact."
        )
    if (outcome := str(outcome).replace(" ", "")) not in outcomes:
        raise InputError(f"--outcome: {name} has no outcome {outcome!r}. {suggest(outcome, outcomes)}")

    with scheduler_of(chosen) as scheduler, collect_warnings() as warnings:
        if outcomes[outcome].yearly:
            warn(f"{outcome!r} is counted per year, but this is its probability in any year of the run.")
        simulation = _with_places_to_split(plan.simulation)
        nearness, run_jobs = score_of(simulation.model, outcome, score), scheduler.job_runner(simulation)
        with progress_bar(plan.title, chosen.progress) as show:

            def split_runs(numbers: range, guess: float, done: float, share: float) -> list[SplittingRun]:
                found: list[SplittingRun] = []

                def take(one: SplittingRun) -> None:
                    found.append(one)
                    show(done + share * len(found) / len(numbers))

                run_jobs((partial(split, run, outcome, nearness, guess) for run in numbers), take)
                return found

            # The pilot sets how deep to go and how many runs to make. It is no part of the estimate.
            found = split_runs(range(PILOT_RUNS), 0, 0, 0.1)
            guess, spread = _mean_and_spread(found)
            if guess:
                runs = runs or min(max(math.ceil((2 * spread / wanted) ** 2), LEAST_RUNS), MOST_RUNS)
                found = split_runs(range(PILOT_RUNS, PILOT_RUNS + runs), guess, 0.1, 0.9)
            show(1)
        incidents = Incidents()
        for one in found:
            incidents.include(one.incidents)
        warn_of_incidents(incidents, simulation)
        estimate = _estimate(found, outcome, simulation.schedule)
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


def _with_places_to_split(simulation: Simulation) -> Simulation:
    """It also refuses a hopeless run, which is known by its opening, since splitting drops what grows."""
    method, duration = simulation.method, simulation.schedule.duration
    model = simulation.model
    used = model.sources(name for formula in model.rate_formulas for name in formula.names)
    timed = used & {*TIME_NAMES, *model.forcing} or Switches(model).varies_between_jumps(model.event_formulas)
    if not (timed or method.needs_step(model)):
        simulation = simulation.rescheduled(step=duration / FREE_STEPS, calendar_steps=False, save_months=0)
    seconds_per_step(simulation.rescheduled(duration=duration / 20), NOMINAL_REPLICATES)
    return simulation


def _mean_and_spread(found: Iterable[SplittingRun]) -> tuple[float, float]:
    """The spread is the runs' sd over their mean."""
    estimates = np.array([one.met[-1] for one in found])
    return float(estimates.mean()), float((estimates / (estimates.mean() or 1)).std(ddof=1))


def _estimate(found: list[SplittingRun], outcome: str, schedule: Schedule) -> RareEstimate:
    mean, spread = _mean_and_spread(found)
    error, nearest = spread / math.sqrt(len(found)), min(one.least_score for one in found)
    nothing: RareEstimate = {"probability": None, "lower": None, "upper": None, "times": [], "by_time": []}
    if not mean:
        warn(
            f"No run reached {outcome}, so there is no estimate. The score went from {found[0].first_score:.4g} "
            f"no lower than {nearest:.4g}. The outcome may be impossible, or rarer than splitting can reach, or it may "
            "need a better --score."
        )
        return nothing
    if error > HOPELESS_ERROR:
        warn(
            f"A few of the {len(found)} runs decide the probability of {outcome}, so there is no estimate. "
            "Try more "
            "--runs, a shorter --step, or a better --score."
        )
        return nothing
    # The runs' estimates are skewed, and their mean's logarithm much less so.
    factor = math.exp(float(special.stdtrit(len(found) - 1, 0.975)) * error)
    times = np.linspace(float(schedule.origin), float(schedule.end), 201)
    by_time = np.mean([np.append(0, one.met)[np.searchsorted(one.times, times, "right")] for one in found], axis=0)
    return {
        "probability": min(mean, 1),
        "lower": min(mean, 1) / factor,
        "upper": min(mean * factor, 1),
        "times": times.tolist(),
        "by_time": by_time.tolist(),
    }
