"""Finds where a probability crosses a risk, by ever finer grids with ever more replicates.

A position runs from 0 to 1 over the parameter's range. A crossing's interval holds the positions at which the
probability's own 95 % interval holds the risk.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.ensembles.statistics.intervals import share_interval

# The points of the grid over the whole range, and of each grid around a crossing.
FIRST_POINTS = 17
POINTS = 11
# A point is taken to be on one side, and not looked at again, only if that is wrong with less than this probability.
SURE = 2e-4
MOST_ROUNDS = 30

# Replicates in groups are no longer added once they are this many times more than they are worth.
MOST_WASTE = 20

# From some positions and a number of replicates, to how many met the outcome and to how many independent replicates
# they are worth. Both are [position, year].
CountHits = Callable[[Floats, int], tuple[NDArray[np.int64], Floats]]


@dataclass(frozen=True)
class RiskCurve:
    """The probability of the outcome in its worst year, at some positions."""

    positions: Floats
    # How many replicates met the outcome, as [position, year].
    hits: NDArray[np.int64]
    worth: Floats
    replicates: int
    # Whether all replicates are alike, so that a probability is known without error.
    certain: bool

    @property
    def probabilities(self) -> Floats:
        return self.hits.max(axis=1) / self.replicates

    def bounds(self, tail: float) -> tuple[Floats, Floats]:
        """Gives Clopper and Pearson's bounds. Any year may seem the worst by chance, so all share the lower tail."""
        if self.certain:
            return self.probabilities, self.probabilities
        years = self.hits.shape[1]
        worst = np.arange(len(self.hits)), self.hits.argmax(axis=1)
        return share_interval(self.hits[worst], self.replicates, self.worth[worst], tail / years, tail)

    def is_saturated(self, risk: float) -> bool:
        """Tells whether the groups of the replicates decide the error near the risk, so that more would not help."""
        nearest = np.argmin(np.abs(self.probabilities - risk))
        return bool(self.replicates > MOST_WASTE * self.worth[nearest, self.hits[nearest].argmax()])

    def sides(self, risk: float) -> NDArray[np.int64]:
        """Gives -1 where the probability is surely below the risk, 1 where it is surely above, and 0 elsewhere."""
        lower, upper = self.bounds(SURE)
        return (lower > risk).astype(np.int64) - (upper < risk)


class Bracket(NamedTuple):
    """Two positions between which the probability surely crosses the risk."""

    low: float
    high: float
    rising: bool


@dataclass(frozen=True)
class CrossingEstimate:
    """The position of a crossing, and its interval."""

    position: float
    lower: float
    upper: float
    rising: bool
    # Whether more replicates would not narrow the interval.
    saturated: bool = False


class Search:
    """The search for all crossings of one risk. `curves` holds every grid that it has tried."""

    def __init__(self, count_hits: CountHits, risk: float, most_replicates: int, *, certain: bool) -> None:
        self._count_hits = count_hits
        self._risk = risk
        self._most_replicates = most_replicates
        self._certain = certain
        self.curves: list[RiskCurve] = []

    def survey(self) -> tuple[list[Bracket], Floats]:
        """Looks over the whole range, and gives a bracket around each crossing.

        It also gives the positions at which even the most replicates cannot tell the probability from the risk.
        """
        for_thirty_hits = math.ceil(30 / min(self._risk, 1 - self._risk))
        replicates = min(self._most_replicates, max(256, for_thirty_hits))
        positions = np.linspace(0, 1, FIRST_POINTS)
        sides = self._try_grid(positions, replicates).sides(self._risk)
        doubtful = _doubtful_outside_crossings(sides)
        while replicates < self._most_replicates and len(doubtful) and not self.curves[-1].is_saturated(self._risk):
            replicates = min(4 * replicates, self._most_replicates)
            sides[doubtful] = self._try_grid(positions[doubtful], replicates).sides(self._risk)
            doubtful = _doubtful_outside_crossings(sides)
        brackets = [
            Bracket(positions[left], positions[right], rising=bool(sides[left] < 0))
            for left, right in pairwise(np.flatnonzero(sides).tolist())
            if sides[left] != sides[right]
        ]
        return brackets, positions[doubtful]

    def close_in(self, bracket: Bracket, relative_width: Callable[[CrossingEstimate], float]) -> CrossingEstimate:
        """Narrows a bracket and adds replicates, until the crossing's interval is narrow enough.

        `relative_width` gives an interval's width over the width that is wanted.
        """
        low, high, rising = bracket
        replicates = self.curves[0].replicates
        for _ in range(MOST_ROUNDS):
            curve = self._try_grid(np.linspace(low, high, POINTS), replicates)
            estimate = self._estimate_crossing(curve, rising)
            first, last = self._points_around_crossing(curve, rising)
            low = curve.positions[first]
            high = curve.positions[last]
            if last - first < POINTS // 2:  # The grid is too coarse to show how wide the interval is.
                bracketed = CrossingEstimate(estimate.position, low, high, rising)
                if relative_width(bracketed) < (0.01 if self._certain else 0.1):
                    return bracketed
                continue
            width = relative_width(estimate)
            if width <= 1 or replicates == self._most_replicates or curve.is_saturated(self._risk):
                break
            # The width falls with the square root of the number of replicates.
            growth = min(max(1.3 * width**2, 2), 10)
            replicates = min(math.ceil(replicates * growth), self._most_replicates)
        return estimate

    def _try_grid(self, positions: Floats, replicates: int) -> RiskCurve:
        curve = RiskCurve(positions, *self._count_hits(positions, replicates), replicates, self._certain)
        self.curves.append(curve)
        return curve

    def _points_around_crossing(self, curve: RiskCurve, rising: bool) -> tuple[int, int]:
        """Gives the last of the leading points that have surely not crossed, and the first of the last that have."""
        sides = curve.sides(self._risk) * (1 if rising else -1)
        leading = int(np.argmin(sides < 0))
        trailing = int(np.argmin(sides[::-1] > 0))
        return max(leading - 1, 0), min(POINTS - trailing, POINTS - 1)

    def _estimate_crossing(self, curve: RiskCurve, rising: bool) -> CrossingEstimate:
        """Interpolates the positions at which the probability and its two bounds cross the risk."""

        def crossings_of(probabilities: Floats) -> tuple[float, float]:
            """Gives the first position at which they have crossed, and the last at which they have not."""
            excess = (probabilities - self._risk) * (1 if rising else -1)
            most_so_far = np.maximum.accumulate(excess)
            least_from_here = np.minimum.accumulate(excess[::-1])[::-1]
            first = np.interp(0, most_so_far, curve.positions)
            last = np.interp(0, least_from_here, curve.positions)
            return float(first), float(last)

        lower, upper = curve.bounds(0.025)
        early_bound, late_bound = (upper, lower) if rising else (lower, upper)
        position = sum(crossings_of(curve.probabilities)) / 2
        return CrossingEstimate(
            position, crossings_of(early_bound)[0], crossings_of(late_bound)[1], rising, curve.is_saturated(self._risk)
        )


def _doubtful_outside_crossings(sides: NDArray[np.int64]) -> NDArray[np.intp]:
    """Finds the points in doubt that lie in no crossing. Two crossings, or one at the range's end, may hide there."""
    known = np.flatnonzero(sides)
    doubtful = np.flatnonzero(sides == 0)
    padded_sides = np.array([0, *sides[known], 0])
    known_before = np.searchsorted(known, doubtful)
    side_before = padded_sides[known_before]
    side_after = padded_sides[known_before + 1]
    return doubtful[side_before * side_after >= 0]
