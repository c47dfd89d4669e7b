"""Says how sure the mean of some differences of scores is, when neighbouring forecasts err together.

The differences are taken to be a part that fades with time, plus one that is independent. A short record cannot tell
how long that memory is, and an interval that takes one estimate of it for the truth is too narrow. So the interval
averages over all memories, each with its posterior probability.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from seston.arrays import Floats

# The constants below were chosen by simulation, so that the intervals hold the true mean often enough.
FEWEST_TIMES = 15
FEWEST_INDEPENDENT = 6
# The prior probability that there is no memory at all.
INDEPENDENT_PRIOR = 0.5
# The prior of a memory's length is lognormal, with this median in usual intervals between samples and this log sd.
USUAL_MEMORY = 5.0
MEMORY_SPREAD = 1.3
# The shares of the variance that may have a memory, with their prior probabilities, and how many lengths are tried.
SHARE_PRIORS = {0.2: 0.05, 0.4: 0.1, 0.6: 0.15, 0.8: 0.2, 0.95: 0.25, 0.999: 0.25}
LENGTHS = 32


class Interval(NamedTuple):
    """The 95 % interval of a mean. It has no ends if there are too few values."""

    lower: float | None
    upper: float | None
    # How many neighbouring values are worth one that is independent.
    block: int
    # Whether the values are worth enough independent ones for the interval to be trusted.
    reliable: bool


def interval_of_mean(values: Floats, times: Floats) -> Interval:
    """Gives the interval for values at some rising times."""
    count = len(values)
    if len(np.unique(times)) < FEWEST_TIMES:
        return Interval(None, None, 1, reliable=False)
    mean = float(values.mean())
    if np.ptp(values) == 0:
        return Interval(mean, mean, 1, reliable=True)
    sd = float(values.std())
    standardised = (values - mean) / sd

    lengths, shares, priors = _kinds_of_memory(times)
    fading = np.exp(-np.diff(times, prepend=-np.inf)[:, None] / lengths)
    log_likelihoods, variances = _fits(standardised, fading, shares)
    probabilities = special.softmax(np.log(priors) + log_likelihoods)
    inflations = _inflations(fading, shares)
    errors = np.sqrt(variances * inflations / count)

    def excess(half_width: float) -> float:
        return float(probabilities @ special.stdtr(count - 1, half_width / errors) - 0.975)

    half_width = optimize.brentq(excess, 0, 10 * errors.max())
    inflation = float(np.exp(probabilities @ np.log(inflations)))
    # Scores are skewed. The first term of the Edgeworth expansion of Student's t lengthens the side of their long tail.
    lean = float(np.mean(standardised**3) * (2 * special.ndtri(0.975) ** 2 + 1) / 6 * inflation / count)
    lower = mean - sd * (half_width + max(-lean, 0))
    upper = mean + sd * (half_width + max(lean, 0))
    return Interval(lower, upper, round(inflation), reliable=count / inflation >= FEWEST_INDEPENDENT)


def _kinds_of_memory(times: Floats) -> tuple[Floats, Floats, Floats]:
    """Gives each kind's length, its share of the variance, and its prior probability. The last kind has no memory."""
    usual_gap = float(np.median(np.diff(np.unique(times))))
    lengths = np.geomspace(usual_gap / 2, np.ptp(times), LENGTHS)
    length_priors = special.softmax(-((np.log(lengths / (USUAL_MEMORY * usual_gap)) / MEMORY_SPREAD) ** 2) / 2)
    priors = (1 - INDEPENDENT_PRIOR) * np.outer(list(SHARE_PRIORS.values()), length_priors)
    all_lengths, all_shares = np.meshgrid(lengths, list(SHARE_PRIORS))
    return np.append(all_lengths, usual_gap), np.append(all_shares, 0.0), np.append(priors, INDEPENDENT_PRIOR)


def _fits(values: Floats, fading: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Gives each kind of memory its log-likelihood, with the mean and the variance integrated out, and that variance.

    `fading` is [value, kind]. A Kalman filter whitens the values, and with them the column of ones of their mean.
    """
    predicted = np.zeros((2, len(shares)))
    variance = shares
    products = np.zeros((2, 2, len(shares)))
    log_determinant = np.zeros(len(shares))
    for value, kept in zip(values, fading, strict=True):
        predicted = predicted * kept
        variance = shares + (variance - shares) * kept**2
        total = variance + 1 - shares
        innovations = np.array([[value], [1.0]]) - predicted
        products += innovations[:, None] * innovations / total
        log_determinant += np.log(total)
        predicted = predicted + variance / total * innovations
        variance = variance * (1 - shares) / total
    squares = products[0, 0] - products[0, 1] ** 2 / products[1, 1]
    freedom = len(values) - 1
    return -(log_determinant + np.log(products[1, 1]) + freedom * np.log(squares)) / 2, squares / freedom


def _inflations(fading: Floats, shares: Floats) -> Floats:
    """Gives how many times larger the variance of the mean is than that of independent values."""
    with_earlier = np.zeros(len(shares))
    correlations = np.zeros(len(shares))
    for kept in fading:
        with_earlier = (with_earlier + 1) * kept
        correlations += with_earlier
    return 1 + 2 * shares * correlations / len(fading)
