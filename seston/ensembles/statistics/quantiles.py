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
# The quantiles of up to this many replicates are exact.
EXACT = 10_000
# A level is thinned when it holds this many values: the first by FIRST_THINNING, and the others by two.
LEVEL_SIZE = 1024
FIRST_THINNING = 8
# The evenly spaced quantiles that a file holds for `merge`, if it does not hold every replicate.
PERCENTILES = tuple((n + 0.5) / 100 for n in range(100))
# The fractional parts of this number's multiples are spread as evenly as any can be.
GOLDEN_FRACTION = 0.6180339887498949


class SketchLevel(NamedTuple):
    """The values that stand for some neighbouring replicates."""

    # Zero for their own values, and one more for each thinning.
    level: int
    # [..., value]
    values: Floats


def values_held(replicates: int) -> int:
    """Gives the most values that a sketch holds for one quantity at one time."""
    if replicates <= EXACT:
        return replicates
    levels = (replicates // (LEVEL_SIZE * FIRST_THINNING)).bit_length()
    return LEVEL_SIZE // 2 * levels + 2 * LEVEL_SIZE


def _thinned(values: Floats, level: int, number: int) -> Floats:
    """Sorts the values and picks every few. The pick moves with `number`, so that successive errors cancel."""
    factor = 2 if level else FIRST_THINNING
    offset = int((number + level) * GOLDEN_FRACTION % 1 * factor)
    values.sort(axis=-1)
    return values[..., offset::factor].copy()


def _weight(level: int) -> int:
    """Gives the number of replicates for which one value of this level stands."""
    return FIRST_THINNING * 2 ** (level - 1) if level else 1


@dataclass(frozen=True)
class Sketch:
    """The values that stand for neighbouring replicates, which it takes in their order.

    No piece of level 0 may reach across a multiple of LEVEL_SIZE. The sketch of a part of a run thins what it can, and
    its pieces can be added to the sketch of the part before.
    """

    replicates: int
    pieces: tuple[SketchLevel, ...] = ()
    # The position of its first replicate, among all the `replicates`.
    first: int = 0

    def plus(self, piece: SketchLevel) -> "Sketch":
        """Gives the sketch with the next replicates added, and with every level thinned that they fill."""
        pieces = [*self.pieces, piece]
        end = self.first + sum(held.values.shape[-1] * _weight(held.level) for held in pieces)
        while self.replicates > EXACT:
            level = pieces[-1].level
            span = LEVEL_SIZE * _weight(level)
            is_full = end % span == 0 and end - span >= self.first
            if not is_full:
                break
            full_level: list[Floats] = []
            while sum(values.shape[-1] for values in full_level) < LEVEL_SIZE:
                full_level.insert(0, pieces.pop().values)
            thinned = _thinned(np.concatenate(full_level, axis=-1), level, end // span - 1)
            pieces.append(SketchLevel(level + 1, thinned))
        return Sketch(self.replicates, tuple(pieces), self.first)

    def quantiles(self, index: Any, probabilities: Sequence[float] = QUANTILES) -> Floats:
        """Gives the quantiles [probability, column] of the columns that `index` picks of the leading axes."""
        values = np.concatenate([piece.values[index] for piece in self.pieces], axis=-1)
        if self.replicates <= EXACT and probabilities is QUANTILES:
            return quantiles_of(values.T)
        weights = np.concatenate([np.full(piece.values.shape[-1], _weight(piece.level)) for piece in self.pieces])
        return weighted_quantiles(values, weights, probabilities)


def weighted_quantiles(values: Floats, weights: NDArray[Any], probabilities: Sequence[float]) -> Floats:
    """Gives for each probability the first value with which that share of the weight is reached.

    The values are [column, value], and the quantiles [probability, column].
    """
    quantiles = np.empty((len(probabilities), len(values)))
    wanted_weights = np.multiply(probabilities, weights.sum())
    for column, column_values in enumerate(values):
        order = np.argsort(column_values)
        ranks = np.searchsorted(weights[order].cumsum(), wanted_weights)
        quantiles[:, column] = column_values[order[ranks]] + 0.0  # This turns -0 into 0.
    return quantiles


def quantiles_of(columns: Floats) -> Floats:
    """Gives the usual quantiles down the columns, as `np.quantile` would."""
    rank_below, fraction = np.divmod(np.array(QUANTILES)[:, None] * (len(columns) - 1), 1)
    ranks = np.minimum(np.append(rank_below, rank_below + 1), len(columns) - 1).astype(np.int64)
    low, high = np.split(order_statistics(columns, ranks), 2)
    with np.errstate(all="ignore"):
        # Adding zero gives -0 and 0, which sort in any order, one sign.
        values = np.where((low == high) | (fraction == 0), low, low + (high - low) * fraction) + 0.0
    return np.where(np.isnan(columns).any(axis=0), np.nan, values)
