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
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import Pulse
from seston.model.expressions.trees import Expression
from seston.model.times import DAY, SECONDS, Months, as_fraction, elapsed_between, format_duration, months_later
from seston.model.values import finite_value

MAX_STEPS = 10**9
MAX_FIRINGS = 10**7
MODEST_SAVES = 2000
# Rounding may move a time by this share of the step, and by this share of the time itself. Both are chosen generously.
SLACK_OF_STEP = 1e-11
SLACK_OF_TIME = 1e-12
# The lengths of time that people count in.
_ROUND_SECONDS_OF_CLOCK = (1, 10, 30, 60, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600)
_ROUND_SECONDS_OF_CALENDAR = (DAY, SECONDS["week"], SECONDS["month"], SECONDS["year"])


@dataclass(frozen=True)
class Schedule:
    """The steps and the saves of a run.

    A boundary is the instant between two steps. The last is at the end, so the last step may be short.
    """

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
        """The number of steps, which is also the last boundary."""
        if not self.calendar_steps:
            return math.ceil(self.duration / self.step)
        candidates = range(math.ceil(2 * self.duration / self.step) + 1)
        return bisect_left(candidates, self.end, key=self._time_after_steps)

    def _time_after_steps(self, count: int) -> Fraction:
        if self.calendar_steps:
            return self.later(self.origin, count * self.step / Months(1).mean(self.time_unit))
        return self.origin + count * self.step

    def later(self, time: Fraction, months: int | Fraction) -> Fraction:
        """Gives the time that is some calendar months after another."""
        return months_later(self.start, self.time_unit, time, months)

    @cached_property
    def calendar_saves(self) -> list[Fraction]:
        """The boundaries of the saves before the end, if they follow the calendar."""
        times = (self.later(self.origin, months) for months in count(0, self.save_months))
        return [(time - self.origin) / self.step for time in takewhile(lambda time: time < self.end, times)]

    @property
    def written_step(self) -> Fraction | Months:
        """The step as a model file would give it."""
        months = self.step / Months(1).mean(self.time_unit)
        return Months(int(months)) if self.calendar_steps and months.denominator == 1 else self.step

    @property
    def saves(self) -> int:
        """The number of saves, with those at the start and at the end."""
        return self.saves_before(self.steps + 1)

    def saves_before(self, boundary: int) -> int:
        """Counts the saves before a boundary."""
        if self.save_months:
            regular = bisect_left(self.calendar_saves, boundary)
        else:
            regular = (min(boundary, self.steps) + self.stride - 1) // self.stride
        # The end is always saved.
        return regular + 1 if boundary > self.steps else regular

    def saved_boundaries(self, saves: range) -> NDArray[np.int64]:
        """Gives the boundary of each save. That of the last save may lie past the end, and then stands for the end."""
        if self.save_months:
            return np.array([*self.calendar_saves, self.steps][saves.start : saves.stop], np.int64)
        return np.arange(saves.start, saves.stop) * self.stride

    def saves_in(self, boundaries: range) -> range:
        """Gives the saves that are made at these boundaries."""
        return range(self.saves_before(boundaries.start), self.saves_before(boundaries.stop))

    def time_of(self, boundary: int) -> Fraction:
        return self.end if boundary >= self.steps else self._time_after_steps(boundary)

    def boundary_before(self, time: Fraction) -> int:
        """Gives the last boundary that is not after this time."""
        if self.calendar_steps:
            return bisect_right(range(self.steps + 1), time, key=self.time_of) - 1
        return self.steps if time >= self.end else (time - self.origin) // self.step

    def times(self, boundaries: NDArray[np.int64], scale: int = 1) -> Floats:
        """Gives the times of boundaries, with `scale` in a unit that much smaller.

        Each is rounded only once, so that three steps of 0.1 end at 0.3.
        """
        if self.calendar_steps:
            return np.vectorize(lambda boundary: float(self.time_of(int(boundary)) * scale), [float])(boundaries)
        step = self.step * scale
        origin = self.origin * scale
        divisor = math.lcm(step.denominator, origin.denominator)
        times = (float(origin * divisor) + boundaries * float(step * divisor)) / float(divisor)
        return np.where(boundaries >= self.steps, float(self.end * scale), times)

    def as_float(self, time: Fraction) -> float:
        """Rounds a time to a float. A boundary's time is rounded exactly as `times` rounds it."""
        boundary = self.boundary_before(time)
        return float(self.times(np.array(boundary)) if time == self.time_of(boundary) else time)

    def meant_time(self, time: float) -> Fraction:
        """Gives the time within the run that a float means. Within a millionth of a step, that is a boundary."""
        nearest = self._boundary_near(Fraction(time))
        return nearest if abs(time - nearest) < 1e-6 * self.step else min(as_fraction(time), self.end)

    def without_rounding(self, time: Fraction) -> Fraction:
        """Gives the boundary from which only rounding keeps a time, or else that time."""
        nearest = self._boundary_near(time)
        slack = SLACK_OF_STEP * self.step + SLACK_OF_TIME * abs(time)
        return nearest if abs(time - nearest) <= 2 * slack else time

    def _boundary_near(self, time: Fraction) -> Fraction:
        """Gives the time of a boundary that is close to this time, if any is."""
        return self.time_of(max(self.boundary_before(time + self.step / 4), 0))

    def saved_times(self, saves: range, scale: int = 1) -> Floats:
        return self.times(self.saved_boundaries(saves), scale)

    def day_of_year(self, times: Floats) -> Floats:
        """Gives the days since New Year at each time. An undated run begins at New Year, and has years of 365 days."""
        seconds = times * SECONDS[self.time_unit]
        if self.start is None:
            return np.round(seconds, 6) / DAY % 365
        moments = np.datetime64(self.start, "us") + np.rint(seconds * 1e6).astype("timedelta64[us]")
        return (moments - moments.astype("datetime64[Y]")) / np.timedelta64(1, "D")

    def firings(self, pulse: Pulse, constants: Mapping[str, float], low: Fraction, high: Fraction) -> list[Fraction]:
        """Gives the times at which a timed pulse is due, from `low` to `high` with both included. One may repeat."""

        def number(time: Fraction | Expression) -> Fraction:
            return as_fraction(finite_value(time, constants)) if isinstance(time, Expression) else time

        last = high
        if pulse.until is not None:
            until = number(pulse.until)
            last = min(high, until + abs(until) * as_fraction(SLACK_OF_TIME))
        due = []
        for time in pulse.at:
            # Months are counted from one date, so that a short month does not shorten all later ones.
            first = Fraction(0) if isinstance(time, Months) else number(time)
            first_months = time.count if isinstance(time, Months) else 0
            if isinstance(pulse.every, Months):
                mean = pulse.every.mean(self.time_unit)
                repeats = range(max(0, (low - first) // mean - 2), (last - first) // mean + 2)
                due += [self.later(first, first_months + repeat * pulse.every.count) for repeat in repeats]
            elif pulse.every is not None:
                every = number(pulse.every)
                if self.duration / every * len(pulse.at) > MAX_FIRINGS:
                    raise InputError(f"{pulse.place}: past the limit of {MAX_FIRINGS:,} firings. Make it a process.")
                repeats = range(max(0, math.ceil((low - first) / every)), (last - first) // every + 1)
                due += [first + repeat * every for repeat in repeats]
            else:
                due.append(first)
        return [time for time in due if low <= time <= last]


def schedule_of(model: Model, origin: Fraction = Fraction(0), earlier_steps: int = 0) -> Schedule:
    """Lays out the steps and the saves of a run that begins at `origin`, after `earlier_steps` of an earlier run."""
    unit = model.time_unit
    place = model.document.place
    step = model.step
    duration = model.duration
    if duration is None or step is None:
        key = "duration" if duration is None else "step"
        raise InputError(f"{place()}: the model has no `{key}`. Add it to the model, or give {option(key)}.")
    if isinstance(duration, Months):
        duration = months_later(model.start, unit, origin, duration.count) - origin
    if isinstance(step, Months):
        step = step.mean(unit)

    if earlier_steps + duration / step > MAX_STEPS:
        raise InputError(
            f"{place('step')}: {format_duration(duration, unit)} in steps of {format_duration(step, unit)} is "
            f"past the limit of {MAX_STEPS:,} steps. Lengthen the step or shorten the run."
        )
    if model.start and origin + duration > elapsed_between(model.start, datetime.max, unit):
        raise InputError(f"{place('duration')}: a dated run must end by the year 9999. Shorten it.")

    calendar_steps = isinstance(model.step, Months)
    schedule = Schedule(unit, step, duration, 1, model.start, origin, earlier_steps, calendar_steps)
    if isinstance(model.save_every, Months) and not calendar_steps:
        return _saved_by_calendar(schedule, model, model.save_every)
    return replace(schedule, stride=min(_stride(schedule, model), schedule.steps))


def _saved_by_calendar(schedule: Schedule, model: Model, save_every: Months) -> Schedule:
    """Gives a schedule of equal steps the saves that follow the calendar."""
    unit = schedule.time_unit
    place = model.document.place
    schedule = replace(schedule, save_months=save_every.count, stride=max(1, save_every.mean(unit) // schedule.step))
    if any(boundary.denominator != 1 for boundary in schedule.calendar_saves):
        raise InputError(
            f"{place('save_every')}: saving every {save_every} needs a step that divides every month, but it is "
            f"{format_duration(schedule.step, unit)}, set at {place('step')}. Try {option('step', '1 day')}."
        )
    return schedule


def _stride(schedule: Schedule, model: Model) -> int:
    """Gives the number of steps from one save to the next."""
    unit = schedule.time_unit
    save_every = model.save_every
    if save_every is None:
        return 1 if schedule.calendar_steps else _modest_stride(schedule.step, schedule.duration, unit)
    interval = save_every.mean(unit) if isinstance(save_every, Months) else save_every
    stride = math.ceil(interval / schedule.step)
    if stride * schedule.step == interval:
        return stride

    place = model.document.place
    if isinstance(model.step, Months):
        better = str(Months(stride * model.step.count))
    else:
        better = f"{float(stride * schedule.step):.10g}"
    raise InputError(
        f"{place('save_every')}: saving every {format_duration(save_every, unit)} is not a multiple of the "
        f"step of {format_duration(schedule.written_step, unit)}, set at {place('step')}. "
        f"Try {option('save_every', better)}."
    )


def _modest_stride(step: Fraction, duration: Fraction, unit: str) -> int:
    """Gives the fewest steps that make a round length of time and keep the output modest."""
    decimal = [digit * Fraction(10) ** power for power in range(-12, 13) for digit in (1, 2, 5)]
    of_clock = [Fraction(seconds, SECONDS[unit]) for seconds in _ROUND_SECONDS_OF_CLOCK]
    of_calendar = [Fraction(seconds, SECONDS[unit]) for seconds in _ROUND_SECONDS_OF_CALENDAR]
    # The lengths to try, the best first.
    lengths = [step]
    if SECONDS[unit] < DAY:  # Hours make a round length as days do, not as tens do.
        lengths += of_clock + of_calendar
    lengths += sorted(decimal + of_calendar)
    lengths += [step * number for number in decimal]

    shortest = duration / MODEST_SAVES
    longest = max(step, 10 * shortest)
    for length in lengths:
        if shortest <= length <= longest and length % step == 0:
            return length // step
    return math.ceil(shortest / step)
