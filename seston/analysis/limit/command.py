"""`seston.limit`: the value of a parameter at which an outcome's probability crosses a risk."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.analysis.fit.bounds import Box
from seston.analysis.limit.findings import Crossing, Limit, RiskPoint
from seston.analysis.limit.search import Found, Search
from seston.analysis.ranges import Ranges, parse_ranges
from seston.arrays import Floats
from seston.ensembles.planning.flags import parse_share
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, Options
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.planning.window_advice import seen_periods
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.sweep import Sweep, check_design, warn_of_rounding
from seston.errors import InputError, collect_warnings, suggest, warn
from seston.model.reading.catalog import ModelSource
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.incidents import Incidents
from seston.stochastic.particles import Particles

MOST_REPLICATES = 50_000


def limit(
    model: ModelSource,
    *,
    outcome: str,
    risk: str | float,
    range: Ranges | None = None,
    ranges: Ranges | None = None,
    precision: str | float = "2%",
    **options: Any,
) -> Limit:
    """Finds the value of a parameter at which the probability of an outcome crosses a risk.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in its shape, or a loaded model.
    outcome
        The outcome's name. If it is counted per year, the probability is that of the worst year.
    risk
        The probability that is acceptable, as in "10%" or 0.1.
    range, ranges
        The parameter and the ends between which to search, as in {"load_factor": (0.1, 2)}. Give either keyword.
    precision
        Replicates are added until the interval reaches no further than this share of the value to either side.
    **options
        The keywords of `run`. `replicates` is the most that are run at one value, by default 50,000.

    Returns
    -------
    dict
        What `seston limit --json` prints: the `value`, its interval from `lower` to `upper`, and the `safe_side`.
    """
    chosen = Options.of(options, (*ENSEMBLE_OPTIONS, *OUTPUT_OPTIONS))
    level, share = parse_share(risk, "--risk"), parse_share(precision, "--precision")
    if len(bounds := parse_ranges(range, "--range") | parse_ranges(ranges, "--range")) != 1:
        raise InputError("--range: name one parameter and its ends, as in --range load_factor=0.1:2.")
    if level == 1:
        raise InputError("--risk: must be below 100%, as in 10% or 0.1.")
    ((name, (low, high)),), box = bounds.items(), Box(bounds)
    plan = make_plan(model, replace(chosen, replicates=chosen.replicates or max(MOST_REPLICATES, round(200 / level))))
    simulation, outcomes = plan.simulation, plan.simulation.model.outcomes
    if (outcome := str(outcome).replace(" ", "")) not in outcomes:
        raise InputError(f"--outcome: {simulation.model.name} has no outcome {outcome!r}. {suggest(outcome, outcomes)}")
    check_design(simulation.model, bounds, "--range")

    def value_at(place: float) -> float:
        return float(box.values(np.array([place]))[0])

    def excess_of(found: Found) -> float:
        # A value near zero is judged by the range, since no share of it could be reached.
        size = max(abs(value_at(found.place)), 0 if box.wide[0] else (high - low) / 4)
        return (value_at(found.upper) - value_at(found.lower)) / (2 * share * size)

    with scheduler_of(chosen) as scheduler, collect_warnings() as warnings:
        warn_of_rounding(simulation, bounds)
        sweep, incidents = Sweep(simulation, bounds, plan.replicates, scheduler), Incidents()
        met = partial(_met, outcome, seen_periods(simulation, outcomes[outcome]))
        with progress_bar(f"{simulation.model.name} (limit)", chosen.progress) as show:

            def count(places: Floats, replicates: int) -> NDArray[np.int64]:
                done = len(search.curves)  # Each round is shown as a share of what is left.
                found = sweep.run(
                    box.design(places[:, None]), met, lambda part: show(1 - 0.7 ** (done + part)), replicates
                )
                incidents.include(sweep.incidents)
                return found.sum(axis=1, dtype=np.int64)

            search = Search(count, level, len(plan.replicates), certain=not sweep.simulation.replicates_differ)
            brackets, doubtful = search.survey()
            found = [search.close_in(*bracket, excess_of) for bracket in brackets]
            show(1)
        warn_of_incidents(incidents, sweep.simulation)
        crossings: list[Crossing] = [
            {
                "value": value_at(each.place),
                "lower": value_at(each.lower),
                "upper": value_at(each.upper),
                "safe_side": "below" if each.rising else "above",
            }
            for each in found
        ]
        curve, subject = _curve(search, value_at), f"The probability of {outcome}"
        _warn_of_answer(subject, level, name, crossings, curve, list(map(value_at, doubtful)))
        if any(excess_of(each) > 1 for each in found):
            warn(
                f"{len(plan.replicates):,} replicates do not reach a precision of {100 * share:g}%. "
                "For a tighter interval, give more --replicates."
            )
    present = simulation.constants(0)[name]
    nothing: Crossing = {"value": None, "lower": None, "upper": None, "safe_side": None}
    return {
        **min(crossings, key=lambda each: abs((each["value"] or 0) - present), default=nothing),
        "model": simulation.model.name,
        "outcome": outcome,
        "per_year": outcomes[outcome].yearly,
        "risk": level,
        "parameter": name,
        "units": simulation.model.parameters[name].units,
        "present": present,
        "crossings": crossings,
        "curve": curve,
        "method": simulation.method.name,
        "seed": simulation.seed,
        "replicates": max(each.replicates for each in search.curves),
        "warnings": plan.warnings + warnings,
    }


def _met(outcome: str, periods: list[int], particles: Particles) -> NDArray[np.bool_]:
    """[replicate, year]"""
    particles.advance(particles.solver.simulation.schedule.end)
    return np.isfinite(particles.times_by_period(outcome)[periods]).T


def _curve(search: Search, value_at: Callable[[float], float]) -> list[RiskPoint]:
    points: dict[float, RiskPoint] = {}
    for curve in sorted(search.curves, key=lambda each: each.replicates):
        for place, share, lower, upper in np.transpose([curve.places, curve.shares, *curve.bounds(0.025)]).tolist():
            points[round(place, 12)] = {
                "value": value_at(place),
                "probability": share,
                "lower": lower,
                "upper": upper,
                "replicates": curve.replicates,
            }
    return [points[place] for place in sorted(points)]


def _warn_of_answer(
    subject: str, risk: float, name: str, crossings: list[Crossing], curve: list[RiskPoint], doubtful: list[float]
) -> None:
    level, shares = f"{100 * risk:g}%", [point["probability"] for point in curve]
    if doubtful:
        where = " to ".join(dict.fromkeys(f"{each:.4g}" for each in (doubtful[0], doubtful[-1])))
        warn(
            f"{subject} is too close to {level} to tell at {name} = {where}, so it may cross it there. "
            "Widen --range, or give more --replicates."
        )
    elif not crossings:
        side = "below" if shares[0] < risk else "above"
        warn(
            f"{subject} never crosses {level}. It stays {side} it, between {min(shares):.1%} and {max(shares):.1%}, "
            f"for {name} from {curve[0]['value']:.4g} to {curve[-1]['value']:.4g}. "
            "Widen --range, or try another parameter."
        )
    if len(crossings) > 1:
        places = " and ".join(f"{each['value']:.4g} (safe {each['safe_side']})" for each in crossings)
        times = "twice" if len(crossings) == 2 else f"{len(crossings)} times"
        warn(
            f"{subject} crosses {level} {times}, at {name} = {places}. So no single limit holds for the whole range. "
            "The answer is the crossing that is nearest to the model's own value."
        )
