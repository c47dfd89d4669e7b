"""Lookup tables: functions of one argument that a model gives as points."""

import math
from bisect import bisect_right
from dataclasses import dataclass


@dataclass(frozen=True)
class Curve:
    """Straight, or with `hold` level, between its points, and level beyond its ends."""

    x: tuple[float, ...]
    y: tuple[float, ...]
    hold: bool
    # If it repeats, its last point is its first again, one period on.
    periodic: bool = False
    # Of its values.
    units: str = ""

    def __call__(self, x: float) -> float:
        after = bisect_right(self.x, x)
        if math.isnan(x) or self.hold or after in (0, len(self.x)):
            return x if math.isnan(x) else self.y[max(after - 1, 0)]
        (x0, x1), (y0, y1) = self.x[after - 1 : after + 1], self.y[after - 1 : after + 1]
        return y0 + (x - x0) / (x1 - x0) * (y1 - y0)
