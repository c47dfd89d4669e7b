"""The bounds of a search, as a unit cube."""

from collections.abc import Mapping

import numpy as np

from seston.arrays import Floats

# A range of positive numbers that spans more than this factor is searched by its logarithm.
WIDE = 100


class Box:
    """The map from the unit cube onto the bounds. Parameters are on the last axis."""

    def __init__(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        self.bounds = bounds
        self.names = list(bounds)
        self._low, self._high = np.array(list(bounds.values())).T
        self.wide = (self._low > 0) & (self._high > WIDE * self._low)
        self._log_ratios = np.log(np.divide(self._high, self._low, out=np.ones(len(bounds)), where=self.wide))

    def values(self, points: Floats) -> Floats:
        evenly = self._low + (self._high - self._low) * points
        by_logarithm = self._low * np.exp(self._log_ratios * points)
        return np.clip(np.where(self.wide, by_logarithm, evenly), self._low, self._high)

    def slopes(self, point: Floats) -> Floats:
        """Gives how fast each value changes with its coordinate in the cube."""
        return np.where(self.wide, self.values(point) * self._log_ratios, self._high - self._low)

    def nearest(self, values: Mapping[str, float]) -> Floats:
        """Finds the point of a fine grid that comes closest to these values."""
        grid = np.linspace(0, 1, 1001)
        distances = np.abs(self.values(grid[:, None]) - [values[name] for name in self.names])
        return grid[distances.argmin(axis=0)]

    def design(self, points: Floats) -> dict[str, Floats]:
        return dict(zip(self.names, self.values(points).T, strict=True))
