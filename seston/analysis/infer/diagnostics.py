"""Whether the chains have converged, and whether the data have said anything."""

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
    """Each array is by parameter."""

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


def mixing_of(scores: Floats) -> Mixing:
    """From [iteration, chain, parameter]. With many chains, the scatter of their means gives the effective number."""
    length, chains, _ = scores.shape
    with np.errstate(all="ignore"):
        variance = scores.var(axis=(0, 1))
        effective = np.nan_to_num(chains * variance / scores.mean(axis=0).var(axis=0), nan=1.0)
        halves = scores[: length // 2].mean(axis=(0, 1)), scores[length // 2 :].mean(axis=(0, 1))
        drift = np.nan_to_num(np.abs(halves[1] - halves[0]) / np.sqrt(variance))
    # Copies of one chain that never moved are one draw, and not many.
    return Mixing(np.minimum(effective, len(np.unique(scores[..., 0]))), drift, chains)


def is_like_prior(scores: Floats) -> bool:
    variance = max(float(scores.var()), 1e-300)
    return (variance + float(scores.mean()) ** 2 - 1 - math.log(variance)) / 2 < LEAST_DIVERGENCE


def presses_on_prior(scores: Floats, *, bounded: bool) -> bool:
    """Near a bound, a posterior that the bound cuts off has the wide tail of the prior's scores."""
    distance = abs(float(np.median(scores)))
    return bool(distance > 1.6 and scores.std() > 0.27) if bounded else distance > 3
