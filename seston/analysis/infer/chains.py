"""Many Markov chains at once, which are led from the prior to the posterior, and then sample it.

Tempering raises the power of the likelihood from zero to one, and resamples the chains at each rise (Duan and Fulop
2015). Then each chain is a particle Metropolis-Hastings one (Andrieu, Doucet and Holenstein 2010). Its target is
the exact posterior however noisy the filter is, since a filter's likelihood is right on average.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from seston.analysis.infer.diagnostics import Mixing, mixing_of
from seston.analysis.infer.estimator import Estimator
from seston.analysis.infer.proposals import Proposals
from seston.arrays import Floats

CHAINS = 256
# The chains begin as a choice among this many times more draws of the prior.
FIRST_DRAWS = 4
# Each rise of the power keeps this share of the chains' effective number.
KEPT_SHARE = 0.5
# After a rise, the chains go on until this share has moved, within these numbers of iterations.
MOVED_SHARE, FEWEST_MOVES, MOST_MOVES = 0.6, 2, 8
MOST_RISES = 100
# The iterations from one look at the diagnostics to the next.
ROUND = 8


@dataclass(frozen=True)
class Sampled:
    # [iteration, chain, parameter] and [iteration, chain], of the later half of the iterations.
    scores: Floats
    log_likelihoods: Floats
    mixing: Mixing
    iterations: int
    acceptance: float


class Chains:
    def __init__(self, estimate: Estimator, size: int, random: np.random.Generator) -> None:
        self._estimate, self._random, self._size = estimate, random, size
        self._start()

    def _start(self) -> None:
        self._power, self._scores = 0.0, self._random.standard_normal((FIRST_DRAWS * CHAINS, self._size))
        self._likelihoods = self._estimate.of_prior(self._scores)

    def temper(self, show: Callable[[float], None]) -> None:
        first, kind = 0.0, self._estimate.update
        for rises in range(MOST_RISES):
            rise = self._next_rise() if rises < MOST_RISES - 1 else 1 - self._power
            self._power = 1.0 if rise == 1 - self._power else self._power + rise
            self._resample(rise)
            moved = np.zeros(CHAINS, bool)
            if self._estimate.adapt(self._scores, self._power):
                if self._estimate.update is not kind:
                    self._start()
                    return self.temper(show)
                again = self._estimate(self._scores)
                self._likelihoods = np.where(again > -np.inf, again, self._likelihoods)
            for moves in range(1, MOST_MOVES + 1):
                moved |= self._move(Proposals(self._scores, self._random))
                if moves >= FEWEST_MOVES and moved.mean() >= MOVED_SHARE:
                    break
            # The power grows about geometrically.
            first = first or self._power / 2
            show(1 - math.log(self._power) / math.log(first))
            if self._power == 1:
                break
        return None

    def sample(self, most: int, show: Callable[[float], None]) -> Sampled:
        """Until the later half of the iterations is a good sample, or there have been `most`."""
        scores, likelihoods, accepted = [self._scores], [self._likelihoods], list[float]()
        while True:
            proposals = Proposals(
                np.concatenate(scores[len(scores) // 2 :][::-1][:: 1 + len(scores) // 16]), self._random
            )
            for _ in range(min(ROUND, most - len(accepted))):
                accepted.append(self._move(proposals).mean())
                scores.append(self._scores)
                likelihoods.append(self._likelihoods)
            half = slice(-(len(accepted) // 2), None)
            mixing = mixing_of(kept := np.array(scores[half]))
            show(max(len(accepted) / most, 0.9 * min(mixing.progress, 1)))
            if mixing.converged or len(accepted) >= most:
                return Sampled(kept, np.array(likelihoods[half]), mixing, len(accepted), float(np.mean(accepted[half])))

    def _next_rise(self) -> float:
        possible = self._likelihoods[self._likelihoods > -np.inf]
        wanted = min(KEPT_SHARE * CHAINS, KEPT_SHARE * len(possible))

        def excess(log_rise: float) -> float:
            weights = np.exp(math.exp(log_rise) * (possible - possible.max()))
            return float(weights.sum() ** 2 / (weights**2).sum() - wanted)

        if excess(most := math.log(1 - self._power)) >= 0:
            return 1 - self._power
        return math.exp(optimize.brentq(excess, -700, most, xtol=1e-3))

    def _resample(self, rise: float) -> None:
        shares = special.softmax(rise * self._likelihoods).cumsum()
        parents = np.searchsorted(shares / shares[-1], (np.arange(CHAINS) + self._random.random()) / CHAINS, "right")
        self._scores, self._likelihoods = self._scores[parents], self._likelihoods[parents]

    def _move(self, proposals: Proposals) -> NDArray[np.bool_]:
        proposed, log_ratio = proposals(self._scores)
        likelihoods = self._estimate(proposed)
        log_ratio += self._power * (likelihoods - self._likelihoods) - (proposed**2 - self._scores**2).sum(axis=1) / 2
        accepted = np.log(self._random.random(CHAINS)) < log_ratio
        self._scores = np.where(accepted[:, None], proposed, self._scores)
        self._likelihoods = np.where(accepted, likelihoods, self._likelihoods)
        return accepted
