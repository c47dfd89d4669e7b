"""Lays out a run of boundaries, with all that the clock routine needs to know of each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.model.definition import Model
from seston.model.schedule import Schedule
from seston.model.series import Floats, Series


def timeline(
    model: Model, schedule: Schedule, series: Mapping[str, Series], constants: Mapping[str, float], window: range
) -> dict[tuple[str, ...], Floats]:
    """A pulse that falls within a step splits it in parts, so that it fires at its own time."""
    # One step more on each side gives the first boundary its past and the last its future.
    wider = range(max(window.start - 1, 0), window.stop)
    steps = np.arange(wider.start, min(window.stop, schedule.steps) + 1)
    whole_times = schedule.times(steps)
    firings = {
        name: np.array([float(time) for time in schedule.firings(pulse, constants, wider)])
        for name, pulse in model.pulses.items()
    }
    times = np.unique(np.concatenate([whole_times, *firings.values()]))
    owner = np.searchsorted(whole_times, times, side="right") - 1
    step, part = steps[owner], np.arange(len(times)) - np.searchsorted(times, whole_times)[owner]
    gaps = np.diff(times)
    # Differences of rounded times would make equal steps unequal.
    gaps[(part[:-1] == 0) & (part[1:] == 0) & (step[1:] * 1.0 <= schedule.duration // schedule.step)] = schedule.step

    columns: dict[tuple[str, ...], NDArray[Any]] = {
        ("t",): times,
        ("day_of_year",): schedule.day_of_year(times),
        ("length",): np.append(gaps, 0.0),
        ("since",): np.append(np.inf, gaps),
        ("step",): step,
        ("part",): part,
        ("save",): schedule.is_saved(step) & (part == 0),
        **{("due", name): np.isin(times, due) for name, due in firings.items()},
    }
    for name, data in series.items():
        # No step starts at the end. It gets the one that would follow, or else the one before.
        beyond = times[-1] + float(schedule.step)
        means = data.means(np.append(times, beyond))
        columns["series", name] = means if beyond <= data.end else np.append(means[:-1], means[-2])
    inside = (window.start <= step) & (step < window.stop)
    return {key: column[inside].astype(float) for key, column in columns.items()}
