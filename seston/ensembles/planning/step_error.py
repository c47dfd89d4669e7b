"""Estimates the error of the step beside a command's own work, at a small part of its cost."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from seston.ensembles.planning.pilot_errors import SD, Error, NoiselessPilots, paired_errors
from seston.ensembles.planning.pilots import Pilots, with_order
from seston.ensembles.statistics.findings import EstimatedError
from seston.errors import InputError, SimulationError
from seston.stochastic.jit.sizes import WIDE
from seston.stochastic.methods import seconds_per_step
from seston.stochastic.simulation import Simulation

# The pilots may take this share of the work that they judge. All costs are estimates, so it is well under a tenth.
SHARE_OF_WORK = 0.06
# They may take as long as the work itself up to this many seconds, and never more than that many.
UNNOTICED_SECONDS = 0.03
MOST_SECONDS = 3.0
# No pilot that a user has asked for costs more seconds than this.
LONGEST_PILOT = 10.0
# The smallest pilots are run if they take no more than this, whatever the work is.
SMALLEST_PILOTS_SECONDS = 1.0
# The error that pilots show stands for all, unless chance may hide one that is this many times larger.
HIDDEN_AT_MOST = 5
# Rare events that the pilots did not meet decide a spread that is this many times larger in the result than in them.
MISSED_SPREAD = 3
# An error of this share is always named, and a smaller one does not stand for one that is not known.
LARGE = 0.01
# Errors of opposite sign hide each other less if the step is cut in more pieces. That pays with so many pairs.
PAIRS_FOR_MORE_PIECES = 256
# Random pilots hold no more than this many pairs of replicates, or of values.
MOST_PAIRS = 2**15
MOST_VALUES = 2**23


def work_seconds(simulation: Simulation, replicates: float) -> float:
    """Estimates what so many replicates of each scenario cost, in the way that the cost of pilots is estimated."""
    each_step = seconds_per_step(simulation, 1) * (1 + simulation.order) / 2
    return each_step * simulation.schedule.steps * replicates * len(simulation.scenarios)


class Judgement(NamedTuple):
    """The errors that some pilots have found, and how many pairs of random pilots were among them."""

    errors: list[Error]
    pairs: int = 0


def judge_step(pilots: Pilots, replicates: float) -> Judgement:
    """Judges the step for work that advances so many replicates. It finds no errors if no pilots are quick enough."""
    simulation = pilots.simulation
    # Without random events, a method of events takes the same steps as one that leaps.
    holds_all_rates = simulation.method.leaps or (simulation.method.stepped and not simulation.has_random_events)
    if not (holds_all_rates and simulation.method.needs_step(simulation.model) and pilots.steps):
        return Judgement([])
    pilots = replace(pilots, simulation=with_order(simulation, simulation.order))
    try:
        return _within_budget(pilots, replicates)
    except (InputError, SimulationError):  # A replicate that the user never asked for must not cost the finished work.
        return Judgement([])


def _within_budget(pilots: Pilots, replicates: float) -> Judgement:
    work = work_seconds(pilots.simulation, replicates)
    budget = min(max(SHARE_OF_WORK * work, min(work, UNNOTICED_SECONDS)), MOST_SECONDS)
    smallest = max(budget, SMALLEST_PILOTS_SECONDS)
    noiseless = NoiselessPilots(pilots, smallest)
    fewest_pairs = pair_seconds(pilots, 2, WIDE)
    if not pilots.are_random or fewest_pairs > smallest:
        return Judgement(noiseless.errors() if noiseless.affordable(1) else [])
    is_noiseless_cheap = noiseless.seconds(1) <= max(budget - fewest_pairs, UNNOTICED_SECONDS / 2)
    if is_noiseless_cheap:
        budget -= noiseless.seconds(1)
    pieces = 4 if affordable_pairs(pilots, 4, budget) >= PAIRS_FOR_MORE_PIECES else 2
    pairs = max(affordable_pairs(pilots, pieces, budget), WIDE)
    errors = list(paired_errors(pilots, pilots.in_pairs(1, pieces, range(pairs)), pieces))
    # Pilots without noise tell the error of a mean far better than a few random ones do.
    has_shown_much = any(error.shown >= LARGE for error in errors)
    if is_noiseless_cheap or (noiseless.affordable(1) and not has_shown_much):
        errors = noiseless.errors() + errors
    return Judgement(errors, pairs)


def pair_seconds(pilots: Pilots, finest_parts: int, pairs: int) -> float:
    """Estimates the cost of random pilots. The coarse ones draw as many random numbers as the fine ones."""
    return 2 * pilots.seconds(finest_parts, pairs, noise=True)


def affordable_pairs(pilots: Pilots, finest_parts: int, seconds: float) -> int:
    """Gives how many pairs of random pilots fit in the time and in memory, in whole vectors."""
    fixed = pair_seconds(pilots, finest_parts, WIDE)
    each_further = pair_seconds(pilots, finest_parts, 2 * WIDE) - fixed
    in_time = 1 + math.floor((seconds - fixed) / each_further)
    in_memory = max(min(MOST_VALUES // pilots.values_of_a_replicate, MOST_PAIRS) // WIDE, 1)
    return WIDE * max(min(in_time, in_memory), 0)


def described(
    pilots: Pilots, judgement: Judgement, spreads: Mapping[str, float] | None = None
) -> EstimatedError | None:
    """Sums up the errors for a result or for findings. `spreads` has each quantity's largest sd in the result."""
    errors, pairs = judgement
    if not errors:
        return None
    spreads = spreads or {}
    unjudged = [
        error.name
        for error in errors
        if error.statistic == SD and spreads.get(error.name, 0) > MISSED_SPREAD * error.spread
    ]
    worst = max(errors, key=lambda error: error.shown)
    bounds: dict[str, float] = {}
    for error in errors:
        bounds[error.statistic] = max(bounds.get(error.statistic, 0), error.most)
    # A small error must not stand for a large one that chance may hide.
    unsure = max(errors, key=lambda error: error.most * error.seen)
    is_shown = worst.shown >= min(unsure.most * unsure.seen / HIDDEN_AT_MOST, LARGE)
    named = worst if is_shown else unsure
    share = worst.shown if is_shown else unsure.most
    if unjudged:
        bounds[SD] = math.inf
        if share < LARGE:
            share = math.inf
            is_shown = False
    return {
        "share": _number(share),
        "quantity": named.name,
        "statistic": named.statistic,
        "shown": is_shown,
        "bounds": {statistic: _number(bound) for statistic, bound in bounds.items()},
        "unjudged": unjudged,
        "pairs": pairs,
        "random": pilots.are_random,
        "scenarios": len(pilots.scenarios),
    }


def _number(share: float) -> float | None:
    return share if math.isfinite(share) else None
