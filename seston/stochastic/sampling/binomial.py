"""Binomial counts by inversion, as for Poisson ones: an expansion, and the distribution function where in doubt.

Transfers fire seldom, so this goes one lane at a time.
"""

import math

from seston.stochastic.jit.elementary import normal_quantile
from seston.stochastic.jit.lanes import Pointer, bits_of_double, compiled, load, store
from seston.stochastic.jit.sizes import WIDTH
from seston.stochastic.sampling.exact_quantile import exact_quantile
from seston.stochastic.sampling.generators import philox, uniform_of
from seston.stochastic.sampling.poisson import DOUBLE_ERROR, SETTLED_BELOW

# From this variance on, the tests find the expansion within its bound.
EXPANDED_FROM = 100.0


@compiled
def binomial_quantile(uniform: float, z: float, trials: float, chance: float) -> float:
    """`z` is the uniform's normal quantile. The expansion is Cornish and Fisher's, corrected for whole numbers."""
    mirrored = chance > 0.5
    if mirrored:
        uniform, z, chance = 1 - uniform, -z, 1 - chance
    mean, both, square = trials * chance, chance * (1 - chance), z * z
    variance, whole = trials * both, mean // 1
    root = math.sqrt(variance)
    value = mean - whole + root * z + (2 + 2 * chance + (1 - 2 * chance) * square) / 6
    if variance > 4:
        value += z * (14 * both - 2 - (1 + 2 * both) * square) / (72 * root)
    count = min(max(whole + value // 1, 0.0), trials)
    bound = (4 + 2 * square + square * square) / (80 * variance) + root * DOUBLE_ERROR
    if variance < EXPANDED_FROM or (variance < SETTLED_BELOW and (value - bound) // 1 != (value + bound) // 1):
        count = exact_quantile(uniform, mean, trials, count)
    return trials - count if mirrored else count


def draw_binomials(
    counts: Pointer, trials: Pointer, chances: Pointer, firings: Pointer, work: Pointer, replicates: Pointer, key: int
) -> int:
    """Replaces one vector's means by counts. The counter is how often the transfer has fired in each replicate."""
    high, low, _, _ = philox(key, load(replicates, 0, 0), bits_of_double(load(firings, 0, 0) + 2.0**52), 0, 0)
    uniform = uniform_of(high << 32 | low)
    store(work, 0, 0, uniform)
    store(work, 0, WIDTH, normal_quantile(uniform))
    for lane in range(WIDTH):
        if trials[lane] > 0 and 0 < chances[lane] < 1:
            counts[lane] = binomial_quantile(work[lane], work[WIDTH + lane], trials[lane], chances[lane])
    return 0
