"""When a run steps, saves and fires its timed pulses."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction
from functools import cached_property
from itertools import count, takewhile

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError
from seston.model.definition import Model, Pulse
from seston.model.expressions.trees import Expression
from seston.model.times import DAY, SECONDS, Months, as_fraction, elapsed_between, format_duration, months_later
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
    # Whether the steps follow the calendar's months. Then `step` is their mean length.
    calendar_steps: bool = False
    # Where equal steps are saved by the calendar: the months from one save to the next. Then `stride` is rough.
    save_months: int = 0

    @cached_property
    def end(self) -> Fraction:
        return self.origin + self.duration

    @cached_property
    def steps(self) -> int:
        if not self.calendar_steps:
            return math.ceil(self.duration / self.step)
        candidates = range(math.ceil(2 * self.duration / self.step) + 1)
        return bisect_left(candidates, self.end, key=self._whole_steps)

    def _whole_steps(self, count: int) -> Fraction:
        if self.calendar_steps:
            return self.later(self.origin, count * self.step / Months(1).mean(self.time_unit))
        return self.origin + count * self.step

    def later(self, time: Fraction, months: int | Fraction) -> Fraction:
        return months_later(self.start, self.time_unit, time, months)

    @cached_property
    def calendar_saves(self) -> list[Fraction]:
        """The boundaries of the saves before the end, if they follow the calendar."""
        times = (self.later(self.origin, months) for months in count(0, self.save_months))
        return [(time - self.origin) / self.step for time in takewhile(lambda time: time < self.end, times)]

    @property
    def written_step(self) -> Fraction | Months:
        months = self.step / Months(1).mean(self.time_unit)
        return Months(int(months)) if self.calendar_steps and months.denominator == 1 else self.step

    @property
    def saves(self) -> int:
        return self.saves_before(self.steps + 1)

    def saves_before(self, boundary: int) -> int:
        if self.save_months:
            return bisect_left(self.calendar_saves, boundary) + (boundary > self.steps)
        return -(-min(boundary, self.steps) // self.stride) + (boundary > self.steps)

    def saved_boundaries(self, saves: range) -> NDArray[np.int64]:
        if self.save_months:
            return np.array([*self.calendar_saves, self.steps][saves.start : saves.stop], np.int64)
        return np.arange(saves.start, saves.stop) * self.stride

    def saves_in(self, boundaries: range) -> range:
        return range(self.saves_before(boundaries.start), self.saves_before(boundaries.stop))

    def time_of(self, boundary: int) -> Fraction:
        return self.end if boundary >= self.steps else self._whole_steps(boundary)

    def boundary_before(self, time: Fraction) -> int:
        """The last boundary that is not after this time."""
        if self.calendar_steps:
            return bisect_right(range(self.steps + 1), time, key=self.time_of) - 1
        return self.steps if time >= self.end else (time - self.origin) // self.step

    def times(self, boundaries: NDArray[np.int64], scale: int = 1) -> Floats:
        """Rounded once, so that three steps of 0.1 end at 0.3. With `scale`, in a unit that much smaller."""
        if self.calendar_steps:
            return np.vectorize(lambda boundary: float(self.time_of(int(boundary)) * scale), [float])(boundaries)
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
        nearest = self.time_of(max(self.boundary_before(Fraction(time) + self.step / 4), 0))
        return nearest if abs(time - nearest) < 1e-6 * self.step else min(as_fraction(time), self.end)

    def saved_times(self, saves: range, scale: int = 1) -> Floats:
        return self.times(self.saved_boundaries(saves), scale)

    def day_of_year(self, times: Floats) -> Floats:
        seconds = times * SECONDS[self.time_unit]
        if self.start is None:
            return np.round(seconds, 6) / DAY % 365
        moments = np.datetime64(self.start, "us") + np.rint(seconds * 1e6).astype("timedelta64[us]")
        return (moments - moments.astype("datetime64[Y]")) / np.timedelta64(1, "D")

    def firings(self, pulse: Pulse, constants: Mapping[str, float], low: Fraction, high: Fraction) -> list[Fraction]:
        """The times at which a timed pulse is due, from `low` to `high` with both included. A time may repeat."""

        def number(time: Fraction | Expression) -> Fraction:
            return as_fraction(finite_value(time, constants)) if isinstance(time, Expression) else time

        found, last = [], high if pulse.until is None else min(high, number(pulse.until))
        for time in pulse.at:
            # Counted from one date, so that a short month does not shorten all later ones.
            first, months = (Fraction(0), time.count) if isinstance(time, Months) else (number(time), 0)
            if isinstance(pulse.every, Months):
                mean = pulse.every.mean(self.time_unit)
                repeats = range(max(0, (low - first) // mean - 2), (last - first) // mean + 2)
                found += [self.later(first, months + repeat * pulse.every.count) for repeat in repeats]
            elif pulse.every is not None:
                if self.duration / (every := number(pulse.every)) * len(pulse.at) > MAX_FIRINGS:
                    raise InputError(f"{pulse.place}: past the limit of {MAX_FIRINGS:,} firings. Make it a process.")
                repeats = range(max(0, math.ceil((low - first) / every)), (last - first) // every + 1)
                found += [first + repeat * every for repeat in repeats]
            else:
                found.append(first)
        return [time for time in found if low <= time <= last]


def schedule_of(model: Model, origin: Fraction = Fraction(0), earlier_steps: int = 0) -> Schedule:
    unit, place = model.time_unit, model.document.place
    step, duration, saving = model.step, model.duration, model.save_every
    if duration is None or step is None:
        key = "duration" if duration is None else "step"
        raise InputError(f"{place()}: the model has no `{key}`. Add it to the model, or give --{key}.")
    if isinstance(duration, Months):
        duration = months_later(model.start, unit, origin, duration.count) - origin
    step = step.mean(unit) if isinstance(step, Months) else step
    if earlier_steps + duration / step > MAX_STEPS:
        raise InputError(
            f"{place('step')}: {format_duration(duration, unit)} in steps of {format_duration(step, unit)} is "
            f"past the limit of {MAX_STEPS:,} steps. Lengthen the step or shorten the run."
        )
    if model.start and origin + duration > elapsed_between(model.start, datetime.max, unit):
        raise InputError(f"{place('duration')}: a dated run must end by the year 9999. Shorten it.")
    schedule = Schedule(unit, step, duration, 1, model.start, origin, earlier_steps, isinstance(model.step, Months))
    if saving is None:
        stride = Fraction(1) if schedule.calendar_steps else _modest_stride(step, duration, unit)
    elif isinstance(saving, Months) and not schedule.calendar_steps:
        schedule = replace(schedule, save_months=saving.count, stride=max(1, saving.mean(unit) // step))
        if any(boundary.denominator != 1 for boundary in schedule.calendar_saves):
            raise InputError(
                f"{place('save_every')}: saving every {saving} needs a step that divides every month, but it is "
                f'{format_duration(step, unit)}, set at {place("step")}. Try --step "1 day".'
            )
        return schedule
    else:
        stride = (saving.mean(unit) if isinstance(saving, Months) else saving) / step
    if saving and stride.denominator != 1:
        better = f'"{Months(math.ceil(stride) * model.step.count)}"' if isinstance(model.step, Months) else ""
        raise InputError(
            f"{place('save_every')}: saving every {format_duration(saving, unit)} is not a multiple of the "
            f"step of {format_duration(schedule.written_step, unit)}, set at {place('step')}. "
            f"Try --save-every {better or f'{float(math.ceil(stride) * step):.10g}'}."
        )
    return replace(schedule, stride=min(int(stride), schedule.steps))


def _modest_stride(step: Fraction, duration: Fraction, unit: str) -> Fraction:
    """The fewest steps that make a round length of time and keep the output modest."""
    decimal = [digit * Fraction(10) ** power for power in range(-12, 13) for digit in (1, 2, 5)]
    calendar = [Fraction(seconds, SECONDS[unit]) for seconds in _ROUND_SECONDS]
    least = duration / MODEST_SAVES
    # Hours make a round length as days do, not as tens do.
    favoured = calendar if SECONDS[unit] < DAY else []
    for lengths in ([step], favoured, sorted(decimal + calendar[-4:]), [step * number for number in decimal]):
        for length in lengths:
            if least <= length <= max(step, 10 * least) and length % step == 0:
                return length / step
    return Fraction(math.ceil(least / step))
