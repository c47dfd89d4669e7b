"""When a run steps, saves and fires its timed pulses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seston.errors import InputError
from seston.model.definition import Model, Pulse
from seston.model.expressions.trees import Expression
from seston.model.series import Floats
from seston.model.times import DAY, SECONDS, as_fraction, elapsed_between, format_duration
from seston.model.values import finite_value

MAX_STEPS = 10**9
MAX_FIRINGS = 10**7
MODEST_SAVES = 2000
_ROUND_SECONDS = [*(1, 10, 30, 60, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600), *list(SECONDS.values())[3:]]


@dataclass(frozen=True)
class Schedule:
    """A boundary is the instant between two steps. The last is at the end, so the last step may be short."""

    time_unit: str
    step: Fraction
    duration: Fraction
    # The steps from one save to the next.
    stride: int
    # The date of time zero.
    start: datetime | None
    # Where a run goes on from an earlier one: the time of its first boundary, and the steps that came before it.
    origin: Fraction = Fraction(0)
    earlier_steps: int = 0

    @cached_property
    def end(self) -> Fraction:
        return self.origin + self.duration

    @cached_property
    def steps(self) -> int:
        return math.ceil(self.duration / self.step)

    @property
    def saves(self) -> int:
        return self.saves_before(self.steps + 1)

    def saves_before(self, boundary: int) -> int:
        return -(-min(boundary, self.steps) // self.stride) + (boundary > self.steps)

    def saves_in(self, boundaries: range) -> range:
        return range(self.saves_before(boundaries.start), self.saves_before(boundaries.stop))

    def time_of(self, boundary: int) -> Fraction:
        return self.end if boundary >= self.steps else self.origin + boundary * self.step

    def boundary_before(self, time: Fraction) -> int:
        """The last boundary that is not after this time."""
        return self.steps if time >= self.end else (time - self.origin) // self.step

    def times(self, boundaries: NDArray[np.int64], scale: int = 1) -> Floats:
        """Rounded once, so that three steps of 0.1 end at 0.3. With `scale`, in a unit that much smaller."""
        step, origin = self.step * scale, self.origin * scale
        divisor = math.lcm(step.denominator, origin.denominator)
        times = (float(origin * divisor) + boundaries * float(step * divisor)) / float(divisor)
        return np.where(boundaries >= self.steps, float(self.end * scale), times)

    def as_float(self, time: Fraction) -> float:
        """A boundary's time is rounded exactly as `times` rounds it."""
        boundary = self.boundary_before(time)
        return float(self.times(np.array(boundary)) if time == self.time_of(boundary) else time)

    def meant_time(self, time: float) -> Fraction:
        """A time within the run, from a float. One within a millionth of a step of a boundary is that boundary."""
        nearest = self.time_of(max(round((time - self.origin) / self.step), 0))
        return nearest if abs(time - nearest) < 1e-6 * self.step else min(as_fraction(time), self.end)

    def saved_times(self, saves: range, scale: int = 1) -> Floats:
        return self.times(np.arange(saves.start, saves.stop) * self.stride, scale)

    def day_of_year(self, times: Floats) -> Floats:
        seconds = times * SECONDS[self.time_unit]
        if self.start is None:
            return np.round(seconds, 6) / DAY % 365
        moments = np.datetime64(self.start, "us") + np.rint(seconds * 1e6).astype("timedelta64[us]")
        return (moments - moments.astype("datetime64[Y]")) / np.timedelta64(1, "D")

    def firings(self, pulse: Pulse, constants: Mapping[str, float], low: Fraction, high: Fraction) -> set[Fraction]:
        """The times at which a timed pulse is due, from `low` to `high` with both included."""
        found = set()
        for time in pulse.at:
            first = as_fraction(finite_value(time, constants)) if isinstance(time, Expression) else time
            if pulse.every is None:
                found.add(first)
                continue
            last = high if pulse.until is None else min(high, pulse.until)
            repeats = range(max(0, math.ceil((low - first) / pulse.every)), (last - first) // pulse.every + 1)
            found |= {first + repeat * pulse.every for repeat in repeats}
        return {time for time in found if low <= time <= high}


def schedule_of(model: Model, origin: Fraction = Fraction(0), earlier_steps: int = 0) -> Schedule:
    unit, place = model.time_unit, model.document.place
    step, duration = model.step, model.duration
    if duration is None or step is None:
        key = "duration" if duration is None else "step"
        raise InputError(f"{place()}: the model has no `{key}`. Give one with --{key}.")
    if earlier_steps + duration / step > MAX_STEPS:
        raise InputError(
            f"{place('step')}: {format_duration(duration, unit)} in steps of {format_duration(step, unit)} is "
            f"past the limit of {MAX_STEPS:,} steps. Lengthen the step or shorten the run."
        )
    if model.start and origin + duration > elapsed_between(model.start, datetime.max, unit):
        raise InputError(f"{place('duration')}: a dated run must end by the year 9999. Shorten it.")
    for pulse in model.pulses.values():
        if pulse.every and len(pulse.at) * duration / pulse.every > MAX_FIRINGS:
            raise InputError(f"{pulse.place}: past the limit of {MAX_FIRINGS:,} firings. Make it a process.")
    stride = model.save_every / step if model.save_every else _modest_stride(step, duration, unit)
    if stride.denominator != 1:
        raise InputError(
            f"{place('save_every')}: saving every {format_duration(stride * step, unit)} is no multiple of the "
            f"step of {format_duration(step, unit)}, set at {place('step')}. "
            f"Try --save-every {float(math.ceil(stride) * step):.10g}."
        )
    return Schedule(
        unit, step, duration, min(int(stride), math.ceil(duration / step)), model.start, origin, earlier_steps
    )


def _modest_stride(step: Fraction, duration: Fraction, unit: str) -> Fraction:
    """The fewest steps that make a round length of time and keep the output modest."""
    decimal = [digit * Fraction(10) ** power for power in range(-12, 13) for digit in (1, 2, 5)]
    calendar = [Fraction(seconds, SECONDS[unit]) for seconds in _ROUND_SECONDS]
    least = duration / MODEST_SAVES
    # Hours make a round length as days do, not as tens do.
    favoured = calendar if SECONDS[unit] < DAY else []
    for lengths in ([step], favoured, sorted(decimal + calendar[-4:]), [step * count for count in decimal]):
        for length in lengths:
            if least <= length <= max(step, 10 * least) and length % step == 0:
                return length / step
    return Fraction(math.ceil(least / step))
