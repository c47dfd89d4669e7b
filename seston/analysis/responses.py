"""One number from each replicate: a quantity's peak, say, or whether an outcome was met."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seston.ensembles.plan import Plan
from seston.ensembles.sweep import Scheduler, sweep, with_let
from seston.model.errors import InputError, suggest, warn
from seston.model.fields import parse_moment
from seston.model.series import Floats

KINDS = ("max", "min", "mean", "final", "peak_time", "probability")
FEW_SAVES = 10
_SYNONYMS = {"argmax": "peak_time", "time_of_peak": "peak_time", "time_of_max": "peak_time"}


def parse_response(text: str) -> tuple[str, str]:
    """Its kind, and what it is of."""
    if not (found := re.fullmatch(r"\s*(\w+)\s*\((.+)\)\s*", str(text), re.DOTALL)):
        raise InputError(f'--response: write it as in "max(algae)", with one of {", ".join(KINDS)}; not {text!r}.')
    if (kind := _SYNONYMS.get(found[1], found[1])) not in KINDS:
        raise InputError(f"--response: there is no response {kind!r}. {suggest(kind, KINDS)}")
    return kind, found[2].strip()


class Response:
    def __init__(self, plan: Plan, text: str, after: object) -> None:
        self.kind, subject = parse_response(text)
        model = plan.simulation.model
        start = 0 if after is None else parse_moment(after, model.time_unit, model.start, "--after")
        if start > plan.simulation.schedule.duration:
            raise InputError(f"--after: {after} is past the end of the run. Lengthen --duration.")
        self.after = float(start)
        if self.kind != "probability":
            self.plan, self.watched = with_let(plan, subject, "--response")
            return
        if not (outcome := model.outcomes.get(subject.replace(" ", ""))):
            raise InputError(f"--response: {model.name} has no outcome {subject!r}. {suggest(subject, model.outcomes)}")
        outcomes = {**model.outcomes, outcome.name: replace(outcome, after=max(self.after, outcome.after))}
        self.plan = replace(plan, simulation=replace(plan.simulation, model=replace(model, outcomes=outcomes)))
        self.watched = f"{outcome.name}_time"

    def at(self, design: dict[str, Floats], scheduler: Scheduler, show: Callable[[float], None]) -> Floats:
        """[point, replicate]"""
        points, schedule = len(next(iter(design.values()))), self.plan.simulation.schedule
        count = points * len(self.plan.replicates)
        found, peaks, seen = np.zeros(count), np.full(count, -np.inf), np.zeros(count)

        def watch(values: Floats, replicates: slice, saves: slice | None = None) -> None:
            if saves is None:
                found[replicates] = ~np.isnan(values)
                return
            times = schedule.saved_times(range(saves.start, saves.stop))
            values, times = values[:, times >= self.after], times[times >= self.after]
            if not np.isfinite(values).all():
                raise InputError("--response: it is not a finite number in every run. Look for a division by zero.")
            if not len(times):
                return
            if self.kind == "final":
                found[replicates] = values[:, -1]
            elif self.kind == "mean":
                found[replicates] += values.sum(axis=1)
                seen[replicates] += len(times)
            else:
                sign = -1 if self.kind == "min" else 1
                peak = (sign * values).max(axis=1)
                here = times[values.argmax(axis=1)] if self.kind == "peak_time" else sign * peak
                found[replicates] = np.where(peak > peaks[replicates], here, found[replicates])
                peaks[replicates] = np.maximum(peak, peaks[replicates])

        sweep(self.plan, design, {self.watched: watch}, scheduler, show)
        if self.kind == "peak_time" and np.ptp(found) < FEW_SAVES * schedule.stride * schedule.step:
            shorter = "--save-every" if schedule.stride > 1 else "--step"
            warn(f"The peak's time is read at the saved times, and moves by only a few of them. Shorten {shorter}.")
        return (found / np.maximum(seen, 1)).reshape(points, -1)
