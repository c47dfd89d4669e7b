"""Finds where a probability crosses a risk, by ever finer grids with ever more replicates.

A crossing's interval holds the values at which the probability's own 95 % interval holds the risk.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import special

from seston.arrays import Floats

FIRST_POINTS, POINTS = 17, 11
# A value is taken to be on one side, and not looked at again, only if that is wrong with less than this probability.
SURE = 2e-4
MOST_ROUNDS = 30

# From places between 0 and 1 and a number of replicates, to how many met the outcome, as [place, year].
Count = Callable[[Floats, int], NDArray[np.int64]]


@dataclass(frozen=True)
class Curve:
    """The probability of the worst year, at some places."""

    places: Floats
    hits: NDArray[np.int64]
    replicates: int
    # Whether all replicates are alike, so that a probability is known without error.
    certain: bool

    @property
    def shares(self) -> Floats:
        return self.hits.max(axis=1) / self.replicates

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        """Clopper and Pearson's. Any of the years may seem the worst by chance, so they share the lower tail."""
        if self.certain:
            return self.shares, self.shares
        hits, years = self.hits.max(axis=1), self.hits.shape[1]
        lower = special.betaincinv(hits, self.replicates - hits + 1, tail / years)
        upper = special.betaincinv(hits + 1, self.replicates - hits, 1 - tail)
        return np.where(hits > 0, lower, 0.0), np.where(hits < self.replicates, upper, 1.0)

    def sides(self, risk: float, tail: float) -> NDArray[np.int64]:
        """-1 where it is surely below the risk, 1 where surely above, and 0 where that is not known."""
        lower, upper = self.bounds(tail)
        return (lower > risk).astype(np.int64) - (upper < risk)


@dataclass(frozen=True)
class Found:
    """A crossing, as places."""

    place: float
    lower: float
    upper: float
    rising: bool


class Search:
    def __init__(self, count: Count, risk: float, most: int, *, certain: bool) -> None:
        self._count, self._risk, self._most, self._certain = count, risk, most, certain
        self.curves: list[Curve] = []

    def _curve(self, places: Floats, replicates: int) -> Curve:
        self.curves.append(Curve(places, self._count(places, replicates), replicates, self._certain))
        return self.curves[-1]

    def survey(self) -> tuple[list[tuple[float, float, bool]], Floats]:
        """The places between which the probability surely crosses the risk, and whether it rises there.

        Also the places at which the most replicates cannot tell the probability from the risk.
        """
        replicates = min(self._most, max(256, math.ceil(30 / min(self._risk, 1 - self._risk))))
        curve = self._curve(np.linspace(0, 1, FIRST_POINTS), replicates)
        sides = curve.sides(self._risk, SURE)
        while replicates < self._most and len(doubtful := _unexplained(sides)):
            replicates = min(4 * replicates, self._most)
            sides[doubtful] = self._curve(curve.places[doubtful], replicates).sides(self._risk, SURE)
        pairs = [(a, b) for a, b in pairwise(np.flatnonzero(sides).tolist()) if sides[a] != sides[b]]
        return [(curve.places[a], curve.places[b], bool(sides[a] < 0)) for a, b in pairs], curve.places[
            _unexplained(sides)
        ]

    def close_in(self, low: float, high: float, rising: bool, excess_of: Callable[[Found], float]) -> Found:
        """`excess_of` gives an interval's width over the width that is wanted."""
        replicates, sign = self.curves[0].replicates, 1 if rising else -1
        for _ in range(MOST_ROUNDS):
            curve = self._curve(np.linspace(low, high, POINTS), replicates)
            found, sides = self._crossing(curve, rising), sign * curve.sides(self._risk, SURE)
            # Between the last of the first points that are surely on one side, and the first of the last on the other.
            first, last = (
                max(int(np.argmin(sides < 0)) - 1, 0),
                min(POINTS - int(np.argmin(sides[::-1] > 0)), POINTS - 1),
            )
            low, high = curve.places[first], curve.places[last]
            if last - first < POINTS // 2:  # The grid is too coarse to show how wide the interval is.
                if excess_of(Found(found.place, low, high, rising)) < (0.01 if self._certain else 0.1):
                    return Found(found.place, low, high, rising)
                continue
            if (excess := excess_of(found)) <= 1 or replicates == self._most:
                break
            replicates = min(math.ceil(replicates * min(max(1.3 * excess**2, 2), 10)), self._most)
        return found

    def _crossing(self, curve: Curve, rising: bool) -> Found:
        def ends(values: Floats) -> tuple[float, float]:
            """The first place at which they have crossed, and the last at which they have not."""
            excess = (values - self._risk) * (1 if rising else -1)
            first, last = np.maximum.accumulate(excess), np.minimum.accumulate(excess[::-1])[::-1]
            return float(np.interp(0, first, curve.places)), float(np.interp(0, last, curve.places))

        lower, upper = curve.bounds(0.025)
        early, late = (upper, lower) if rising else (lower, upper)
        return Found(sum(ends(curve.shares)) / 2, ends(early)[0], ends(late)[1], rising)


def _unexplained(sides: NDArray[np.int64]) -> NDArray[np.intp]:
    """The points in doubt that do not lie in a crossing. Two crossings, or one at the range's end, may hide there."""
    known, doubtful = np.flatnonzero(sides), np.flatnonzero(sides == 0)
    padded, following = np.array([0, *sides[known], 0]), np.searchsorted(known, doubtful)
    return doubtful[padded[following] * padded[following + 1] >= 0]
