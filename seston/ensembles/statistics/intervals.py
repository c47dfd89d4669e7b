"""95 % intervals for what was found by counting replicates, or by averaging them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from seston.arrays import Floats
from seston.ensembles.statistics.groups import IndependentGroups

Z_95 = 1.959963984540054
# The most that the squared skewness of a mean may be. Ten equal values among many zeros give this much.
MOST_SKEW = 0.1
# The one moment by which every time has come.
EVER = np.array([np.inf])


def clopper_pearson(
    hits: ArrayLike, trials: ArrayLike, lower_tail: float = 0.025, upper_tail: float = 0.025
) -> tuple[Floats, Floats]:
    """Gives the lower and the upper ends of Clopper and Pearson's exact interval. The counts need not be whole.

    A tail is how often the true probability may lie beyond that end.
    """
    misses = np.subtract(trials, hits)
    lower = np.where(np.equal(hits, 0), 0.0, special.betaincinv(hits, misses + 1, lower_tail))
    upper = np.where(misses <= 0, 1.0, special.betaincinv(np.add(hits, 1), misses, 1 - upper_tail))
    return lower, upper


def share_interval(
    hits: ArrayLike, replicates: int, worth: ArrayLike, lower_tail: float = 0.025, upper_tail: float = 0.025
) -> tuple[Floats, Floats]:
    """Gives the interval of the share of the hits, among replicates that are worth so many independent ones."""
    scale = np.divide(worth, replicates)
    return clopper_pearson(np.multiply(hits, scale), replicates * scale, lower_tail, upper_tail)


def probabilities_by(moments: Floats, times: Floats, groups: IndependentGroups) -> dict[str, Floats]:
    """Gives an outcome's probability by each of some rising moments, with its interval. A time is NaN for never."""
    hits = np.searchsorted(np.sort(times), moments, side="right")
    distinct, places = np.unique(hits, return_inverse=True)
    lower, upper = share_interval(distinct, len(times), groups.effective_sizes_by_hits(times, distinct))
    # The probability never falls, so a later upper end holds for all earlier moments too.
    upper = np.minimum.accumulate(upper[::-1])[::-1]
    return {"probability": hits / len(times), "lower": lower[places], "upper": upper[places]}


def median_interval(times: Floats, groups: IndependentGroups) -> tuple[float, float]:
    """Gives the interval of a median time, from order statistics (Woodruff 1952). An end is NaN if it is unknown."""
    ordered = np.sort(times)
    count = len(times)
    up_to_median = min((count + 1) // 2, np.count_nonzero(~np.isnan(times)))
    worth = float(groups.effective_sizes_by_hits(times, np.array([up_to_median]))[0])
    if 0.5**worth > 0.025:  # Five values or fewer give no 95 % interval for their median.
        return math.nan, math.nan
    left_out = math.floor(special.bdtrik(0.025, worth, 0.5))
    rank = math.floor((left_out + 1) * (count / worth)) - 1
    return ordered[rank], ordered[-1 - rank]


def paired_difference(changes: NDArray[Any], groups: IndependentGroups) -> tuple[float, float]:
    """Gives Bonett and Price's (2012) interval for the difference of two probabilities.

    A replicate's change is 1 if it is a hit only in the one, -1 if only in the other, and otherwise 0.
    """
    pairs = float(groups.effective_size(changes))
    scale = pairs / len(changes)
    share_gained = (np.count_nonzero(changes > 0) * scale + 1) / (pairs + 2)
    share_lost = (np.count_nonzero(changes < 0) * scale + 1) / (pairs + 2)
    difference = share_gained - share_lost
    half_width = Z_95 * math.sqrt((share_gained + share_lost - difference**2) / (pairs + 2))
    return max(difference - half_width, -1.0), min(difference + half_width, 1.0)


def is_too_skewed(values: Floats) -> bool:
    """Tells whether so few of the values decide their mean that Student's interval for it may be too narrow."""
    with np.errstate(all="ignore"):
        departures = values - values.mean()
        if not np.abs(departures).max() > 1e-9 * np.abs(values).max():  # Rounding is no skew.
            return False
        departures /= np.abs(departures).max()
        return bool((departures**3).sum() ** 2 / (departures**2).sum() ** 3 > MOST_SKEW)
