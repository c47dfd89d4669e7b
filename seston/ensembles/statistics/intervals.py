"""95 % intervals for probabilities that were found by counting."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from seston.arrays import Floats

Z_95 = 1.959963984540054


def clopper_pearson(hits: ArrayLike, trials: int) -> tuple[Floats, Floats]:
    distinct, back = np.unique(hits, return_inverse=True)
    lower = np.where(distinct == 0, 0.0, special.betaincinv(distinct, trials - distinct + 1, 0.025))
    upper = np.where(distinct == trials, 1.0, special.betaincinv(distinct + 1, trials - distinct, 0.975))
    return lower[back], upper[back]


def paired_difference(gained: int, lost: int, pairs: int) -> tuple[float, float]:
    """Bonett and Price's (2012) interval, from the pairs in which only the one or only the other is a hit."""
    up, down = (gained + 1) / (pairs + 2), (lost + 1) / (pairs + 2)
    half = Z_95 * math.sqrt((up + down - (up - down) ** 2) / (pairs + 2))
    return max(up - down - half, -1.0), min(up - down + half, 1.0)
