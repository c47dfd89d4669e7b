"""A forcing series read from data: its value at an instant and its mean over a step."""

from dataclasses import dataclass

import numpy as np

from seston.arrays import Floats


@dataclass(frozen=True)
class Series:
    """The values of a forcing at some times, which are held until the next or else joined by straight lines."""

    # Rising times since the run's start, in its time unit; values in the forcing's units.
    times: Floats
    values: Floats
    hold: bool
    # The end of what it covers: the last time, or one interval later when values are held.
    end: float

    def at(self, times: Floats) -> Floats:
        """Gives the value at each instant. Beyond its ends, the series is level."""
        if self.hold:
            row_before = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
            return self.values[row_before]
        return np.interp(times, self.times, self.values)

    def averaged(self, length: float) -> "Series":
        """Gives the series of the means over stretches of this length, counted from time zero. Each mean is held."""
        first = self.times[0] / length
        last = self.end / length
        # A stretch that it barely covers might be all night, so that one takes its neighbour's mean.
        edges = np.arange(np.ceil(first - 0.25), np.floor(last + 0.25) + 1) * length
        if len(edges) < 2:
            edges = np.array([self.times[0], max(self.end, self.times[0] + length)])
        return Series(edges[:-1], self.means(edges), True, self.end)

    def means(self, edges: Floats) -> Floats:
        """Gives the mean between each pair of edges.

        Each is summed from its own pieces, as a departure from its first, so that it does not depend on
        the other edges and a constant stretch gives exactly its value.
        """
        first, last = np.searchsorted(self.times, edges[[0, -1]])
        points = np.union1d(edges, self.times[first:last])
        heights = self.at(points)
        pieces = heights[:-1] if self.hold else (heights[:-1] + heights[1:]) / 2
        starts = np.searchsorted(points, edges)
        base = pieces[starts[:-1]]
        departures = (pieces - np.repeat(base, np.diff(starts))) * np.diff(points)
        return base + np.add.reduceat(departures, starts[:-1]) / np.diff(edges)
