"""`seston.limit`: the value of a parameter at which an outcome's probability crosses a risk."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.analysis.fit.bounds import Box
from seston.analysis.limit.findings import Crossing, Limit, RiskPoint
from seston.analysis.limit.search import CrossingEstimate, RiskCurve, Search
from seston.analysis.ranges import Ranges, parse_ranges
from seston.arrays import Floats
from seston.ensembles.kinship import groups_of
from seston.ensembles.planning.flags import parse_share
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, Options
from seston.ensembles.planning.plan import Plan, make_plan
from seston.ensembles.planning.window_advice import seen_periods
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.statistics.cautions import FEW_GROUPS, MORE_GROUPS
from seston.ensembles.statistics.groups import IndependentGroups
from seston.ensembles.sweep import Sweep, check_design, warn_of_rounding
from seston.errors import InputError, collect_warnings, suggest, warn
from seston.io.results.stored_groups import GROUPS_ARE
from seston.messages import option, worded_all
from seston.model.definition import Model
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
    question = _LimitQuestion(outcome, risk, bounds, precision)
    most_replicates = chosen.replicates or max(MOST_REPLICATES, round(LEAST_HITS / question.risk))
    with collect_warnings() as collected:
        plan = make_plan(model, replace(chosen, replicates=most_replicates))
        simulation = plan.simulation
        question.check(simulation.model)
        warn_of_rounding(simulation, [question.parameter])
        estimates, doubtful, curves = _search(question, plan, chosen)
        crossings = [question.crossing_of(estimate) for estimate in estimates]
        points = _risk_points(curves, question.value_at)
        _warn_of_answer(question, crossings, points, doubtful)
        groups = groups_of(simulation, plan.replicates[: max(curve.replicates for curve in curves)])
        _warn_of_precision(question, estimates, groups, len(plan.replicates))
    present = simulation.constants(0)[question.parameter]
    no_crossing: Crossing = {"value": None, "lower": None, "upper": None, "safe_side": None}
    nearest = min(crossings, key=lambda crossing: abs((crossing["value"] or 0) - present), default=no_crossing)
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
        "warnings": worded_all(collected),
    }


class _LimitQuestion:
    """The question put to `limit`. It turns the positions of the search, from 0 to 1, into values of the parameter."""

    def __init__(
        self, outcome: str, risk: str | float, bounds: dict[str, tuple[float, float]], precision: str | float
    ) -> None:
        self.outcome = str(outcome).replace(" ", "")
        self.risk = parse_share(risk, option("risk"))
        self.precision = parse_share(precision, option("precision"))
        if len(bounds) != 1:
            example = option("ranges", (0.1, 2), name="load_factor")
            raise InputError(f"{option('ranges')}: name one parameter and its ends, as in {example}.")
        if self.risk == 1:
            raise InputError(f"{option('risk')}: must be below 100%, as in 10% or 0.1.")
        (self.parameter,) = bounds
        self.box = Box(bounds)
        # A value near zero is judged by the range, since no share of it could be reached.
        low, high = bounds[self.parameter]
        self._least_size = 0 if self.box.wide[0] else (high - low) / 4

    def check(self, model: Model) -> None:
        """Refuses an outcome that the model does not have, and a parameter that cannot be varied."""
        if self.outcome not in model.outcomes:
            hint = suggest(self.outcome, model.outcomes)
            raise InputError(f"{option('outcome')}: {model.name} has no outcome {self.outcome!r}. {hint}")
        check_design(model, [self.parameter], "ranges")

    def value_at(self, position: float) -> float:
        return float(self.box.values(np.array([position]))[0])

    def relative_width(self, estimate: CrossingEstimate) -> float:
        """Gives the width of a crossing's interval, over the width that the precision allows."""
        size = max(abs(self.value_at(estimate.position)), self._least_size)
        return (self.value_at(estimate.upper) - self.value_at(estimate.lower)) / (2 * self.precision * size)

    def crossing_of(self, estimate: CrossingEstimate) -> Crossing:
        return {
            "value": self.value_at(estimate.position),
            "lower": self.value_at(estimate.lower),
            "upper": self.value_at(estimate.upper),
            "safe_side": "below" if estimate.rising else "above",
        }


def _search(
    question: _LimitQuestion, plan: Plan, options: Options
) -> tuple[list[CrossingEstimate], Floats, list[RiskCurve]]:
    """Runs the search. It gives the crossings, the positions that stayed in doubt, and all grids that it tried."""
    model = plan.simulation.model
    periods = seen_periods(plan.simulation, model.outcomes[question.outcome])
    evaluator = partial(_has_met, question.outcome, periods)
    incidents = Incidents()
    with scheduler_of(options) as scheduler:
        sweep = Sweep(plan.simulation, [question.parameter], plan.replicates, scheduler)
        with progress_bar(f"{model.name} (limit)", options.progress) as show:

            def show_round(share: float) -> None:
                """Shows each round as a share of what is left, since the number of rounds is not known."""
                show(1 - 0.7 ** (len(search.curves) + share))

            def count_hits(positions: Floats, replicates: int) -> tuple[NDArray[np.int64], Floats]:
                result = sweep.evaluate(question.box.design(positions[:, None]), evaluator, show_round, replicates)
                incidents.include(result.incidents)
                met = result.values.swapaxes(1, 2)
                groups = groups_of(sweep.simulation, plan.replicates[:replicates])
                return met.sum(axis=2, dtype=np.int64), np.array([groups.worth(at_point) for at_point in met])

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


def _warn_of_answer(
    question: _LimitQuestion, crossings: list[Crossing], points: list[RiskPoint], doubtful: Floats
) -> None:
    """Warns unless the probability surely crosses the risk exactly once."""
    subject = f"The probability of {question.outcome}"
    risk = f"{100 * question.risk:g}%"
    name = question.parameter
    if len(doubtful):
        first = f"{question.value_at(doubtful[0]):.4g}"
        last = f"{question.value_at(doubtful[-1]):.4g}"
        where = first if first == last else f"{first} to {last}"
        warn(
            f"{subject} is too close to {risk} to tell at {name} = {where}, so it may cross it there. "
            f"Widen {option('ranges')}, or give more {option('replicates')}."
        )
    elif not crossings:
        probabilities = [point["probability"] for point in points]
        side = "below" if probabilities[0] < question.risk else "above"
        warn(
            f"{subject} never crosses {risk}. It stays {side} it, between {min(probabilities):.1%} and "
            f"{max(probabilities):.1%}, for {name} from {points[0]['value']:.4g} to {points[-1]['value']:.4g}. "
            f"Widen {option('ranges')}, or try another parameter."
        )
    if len(crossings) > 1:
        values = " and ".join(f"{crossing['value']:.4g} (safe {crossing['safe_side']})" for crossing in crossings)
        times = "twice" if len(crossings) == 2 else f"{len(crossings)} times"
        warn(
            f"{subject} crosses {risk} {times}, at {name} = {values}. So no single limit holds for the whole range. "
            "The answer is the crossing that is nearest to the model's own value."
        )


def _warn_of_precision(
    question: _LimitQuestion, estimates: list[CrossingEstimate], groups: IndependentGroups, most_replicates: int
) -> None:
    """Warns if an interval is wider than was asked for, or if too few groups stand behind it."""
    precision = f"a precision of {100 * question.precision:g}%"
    too_wide = [estimate for estimate in estimates if question.relative_width(estimate) > 1]
    kind = next(iter(groups.groupings), None)  # It has the fewest groups.
    if kind and groups.groupings[kind].effective < FEW_GROUPS:
        warn(
            f"The answer rests on too few {GROUPS_ARE[kind]}: {groups.counts[kind]}. Its interval allows for that, but "
            f"may still be too narrow. {MORE_GROUPS[kind]}"
        )
    elif kind and any(estimate.saturated for estimate in too_wide):
        warn(
            f"The {groups.counts[kind]:,} {GROUPS_ARE[kind]} do not reach {precision}, and more replicates would not "
            f"help. The interval allows for that. {MORE_GROUPS[kind]}"
        )
    elif too_wide:
        warn(
            f"{most_replicates:,} replicates do not reach {precision}. "
            f"For a tighter interval, give more {option('replicates')}."
        )
