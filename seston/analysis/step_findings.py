"""What the commands that search among parameters say of the step, at the values that they have found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypedDict

from seston.arrays import Floats
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.pilot_errors import MEAN, Error
from seston.ensembles.planning.pilots import Pilots
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.step_error import described, errors_within_budget
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.statistics.findings import EstimatedError
from seston.errors import warn
from seston.messages import option
from seston.model.times import format_duration
from seston.stochastic.simulation import Simulation

# Samples may lie at any time, so the pilots of a calibration are compared at about this many.
CALIBRATION_SAVES = 500
# An error of the step below this share never gets a warning.
NEGLIGIBLE = 0.01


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
    errors, pairs = errors_within_budget(pilots, replicates) if options.step_check else ([], 0)
    findings: StepFindings = {
        "step": float(plan.settings.step),
        "order": plan.settings.order,
        "tolerance": plan.settings.tolerance,
        "step_error": described(pilots, errors, pairs) if errors else None,
    }
    return findings, errors


def pilots_of_calibration(simulation: Simulation, values: Mapping[str, Floats], scheduler: Scheduler) -> Pilots:
    stride = max(simulation.schedule.steps // CALIBRATION_SAVES, 1)
    often_saved = simulation.rescheduled(stride=stride, save_months=0)
    return Pilots(replace(often_saved, sample_times=simulation.sample_times or {}), scheduler.local, values)


def warn_of_calibration(plan: Plan, errors: Sequence[Error], intervals: Mapping[str, Sequence[float]]) -> None:
    """Warns if the step's error is larger than the narrowest of the parameters' intervals, each as a share."""
    widths = {name: (high - low) / (abs(high + low) / 2 or 1e-300) for name, (low, high) in intervals.items()}
    narrowest = min(widths, key=lambda name: widths[name])
    worst = max((error for error in errors if error.statistic == MEAN), key=lambda error: error.shown, default=None)
    if worst and worst.shown > max(widths[narrowest] / 2, NEGLIGIBLE):
        size = f"about {worst.shown:.1%} of its peak" if worst.shown < 1 else "more than its peak"
        warn(
            f"The step of {step_in_words(plan)} puts {worst.name!r} off by {size}, which the intervals do not allow "
            f"for. So {narrowest} may make up for that error, and hold only at this step. {remedy(plan)}"
        )


def step_in_words(plan: Plan) -> str:
    return format_duration(plan.settings.step, plan.simulation.model.time_unit)


def remedy(plan: Plan) -> str:
    if plan.settings.tolerance:
        return f"Give a smaller {option('tolerance')}, or a shorter {option('step')}."
    return f"Try {option('tolerance', '1%')}, or a shorter {option('step')}."
