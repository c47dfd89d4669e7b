"""Applies the windows of measures and outcomes, in one scenario.

A kernel gathers them all the time, and knows no windows. So the replicates pause where a window opens or closes. On
opening, what was gathered for its period is put back into the kernel's rows, and on closing it is taken out again.
It is kept in rows that follow those of the kernel, two for each period.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.model.definition import Model
from seston.model.schedule import Schedule
from seston.model.windows import Calendar, Stretch, stretches_of
from seston.stochastic.codegen.layout import Layout

# The kind of an entry, "measure" or "outcome", and its name.
Key = tuple[str, str]


class _Edge(NamedTuple):
    """An end of a stretch. Edges sort by time, and at one instant a stretch closes before the next opens."""

    time: Fraction
    begin: Fraction
    closes: bool
    key: Key
    stretch: Stretch


class WindowAccumulator:
    """The windows of one scenario, and the rows that keep their values. Nothing counts before the time `since`."""

    def __init__(
        self, model: Model, layout: Layout, schedule: Schedule, constants: Mapping[str, float], since: Fraction
    ) -> None:
        self._model = model
        self._kernel_rows = layout.rows
        self._schedule = schedule
        windows = model.windows
        yearly = any(window.yearly for window in windows.values())
        self.years = Calendar(schedule, model.year_start).years(since) if yearly else range(0)
        self.stretches = {
            key: stretches_of(window, model, schedule, constants, since) for key, window in windows.items()
        }
        # How many rows the replicates have in all.
        self.rows = layout.carried
        # Each window's rows: for one period after another, the value and its time.
        self._kept: dict[Key, slice] = {}
        for key, window in windows.items():
            periods = len(self.years) if window.yearly else 1
            self._kept[key] = slice(self.rows, self.rows + 2 * periods)
            self.rows += 2 * periods
        self._edges = []
        for key, stretches in self.stretches.items():
            for stretch in stretches:
                self._edges.append(_Edge(stretch.begin, stretch.begin, False, key, stretch))
                self._edges.append(_Edge(stretch.end, stretch.begin, True, key, stretch))
        self._edges.sort()
        self._times = [edge.time for edge in self._edges]

    def start(self, state: Floats) -> None:
        """Fills the rows of new replicates with the values that say that nothing has been gathered."""
        for key, rows in self._kept.items():
            blank = self._blank(key)
            state[rows][::2] = blank[0]
            state[rows][1::2] = blank[1]
            for row, value in zip(self._gathering_rows(key), blank, strict=False):
                state[row] = value

    def edges(
        self, begin: Fraction, end: Fraction, *, at_begin: bool, at_end: bool
    ) -> Iterator[tuple[Fraction, Callable[[Floats], None]]]:
        """Gives the times within a span at which a window opens or closes.

        Each comes with what to do to the state, once all else at that instant has happened. `at_begin` and `at_end`
        say whether the span's own ends count.
        """
        first = bisect_left(self._times, begin) if at_begin else bisect_right(self._times, begin)
        last = bisect_right(self._times, end) if at_end else bisect_left(self._times, end)
        for edge in self._edges[first:last]:
            action = self._close if edge.closes else self._open
            yield edge.time, partial(action, edge.key, edge.stretch)

    def first_times(self, name: str, state: Floats, now: Fraction) -> Floats:
        """Gives when an outcome with a window was first met, or else infinity, as [period, replicate]."""
        times = state[self._kept["outcome", name]][::2].copy()
        for stretch in self.stretches["outcome", name]:
            if stretch.begin <= now < stretch.end:
                times[stretch.period] = state[self._kernel_rows["outcome", name]]
        return times

    def measured(self, name: str, state: Floats) -> Floats:
        """Gives a measure at the run's end, as [period, replicate]. It is NaN for a period outside the window."""
        kept = state[self._kept["measure", name]]
        gathered = kept[::2]
        lengths = np.zeros((len(gathered), 1))
        in_window = np.zeros((len(gathered), 1), bool)
        for stretch in self.stretches["measure", name]:
            lengths[stretch.period] += float(stretch.end - stretch.begin)
            in_window[stretch.period] = True
        with np.errstate(all="ignore"):
            match self._model.measures[name].kind:
                case "min":
                    values = 0.0 - gathered  # A plain minus would turn zero into -0.
                case "mean":
                    values = gathered / lengths
                case "peak_time":
                    values = np.where(np.isfinite(gathered), kept[1::2], np.nan)
                case _:
                    values = gathered
        return np.where(in_window, values, np.nan)

    def keep_peaks(self, time: Fraction, state: Floats) -> None:
        """Lets the latest values count as peaks. A kernel would look at them only as it takes the next step."""
        for name, measure in self._model.measures.items():
            if measure.is_peak:
                values, times = (state[row] for row in self._gathering_rows(("measure", name)))
                _keep_higher(values, times, state[self._kernel_rows["latest", name]], self._schedule.as_float(time))

    def _gathering_rows(self, key: Key) -> list[int]:
        """Gives the rows in which the kernel gathers: the value, and for a measure also its time."""
        kind, name = key
        if kind == "outcome":
            return [self._kernel_rows["outcome", name]]
        return [self._kernel_rows["gathered", name], self._kernel_rows["gathered at", name]]

    def _kept_rows(self, key: Key, stretch: Stretch) -> slice:
        """Gives the rows that keep, for a stretch's period, what the kernel's rows have gathered."""
        first = self._kept[key].start + 2 * stretch.period
        return slice(first, first + len(self._gathering_rows(key)))

    def _blank(self, key: Key) -> tuple[float, float]:
        """Gives the value and the time before anything has been gathered."""
        kind, name = key
        if kind == "outcome":
            return np.inf, 0.0
        if self._model.measures[name].is_peak:
            return -np.inf, -np.inf
        return 0.0, -np.inf

    def _open(self, key: Key, stretch: Stretch, state: Floats) -> None:
        kind, name = key
        state[self._gathering_rows(key)] = state[self._kept_rows(key, stretch)]
        if kind == "outcome" and self._model.outcomes[name].lasting:
            state[self._kernel_rows["since", name]] = np.inf

    def _close(self, key: Key, stretch: Stretch, state: Floats) -> None:
        kind, name = key
        end = self._schedule.as_float(stretch.end)
        gathered = state[self._gathering_rows(key)]
        if kind == "measure":
            self._add_closing_instant(name, stretch, gathered, state[self._kernel_rows["latest", name]])
        elif not (stretch.closed or self._model.outcomes[name].lasting):
            gathered[gathered >= end] = np.inf  # The closing instant does not count.
        state[self._kept_rows(key, stretch)] = gathered

    def _add_closing_instant(self, name: str, stretch: Stretch, gathered: Floats, latest: Floats) -> None:
        """Updates a measure's gathered value and time with its `latest` value, which is that at the stretch's end."""
        measure = self._model.measures[name]
        end = self._schedule.as_float(stretch.end)
        values, times = gathered
        if measure.kind == "final":
            # Unless the closing instant counts, the final value is that before the instant's pulses.
            keeps_earlier = (times == end) & (not stretch.closed)
            values[:] = np.where(keeps_earlier, values, latest)
        elif measure.is_peak and stretch.closed:
            _keep_higher(values, times, latest, end)


def _keep_higher(peaks: Floats, times: Floats, latest: Floats, now: float) -> None:
    """Updates peaks and their times in place. NaN spoils its measure."""
    higher = (latest > peaks) | np.isnan(latest)
    peaks[higher] = latest[higher]
    times[higher] = now
