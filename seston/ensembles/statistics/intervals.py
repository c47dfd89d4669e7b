"""95 % intervals for probabilities that were found by counting."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from seston.arrays import Floats

Z_95 = 1.959963984540054


def clopper_pearson(
    hits: ArrayLike, trials: int, lower_tail: float = 0.025, upper_tail: float = 0.025
) -> tuple[Floats, Floats]:
    """Gives the lower and the upper ends of Clopper and Pearson's exact interval, for each count of hits.

    A tail is how often the true probability may lie beyond that end.
    """
    distinct, positions = np.unique(hits, return_inverse=True)
    lower = np.where(distinct == 0, 0.0, special.betaincinv(distinct, trials - distinct + 1, lower_tail))
    upper = np.where(distinct == trials, 1.0, special.betaincinv(distinct + 1, trials - distinct, 1 - upper_tail))
    return lower[positions], upper[positions]


def paired_difference(gained: int, lost: int, pairs: int) -> tuple[float, float]:
    """Gives Bonett and Price's (2012) interval for the difference of two probabilities.

    `gained` and `lost` count the pairs in which only the one or only the other is a hit.
    """
    share_gained = (gained + 1) / (pairs + 2)
    share_lost = (lost + 1) / (pairs + 2)
    difference = share_gained - share_lost
    half_width = Z_95 * math.sqrt((share_gained + share_lost - difference**2) / (pairs + 2))
    return max(difference - half_width, -1.0), min(difference + half_width, 1.0)
