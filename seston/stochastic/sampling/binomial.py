"""Binomial counts by inversion, as for Poisson ones: summed terms, an expansion, and `exact_quantile` if in doubt."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from seston.stochastic.jit.elementary import exp, log_ordinary, normal_quantile
from seston.stochastic.jit.lanes import (
    Pointer,
    Vector,
    bits_of_double,
    double,
    fabs,
    flags,
    floor,
    fma,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from seston.stochastic.jit.pipeline import compiled, inlined
from seston.stochastic.jit.sizes import WIDTH
from seston.stochastic.sampling.exact_quantile import exact_quantile
from seston.stochastic.sampling.generators import philox, uniform_of
from seston.stochastic.sampling.poisson import CHECKED_BELOW, DOUBLE_ERROR

# From this variance and this count on, the tests find the expansion within its bound.
EXPANDED_FROM = 12.0
LEAST_EXPANDED = 6.0
# Past this mean, `exact_quantile` is quicker than the sum. Fitted for speed; it changes no count.
SUMMED_UP_TO = 80.0
# A bound on the rounding of the summed probability.
SUM_ERROR = 1e-11
RECIPROCALS = 1 / np.arange(1, 161)


@inlined
def _summed(uniform: Vector, mean: Vector, probability: Vector) -> tuple[Vector, Vector]:
    """Adds up the distribution until every lane has passed its uniform. Gives counts, and where in doubt."""
    complement = 1.0 - probability
    # The logarithm is divided by the probability as `complement` has rounded it, which keeps its digits.
    term = exp(mean * where(complement < 1.0, log_ordinary(complement) / (1.0 - complement), -1.0))
    # Each term is the one before, times `numerator`, over its own count.
    numerator = mean / complement
    odds = probability / complement
    excess = term - uniform
    count = double(0.0)
    nearest = fabs(excess)
    terms = 0
    while flags(excess < 0.0) and terms < len(RECIPROCALS):
        for _ in range(4):  # Fewer branches.
            count = count + where(excess < 0.0, 1.0, 0.0)
            # The small addend keeps terms from becoming subnormal, which some processors are slow at.
            term = fma(term, numerator * RECIPROCALS[terms], 1e-100)
            numerator = numerator - odds
            excess = excess + term
            terms += 1
            nearest = minimum(nearest, fabs(excess))
    return count, (nearest < SUM_ERROR) | (excess < 0.0)


@inlined
def expansion(z: Vector, mean: Vector, probability: Vector) -> tuple[Vector, Vector]:
    """Gives Cornish and Fisher's expansion of the count, less the mean's whole part, and a bound on its error.

    The expansion is corrected for whole numbers.
    """
    trial_variance = probability * (1.0 - probability)
    square = z * z
    sd = sqrt(mean * (1.0 - probability))
    inverse = 1.0 / sd
    value = mean - floor(mean) + sd * z + (2.0 + 2.0 * probability + (1.0 - 2.0 * probability) * square) * (1 / 6)
    value = value + z * (14.0 * trial_variance - 2.0 - (1.0 + 2.0 * trial_variance) * square) * (inverse * (1 / 72))
    bound = (4.0 + 2.0 * square + square * square) * (inverse * inverse * (1 / 80)) + sd * DOUBLE_ERROR
    return value, bound


@compiled
def store_counts(
    counts: Pointer, uniform: Vector, mean: Vector, probability: Vector, trials: Vector, work: Pointer
) -> None:
    """Stores one vector of counts, for a probability of at most a half.

    With a probability of zero and infinitely many trials, the counts are Poisson.
    """
    variance = mean * (1.0 - probability)
    count = double(0.0)
    undecided = (variance < EXPANDED_FROM) & (mean > 0.0)
    if flags(variance >= EXPANDED_FROM):
        value, bound = expansion(normal_quantile(uniform), mean, probability)
        count = where(variance < EXPANDED_FROM, 0.0, maximum(floor(mean) + floor(value), 0.0))
        doubt = (floor(value - bound) != floor(value + bound)) | (minimum(count, trials - count) < LEAST_EXPANDED)
        undecided = undecided | (doubt & (variance >= EXPANDED_FROM) & (variance < CHECKED_BELOW))
    doubtful = flags(undecided)
    small = undecided & (mean < SUMMED_UP_TO)
    if flags(small):
        summed, doubt = _summed(uniform, where(small, mean, 0.0), probability)
        count = where(small, summed, count)
        doubtful &= ~flags(small & ~doubt)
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
def store_binomials(counts: Pointer, uniform: Vector, trials: Vector, probability: Vector, work: Pointer) -> None:
    """Stores one vector of binomial counts. Above a probability of a half, it counts the failures."""
    mirrored = probability > 0.5
    lesser = where(mirrored, 1.0 - probability, probability)
    store_counts(counts, where(mirrored, 1.0 - uniform, uniform), trials * lesser, lesser, trials, work)
    store(counts, 0, 0, where(mirrored, trials - load(counts, 0, 0), load(counts, 0, 0)))


def draw_binomials(
    counts: Pointer,
    trials: Pointer,
    probabilities: Pointer,
    firings: Pointer,
    work: Pointer,
    replicates: Pointer,
    key: int,
) -> int:
    """Replaces one vector's means by counts. The counter is how often the transfer has fired in each replicate."""
    means = load(counts, 0, 0)
    number = load(trials, 0, 0)
    probability = load(probabilities, 0, 0)
    drawn = (number > 0.0) & (number < np.inf) & (probability > 0.0) & (probability < 1.0)
    if flags(drawn):
        # Adding 2⁵² leaves a whole number in the low bits.
        counter = bits_of_double(load(firings, 0, 0) + 2.0**52)
        high, low, _, _ = philox(key, load(replicates, 0, 0), counter, 0, 0)
        uniform = uniform_of(high << 32 | low)
        store_binomials(counts, uniform, where(drawn, number, 0.0), where(drawn, probability, 0.0), work)
        store(counts, 0, 0, where(drawn, load(counts, 0, 0), means))
    return 0
