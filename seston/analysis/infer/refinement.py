"""Frees an inference under the Kalman update from the errors of a small ensemble.

The chains' filters share their random numbers. That makes the likelihood smooth, but gives it the luck of those numbers
and the bias of few members, and both grow with the number of samples. Ensembles that are large enough would cost too
much in every iteration. So they are run only at some of the chains' points, and their difference from the chains' own
likelihood is fitted, and added to it. They grow until that no longer moves the posterior.
"""

import math

import numpy as np
from scipy import special

from seston.analysis.filtering.kalman import Kalman
from seston.analysis.infer.correction import Correction, fit_correction
from seston.analysis.infer.logged_likelihood import LoggedLikelihood
from seston.arrays import Floats

# The constants below were chosen by trials on linear models, whose exact posteriors are known.
# The points of one round, the fewest that can be fitted, and the sets of random numbers that they take in turn.
POINTS = 128
POINTS_PER_PARAMETER = 8
FEWEST_POINTS = 48
SETS = 16
GROWTH = 4
MOST_MEMBERS = 8192
MOST_ROUNDS = 10
# A correction's shift is how far it moves the end of any 95 % interval, in the posterior's sds.
# This shift is about the error that the chains have in any case.
NEGLIGIBLE_SHIFT = 0.1
# A bias falls as one over the size, so a third of the shift that the last growth has brought is still left.
SETTLED_SHIFT = 0.3
# After a shift that is larger than this, the chains stand where few errors have been measured.
FAR_SHIFT = 1.0
# Where more than this sd is left unexplained, the chains' likelihood is too rough for a smooth correction.
MOST_SCATTER = 1.1


class Refinement:
    """The rounds in which larger ensembles correct the likelihood of the chains, whose filters have `members`."""

    def __init__(self, likelihood: LoggedLikelihood, members: int) -> None:
        self._likelihood = likelihood
        self._members = members
        self._next_size = members
        self._rounds = 0
        # The size of the ensembles in the latest round, and what they found.
        self.size = members
        self._scatter = math.inf
        # The shift that the latest growth has brought.
        self._shift_by_growth = math.inf

    @property
    def is_accurate(self) -> bool:
        """Whether larger ensembles would give about the same posterior."""
        return self._shift_by_growth <= SETTLED_SHIFT and self._scatter <= MOST_SCATTER

    @property
    def is_rough(self) -> bool:
        """Whether the chains' own filters need more members. Ensembles this much larger add little scatter."""
        return self._scatter > MOST_SCATTER and self.size >= GROWTH**2 * self._members

    @property
    def is_finished(self) -> bool:
        is_too_costly = self._next_size > max(MOST_MEMBERS, GROWTH * self._members) or self._rounds == MOST_ROUNDS
        return self.is_accurate or self.is_rough or is_too_costly

    def next_correction(self, unconstrained: Floats, log_likelihoods: Floats) -> Correction | None:
        """Makes one round at the chains' points. Gives what to add to their log-likelihoods, if that matters."""
        has_grown = self._next_size > self.size
        self.size = self._next_size
        self._rounds += 1
        correction = self._measure(unconstrained, log_likelihoods)
        if correction is None:
            self._scatter = math.inf
            self._next_size *= GROWTH
            return None
        shift = _shift_of(unconstrained, correction(unconstrained))
        self._scatter = correction.scatter
        if has_grown:
            self._shift_by_growth = shift
        # Only the small ensembles are cheap enough to be run again.
        if shift <= FAR_SHIFT or self.size > self._members or correction.scatter > 2 * MOST_SCATTER:
            self._next_size *= GROWTH
        return correction if shift > NEGLIGIBLE_SHIFT else None

    def _measure(self, unconstrained: Floats, log_likelihoods: Floats) -> Correction | None:
        """Fits the errors of the log-likelihoods, unless too few points are distinct and have a likelihood."""
        _, distinct = np.unique(unconstrained, axis=0, return_index=True)
        count = min(POINTS + POINTS_PER_PARAMETER * unconstrained.shape[1], len(distinct))
        if count < FEWEST_POINTS:
            return None
        chosen = distinct[np.linspace(0, len(distinct) - 1, count).astype(int)]
        sets = np.arange(count) % SETS
        estimate = self._likelihood.estimate(unconstrained[chosen], Kalman, self.size, sets=sets)
        errors = estimate.log_likelihoods - log_likelihoods[chosen]
        possible = np.isfinite(errors)
        if possible.sum() < FEWEST_POINTS:
            return None
        return fit_correction(unconstrained[chosen[possible]], errors[possible], sets[possible])


def _shift_of(unconstrained: Floats, log_weights: Floats) -> float:
    """Gives how far these weights move the end of any parameter's 95 % interval, in its sds."""
    weights = special.softmax(log_weights)
    scores = (unconstrained - unconstrained.mean(axis=0)) / unconstrained.std(axis=0)
    means = weights @ scores
    sds = np.sqrt(weights @ (scores - means) ** 2)
    return float(np.max(np.abs(means) + special.ndtri(0.975) * np.abs(sds - 1)))
