"""Lays out a span of time as boundaries, with all that the clock routine needs to know of each."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.model.expressions.operations import COMPARISONS
from seston.model.expressions.trees import Call
from seston.model.series import Series
from seston.model.switches import Switches, TimedSwitches
from seston.stochastic.simulation import Simulation

Columns = dict[tuple[str, ...], Floats]


class Instant(NamedTuple):
    """Where replicates stand."""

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
    # Whether the last instant is settled too. If not, it must be a boundary between two whole steps.
    apply_events: bool
    saves: tuple[float, ...] = ()


def timeline(simulation: Simulation, switches: Switches, constants: Mapping[str, float], span: Span) -> Columns:
    """A pulse or a switch that falls within a step splits it in parts. So do the span's ends."""
    model, schedule = simulation.model, simulation.schedule
    timed = TimedSwitches(switches, schedule, constants)
    # One step more on each side gives the first boundary its past and the last its future.
    first = max(schedule.boundary_before(span.start.time) - 1, 0)
    last = min(schedule.boundary_before(span.until) + 1, schedule.steps)
    steps, around = np.arange(first, last + 1), (schedule.time_of(first), schedule.time_of(last))
    whole_times, ends = schedule.times(steps), [schedule.as_float(span.start.time), schedule.as_float(span.until)]
    # Many pulses have the same times, as all the transfers of a daily model do.
    alike = {(pulse.at, pulse.every, pulse.until): pulse for pulse in model.pulses.values()}
    shared = {key: np.array(schedule.firings(pulse, constants, *around), float) for key, pulse in alike.items()}
    firings = {name: shared[pulse.at, pulse.every, pulse.until] for name, pulse in model.pulses.items()}
    times = np.unique(np.concatenate([whole_times, ends, *firings.values()]))
    times = np.union1d(times, timed.jumps(times, switches.splitting))
    begin, end = np.searchsorted(times, ends)
    owner = np.searchsorted(whole_times, times, side="right") - 1
    step, part = steps[owner], np.arange(len(times)) - np.searchsorted(times, whole_times)[owner]
    gaps = np.diff(times)
    if not schedule.calendar_steps:  # Differences of rounded times would make equal steps unequal.
        whole = (part[:-1] == 0) & (part[1:] == 0) & (step[1:] * 1.0 <= schedule.duration // schedule.step)
        gaps[whole] = schedule.step
    part[step == step[begin]] += span.start.part - part[begin]
    columns: dict[tuple[str, ...], NDArray[Any]] = {
        ("time",): times,
        ("length",): np.append(gaps, 0.0),
        ("since",): np.append(np.inf, gaps),
        ("step",): step + schedule.earlier_steps,
        ("part",): part,
        ("save",): np.isin(times, span.saves),
        **{("due", n): np.bincount(np.searchsorted(times, due), minlength=len(times)) for n, due in firings.items()},
        **{("series", name): _series_values(simulation, data, times) for name, data in simulation.series.items()},
    }
    columns["length",][end] = 0  # No step starts there.
    if span.start.events_applied:
        for key in (("since",), *(("due", name) for name in firings)):
            columns[key][begin] = 0
    columns = {key: column[begin : end + span.apply_events].astype(float) for key, column in columns.items()}
    columns = with_switches(columns, timed, stepped=True)
    if simulation.order == 2:
        middle = columns["middle", "t"] = columns["time",] + columns["length",] / 2
        columns["middle", "day_of_year"] = schedule.day_of_year(middle)
    return columns | {("day_of_year",): schedule.day_of_year(columns["t",])}


def with_switches(columns: Columns, timed: TimedSwitches, *, stepped: bool) -> Columns:
    """Adds the switches' values, and the `t` that formulas see. A boundary becomes up to three.

    The first is the instant itself, at which `t > 5` is still false. The second is just after it, where that turns a
    switch. The third is the step, where it turns a guard in a rate: `1 / t if t > 0 else 0` has no value just
    after zero, so that step's rates are taken at its middle.
    """
    switches, times, lengths = timed.switches, columns["time",], columns["length",]
    if not switches.places:
        return columns | {("t",): times}

    def among(chosen: Iterable[Call]) -> NDArray[np.bool_]:
        return np.array([switch in chosen for switch in switches.places], bool)[:, None]

    at, after = timed.at(times), timed.after(times)
    after = np.where(among(switches.stretched) & stepped, at, after)
    turns = (at != after) & (at == at) & (lengths > 0)
    guards = among([switch for switch in switches.places if switch.operation in COMPARISONS])
    copies = 1 + (turns & (among(switches.acting) | (not stepped))).any(axis=0)
    copies += (turns & guards & among(switches.in_rates)).any(axis=0) & stepped
    source = np.repeat(np.arange(len(times)), copies)
    copy = np.arange(len(source)) - np.searchsorted(source, source)
    result = {key: column[source] for key, column in columns.items()}
    for key in (key for key in result if key[0] in ("since", "due", "save")):
        result[key][copy > 0] = 0
    result["length",][copy < copies[source] - 1] = 0
    # Where rounding has left `t` just short of a jump, `sqrt(t - 5) if t >= 5 else 0` must not see that.
    short = ((timed.plain(times) != at) & (at == after) & guards).any(axis=0)[source]
    ahead = np.where(copy == 2, result["length",] / 2, timed.slack(result["time",]) * (short | (copy == 1)))
    values = np.where(copy == 0, at[:, source], after[:, source])
    return result | {("t",): result["time",] + ahead} | {("switch", str(n)): row for n, row in enumerate(values)}


def _series_values(simulation: Simulation, data: Series, times: Floats) -> Floats:
    if not simulation.method.stepped:
        return data.at(times)
    # No step starts at the end. It gets the one that would follow, or else the one before.
    beyond = times[-1] + float(simulation.schedule.step)
    means = data.means(np.append(times, beyond))
    return means if beyond <= data.end else np.append(means[:-1], means[-2])
