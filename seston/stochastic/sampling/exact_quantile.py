"""The quantile of one uniform, from the distribution function itself. It is slow, but never in doubt.

The count is binomial, with a mean of at most half its trials. With infinitely many trials, it is Poisson.
"""

import math

from seston.stochastic.jit.pipeline import compiled


@compiled
def _probability(count: float, mean: float) -> float:
    """Gives the Poisson P(count), in Loader's saddle-point form, which keeps its digits at large means."""
    if count < 16:
        product = math.exp(-mean)
        while count > 0:
            product *= mean / count
            count -= 1
        return product
    inverse = 1 / (count * count)
    stirling = (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - inverse / 1188) * inverse) * inverse) * inverse) / count
    ratio = (count - mean) / (count + mean)
    if abs(ratio) < 0.1:
        deviance = (count - mean) * ratio
        power = 2 * count * ratio
        for odd in range(3, 19, 2):
            power *= ratio * ratio
            deviance += power / odd
    else:
        deviance = count * math.log(count / mean) + mean - count
    return math.exp(-stirling - deviance) / math.sqrt(2 * math.pi * count)


@compiled
def _reaches(count: float, mean: float, trials: float, uniform: float) -> bool:
    """Tells whether P(X <= count) >= uniform. It sums the smaller tail, and only until the answer is certain."""
    lower_tail = count + 1 < mean
    if not lower_tail:
        count += 1
    if count > trials:
        return True
    target = uniform if lower_tail else 1 - uniform
    failure_probability = 1 - mean / trials
    term = _probability(count, mean)
    if trials < math.inf:
        term *= _probability(trials - count, trials - mean) / _probability(trials, trials)
    total = term
    while total < target:
        if lower_tail:
            ratio = count * failure_probability / (mean - mean / trials * (count - 1))
        else:
            ratio = (mean - mean / trials * count) / ((count + 1) * failure_probability)
        count += -1 if lower_tail else 1
        term *= ratio
        # The terms fall faster than a geometric series of this ratio.
        if term <= (target - total) * (1 - ratio):
            return not lower_tail
        total += term
    return lower_tail


@compiled
def exact_quantile(uniform: float, mean: float, trials: float, guess: float) -> float:
    """Gives the least count at which the distribution function reaches the uniform. It searches from a guess."""
    count = guess
    while count > 0 and _reaches(count - 1, mean, trials, uniform):
        count -= 1
    if count == guess:
        while not _reaches(count, mean, trials, uniform):
            count += 1
    return count
