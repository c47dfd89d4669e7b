"""Tells whether the chains have converged, and whether the data have said anything."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats

# Each chain must have crossed the posterior about this often, so that it has forgotten where it began.
CROSSINGS = 3.5
# The most that the chains' mean may move from one half of the sample to the other, in the posterior's sd.
MOST_DRIFT = 0.2
# A posterior has learnt nothing if its divergence from the prior is less than this, in Kullback and Leibler's sense.
# That of a posterior whose sd is 0.75 of the prior's, or whose mean has moved by 0.37 of it, is about as large.
LEAST_DIVERGENCE = 0.07


class Mixing(NamedTuple):
    """How well the chains have mixed. Each array has a value for each parameter."""

    effective: Floats
    drift: Floats
    chains: int

    @property
    def unsettled(self) -> NDArray[np.bool_]:
        return ~((self.effective >= CROSSINGS * self.chains) & (self.drift <= MOST_DRIFT))

    @property
    def converged(self) -> bool:
        return not self.unsettled.any()

    @property
    def progress(self) -> float:
        return float(self.effective.min() / (CROSSINGS * self.chains))


def mixing_of(unconstrained: Floats) -> Mixing:
    """Judges draws [iteration, chain, parameter]. The scatter of the chains' means gives their effective number."""
    length, chains, _ = unconstrained.shape
    with np.errstate(all="ignore"):
        variance = unconstrained.var(axis=(0, 1))
        effective = np.nan_to_num(chains * variance / unconstrained.mean(axis=0).var(axis=0), nan=1.0)
        earlier_mean = unconstrained[: length // 2].mean(axis=(0, 1))
        later_mean = unconstrained[length // 2 :].mean(axis=(0, 1))
        drift = np.nan_to_num(np.abs(later_mean - earlier_mean) / np.sqrt(variance))
    # Copies of one chain that never moved are one draw, and not many.
    distinct = len(np.unique(unconstrained[..., 0]))
    return Mixing(np.minimum(effective, distinct), drift, chains)


def is_like_prior(unconstrained: Floats) -> bool:
    """Tells whether one parameter's draws are still about standard normal."""
    variance = max(float(unconstrained.var()), 1e-300)
    divergence = (variance + float(unconstrained.mean()) ** 2 - 1 - math.log(variance)) / 2
    return divergence < LEAST_DIVERGENCE


def presses_on_prior(unconstrained: Floats, *, bounded: bool) -> bool:
    """Tells whether one parameter's draws lie against a bound of the prior, or far in its tail.

    Near a bound, a posterior that the bound cuts off has the wide tail that the prior has on this scale.
    """
    distance = abs(float(np.median(unconstrained)))
    if bounded:
        return bool(distance > 1.6 and unconstrained.std() > 0.27)
    return distance > 3
