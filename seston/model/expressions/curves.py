"""Lookup tables: functions of one argument that a model gives as points."""

import math
from bisect import bisect_right
from dataclasses import dataclass


@dataclass(frozen=True)
class Curve:
    """A lookup table. It is straight between its points, or with `hold` level, and it is level beyond its ends."""

    x: tuple[float, ...]
    y: tuple[float, ...]
    hold: bool
    # If it repeats, its last point is its first again, one period on.
    periodic: bool = False
    # The units of its values.
    units: str = ""

    def __call__(self, x: float) -> float:
        if math.isnan(x):
            return x
        after = bisect_right(self.x, x)
        if self.hold or after in (0, len(self.x)):
            return self.y[max(after - 1, 0)]
        x0, x1 = self.x[after - 1 : after + 1]
        y0, y1 = self.y[after - 1 : after + 1]
        return y0 + (x - x0) / (x1 - x0) * (y1 - y0)
