"""Many Markov chains at once, which are led from the prior to the posterior, and then sample it.

Tempering raises the inverse temperature, which is the power of the likelihood, from zero to one. The chains are
resampled at each increment (Duan and Fulop 2015). Then each chain is a particle Metropolis-Hastings one (Andrieu,
Doucet and Holenstein 2010). Its target is the exact posterior however noisy the filter is, since a filter's likelihood
is right on average. That of the Kalman update is not, so it is corrected first; see `refinement.py`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from seston.analysis.infer.correction import Correction
from seston.analysis.infer.diagnostics import Mixing, mixing_of
from seston.analysis.infer.proposals import Proposals
from seston.analysis.infer.tuner import FilterTuner
from seston.arrays import Floats

CHAINS = 256
# The chains begin as a choice among this many times more draws of the prior.
FIRST_DRAWS = 4
# Each increment of the inverse temperature keeps this share of the chains' effective number.
KEPT_SHARE = 0.5
# After an increment, the chains go on until this share has moved, within these numbers of iterations.
MOVED_SHARE = 0.6
FEWEST_MOVES = 2
MOST_MOVES = 8
MOST_INCREMENTS = 100
# The iterations from one look at the diagnostics to the next.
ROUND = 8


@dataclass(frozen=True)
class PosteriorDraws:
    """The later half of the chains' iterations at the posterior."""

    # [iteration, chain, parameter] and [iteration, chain].
    unconstrained: Floats
    log_likelihoods: Floats
    mixing: Mixing
    iterations: int
    acceptance: float

    @property
    def points(self) -> Floats:
        """All draws, as [draw, parameter]."""
        return self.unconstrained.reshape(-1, self.unconstrained.shape[-1])


class Chains:
    """The chains, on the unconstrained scale of `Priors`, where the prior is standard normal."""

    def __init__(self, tuner: FilterTuner, parameters: int, random: np.random.Generator) -> None:
        self._tuner = tuner
        self._parameters = parameters
        self._random = random
        self._start()

    def _start(self) -> None:
        self._inverse_temperature = 0.0
        self._corrections: list[Correction] = []
        self._unconstrained = self._random.standard_normal((FIRST_DRAWS * CHAINS, self._parameters))
        self._log_likelihoods = self._tuner.estimate_prior(self._unconstrained)

    def temper(self, show: Callable[[float], None]) -> None:
        """Leads the chains to the posterior. If the tuner changes to another filter, they start again with that."""
        while not (self._temper_with_one_update(show) and self._refine()):
            self._start()

    def _temper_with_one_update(self, show: Callable[[float], None]) -> bool:
        """Tells whether the posterior was reached."""
        update = self._tuner.update
        before_first = 1.0
        for stage in range(MOST_INCREMENTS):
            remaining = 1 - self._inverse_temperature
            is_last = stage == MOST_INCREMENTS - 1
            increment = remaining if is_last else _next_increment(self._log_likelihoods, remaining)
            self._inverse_temperature = 1.0 if increment == remaining else self._inverse_temperature + increment
            self._resample(increment * self._log_likelihoods)
            if self._tuner.adapt(self._unconstrained, self._inverse_temperature):
                if self._tuner.update is not update:
                    return False
                again = self._tuner.estimate(self._unconstrained)
                self._log_likelihoods = np.where(again > -np.inf, again, self._log_likelihoods)
            self._move_most()
            # The inverse temperature grows about geometrically.
            before_first = min(before_first, self._inverse_temperature / 2)
            show(1 - math.log(self._inverse_temperature) / math.log(before_first))
            if self._inverse_temperature == 1:
                break
        return True

    def _refine(self) -> bool:
        """Corrects a likelihood whose filters share their random numbers. Tells whether the chains can stay."""
        if not self._tuner.shares_random_numbers:
            return True
        refinement = self._tuner.start_refinement()
        while not refinement.is_finished:
            correction = refinement.next_correction(self._unconstrained, self._log_likelihoods)
            if correction:
                self._add(correction)
        return not (refinement.is_rough and self._tuner.grow_ensemble())

    def _add(self, correction: Correction) -> None:
        """Adds a correction to the log-likelihood, in increments that the chains can follow."""
        remaining = 1.0
        while remaining:
            gains = correction(self._unconstrained)
            increment = _next_increment(gains, remaining)
            remaining -= increment
            self._corrections.append(correction.times(increment))
            self._log_likelihoods = self._log_likelihoods + increment * gains
            self._resample(increment * gains)
            self._move_most()

    def sample(self, most: int, show: Callable[[float], None]) -> PosteriorDraws:
        """Iterates until the later half of the iterations is a good sample, or until there have been `most`."""
        path = [self._unconstrained]
        log_likelihoods = [self._log_likelihoods]
        acceptances: list[float] = []
        while True:
            newest_first = path[len(path) // 2 :][::-1]
            proposals = Proposals(np.concatenate(newest_first[:: 1 + len(path) // 16]), self._random)
            for _ in range(min(ROUND, most - len(acceptances))):
                acceptances.append(self._move(proposals).mean())
                path.append(self._unconstrained)
                log_likelihoods.append(self._log_likelihoods)
            iterations = len(acceptances)
            later_half = slice(-(iterations // 2), None)
            kept = np.array(path[later_half])
            mixing = mixing_of(kept)
            show(max(iterations / most, 0.9 * min(mixing.progress, 1)))
            if mixing.converged or iterations >= most:
                acceptance = float(np.mean(acceptances[later_half]))
                return PosteriorDraws(kept, np.array(log_likelihoods[later_half]), mixing, iterations, acceptance)

    def _resample(self, log_weights: Floats) -> None:
        cumulative = special.softmax(log_weights).cumsum()
        probabilities = (np.arange(CHAINS) + self._random.random()) / CHAINS
        parents = np.searchsorted(cumulative / cumulative[-1], probabilities, "right")
        self._unconstrained = self._unconstrained[parents]
        self._log_likelihoods = self._log_likelihoods[parents]

    def _move_most(self) -> None:
        """Iterates until most chains have left the places at which resampling made copies."""
        moved = np.zeros(CHAINS, bool)
        for moves in range(1, MOST_MOVES + 1):
            moved |= self._move(Proposals(self._unconstrained, self._random))
            if moves >= FEWEST_MOVES and moved.mean() >= MOVED_SHARE:
                break

    def _move(self, proposals: Proposals) -> NDArray[np.bool_]:
        """Makes one Metropolis-Hastings step in every chain, and tells which were accepted."""
        proposed, log_ratio = proposals.propose(self._unconstrained)
        log_likelihoods = self._tuner.estimate(proposed) + sum(correction(proposed) for correction in self._corrections)
        likelihood_gain = self._inverse_temperature * (log_likelihoods - self._log_likelihoods)
        prior_loss = (proposed**2 - self._unconstrained**2).sum(axis=1) / 2
        log_ratio += likelihood_gain - prior_loss
        accepted = np.log(self._random.random(CHAINS)) < log_ratio
        self._unconstrained = np.where(accepted[:, None], proposed, self._unconstrained)
        self._log_likelihoods = np.where(accepted, log_likelihoods, self._log_likelihoods)
        return accepted


def _next_increment(log_weights: Floats, remaining: float) -> float:
    """Finds the power of the weights, up to `remaining`, that leaves the wanted effective number of chains."""
    possible = log_weights[log_weights > -np.inf]
    wanted = KEPT_SHARE * min(CHAINS, len(possible))

    def excess(log_increment: float) -> float:
        weights = np.exp(math.exp(log_increment) * (possible - possible.max()))
        return float(weights.sum() ** 2 / (weights**2).sum() - wanted)

    if excess(math.log(remaining)) >= 0:
        return remaining
    return math.exp(optimize.brentq(excess, -700, math.log(remaining), xtol=1e-3))
