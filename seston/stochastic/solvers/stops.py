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
from seston.stochastic.solvers.coincidence import firings_around, merged
from seston.stochastic.solvers.timeline import Columns, Span, due_columns, with_switches


def table_of_stops(
    simulation: Simulation, constants: Mapping[str, float], span: Span, inputs: Sequence[tuple[str, ...]]
) -> Floats:
    """Makes the table of stops, as [stop, column]. `ode_rows` names its first columns, and the `inputs` follow."""
    schedule = simulation.schedule
    switches = simulation.layout.switches
    timed = TimedSwitches(switches, schedule, constants)
    begin = schedule.as_float(span.start.time)
    end = schedule.as_float(span.until)
    pulses = simulation.model.pulses
    firings = {name: firings_around(pulse, timed, span.start.time, span.until) for name, pulse in pulses.items()}
    known = _known_times(simulation, timed, begin, end, firings)
    instants = np.clip(merged(known, np.union1d([begin, end], span.saves), timed), begin, end)
    times = np.union1d(instants, [begin, end])
    jumps = timed.jumps(times, switches.named, corners=True)
    times = np.union1d(times, _on_saves(timed, jumps, np.array(span.saves)))
    places = np.searchsorted(times, instants)

    following = np.append(times[1:], end)
    lengths = following - times
    columns: Columns = {("time",): times, ("length",): lengths, ("end",): following}
    columns |= due_columns(firings, known, places, len(times))
    if span.start.events_applied:
        for name in firings:
            columns["due", name][0] = 0
    # A series has passed each of its rows that was merged into a stop.
    passed = times.copy()
    np.maximum.at(passed, places, known)
    columns |= _straight_lines(simulation, passed, np.maximum(following - passed, 0))
    if not span.apply_events:
        columns = {key: column[:-1] for key, column in columns.items()}
    columns = with_switches(columns, timed, stepped=False)

    ends = np.where(columns["length",] > 0, columns["end",], columns["time",])
    # Formulas see no time so near a stop that rounding may have put it on the other side of a jump.
    margins = timed.slack(columns["end",]) if switches.named else 0.0
    earliest = columns["t",]
    latest = np.maximum(ends - margins, earliest)
    return np.column_stack([columns["time",], ends, earliest, latest, *(columns[key] for key in inputs)])


def _known_times(
    simulation: Simulation, timed: TimedSwitches, begin: float, end: float, firings: Mapping[str, Floats]
) -> Floats:
    """Gives the rising times of the pulses, the rows of series and the New Years, up to within rounding of a span."""
    knots = [series.times for series in simulation.series.values()]
    inputs = np.concatenate([*knots, _new_years(simulation.schedule, begin, end)])
    is_inside = (begin < inputs) & (inputs <= end + timed.same_within(end))
    return np.unique(np.concatenate([*firings.values(), inputs[is_inside]]))


def _straight_lines(simulation: Simulation, times: Floats, lengths: Floats) -> Columns:
    """Gives the value at each stop, and the slope until the next, of each series and of the day of the year."""
    schedule = simulation.schedule
    columns: Columns = {
        ("base", "day_of_year"): schedule.day_of_year(times),
        ("trend", "day_of_year"): np.full(len(times), SECONDS[schedule.time_unit] / DAY),
    }
    half = lengths / 2
    for name, series in simulation.series.items():
        base = series.at(times)
        columns["base", name] = base
        columns["trend", name] = (series.at(times + half) - base) / np.where(half > 0, half, np.inf)
    return columns


def _on_saves(timed: TimedSwitches, jumps: Floats, saves: Floats) -> Floats:
    """Moves each jump that only rounding keeps from a save to that save."""
    saves = np.append(saves, np.inf)
    nearest = saves[np.searchsorted(saves, jumps - timed.slack(jumps))]
    return np.where(nearest <= jumps + timed.slack(jumps), nearest, jumps)


def _new_years(schedule: Schedule, begin: float, end: float) -> Floats:
    """Gives the times within a span at which the day of the year starts again."""
    year = SECONDS["year"] / SECONDS[schedule.time_unit]
    if schedule.start is None:
        return np.arange(math.ceil(begin / year), end / year) * year
    first, last = (schedule.start + timedelta(seconds=time * SECONDS[schedule.time_unit]) for time in (begin, end))
    dates = (datetime(number, 1, 1) for number in range(first.year + 1, last.year + 1))
    return np.array([float(elapsed_between(schedule.start, date, schedule.time_unit)) for date in dates])
