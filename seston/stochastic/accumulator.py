"""Applies the windows of measures and outcomes, in one scenario.

A kernel gathers them all the time, and knows no windows. So the replicates pause where a window opens or closes. On
opening, what was gathered for its period is put back into the kernel's rows, and on closing it is taken out again.
It is kept in rows that follow those of the kernel, two for each period.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import partial

import numpy as np

from seston.arrays import Floats
from seston.model.definition import Model
from seston.model.schedule import Schedule
from seston.model.windows import Calendar, Stretch, stretches_of
from seston.stochastic.codegen.layout import Layout

# The kind of an entry, "measure" or "outcome", and its name.
Key = tuple[str, str]


class WindowAccumulator:
    def __init__(
        self, model: Model, layout: Layout, schedule: Schedule, constants: Mapping[str, float], since: Fraction
    ) -> None:
        """Nothing counts before the time `since`."""
        self._model, self._rows, self._schedule, windows = model, layout.rows, schedule, model.windows
        yearly = any(window.yearly for window in windows.values())
        self.years = Calendar(schedule, model.year_start).years(since) if yearly else range(0)
        self.stretches = {key: stretches_of(each, model, schedule, constants, since) for key, each in windows.items()}
        # How many rows the replicates have in all.
        self.rows, self._kept = layout.carried, dict[Key, slice]()
        for key, window in windows.items():
            self._kept[key] = slice(self.rows, self.rows + 2 * (len(self.years) if window.yearly else 1))
            self.rows = self._kept[key].stop
        # At one instant, a stretch closes before the next opens.
        self._edges = sorted(
            (time, (stretch.begin, closes), key, stretch)
            for key, stretches in self.stretches.items()
            for stretch in stretches
            for closes, time in enumerate(stretch[:2])
        )
        self._times = [time for time, *_ in self._edges]

    def start(self, state: Floats) -> None:
        for key, rows in self._kept.items():
            state[rows][::2], state[rows][1::2] = self._blank(key)
            state[self._gathering(key)] = np.array(self._blank(key))[:, None][: len(self._gathering(key))]

    def edges(
        self, begin: Fraction, end: Fraction, *, at_begin: bool, at_end: bool
    ) -> Iterator[tuple[Fraction, Callable[[Floats], None]]]:
        """Each with what to do to the state, once all else at that instant has happened."""
        first = (bisect_left if at_begin else bisect_right)(self._times, begin)
        for time, (_, closes), key, stretch in self._edges[
            first : (bisect_right if at_end else bisect_left)(self._times, end)
        ]:
            yield time, partial(self._close if closes else self._open, key, stretch)

    def first_times(self, name: str, state: Floats, now: Fraction) -> Floats:
        """[period, replicate]: when an outcome with a window was first met, or else infinity."""
        found = state[self._kept["outcome", name]][::2].copy()
        for stretch in self.stretches["outcome", name]:
            if stretch.begin <= now < stretch.end:
                found[stretch.period] = state[self._rows["outcome", name]]
        return found

    def measured(self, name: str, state: Floats) -> Floats:
        """[period, replicate], at the run's end. It is NaN for a period that has no part in the window."""
        kind, kept = self._model.measures[name].kind, state[self._kept["measure", name]]
        lengths, seen = np.zeros((len(kept) // 2, 1)), np.zeros((len(kept) // 2, 1), bool)
        for stretch in self.stretches["measure", name]:
            lengths[stretch.period] += float(stretch.end - stretch.begin)
            seen[stretch.period] = True
        gathered, times = kept[::2], kept[1::2]
        with np.errstate(all="ignore"):
            found = {"min": 0.0 - gathered, "mean": gathered / lengths, "peak_time": times + 0 * gathered}
        return np.where(seen, found.get(kind, gathered), np.nan)

    def _gathering(self, key: Key) -> list[int]:
        """The kernel's rows."""
        kinds = ("gathered", "gathered at") if key[0] == "measure" else ("outcome",)
        return [self._rows[kind, key[1]] for kind in kinds]

    def _blank(self, key: Key) -> tuple[float, float]:
        if key[0] == "outcome":
            return np.inf, 0.0
        return -np.inf if self._model.measures[key[1]].is_peak else 0.0, -np.inf

    def _open(self, key: Key, stretch: Stretch, state: Floats) -> None:
        rows = self._gathering(key)
        state[rows] = state[self._kept[key]][2 * stretch.period :][: len(rows)]
        if key[0] == "outcome" and self._model.outcomes[key[1]].lasting:
            state[self._rows["since", key[1]]] = np.inf

    def _close(self, key: Key, stretch: Stretch, state: Floats) -> None:
        (kind, name), time = key, self._schedule.as_float(stretch.end)
        found = state[self._gathering(key)]
        if kind == "outcome":
            if not (stretch.closed or self._model.outcomes[name].lasting):
                found[found >= time] = np.inf
        else:
            measure, latest = self._model.measures[name], state[self._rows["latest", name]]
            if (
                measure.kind == "final"
            ):  # Unless the closing instant counts, it is the value before that instant's pulses.
                found[0] = np.where((found[1] == time) & (not stretch.closed), found[0], latest)
            elif measure.is_peak and stretch.closed:
                higher = (latest > found[0]) | np.isnan(latest)
                found[0, higher], found[1, higher] = latest[higher], time
        state[self._kept[key]][2 * stretch.period :][: len(found)] = found
