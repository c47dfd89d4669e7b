"""Binomial counts by inversion, as for Poisson ones: summed terms, an expansion, and the last word where in doubt."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from seston.stochastic.jit.elementary import exp, log_ordinary, normal_quantile
from seston.stochastic.jit.lanes import (
    Pointer,
    Vector,
    bits_of_double,
    compiled,
    double,
    fabs,
    flags,
    floor,
    fma,
    inlined,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from seston.stochastic.jit.sizes import WIDTH
from seston.stochastic.sampling.exact_quantile import exact_quantile
from seston.stochastic.sampling.generators import philox, uniform_of
from seston.stochastic.sampling.poisson import DOUBLE_ERROR, SETTLED_BELOW

# From this variance and this count on, the tests find the expansion within its bound.
EXPANDED_FROM, LEAST_EXPANDED = 12.0, 6.0
# Past this mean, the last word is quicker than the sum. Fitted for speed; it changes no count.
SUMMED_UP_TO = 80.0
# A bound on the rounding of the summed probability.
SUM_ERROR = 1e-11
RECIPROCALS = 1 / np.arange(1, 161)


@inlined
def _summed(uniform: Vector, mean: Vector, chance: Vector) -> tuple[Vector, Vector]:
    """Adds up the distribution until every lane has passed its uniform. Gives counts, and where in doubt."""
    rest = 1.0 - chance
    # The logarithm is divided by the chance as `rest` has rounded it, which keeps its digits.
    term = exp(mean * where(rest < 1.0, log_ordinary(rest) / (1.0 - rest), -1.0))
    rise, fall = mean / rest, chance / rest
    excess, count = term - uniform, double(0.0)
    nearest = fabs(excess)
    terms = 0
    while flags(excess < 0.0) and terms < len(RECIPROCALS):
        for _ in range(4):  # Fewer branches.
            count = count + where(excess < 0.0, 1.0, 0.0)
            # The small addend keeps terms from becoming subnormal, which some processors are slow at.
            term = fma(term, rise * RECIPROCALS[terms], 1e-100)
            rise, excess, terms = rise - fall, excess + term, terms + 1
            nearest = minimum(nearest, fabs(excess))
    return count, (nearest < SUM_ERROR) | (excess < 0.0)


@inlined
def expansion(z: Vector, mean: Vector, chance: Vector) -> tuple[Vector, Vector]:
    """Cornish and Fisher's, corrected for whole numbers, less the mean's whole part; and a bound on its error."""
    both, square, root = chance * (1.0 - chance), z * z, sqrt(mean * (1.0 - chance))
    inverse = 1.0 / root
    value = mean - floor(mean) + root * z + (2.0 + 2.0 * chance + (1.0 - 2.0 * chance) * square) * (1 / 6)
    value = value + z * (14.0 * both - 2.0 - (1.0 + 2.0 * both) * square) * (inverse * (1 / 72))
    return value, (4.0 + 2.0 * square + square * square) * (inverse * inverse * (1 / 80)) + root * DOUBLE_ERROR


@compiled
def store_counts(counts: Pointer, uniform: Vector, mean: Vector, chance: Vector, trials: Vector, work: Pointer) -> None:
    """For a chance of at most a half. With a chance of zero and infinitely many trials, the counts are Poisson."""
    variance, count = mean * (1.0 - chance), double(0.0)
    unsettled = (variance < EXPANDED_FROM) & (mean > 0.0)
    if flags(variance >= EXPANDED_FROM):
        value, bound = expansion(normal_quantile(uniform), mean, chance)
        count = where(variance < EXPANDED_FROM, 0.0, maximum(floor(mean) + floor(value), 0.0))
        doubt = (floor(value - bound) != floor(value + bound)) | (minimum(count, trials - count) < LEAST_EXPANDED)
        unsettled = unsettled | (doubt & (variance >= EXPANDED_FROM) & (variance < SETTLED_BELOW))
    doubtful, small = flags(unsettled), unsettled & (mean < SUMMED_UP_TO)
    if flags(small):
        summed, doubt = _summed(uniform, where(small, mean, 0.0), chance)
        count, doubtful = where(small, summed, count), doubtful & ~flags(small & ~doubt)
    store(counts, 0, 0, minimum(count, trials))
    if doubtful:
        store(work, 0, 0, uniform)
        store(work, 0, WIDTH, mean)
        store(work, 0, 2 * WIDTH, trials)
    while doubtful:
        lane = trailing_zeros(doubtful)
        doubtful &= doubtful - 1
        counts[lane] = exact_quantile(work[lane], work[WIDTH + lane], work[2 * WIDTH + lane], counts[lane])


@inlined
def store_binomials(counts: Pointer, uniform: Vector, trials: Vector, chance: Vector, work: Pointer) -> None:
    mirrored = chance > 0.5
    lesser = where(mirrored, 1.0 - chance, chance)
    store_counts(counts, where(mirrored, 1.0 - uniform, uniform), trials * lesser, lesser, trials, work)
    store(counts, 0, 0, where(mirrored, trials - load(counts, 0, 0), load(counts, 0, 0)))


def draw_binomials(
    counts: Pointer, trials: Pointer, chances: Pointer, firings: Pointer, work: Pointer, replicates: Pointer, key: int
) -> int:
    """Replaces one vector's means by counts. The counter is how often the transfer has fired in each replicate."""
    means, number, chance = load(counts, 0, 0), load(trials, 0, 0), load(chances, 0, 0)
    drawn = (number > 0.0) & (number < np.inf) & (chance > 0.0) & (chance < 1.0)
    if flags(drawn):
        high, low, _, _ = philox(key, load(replicates, 0, 0), bits_of_double(load(firings, 0, 0) + 2.0**52), 0, 0)
        store_binomials(
            counts, uniform_of(high << 32 | low), where(drawn, number, 0.0), where(drawn, chance, 0.0), work
        )
        store(counts, 0, 0, where(drawn, load(counts, 0, 0), means))
    return 0
