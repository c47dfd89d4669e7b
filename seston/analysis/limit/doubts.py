"""Warns where the answer of `limit` is not one sure and precise crossing."""

from seston.analysis.limit.findings import Crossing, RiskPoint
from seston.analysis.limit.question import LimitQuestion
from seston.analysis.limit.search import MOST_WASTE, CrossingEstimate
from seston.analysis.step_findings import remedy, step_in_words
from seston.arrays import Floats
from seston.ensembles.planning.pilot_errors import MEAN, PROBABILITY, Error
from seston.ensembles.planning.plan import Plan
from seston.ensembles.statistics.cautions import FEW_GROUPS, MORE_GROUPS
from seston.ensembles.statistics.groups import IndependentGroups
from seston.errors import warn
from seston.io.results.group_kinds import GROUPS_ARE
from seston.messages import option


def warn_of_answer(
    question: LimitQuestion,
    crossings: list[Crossing],
    points: list[RiskPoint],
    doubtful: Floats,
    groups: IndependentGroups,
) -> None:
    """Warns unless the probability surely crosses the risk exactly once."""
    subject = f"The probability of {question.outcome}"
    risk = f"{100 * question.risk:g}%"
    name = question.parameter
    if len(doubtful):
        first = f"{question.value_at(doubtful[0]):.4g}"
        last = f"{question.value_at(doubtful[-1]):.4g}"
        where = first if first == last else f"{first} to {last}"
        advice = f"Widen {option('ranges')}, or give more {option('replicates')}."
        kind = next(iter(groups.groupings), None)  # It has the fewest groups.
        if kind and groups.replicates > MOST_WASTE * groups.least_size:
            advice = f"The replicates share only {groups.counts[kind]:,} {GROUPS_ARE[kind]}. {MORE_GROUPS[kind]}"
        warn(f"{subject} is too close to {risk} to tell at {name} = {where}, so it may cross it there. {advice}")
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


def warn_of_precision(
    question: LimitQuestion, estimates: list[CrossingEstimate], groups: IndependentGroups, most_replicates: int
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


def warn_of_step(question: LimitQuestion, plan: Plan, errors: list[Error], point: RiskPoint) -> None:
    """Warns if the step may change the probability near the risk by more than its interval allows for.

    The pilots are often too few to show that. A large error of a mean then stands for it.
    """
    allowed = max((point["upper"] - point["lower"]) / 2, plan.settings.tolerance or 0)
    of_outcome = next((each for each in errors if (each.statistic, each.name) == (PROBABILITY, question.outcome)), None)
    if of_outcome is None:
        return
    of_means = max((each for each in errors if each.statistic == MEAN), key=lambda each: each.shown)
    subject = f"Near {question.parameter} = {point['value']:.4g}, the step of {step_in_words(plan)}"
    if of_outcome.shown > allowed:
        effect = f"changes the probability of {question.outcome} by about {100 * of_outcome.shown:.3g} points"
    elif of_means.shown > question.precision and (of_outcome.most > allowed or not allowed):
        effect = f"puts {of_means.name!r} off by about {min(of_means.shown, 1):.1%} of its peak"
    else:
        return
    warn(f"{subject} {effect}. The interval does not allow for that, so the true limit may lie outside. {remedy(plan)}")
