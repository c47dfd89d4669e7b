"""Lookup tables on vectors."""

import math
from typing import Any

from seston.stochastic.jit.lanes import Vector, flags, where
from seston.stochastic.jit.pipeline import compiled


@compiled
def lookup(x: Vector, knots: Any, values: Any, linear: int) -> Vector:
    """Interpolates in the arrays `knots` and `values`. `linear` is one for straight lines, and zero to hold each value.

    Replicates lie close together, so it finds the lowest one's piece, and goes on from there while any is left.
    """
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if flags(x < knots[middle]):
            high = middle
        else:
            low = middle
    result = where(x == x, values[low], math.nan)
    while low < len(knots) - 1 and flags(x > knots[low]):
        fraction = (x - knots[low]) / (knots[low + 1] - knots[low])
        between = values[low] + fraction * (linear * (values[low + 1] - values[low]))
        result = where(x >= knots[low + 1], values[low + 1], where(x > knots[low], between, result))
        low += 1
    return result
