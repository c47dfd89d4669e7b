"""Lookup tables on vectors."""

import math

from seston.arrays import Floats
from seston.stochastic.jit.lanes import Vector, compiled, flags, where


@compiled
def lookup(x: Vector, knots: Floats, values: Floats, linear: int) -> Vector:
    """Replicates lie close together, so it finds the lowest one's piece, and goes on from there while any is left."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if flags(x < knots[middle]) else (middle, high)
    found = where(x == x, values[low], math.nan)
    while low < len(knots) - 1 and flags(x > knots[low]):
        share = (x - knots[low]) / (knots[low + 1] - knots[low])
        between = values[low] + share * (linear * (values[low + 1] - values[low]))
        found = where(x >= knots[low + 1], values[low + 1], where(x > knots[low], between, found))
        low += 1
    return found
