"""Quantiles of any number of replicates, in bounded memory.

Up to EXACT replicates, all values are held. Past that, the values are thinned in levels, as in Manku, Rajagopalan and
Lindsay's sketch: a full level is sorted, and every few of its values go up to the next with the weight of the rest.
Which values go up depends only on the replicates' positions, so no split of the work changes a bit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.stochastic.jit.routines import order_statistics

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
EXACT = 10_000
# A level is thinned when it holds this many values: the first by FIRST_THINNING, and the others by two.
LEVEL_SIZE = 1024
FIRST_THINNING = 8
# The evenly spaced quantiles that a file holds for `merge`, if it does not hold every replicate.
PERCENTILES = tuple((n + 0.5) / 100 for n in range(100))
_GOLDEN = 0.6180339887498949


class SketchLevel(NamedTuple):
    """Some neighbouring replicates."""

    # Zero for their own values, and one more for each thinning.
    level: int
    # [..., value]
    values: Floats


def values_held(replicates: int) -> int:
    """The most that a sketch holds for one quantity at one time."""
    levels = (replicates // (LEVEL_SIZE * FIRST_THINNING)).bit_length()
    return replicates if replicates <= EXACT else LEVEL_SIZE // 2 * levels + 2 * LEVEL_SIZE


def _thinned(values: Floats, level: int, number: int) -> Floats:
    """The choice moves with `number`, so that the errors of successive thinnings cancel."""
    factor = 2 if level else FIRST_THINNING
    values.sort(axis=-1)
    return values[..., int((number + level) * _GOLDEN % 1 * factor) :: factor].copy()


def _weight(level: int) -> int:
    return FIRST_THINNING * 2 ** (level - 1) if level else 1


@dataclass(frozen=True)
class Sketch:
    """It takes neighbouring replicates in their order. No piece of level 0 may reach across a multiple of LEVEL_SIZE.

    The sketch of a part of a run thins what it can, and its pieces can be added to the sketch of the part before.
    """

    replicates: int
    pieces: tuple[SketchLevel, ...] = ()
    # The position of its first replicate, among all the `replicates`.
    first: int = 0

    def plus(self, piece: SketchLevel) -> "Sketch":
        pieces = [*self.pieces, piece]
        end = self.first + sum(each.values.shape[-1] * _weight(each.level) for each in pieces)
        while self.replicates > EXACT:
            level = pieces[-1].level
            number, rest = divmod(end, span := LEVEL_SIZE * _weight(level))
            if rest or end - span < self.first:
                break
            last: list[Floats] = []
            while sum(values.shape[-1] for values in last) < LEVEL_SIZE:
                last.insert(0, pieces.pop().values)
            pieces.append(SketchLevel(level + 1, _thinned(np.concatenate(last, axis=-1), level, number - 1)))
        return Sketch(self.replicates, tuple(pieces), self.first)

    def quantiles(self, index: Any, shares: Sequence[float] = QUANTILES) -> Floats:
        """[share, column], for the columns that `index` picks of the leading axes."""
        values = np.concatenate([piece.values[index] for piece in self.pieces], axis=-1)
        if self.replicates <= EXACT and shares is QUANTILES:
            return quantiles_of(values.T)
        weights = np.concatenate([np.full(piece.values.shape[-1], _weight(piece.level)) for piece in self.pieces])
        return weighted_quantiles(values, weights, shares)


def weighted_quantiles(values: Floats, weights: NDArray[Any], shares: Sequence[float]) -> Floats:
    """Of [column, value]. Gives [share, column]: the first value with which each share of the weight is reached."""
    found, wanted = np.empty((len(shares), len(values))), np.multiply(shares, weights.sum())
    for column, row in enumerate(values):
        order = np.argsort(row)
        found[:, column] = row[order[np.searchsorted(weights[order].cumsum(), wanted)]] + 0.0
    return found


def quantiles_of(columns: Floats) -> Floats:
    """As `np.quantile` down the columns."""
    below, share = np.divmod(np.array(QUANTILES)[:, None] * (len(columns) - 1), 1)
    ranks = np.minimum(np.append(below, below + 1), len(columns) - 1).astype(np.int64)
    low, high = np.split(order_statistics(columns, ranks), 2)
    with np.errstate(all="ignore"):
        # Adding zero gives -0 and 0, which sort in any order, one sign.
        values = np.where((low == high) | (share == 0), low, low + (high - low) * share) + 0.0
    return np.where(np.isnan(columns).any(axis=0), np.nan, values)
