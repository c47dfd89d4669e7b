"""One number from each replicate: a quantity's peak, say, or whether an outcome was met."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from seston.arrays import Floats
from seston.ensembles.planning.window_advice import seen_periods
from seston.ensembles.scheduling.tasks import saves_at_once
from seston.ensembles.sweep import Measure, with_saved_let
from seston.errors import InputError, suggest, warn
from seston.model.expressions.parser import NAME
from seston.model.expressions.trees import Expression, call
from seston.model.reading.fields import parse_moment
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation

KINDS = ("max", "min", "mean", "final", "peak_time", "probability")
FEW_SAVES = 10
_SYNONYMS = {"argmax": "peak_time", "time_of_peak": "peak_time", "time_of_max": "peak_time"}


def parse_response(text: str) -> tuple[str, str]:
    """Its kind, and what it is of."""
    if re.fullmatch(rf"\s*(?:{NAME})(\[[^\]]*\])?\s*", str(text)):
        return "measure", str(text).replace(" ", "")
    if not (found := re.fullmatch(r"\s*(\w+)\s*\((.+)\)\s*", str(text), re.DOTALL)):
        raise InputError(f'--response: write it as in "max(algae)", with one of {", ".join(KINDS)}; not {text!r}.')
    if (kind := _SYNONYMS.get(found[1], found[1])) not in KINDS:
        raise InputError(f"--response: there is no response {kind!r}. {suggest(kind, KINDS)}")
    return kind, found[2].strip()


class Response:
    def __init__(self, simulation: Simulation, text: str, after: object) -> None:
        self.kind, subject = parse_response(text)
        model, schedule = simulation.model, simulation.schedule
        start = 0 if after is None else parse_moment(after, model.time_unit, model.start, "--after")
        if start > schedule.end:
            raise InputError(f"--after: {after} is past the end of the run. Lengthen --duration.")
        self.measure: Measure
        named = subject.replace(" ", "")
        if self.kind == "measure" or (self.kind == "mean" and named in model.measures):
            if named not in model.measures:
                raise InputError(
                    f'--response: name a measure of the model, or write it as in "max(algae)", with one of '
                    f"{', '.join(KINDS)}. There is no measure {text!r}. {suggest(named, model.measures)}"
                )
            if start:
                raise InputError(f"--after: a measure has its own window. Give {named!r} an `after` in the model.")
            self.measure = partial(_measured, named)
        elif self.kind == "probability":
            if not (outcome := model.outcomes.get(subject.replace(" ", ""))):
                hint = suggest(subject, model.outcomes)
                raise InputError(f"--response: {model.name} has no outcome {subject!r}. {hint}")
            since = call("max", float(start), outcome.after.tree if outcome.after else 0.0)
            later = replace(outcome, after=Expression(str(after), since, "--after")) if start else outcome
            model = replace(model, outcomes={**model.outcomes, outcome.name: later})
            self.measure = partial(_met, outcome.name, seen_periods(replace(simulation, model=model), later))
        else:
            model, name = with_saved_let(model, subject, "--response")
            self.measure = partial(_over_saves, self.kind, list(model.saved).index(name), float(start))
        self.simulation = replace(simulation, model=model)

    def warn_if_coarse(self, found: Floats) -> None:
        schedule = self.simulation.schedule
        if self.kind == "peak_time" and np.ptp(found) < FEW_SAVES * schedule.stride * schedule.step:
            shorter = "--save-every" if schedule.stride > 1 else "--step"
            warn(f"The peak's time is read at the saved times, and moves by only a few of them. Shorten {shorter}.")


def _met(outcome: str, periods: list[int], particles: Particles) -> Floats:
    """If it is per year, the share of the years in which it is met."""
    particles.advance(particles.solver.simulation.schedule.end)
    return np.isfinite(particles.times_by_period(outcome)[periods]).mean(axis=0)


def _measured(measure: str, particles: Particles) -> Floats:
    """If it is per year, the mean of its years."""
    particles.advance((simulation := particles.solver.simulation).schedule.end)
    periods = sorted({stretch.period for stretch in simulation.accumulator().stretches["measure", measure]})
    if not (periods and np.isfinite(values := particles.measured(measure)[periods]).all()):
        raise InputError(
            f"--response: {measure!r} is not a finite number in every run. Check its window and its formula."
        )
    return values.mean(axis=0)


def _over_saves(kind: str, row: int, after: float, particles: Particles) -> Floats:
    return np.concatenate([_of_block(kind, _saved_values(row, after, block)) for block in particles.blocks()])


def _saved_values(row: int, after: float, particles: Particles) -> Iterator[tuple[Floats, Floats]]:
    """A few saves at a time: their times, and the values as [save, replicate]."""
    simulation, schedule = particles.solver.simulation, particles.solver.simulation.schedule
    for first in range(0, schedule.saves, most := saves_at_once(simulation)):
        saves = range(first, min(first + most, schedule.saves))
        times = schedule.saved_times(saves)
        times = times[times >= after]
        values = particles.advance(schedule.time_of(int(schedule.saved_boundaries(saves)[-1])), times.tolist())[:, row]
        if not np.isfinite(values).all():
            raise InputError("--response: it is not a finite number in every run. Look for a division by zero.")
        if len(times):
            yield times, values


def _of_block(kind: str, stretches: Iterable[tuple[Floats, Floats]]) -> Floats:
    sign, count = -1 if kind == "min" else 1, 0
    total, peak, peak_time = np.zeros(1), np.full(1, -np.inf), np.zeros(1)
    for times, values in stretches:
        highest = (sign * values).max(axis=0)
        peak_time = np.where(highest > peak, times[values.argmax(axis=0)], peak_time)
        # Each replicate is summed on its own, so that its neighbours change no bit.
        total, count, peak = total + values.T.copy().sum(axis=1), count + len(times), np.maximum(peak, highest)
    return {"final": values[-1], "mean": total / count, "peak_time": peak_time}.get(kind, sign * peak)
