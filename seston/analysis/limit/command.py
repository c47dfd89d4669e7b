"""`seston.limit`: the value of a parameter at which an outcome's probability crosses a risk."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.analysis.limit.doubts import warn_of_answer, warn_of_precision, warn_of_step
from seston.analysis.limit.findings import Crossing, Limit, RiskPoint
from seston.analysis.limit.question import LimitQuestion
from seston.analysis.limit.search import CrossingEstimate, RiskCurve, Search
from seston.analysis.ranges import Ranges, parse_ranges
from seston.analysis.step_findings import check_step
from seston.arrays import Floats
from seston.ensembles.kinship import groups_of
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, Options
from seston.ensembles.planning.pilots import Pilots
from seston.ensembles.planning.plan import Plan, make_plan
from seston.ensembles.planning.window_advice import seen_periods
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.sweep import Sweep, warn_of_rounding
from seston.errors import collect_warnings
from seston.messages import worded_all
from seston.model.reading.catalog import ModelSource
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.incidents import Incidents
from seston.stochastic.particles import Particles

# By default, the most replicates at one value are this many, or enough to meet the outcome this often at the risk.
MOST_REPLICATES = 50_000
LEAST_HITS = 200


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
        The findings: the `value`, its interval from `lower` to `upper`, and the `safe_side`.
    """
    chosen = Options.of(options, (*ENSEMBLE_OPTIONS, *OUTPUT_OPTIONS))
    bounds = parse_ranges(range, "ranges") | parse_ranges(ranges, "ranges")
    question = LimitQuestion(outcome, risk, bounds, precision)
    most_replicates = chosen.replicates or max(MOST_REPLICATES, round(LEAST_HITS / question.risk))
    with collect_warnings() as collected, scheduler_of(chosen) as scheduler:
        plan = make_plan(model, replace(chosen, replicates=most_replicates))
        simulation = plan.simulation
        question.check(simulation.model)
        warn_of_rounding(simulation, [question.parameter])
        sweep = Sweep(simulation, [question.parameter], plan.replicates, scheduler)
        estimates, doubtful, curves = _search(question, plan, sweep, show_progress=chosen.progress)
        crossings = [question.crossing_of(estimate) for estimate in estimates]
        points = _risk_points(curves, question.value_at)
        groups = groups_of(simulation, plan.replicates[: max(curve.replicates for curve in curves)])
        warn_of_answer(question, crossings, points, doubtful, groups)
        warn_of_precision(question, estimates, groups, len(plan.replicates))

        present = simulation.constants(0)[question.parameter]
        no_crossing: Crossing = {"value": None, "lower": None, "upper": None, "safe_side": None}
        nearest = min(crossings, key=lambda crossing: abs((crossing["value"] or 0) - present), default=no_crossing)
        nearest_to_risk = min(
            points, key=lambda point: max(abs(point[end] - question.risk) for end in ("lower", "upper"))
        )
        judged_at = nearest_to_risk["value"] if nearest["value"] is None else nearest["value"]
        pilots = Pilots(sweep.simulation, scheduler.local, {question.parameter: np.array([judged_at])})
        step, errors = check_step(plan, chosen, pilots, sum(len(each.positions) * each.replicates for each in curves))
        warn_of_step(question, plan, errors, nearest_to_risk)
    return {
        **nearest,
        "model": simulation.model.name,
        "outcome": question.outcome,
        "per_year": simulation.model.outcomes[question.outcome].yearly,
        "risk": question.risk,
        "parameter": question.parameter,
        "units": simulation.model.parameters[question.parameter].units,
        "present": present,
        "crossings": crossings,
        "curve": points,
        "method": simulation.method.name,
        "seed": simulation.seed,
        "replicates": groups.replicates,
        "groups": groups.counts,
        **step,
        "time_unit": simulation.model.time_unit,
        "warnings": worded_all(collected),
    }


def _search(
    question: LimitQuestion, plan: Plan, sweep: Sweep, *, show_progress: bool
) -> tuple[list[CrossingEstimate], Floats, list[RiskCurve]]:
    """Runs the search. It gives the crossings, the positions that stayed in doubt, and all grids that it tried."""
    model = plan.simulation.model
    periods = seen_periods(plan.simulation, model.outcomes[question.outcome])
    evaluator = partial(_has_met, question.outcome, periods)
    incidents = Incidents()
    with progress_bar(f"{model.name} (limit)", show_progress) as show:

        def show_round(share: float) -> None:
            """Shows each round as a share of what is left, since the number of rounds is not known."""
            show(1 - 0.7 ** (len(search.curves) + share))

        def count_hits(positions: Floats, replicates: int) -> tuple[NDArray[np.int64], Floats]:
            result = sweep.evaluate(question.box.design(positions[:, None]), evaluator, show_round, replicates)
            incidents.include(result.incidents)
            met = result.values.swapaxes(1, 2)
            groups = groups_of(sweep.simulation, plan.replicates[:replicates])
            return met.sum(axis=2, dtype=np.int64), np.array([groups.effective_size(at_point) for at_point in met])

        certain = not sweep.simulation.replicates_differ
        search = Search(count_hits, question.risk, len(plan.replicates), certain=certain)
        brackets, doubtful = search.survey()
        estimates = [search.close_in(bracket, question.relative_width) for bracket in brackets]
        show(1)
    warn_of_incidents(incidents, sweep.simulation)
    return estimates, doubtful, search.curves


def _has_met(outcome: str, periods: list[int], particles: Particles) -> NDArray[np.bool_]:
    """Advances the particles to the end, and tells which have met the outcome, as [replicate, year]."""
    particles.advance(particles.solver.simulation.schedule.end)
    return np.isfinite(particles.times_by_period(outcome)[periods]).T


def _risk_points(curves: list[RiskCurve], value_at: Callable[[float], float]) -> list[RiskPoint]:
    """Lists all values that were tried, in order. Of several tries at one value, that with most replicates counts."""
    points: dict[float, RiskPoint] = {}
    for curve in sorted(curves, key=lambda curve: curve.replicates):
        rows = np.transpose([curve.positions, curve.probabilities, *curve.bounds(0.025)]).tolist()
        for position, probability, lower, upper in rows:
            points[round(position, 12)] = {
                "value": value_at(position),
                "probability": probability,
                "lower": lower,
                "upper": upper,
                "replicates": curve.replicates,
            }
    return [points[position] for position in sorted(points)]
