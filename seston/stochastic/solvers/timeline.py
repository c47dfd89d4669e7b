"""Lays out a span of time as boundaries, with all that the clock routine needs to know of each."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.model.series import Floats, Series
from seston.stochastic.simulation import Simulation

Columns = dict[tuple[str, ...], Floats]


class Instant(NamedTuple):
    """Where replicates stand."""

    time: Fraction
    # Whether all that happens at this time has happened: noise has moved, pulses have fired, outcomes were tested.
    settled: bool
    # How often the present step has been split so far. Each part of a step has random numbers of its own.
    part: int = 0


class Span(NamedTuple):
    """A stretch of one scenario's time."""

    scenario: int
    start: Instant
    until: Fraction
    # Whether the last instant is settled too. If not, it must be a boundary between two whole steps.
    settle: bool
    saves: tuple[float, ...] = ()


def timeline(simulation: Simulation, constants: Mapping[str, float], span: Span) -> Columns:
    """A pulse that falls within a step splits it in parts, so that it fires at its own time. So do the span's ends."""
    model, schedule = simulation.model, simulation.schedule
    # One step more on each side gives the first boundary its past and the last its future.
    first = max(schedule.boundary_before(span.start.time) - 1, 0)
    last = min(schedule.boundary_before(span.until) + 1, schedule.steps)
    steps, around = np.arange(first, last + 1), (schedule.time_of(first), schedule.time_of(last))
    whole_times, ends = schedule.times(steps), [schedule.as_float(span.start.time), schedule.as_float(span.until)]
    firings = {
        name: np.array([float(time) for time in schedule.firings(pulse, constants, *around)])
        for name, pulse in model.pulses.items()
    }
    times = np.unique(np.concatenate([whole_times, ends, *firings.values()]))
    begin, end = np.searchsorted(times, ends)
    owner = np.searchsorted(whole_times, times, side="right") - 1
    step, part = steps[owner], np.arange(len(times)) - np.searchsorted(times, whole_times)[owner]
    gaps = np.diff(times)
    # Differences of rounded times would make equal steps unequal.
    gaps[(part[:-1] == 0) & (part[1:] == 0) & (step[1:] * 1.0 <= schedule.duration // schedule.step)] = schedule.step
    part[step == step[begin]] += span.start.part - part[begin]

    columns: dict[tuple[str, ...], NDArray[Any]] = {
        ("t",): times,
        ("day_of_year",): schedule.day_of_year(times),
        ("length",): np.append(gaps, 0.0),
        ("since",): np.append(np.inf, gaps),
        ("step",): step + schedule.earlier_steps,
        ("part",): part,
        ("save",): np.isin(times, span.saves),
        **{("due", name): np.isin(times, due) for name, due in firings.items()},
        **{("series", name): _series_values(simulation, data, times) for name, data in simulation.series.items()},
    }
    columns["length",][end] = 0  # The kernel stops there.
    if span.start.settled:
        for key in (("since",), *(("due", name) for name in firings)):
            columns[key][begin] = 0
    return {key: column[begin : end + span.settle].astype(float) for key, column in columns.items()}


def _series_values(simulation: Simulation, data: Series, times: Floats) -> Floats:
    if not simulation.method.stepped:
        return data.at(times)
    # No step starts at the end. It gets the one that would follow, or else the one before.
    beyond = times[-1] + float(simulation.schedule.step)
    means = data.means(np.append(times, beyond))
    return means if beyond <= data.end else np.append(means[:-1], means[-2])
