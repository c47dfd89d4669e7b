"""What each distribution of `[observations]` means: its density, its lower tail, and draws from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from seston.arrays import Floats
from seston.stochastic.jit.sizes import BINOMIAL, EXPONENTIAL, GAMMA, NORMAL, POISSON

# The arguments of a distribution, each with a value for every replicate.
Arguments = Sequence[Floats]
# `routines.variates` for one observation, given a kind of variate and its arguments.
Variates = Callable[..., Floats]
# A draw from a heavy tail is no larger than this, since one that overflowed would spoil quantiles and scores.
LARGEST_DRAW = 1e300


class Gaussian(NamedTuple):
    """A sample taken as a normal one, on the scale where that fits best. It is what a Kalman update works with."""

    predicted: Floats
    value: float
    variance: Floats
    # Added to a log density on this scale, it gives one in the sample's own units.
    log_slope: float


class Tails(NamedTuple):
    """The orders from which moments do not exist, of samples and of their logarithms. A mean needs more than one."""

    order: float = math.inf
    log_order: float = math.inf


class Density(ABC):
    """The distribution of a sample, given the arguments that each replicate has for it."""

    # Whether samples are whole numbers.
    counts = False
    # Whether samples are above zero.
    positive = False
    # Whether `gaussian` is no approximation.
    is_gaussian = False

    @abstractmethod
    def is_valid(self, arguments: Arguments) -> Any:
        """Tells for each replicate whether its arguments describe a distribution."""

    @abstractmethod
    def centre(self, arguments: Arguments) -> Floats:
        """Gives the value about which samples scatter, in their own units: the mean of a count, or else the median."""

    @abstractmethod
    def log_density(self, value: float, arguments: Arguments) -> Floats:
        """Gives the logarithm of a sample's density, or for a count, of its probability."""

    @abstractmethod
    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        """Gives the logarithm of the probability that a sample is less than the limit."""

    @abstractmethod
    def draw(self, variates: Variates, arguments: Arguments) -> Floats:
        """Draws a sample for each replicate. The arguments must be valid."""

    @abstractmethod
    def gaussian(self, value: float, arguments: Arguments) -> Gaussian:
        """Gives the normal sample that is most like this one."""

    @property
    def has_heavy_tails(self) -> bool:
        """Whether some arguments would leave it without a mean or a variance."""
        return not (self.counts or self.is_gaussian)

    def tails(self, arguments: Arguments) -> Tails:
        """Tells how heavy the heaviest tail of any replicate is."""
        return Tails()

    def log_weights(self, value: float, limit: float, arguments: Arguments) -> Floats:
        """Gives each replicate's log likelihood of a sample. Invalid arguments have a likelihood of zero.

        `limit` is the detection limit of a sample that was below it, and NaN for any other.
        """
        with np.errstate(all="ignore"):
            logs = self.log_density(value, arguments) if math.isnan(limit) else self.log_below(limit, arguments)
            return np.where(self.is_valid(arguments) & (logs < np.inf), logs, -np.inf)

    def samples(self, variates: Variates, arguments: Arguments) -> Floats:
        """Draws a sample for each replicate, or gives NaN where the arguments are not valid."""
        with np.errstate(all="ignore"):
            valid = self.is_valid(arguments)
            harmless = [np.where(valid, argument, 1.0) for argument in arguments]
            return np.where(valid, self.draw(variates, harmless), np.nan)


@dataclass(frozen=True)
class Scatter(Density):
    """The normal or Student's t distribution, of the value itself or of its logarithm.

    The last two arguments are the location and the scale. Student's t has its degrees of freedom before them.
    """

    positive: bool
    is_gaussian: bool

    def _scaled(self, value: float) -> float:
        return math.log(value) if self.positive else value

    def _log_slope(self, value: float) -> float:
        """Gives the logarithm of the derivative of `_scaled`."""
        return -math.log(value) if self.positive else 0.0

    def centre(self, arguments: Arguments) -> Floats:
        *_, location, _ = arguments
        return np.exp(location) if self.positive else location

    def is_valid(self, arguments: Arguments) -> Any:
        *freedom, location, scale = arguments
        valid = (location < np.inf) & (scale >= 0) & (scale < np.inf)
        return valid & (freedom[0] > 0) if freedom else valid

    def log_density(self, value: float, arguments: Arguments) -> Floats:
        *freedom, location, scale = arguments
        scale = _one_if_equal(scale)
        log_slope = self._log_slope(value)
        square = ((self._scaled(value) - location) / scale) ** 2
        if not freedom:
            return -0.5 * square - (np.log(scale) + 0.5 * math.log(2 * math.pi) - log_slope)
        df = _one_if_equal(freedom[0])
        constant = -special.betaln(df / 2, 0.5) - 0.5 * np.log(df) - np.log(scale) + log_slope
        return constant - (df + 1) / 2 * np.log1p(square / df)

    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        *freedom, location, scale = arguments
        score = (self._scaled(limit) - location) / scale
        return np.log(special.stdtr(freedom[0], score)) if freedom else special.log_ndtr(score)

    def draw(self, variates: Variates, arguments: Arguments) -> Floats:
        *freedom, location, scale = arguments
        score = variates(NORMAL)
        if freedom:
            score = score / np.sqrt(variates(GAMMA, 2 / freedom[0]))
        scaled = location + scale * score
        drawn = variates(EXPONENTIAL, scaled) if self.positive else scaled
        return np.minimum(drawn, LARGEST_DRAW) if freedom else drawn

    def gaussian(self, value: float, arguments: Arguments) -> Gaussian:
        *_, location, scale = arguments
        return Gaussian(location, self._scaled(value), scale * scale, self._log_slope(value))

    def tails(self, arguments: Arguments) -> Tails:
        *freedom, _, scale = arguments
        if not freedom:
            return Tails()
        least = float(np.where((scale > 0) & (freedom[0] > 0), freedom[0], np.inf).min())
        if least == math.inf:
            return Tails()
        return Tails(order=0.0, log_order=least) if self.positive else Tails(order=least)


class Count(Density):
    """A distribution of whole numbers."""

    counts = True

    @abstractmethod
    def dispersion(self, value: float, arguments: Arguments) -> Floats:
        """Gives what the variance over the mean would be if the mean were this value."""

    def gaussian(self, value: float, arguments: Arguments) -> Gaussian:
        """Gives a normal sample of the logarithm of the count plus a half."""
        shifted = value + 0.5
        predicted = np.log(self.centre(arguments) + 0.5)
        variance = self.dispersion(value, arguments) / shifted
        return Gaussian(predicted, math.log(shifted), variance, -math.log(shifted))

    def _mend_underflow(self, below: Floats, limit: float, arguments: Arguments) -> Floats:
        """Gives the logarithm of the probability `below` a limit, also where that is too small for a float.

        So far out, the probabilities of the counts fall almost as a geometric series does.
        """
        highest = math.ceil(limit) - 1
        if highest < 0 or np.all(below):
            return np.log(below)
        top = self.log_density(highest, arguments)
        ratio = np.exp(self.log_density(highest - 1, arguments) - top) if highest else 0.0
        return np.where(below == 0, top - np.log1p(-ratio), np.log(below))


class PoissonCount(Count):
    """The Poisson distribution. Its argument is the mean."""

    def is_valid(self, arguments: Arguments) -> Any:
        return (arguments[0] >= 0) & (arguments[0] < np.inf)

    def log_density(self, value: float, arguments: Arguments) -> Floats:
        (mean,) = arguments
        return _times_log(value, mean) - mean - math.lgamma(value + 1)

    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        return self._mend_underflow(special.gammaincc(math.ceil(limit), arguments[0]), limit, arguments)

    def draw(self, variates: Variates, arguments: Arguments) -> Floats:
        return variates(POISSON, arguments[0])

    def centre(self, arguments: Arguments) -> Floats:
        return arguments[0]

    def dispersion(self, value: float, arguments: Arguments) -> Floats:
        return np.ones_like(arguments[0])


class NegativeBinomialCount(Count):
    """The negative binomial distribution. Its arguments are the mean and the size."""

    def is_valid(self, arguments: Arguments) -> Any:
        mean, size = arguments
        return (mean >= 0) & (size > 0) & (mean + size < np.inf)

    def log_density(self, value: float, arguments: Arguments) -> Floats:
        mean, size = arguments
        size = _one_if_equal(size)
        log_ways = -special.betaln(value + 1, size) - np.log(value + size)
        odds = mean / size
        return log_ways + _times_log(value, odds) - (size + value) * np.log1p(odds)

    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        mean, size = arguments
        return self._mend_underflow(special.betainc(size, math.ceil(limit), size / (size + mean)), limit, arguments)

    def draw(self, variates: Variates, arguments: Arguments) -> Floats:
        mean, size = arguments
        return variates(POISSON, mean * variates(GAMMA, 1 / size))

    def centre(self, arguments: Arguments) -> Floats:
        return arguments[0]

    def dispersion(self, value: float, arguments: Arguments) -> Floats:
        return 1 + value / arguments[1]


class BinomialCount(Count):
    """The binomial distribution. Its arguments are the number of trials and the probability.

    The number of trials is rounded, since a deterministic method has no whole numbers.
    """

    def is_valid(self, arguments: Arguments) -> Any:
        trials, probability = arguments
        return (trials >= 0) & (trials < np.inf) & (probability >= 0) & (probability <= 1)

    def log_density(self, value: float, arguments: Arguments) -> Floats:
        trials, probability = arguments
        trials = np.rint(_one_if_equal(trials))
        log_ways = -special.betaln(value + 1, trials - value + 1) - np.log1p(trials)
        logs = log_ways + _times_log(value, probability) + special.xlog1py(trials - value, -probability)
        return np.where(trials >= value, logs, -np.inf)

    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        trials, probability = arguments
        trials = np.rint(trials)
        least = math.ceil(limit)
        below = np.where(trials < least, 1.0, special.betaincc(least, trials - least + 1, probability))
        return self._mend_underflow(below, limit, arguments)

    def draw(self, variates: Variates, arguments: Arguments) -> Floats:
        trials, probability = arguments
        return variates(BINOMIAL, probability, np.rint(trials))

    def centre(self, arguments: Arguments) -> Floats:
        return arguments[0] * arguments[1]

    def dispersion(self, value: float, arguments: Arguments) -> Floats:
        return 1 - arguments[1]


def _one_if_equal(values: Floats) -> Floats:
    """Gives a single value if all are equal, as they often are, since the special functions are slow."""
    return values[..., :1] if (values == values[..., :1]).all() else values


def _times_log(count: float, values: Floats) -> Floats:
    """Gives count × log(values), which is zero for a count of zero."""
    return count * np.log(values) if count else np.zeros_like(values)


DENSITIES: dict[str, Density] = {
    "normal": Scatter(positive=False, is_gaussian=True),
    "lognormal": Scatter(positive=True, is_gaussian=True),
    "student_t": Scatter(positive=False, is_gaussian=False),
    "log_student_t": Scatter(positive=True, is_gaussian=False),
    "poisson": PoissonCount(),
    "negative_binomial": NegativeBinomialCount(),
    "binomial": BinomialCount(),
}
