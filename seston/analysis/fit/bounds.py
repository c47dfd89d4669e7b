"""The bounds of a search, as a unit cube."""

from collections.abc import Mapping

import numpy as np

from seston.arrays import Floats

# A range of positive numbers that spans more than this factor is searched by its logarithm.
WIDE = 100


class Box:
    """Maps the unit cube onto the bounds. Parameters are on the last axis."""

    def __init__(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        self.names, (self.low, self.high) = list(bounds), np.array(list(bounds.values())).T
        self.wide = (self.low > 0) & (self.high > WIDE * self.low)
        self.decades = np.log(np.divide(self.high, self.low, out=np.ones(len(bounds)), where=self.wide))

    def values(self, points: Floats) -> Floats:
        evenly = self.low + (self.high - self.low) * points
        return np.clip(np.where(self.wide, self.low * np.exp(self.decades * points), evenly), self.low, self.high)

    def slopes(self, point: Floats) -> Floats:
        return np.where(self.wide, self.values(point) * self.decades, self.high - self.low)

    def nearest(self, values: Mapping[str, float]) -> Floats:
        grid = np.linspace(0, 1, 1001)
        return grid[np.abs(self.values(grid[:, None]) - [values[name] for name in self.names]).argmin(axis=0)]

    def design(self, points: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, self.values(points).T, strict=True))
