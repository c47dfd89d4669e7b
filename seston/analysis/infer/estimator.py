"""Chooses the filter of an inference and its number of particles, by measuring how noisy its likelihood is."""

import logging
import math

import numpy as np
from scipy import special

from seston.analysis.filtering.kalman import Kalman
from seston.analysis.filtering.samples import describe
from seston.analysis.filtering.updates import Resampling, Update
from seston.analysis.infer.likelihood import Likelihood
from seston.arrays import Floats
from seston.errors import SimulationError
from seston.stochastic.densities import DENSITIES

logger = logging.getLogger("seston")
FEWEST, MOST = 32, 4096
# A sampler does most for its cost where the log-likelihood's sd is near one (Doucet and others 2015).
TOO_NOISY = 1.1
# A particle filter that needs more than this gives way to the Kalman update, where that fits and none was asked for.
WORTH_RESAMPLING = 512
KALMAN_PARTICLES = 128
# How many points are estimated twice to measure the noise.
PROBES = 48
LEAST_POSSIBLE = 30
# The search for the best point: how many it begins with, and the sd that it ends with.
CANDIDATES, FINAL_SD = 256, 0.05


class Estimator:
    """Under the Kalman update, the likelihood is smooth for fixed random numbers, so all its filters share theirs."""

    def __init__(self, likelihood: Likelihood, update: type[Update] | None, size: int | None) -> None:
        self._likelihood, self._may_switch, self._may_grow = likelihood, update is None and size is None, size is None
        self.update = update or Resampling
        self.size = size or (KALMAN_PARTICLES if update is Kalman else FEWEST)
        model, visits = likelihood.simulation.model, likelihood.visits
        sampled = {sample.observation for visit in visits for sample in visit.samples}
        self._may_switch &= not any(DENSITIES[model.observations[name].kind].counts for name in sampled)

    def __call__(self, scores: Floats) -> Floats:
        return self._likelihood(scores, self.update, self.size, common=self.update is Kalman)

    def of_prior(self, scores: Floats) -> Floats:
        """With more particles, if too few of the points could give the samples."""
        while ((found := self(scores)) > -np.inf).sum() < LEAST_POSSIBLE and self._can_grow and self.size < MOST // 4:
            self.size *= 4
        if not (found > -np.inf).any():
            sample = self._likelihood.visits[self._likelihood.reached].samples[0]
            raise SimulationError(
                f"None of {len(scores):,} draws from the priors could give all the samples. The best of them failed at "
                f"{describe(self._likelihood.simulation.model, sample)}. Check that sample and the priors. "
                "`seston forecast` with the same data says more of the cause."
            )
        return found

    @property
    def _can_grow(self) -> bool:
        return self._may_grow and self.update is Resampling and self.size < MOST

    def noise(self, scores: Floats) -> float:
        """The sd of a log-likelihood, as is typical of these points."""
        probes = np.tile(scores[np.linspace(0, len(scores) - 1, PROBES).astype(int)], (2, 1))
        first, second = self._likelihood(probes, self.update, self.size).reshape(2, -1)
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(np.abs(first - second), nan=np.inf, posinf=np.inf)
        return float(np.sort(gaps)[PROBES * 2 // 3] / (math.sqrt(2) * special.ndtri(5 / 6)))

    def adapt(self, scores: Floats, power: float) -> bool:
        """Gives whether the filter has changed."""
        before = self.size
        while self._can_grow and (excess := power * self.noise(scores) / TOO_NOISY) > 1:
            self.size = min(self.size * (2 if excess < 2 else 4), MOST)
            if self._may_switch and self.size > WORTH_RESAMPLING:
                logger.info("The samples are too precise or too many to resample. Starting again with --update kalman.")
                self.update, self.size = Kalman, KALMAN_PARTICLES
                return True
        return self.size != before

    def best_of(self, scores: Floats, log_likelihoods: Floats, noise: float) -> tuple[Floats, float]:
        """The point of the highest likelihood, and a fresh estimate of that, since the highest of many is too high.

        Each round estimates the leading third again, with three times the particles.
        """
        scores, first = np.unique(scores, axis=0, return_index=True)
        scores, size, sd = (
            scores[np.argsort(-log_likelihoods[first], kind="stable")[:CANDIDATES]],
            self.size,
            min(noise, 2.0),
        )
        count = len(scores) if self.update is Resampling and sd > FINAL_SD else 1
        while count > 1:
            found = self._likelihood(scores := scores[:count], self.update, size)
            scores, count, size = scores[np.argsort(-found, kind="stable")], count // 3, 3 * size
        repeats = 8 if sd else 1
        size = self.size * min(max(1, math.ceil((sd / FINAL_SD) ** 2 / repeats)), 64)
        found = self._likelihood(np.tile(scores[0], (repeats, 1)), self.update, size)
        return scores[0], float(special.logsumexp(found) - math.log(repeats))
