"""Whether the chains have converged, and whether the data have said anything."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.model.series import Floats

# Each chain must have crossed the posterior about this often, so that it has forgotten where it began.
CROSSINGS = 3.5
# The most that the chains' mean may move from one half of the sample to the other, in the posterior's sd.
MOST_DRIFT = 0.2
# A posterior this like its prior, in the sd and the mean of its scores, has learnt nothing.
PRIOR_SD, PRIOR_MEAN = 0.87, 0.35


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
    return bool(scores.std() > PRIOR_SD and abs(scores.mean()) < PRIOR_MEAN)


def presses_on_prior(scores: Floats, *, bounded: bool) -> bool:
    """Near a bound, a posterior that the bound cuts off has the wide tail of the prior's scores."""
    distance = abs(float(np.median(scores)))
    return bool(distance > 1.6 and scores.std() > 0.27) if bounded else distance > 3
