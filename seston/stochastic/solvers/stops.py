"""Lays out a span of time for the ode solver. The model's step and the saves play no part in it."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np

from seston.arrays import Floats
from seston.model.schedule import Schedule
from seston.model.switches import TimedSwitches
from seston.model.times import DAY, SECONDS, elapsed_between
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.timeline import Columns, Span, with_switches


def table_of_stops(
    simulation: Simulation, constants: Mapping[str, float], span: Span, inputs: Sequence[tuple[str, ...]]
) -> Floats:
    """[stop, column]. It stops at pulses, at the knots of series, at New Years, and at named jumps and bends."""
    schedule, switches = simulation.schedule, simulation.layout.switches
    timed, (begin, end) = (
        TimedSwitches(switches, schedule, constants),
        map(schedule.as_float, (span.start.time, span.until)),
    )
    firings = {
        name: np.array([float(time) for time in schedule.firings(pulse, constants, span.start.time, span.until)])
        for name, pulse in simulation.model.pulses.items()
    }
    known = np.concatenate(
        [*firings.values(), *(each.times for each in simulation.series.values()), _new_years(schedule, begin, end)]
    )
    times = np.unique(np.append(known[(begin < known) & (known < end)], [begin, end]))
    times = np.union1d(times, _on_saves(timed, timed.jumps(times, switches.named, corners=True), np.array(span.saves)))
    following = np.append(times[1:], end)
    columns: Columns = {("time",): times, ("length",): following - times, ("end",): following}
    for name, due in firings.items():
        places = np.minimum(np.searchsorted(times, due), len(times) - 1)
        columns["due", name] = np.bincount(places, minlength=len(times)).astype(float) * (
            (times > begin) | (not span.start.events_applied)
        )
    lines = {"day_of_year": schedule.day_of_year} | {name: series.at for name, series in simulation.series.items()}
    for name, line in lines.items():
        columns["base", name], half = line(times), columns["length",] / 2
        columns["trend", name] = (line(times + half) - columns["base", name]) / np.where(half > 0, half, np.inf)
    columns["trend", "day_of_year"] = np.full(len(times), SECONDS[schedule.time_unit] / DAY)
    columns = {key: column[: len(times) - (not span.apply_events)] for key, column in columns.items()}
    columns = with_switches(columns, timed, stepped=False)
    times, steps = columns["time",], columns["length",] > 0
    # Formulas see no time so near a stop that rounding may have put it on the other side of a jump.
    ends, margins = np.where(steps, columns["end",], times), timed.slack(columns["end",]) * bool(switches.named)
    header = [times, ends, columns["t",], np.maximum(ends - margins, columns["t",])]
    return np.column_stack([*header, *(columns[key] for key in inputs)])


def _on_saves(timed: TimedSwitches, jumps: Floats, saves: Floats) -> Floats:
    """A jump that only rounding keeps from a save is at that save."""
    saves = np.append(saves, np.inf)
    nearest = saves[np.searchsorted(saves, jumps - timed.slack(jumps))]
    return np.where(nearest <= jumps + timed.slack(jumps), nearest, jumps)


def _new_years(schedule: Schedule, begin: float, end: float) -> Floats:
    year = SECONDS["year"] / SECONDS[schedule.time_unit]
    if schedule.start is None:
        return np.arange(math.ceil(begin / year), end / year) * year
    first, last = (schedule.start + timedelta(seconds=time * SECONDS[schedule.time_unit]) for time in (begin, end))
    dates = (datetime(number, 1, 1) for number in range(first.year + 1, last.year + 1))
    return np.array([float(elapsed_between(schedule.start, date, schedule.time_unit)) for date in dates])
