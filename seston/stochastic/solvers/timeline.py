"""Lays out a span of time as boundaries, with all that the clock routine needs to know of each."""

from collections.abc import Container, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.trees import Call
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.model.switches import Switches, TimedSwitches
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.coincidence import firings_around, merged

Columns = dict[tuple[str, ...], Floats]


class Instant(NamedTuple):
    """The point in time at which replicates stand."""

    time: Fraction
    # Whether all that happens at this time has happened: noise has moved, pulses have fired, outcomes were tested.
    events_applied: bool
    # How often the present step has been split so far. Each part of a step has random numbers of its own.
    part: int = 0


class Span(NamedTuple):
    """A stretch of one scenario's time."""

    scenario: int
    start: Instant
    until: Fraction
    # Whether all that happens at the last instant happens too. If not, it must be a boundary between two whole steps.
    apply_events: bool
    saves: tuple[float, ...] = ()


def timeline(simulation: Simulation, switches: Switches, constants: Mapping[str, float], span: Span) -> Columns:
    """Gives the columns that describe a span's boundaries.

    A pulse or a switch that falls within a step splits it in parts. So do the span's ends.
    """
    schedule = simulation.schedule
    timed = TimedSwitches(switches, schedule, constants)
    # One step more on each side gives the first boundary its past and the last its future.
    first_step = max(schedule.boundary_before(span.start.time) - 1, 0)
    last_step = min(schedule.boundary_before(span.until) + 1, schedule.steps)
    whole_times = schedule.times(np.arange(first_step, last_step + 1))
    ends = [schedule.as_float(span.start.time), schedule.as_float(span.until)]
    firings = _firings(simulation, timed, schedule.time_of(first_step), schedule.time_of(last_step))
    firing_times = np.unique(np.concatenate([[], *firings.values()]))
    fixed = np.union1d(whole_times, ends)
    instants = np.clip(merged(firing_times, fixed, timed), fixed[0], fixed[-1])
    # A pulse that fires a little early still splits the step at its own time, where nothing more happens. The parts of
    # a step are numbered for their random numbers, so seeded runs rely on this.
    times = np.unique(np.concatenate([fixed, np.clip(firing_times, instants, fixed[-1])]))
    times = np.union1d(times, timed.jumps(times, switches.splitting))
    begin, end = np.searchsorted(times, ends)

    # For each boundary: the whole step in which it lies, and how many boundaries of that step come before it.
    enclosing = np.searchsorted(whole_times, times, side="right") - 1
    steps = first_step + enclosing
    parts = np.arange(len(times)) - np.searchsorted(times, whole_times)[enclosing]
    gaps = _gaps(schedule, times, steps, parts)
    parts[steps == steps[begin]] += span.start.part - parts[begin]

    columns: Columns = {
        ("time",): times,
        ("length",): np.append(gaps, 0.0),
        ("since",): np.append(np.inf, gaps),
        ("step",): (steps + schedule.earlier_steps).astype(float),
        ("part",): parts.astype(float),
        ("save",): np.isin(times, span.saves).astype(float),
    }
    columns |= due_columns(firings, firing_times, np.searchsorted(times, instants), len(times))
    for name, series in simulation.series.items():
        columns["series", name] = _series_values(simulation, series, times)
    columns["length",][end] = 0  # No step starts there.
    if span.start.events_applied:
        columns["since",][begin] = 0
        for name in firings:
            columns["due", name][begin] = 0

    in_span = slice(begin, end + 1 if span.apply_events else end)
    columns = with_switches({key: column[in_span] for key, column in columns.items()}, timed, stepped=True)
    columns["day_of_year",] = schedule.day_of_year(columns["t",])
    if simulation.order == 2:
        columns["middle", "t"] = columns["time",] + columns["length",] / 2
        columns["middle", "day_of_year"] = schedule.day_of_year(columns["middle", "t"])
    return columns


def due_columns(firings: Mapping[str, Floats], times: Floats, places: NDArray[np.intp], boundaries: int) -> Columns:
    """Counts each pulse's firings at each boundary. `places` has the boundary of each of the rising `times`."""
    columns: Columns = {}
    for name, due in firings.items():
        counts = np.bincount(places[np.searchsorted(times, due)], minlength=boundaries)
        columns["due", name] = counts.astype(float)
    return columns


def _firings(simulation: Simulation, timed: TimedSwitches, begin: Fraction, end: Fraction) -> dict[str, Floats]:
    """Gives the times at which each pulse is due. Many have the same ones, as all the transfers of a daily model do."""
    by_timing = {}
    firings = {}
    for name, pulse in simulation.model.pulses.items():
        timing = (pulse.at, pulse.every, pulse.until)
        if timing not in by_timing:
            by_timing[timing] = firings_around(pulse, timed, begin, end)
        firings[name] = by_timing[timing]
    return firings


def _gaps(schedule: Schedule, times: Floats, steps: NDArray[np.intp], parts: NDArray[np.intp]) -> Floats:
    """Gives the time from each boundary to the next."""
    gaps = np.diff(times)
    if not schedule.calendar_steps:  # Differences of rounded times would make equal steps unequal.
        unsplit = (parts[:-1] == 0) & (parts[1:] == 0)
        full_length = steps[1:].astype(float) <= schedule.duration // schedule.step
        gaps[unsplit & full_length] = schedule.step
    return gaps


def with_switches(columns: Columns, timed: TimedSwitches, *, stepped: bool) -> Columns:
    """Adds the switches' values, and the `t` that formulas see. A boundary becomes up to three.

    The first is the instant itself, at which `t > 5` is still false. The second is just after it, where that turns a
    switch. The third is the step, where it turns a guard in a rate: `1 / t if t > 0 else 0` has no value just
    after zero, so that step's rates are taken at its middle.
    """
    if not timed.switches.places:
        return columns | {("t",): columns["time",]}
    times = columns["time",]
    # These are [switch, boundary].
    at = timed.at(times)
    after = timed.after(times)
    if stepped:
        after = np.where(_among(timed.switches, timed.switches.stretched), at, after)
    # Of boundaries that are one instant, only the last has a "just after". Or else `t > 5` would turn true at each.
    turns = (at != after) & ~np.isnan(at) & (columns["length",] > timed.same_within(times))
    copies = _count_copies(timed.switches, turns, stepped=stepped)

    # For each new boundary: the one of which it is a copy, and which copy it is.
    original = np.repeat(np.arange(len(times)), copies)
    copy = np.arange(len(original)) - np.searchsorted(original, original)
    result = {key: column[original] for key, column in columns.items()}
    for key, column in result.items():
        if key[0] in ("since", "due", "save"):
            column[copy > 0] = 0
    result["length",][copy < copies[original] - 1] = 0

    # Where rounding has left `t` just short of a jump, `sqrt(t - 5) if t >= 5 else 0` must not see that.
    just_short = ((timed.plain(times) != at) & (at == after) & _guards(timed.switches)).any(axis=0)
    nudge = np.where(just_short[original] | (copy == 1), timed.slack(result["time",]), 0.0)
    result["t",] = result["time",] + np.where(copy == 2, result["length",] / 2, nudge)
    for n, values in enumerate(np.where(copy == 0, at[:, original], after[:, original])):
        result["switch", str(n)] = values
    return result


def _count_copies(switches: Switches, turns: NDArray[np.bool_], *, stepped: bool) -> NDArray[np.intp]:
    """Gives how often each boundary must stand, from where each switch turns just after it."""
    copies = np.ones(turns.shape[1], np.intp)
    if stepped:
        copies += (turns & _among(switches, switches.acting)).any(axis=0)
        copies += (turns & _guards(switches) & _among(switches, switches.in_rates)).any(axis=0)
    else:
        copies += turns.any(axis=0)
    return copies


def _among(switches: Switches, chosen: Container[Call]) -> NDArray[np.bool_]:
    """Marks some switches, as a column with a row for each switch."""
    return np.array([switch in chosen for switch in switches.places], bool)[:, None]


def _guards(switches: Switches) -> NDArray[np.bool_]:
    """Marks the switches that are comparisons, as a column with a row for each switch."""
    return np.array([switch.operation in COMPARISONS for switch in switches.places], bool)[:, None]


def _series_values(simulation: Simulation, data: Series, times: Floats) -> Floats:
    """Gives a series' mean over the step from each time, or its value at that time if the method takes no steps."""
    if not simulation.method.stepped:
        return data.at(times)
    # No step starts at the end. It gets the one that would follow, or else the one before.
    beyond = times[-1] + float(simulation.schedule.step)
    means = data.means(np.append(times, beyond))
    return means if beyond <= data.end else np.append(means[:-1], means[-2])
