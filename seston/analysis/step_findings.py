"""What the commands that search among parameters say of the step, at the values that they have found."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypedDict

import numpy as np

from seston.arrays import Floats
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.pilot_errors import MEAN, Error
from seston.ensembles.planning.pilots import Pilots
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.step_error import Judgement, described, judge_step
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.statistics.findings import EstimatedError
from seston.errors import warn
from seston.messages import option
from seston.model.times import format_duration
from seston.stochastic.simulation import Simulation

# Samples may lie at any time, so the pilots of a calibration are compared at about this many.
CALIBRATION_SAVES = 500
# An error of a state or of a parameter gets no warning below this share.
NEGLIGIBLE = 0.01
# A parameter's effect is measured over this share of its interval's reach.
PROBE = 0.1
# A parameter can make up for the error of the step if its effect explains this share of it.
LEAST_EXPLAINED = 0.25


class StepFindings(TypedDict):
    """The step, and its error."""

    step: float
    """The length of a step."""
    order: int
    """The order of the step."""
    tolerance: float | None
    """The tolerance for which the order and the step were chosen, if they were."""
    step_error: EstimatedError | None
    """The error of the step at the values that were found. It is None as in a summary."""


def check_step(plan: Plan, options: Options, pilots: Pilots, replicates: float) -> tuple[StepFindings, list[Error]]:
    """Estimates the error of the step, after a search that has advanced so many replicates in all."""
    judgement = judge_step(pilots, replicates) if options.step_check else Judgement([])
    findings: StepFindings = {
        "step": float(plan.settings.step),
        "order": plan.settings.order,
        "tolerance": plan.settings.tolerance,
        "step_error": described(pilots, judgement),
    }
    return findings, judgement.errors


def pilots_of_calibration(simulation: Simulation, values: Mapping[str, Floats], scheduler: Scheduler) -> Pilots:
    stride = max(simulation.schedule.steps // CALIBRATION_SAVES, 1)
    often_saved = simulation.rescheduled(stride=stride, save_months=0)
    return Pilots(replace(often_saved, sample_times=simulation.sample_times or {}), scheduler.local, values)


def warn_of_calibration(
    plan: Plan, pilots: Pilots, errors: Sequence[Error], intervals: Mapping[str, Sequence[float]]
) -> None:
    """Warns if a parameter has made up for the error of the step, by more than its interval allows for."""
    worst = max((error for error in errors if error.statistic == MEAN), key=lambda error: error.shown, default=None)
    if worst is None or worst.shown <= NEGLIGIBLE:
        return
    values = {name: float(np.median(drawn)) for name, drawn in pilots.parameters.items()}
    reaches = {name: max((high - low) / 2, NEGLIGIBLE * abs(values[name])) for name, (low, high) in intervals.items()}
    shifts = _shifts(pilots, values, reaches) if math.isfinite(worst.shown) else dict.fromkeys(values, math.inf)
    moved = [name for name, shift in shifts.items() if abs(shift) > 1]
    if moved:
        size = f"about {worst.shown:.1%} of its peak" if worst.shown < 1 else "more than its peak"
        warn(
            f"The step of {step_in_words(plan)} puts {worst.name!r} off by {size}, and {', '.join(moved)} may make up "
            f"for that. The intervals do not allow for it, so they hold only at this step. {remedy(plan)}"
        )


def _shifts(pilots: Pilots, values: Mapping[str, float], reaches: Mapping[str, float]) -> dict[str, float]:
    """Gives how many of its reaches each parameter must move to undo the error of the step, if it can do that."""

    def paths(parts: int, changed: Mapping[str, float]) -> Floats:
        parameters = {name: np.array([value]) for name, value in {**values, **changed}.items()}
        return replace(pilots, parameters=parameters).without_noise(parts, 1).saved[0, :, :, 0]

    shifts = {}
    with np.errstate(all="ignore"):
        found = paths(1, {})
        peaks = np.abs(found).max(axis=0)
        error = np.nan_to_num(2 * (found - paths(2, {})) / peaks, posinf=0, neginf=0).ravel()
        for name, reach in reaches.items():
            effect = (paths(1, {name: values[name] + PROBE * reach}) - found) / (PROBE * peaks)
            effect = np.nan_to_num(effect, posinf=0, neginf=0).ravel()
            if (effect @ error) ** 2 > LEAST_EXPLAINED * (effect @ effect) * (error @ error):
                shifts[name] = float(effect @ error / (effect @ effect))
    return shifts


def step_in_words(plan: Plan) -> str:
    return format_duration(plan.settings.step, plan.simulation.model.time_unit)


def remedy(plan: Plan) -> str:
    if plan.settings.tolerance:
        return f"Give a smaller {option('tolerance')}, or a shorter {option('step')}."
    return f"Try {option('tolerance', '1%')}, or a shorter {option('step')}."
