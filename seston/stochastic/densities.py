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


class Gaussian(NamedTuple):
    """A sample as a normal one, on the scale where that fits best. It is what a Kalman update works with."""

    predicted: Floats
    value: float
    variance: Floats
    # Added to a log density on this scale, it gives one in the sample's own units.
    log_slope: float


class Density(ABC):
    # Whether samples are whole numbers, and whether they are above zero.
    counts, positive = False, False
    # Whether `gaussian` is no approximation.
    is_gaussian = False

    @abstractmethod
    def is_valid(self, arguments: Arguments) -> Any: ...

    @abstractmethod
    def log_density(self, value: float, arguments: Arguments) -> Floats: ...

    @abstractmethod
    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        """Of the probability that a sample is less than the limit."""

    @abstractmethod
    def draw(self, variates: Variates, arguments: Arguments) -> Floats: ...

    @abstractmethod
    def gaussian(self, value: float, arguments: Arguments) -> Gaussian: ...

    def log_weights(self, value: float, limit: float, arguments: Arguments) -> Floats:
        """A sample that was below its detection `limit` has that, and others have NaN. Invalid arguments weigh zero."""
        with np.errstate(all="ignore"):
            found = self.log_density(value, arguments) if math.isnan(limit) else self.log_below(limit, arguments)
            return np.where(self.is_valid(arguments) & (found < np.inf), found, -np.inf)

    def samples(self, variates: Variates, arguments: Arguments) -> Floats:
        """NaN where the arguments are not valid."""
        with np.errstate(all="ignore"):
            valid = self.is_valid(arguments)
            return np.where(valid, self.draw(variates, [np.where(valid, each, 1.0) for each in arguments]), np.nan)


@dataclass(frozen=True)
class Scatter(Density):
    """Normal or Student's t, of the value itself or of its logarithm. The last arguments are location and scale."""

    positive: bool
    is_gaussian: bool

    def _scaled(self, value: float) -> float:
        return math.log(value) if self.positive else value

    def is_valid(self, arguments: Arguments) -> Any:
        *freedom, location, scale = arguments
        valid = (location < np.inf) & (scale >= 0) & (scale < np.inf)
        return valid & (freedom[0] > 0) if freedom else valid

    def log_density(self, value: float, arguments: Arguments) -> Floats:
        *freedom, location, scale = arguments
        scale, slope = _one_if_equal(scale), -math.log(value) if self.positive else 0.0
        square = ((self._scaled(value) - location) / scale) ** 2
        if not freedom:
            return -0.5 * square - (np.log(scale) + 0.5 * math.log(2 * math.pi) - slope)
        df = _one_if_equal(freedom[0])
        constant = -special.betaln(df / 2, 0.5) - 0.5 * np.log(df) - np.log(scale) + slope
        return constant - (df + 1) / 2 * np.log1p(square / df)

    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        *freedom, location, scale = arguments
        score = (self._scaled(limit) - location) / scale
        return np.log(special.stdtr(freedom[0], score)) if freedom else special.log_ndtr(score)

    def draw(self, variates: Variates, arguments: Arguments) -> Floats:
        *freedom, location, scale = arguments
        score = variates(NORMAL) / (np.sqrt(variates(GAMMA, 2 / freedom[0])) if freedom else 1)
        return variates(EXPONENTIAL, location + scale * score) if self.positive else location + scale * score

    def gaussian(self, value: float, arguments: Arguments) -> Gaussian:
        *_, location, scale = arguments
        return Gaussian(location, self._scaled(value), scale * scale, -math.log(value) if self.positive else 0.0)


class Count(Density):
    counts = True

    @abstractmethod
    def moments(self, value: float, arguments: Arguments) -> tuple[Floats, Floats]:
        """The mean, and what the variance over the mean would be if the mean were this value."""

    def gaussian(self, value: float, arguments: Arguments) -> Gaussian:
        (mean, dispersion), shifted = self.moments(value, arguments), value + 0.5
        return Gaussian(np.log(mean + 0.5), math.log(shifted), dispersion / shifted, -math.log(shifted))


class Poisson(Count):
    def is_valid(self, arguments: Arguments) -> Any:
        return (arguments[0] >= 0) & (arguments[0] < np.inf)

    def log_density(self, value: float, arguments: Arguments) -> Floats:
        (mean,) = arguments
        return _times_log(value, mean) - mean - math.lgamma(value + 1)

    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        return np.log(special.gammaincc(math.ceil(limit), arguments[0]))

    def draw(self, variates: Variates, arguments: Arguments) -> Floats:
        return variates(POISSON, arguments[0])

    def moments(self, value: float, arguments: Arguments) -> tuple[Floats, Floats]:
        return arguments[0], np.ones_like(arguments[0])


class NegativeBinomial(Count):
    def is_valid(self, arguments: Arguments) -> Any:
        mean, size = arguments
        return (mean >= 0) & (size > 0) & (mean + size < np.inf)

    def log_density(self, value: float, arguments: Arguments) -> Floats:
        mean, size = arguments[0], _one_if_equal(arguments[1])
        ways = -special.betaln(value + 1, size) - np.log(value + size)
        odds = mean / size
        return ways + _times_log(value, odds) - (size + value) * np.log1p(odds)

    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        mean, size = arguments
        return np.log(special.betainc(size, math.ceil(limit), size / (size + mean)))

    def draw(self, variates: Variates, arguments: Arguments) -> Floats:
        mean, size = arguments
        return variates(POISSON, mean * variates(GAMMA, 1 / size))

    def moments(self, value: float, arguments: Arguments) -> tuple[Floats, Floats]:
        return arguments[0], 1 + value / arguments[1]


class Binomial(Count):
    """Its number of trials is rounded, since a deterministic method has no whole numbers."""

    def is_valid(self, arguments: Arguments) -> Any:
        trials, share = arguments
        return (trials >= 0) & (trials < np.inf) & (share >= 0) & (share <= 1)

    def log_density(self, value: float, arguments: Arguments) -> Floats:
        trials, share = np.rint(_one_if_equal(arguments[0])), arguments[1]
        ways = -special.betaln(value + 1, trials - value + 1) - np.log1p(trials)
        found = ways + _times_log(value, share) + special.xlog1py(trials - value, -share)
        return np.where(trials >= value, found, -np.inf)

    def log_below(self, limit: float, arguments: Arguments) -> Floats:
        trials, share, least = np.rint(arguments[0]), arguments[1], math.ceil(limit)
        return np.where(trials < least, 0.0, np.log(special.betaincc(least, trials - least + 1, share)))

    def draw(self, variates: Variates, arguments: Arguments) -> Floats:
        return variates(BINOMIAL, arguments[1], np.rint(arguments[0]))

    def moments(self, value: float, arguments: Arguments) -> tuple[Floats, Floats]:
        return arguments[0] * arguments[1], 1 - arguments[1]


def _one_if_equal(values: Floats) -> Floats:
    """The special functions are slow, and most replicates share their arguments."""
    return values[..., :1] if (values == values[..., :1]).all() else values


def _times_log(count: float, values: Floats) -> Floats:
    return count * np.log(values) if count else np.zeros_like(values)


DENSITIES: dict[str, Density] = {
    "normal": Scatter(positive=False, is_gaussian=True),
    "lognormal": Scatter(positive=True, is_gaussian=True),
    "student_t": Scatter(positive=False, is_gaussian=False),
    "log_student_t": Scatter(positive=True, is_gaussian=False),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "binomial": Binomial(),
}
