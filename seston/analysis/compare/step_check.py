"""Judges whether the step is short enough, in one scenario of a comparison."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from seston.analysis.compare.findings import OutcomeChange, StepCheck
from seston.analysis.compare.runs import DETERMINISTIC, LEAST_REPLICATES, NEGLIGIBLE, ScenarioRuns
from seston.ensembles.planning.pilot_errors import SD, Error
from seston.ensembles.statistics.summary import json_number

# The step is short enough only if halving it is known to change no mean, standard deviation or measure by this share of
# its peak, and no probability by this much.
RESOLUTION = 0.05
# The suggested step is no shorter than after so many halvings.
MOST_HALVINGS = 20


def check_step(runs: ScenarioRuns, of_pilots: Sequence[Error]) -> StepCheck | None:
    """Sets the ensemble beside the run at half the step. The whole error is at most twice what halving removes.

    The errors of the standard deviations and of the measures are those that pilots have found.
    It gives None if that run failed, or if there is only one random replicate, which does not show how large chance is.
    """
    if not runs.has("half_step") or (runs.replicates == 1 and runs.noise_kinds):
        return None
    outcomes = {name: _outcome_change(runs, name) for name in runs.model.single_outcomes}
    excess, doubt = _effects_of_halving(runs, outcomes)
    euler_excess = {name: _euler_excess(runs, name) for name in runs.model.saved}

    # Halving removes about half of an error.
    for error in of_pilots:
        excess[error.name] = max(excess.get(error.name, 0), error.shown / 2 / NEGLIGIBLE)
        doubt[error.name] = max(doubt.get(error.name, 0), error.most / 2 / RESOLUTION)

    moved = [name for name in excess if max(excess[name], euler_excess.get(name, 0)) > 1]
    too_few = bool(runs.noise_kinds) and runs.replicates < LEAST_REPLICATES
    unresolved = [name for name in doubt if (doubt[name] > 1 or too_few) and name not in moved]
    worst_excess = max(*excess.values(), *euler_excess.values())
    # The error of a spread falls only in proportion to the step.
    order = 1 if any(error.shown > 2 * NEGLIGIBLE for error in of_pilots) else runs.plan.simulation.order
    return {
        "verdict": _verdict(moved, unresolved),
        "moves": bool(moved),
        "moved": moved,
        "deterministic": [name for name, ratio in euler_excess.items() if ratio > 1],
        "spread": {error.name: json_number(error.shown) for error in of_pilots if error.statistic == SD},
        "unresolved": unresolved,
        "suggested_step": _suggested_step(runs, worst_excess, order) if moved else None,
        "suggested_replicates": _suggested_replicates(runs, max(1, *doubt.values())) if unresolved else None,
        "states": {name: runs.difference(name, "half_step", "ensemble") for name in runs.model.saved},
        "outcomes": outcomes,
    }


def _effects_of_halving(
    runs: ScenarioRuns, outcomes: dict[str, OutcomeChange]
) -> tuple[dict[str, float], dict[str, float]]:
    """Gives two ratios for each quantity and outcome, by name.

    The excess is its change over the change that is allowed. The doubt is the most that its change may be, over the
    resolution. An outcome may have the name of a quantity, and the larger ratio then counts.
    """
    excess: dict[str, float] = {}
    doubt: dict[str, float] = {}
    for name in runs.model.saved:
        gap = runs.gap(name, "half_step", "ensemble")
        excess[name] = runs.excess(gap)
        most_change = np.nan_to_num(np.abs(gap.values) + 2 * gap.errors).max()
        doubt[name] = most_change / (RESOLUTION * gap.peak or np.inf)
    # No difference among a few replicates does not show that there is none.
    least_margin = 3 / runs.replicates if runs.noise_kinds else 0.0
    for name, outcome in outcomes.items():
        change = abs(outcome["change"])
        allowed = max(runs.critical_t * outcome["error"], NEGLIGIBLE)
        excess[name] = max(excess.get(name, 0), change / allowed)
        most_change = change + max(2 * outcome["error"], least_margin)
        doubt[name] = max(doubt.get(name, 0), most_change / RESOLUTION)
    return excess, doubt


def _outcome_change(runs: ScenarioRuns, name: str) -> OutcomeChange:
    met_at_whole_step = ~np.isnan(runs.outcome_times("ensemble", name))
    met_at_half_step = ~np.isnan(runs.outcome_times("half_step", name))
    changes = met_at_half_step.astype(float) - met_at_whole_step
    error = float(changes.std() / math.sqrt(runs.replicates))
    return {"probability": float(met_at_half_step.mean()), "change": float(changes.mean()), "error": error}


def _euler_excess(runs: ScenarioRuns, name: str) -> float:
    """Gives the excess of half the error of Euler's method, which is what halving the step would remove.

    A method that leaps has that error too, and it is known without any randomness.
    """
    if not runs.plan.simulation.method.leaps:
        return 0.0
    gap = runs.gap(name, *DETERMINISTIC)
    return runs.excess(gap._replace(values=gap.values / 2))


def _verdict(moved: list[str], unresolved: list[str]) -> Literal["too long", "short enough", "cannot tell"]:
    if moved:
        return "too long"
    return "cannot tell" if unresolved else "short enough"


def _suggested_step(runs: ScenarioRuns, worst_excess: float, order: int) -> float:
    """Halves the step until the worst change should be half of what is allowed."""
    simulation = runs.plan.simulation
    halvings = math.ceil(min(math.log2(2 * worst_excess) / order, MOST_HALVINGS))
    return float(simulation.schedule.step / 2**halvings)


def _suggested_replicates(runs: ScenarioRuns, worst_doubt: float) -> int:
    """Gives twice the replicates that would just resolve the worst doubt, rounded to two digits."""
    needed = max(2 * runs.replicates * worst_doubt**2, LEAST_REPLICATES)
    return round(float(f"{min(needed, 1e9):.2g}"))
