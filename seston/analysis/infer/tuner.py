"""Chooses the filter of an inference and its number of particles, by measuring how noisy its likelihood is."""

import logging
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from seston.analysis.filtering.kalman import Kalman
from seston.analysis.filtering.problem import Problem
from seston.analysis.filtering.updates import Resampling, Update
from seston.analysis.infer.logged_likelihood import Estimate, LoggedLikelihood
from seston.analysis.infer.refinement import GROWTH, Refinement
from seston.arrays import Floats
from seston.errors import SimulationError
from seston.messages import command, option, worded
from seston.stochastic.densities import DENSITIES
from seston.stochastic.incidents import Incidents

logger = logging.getLogger("seston")
FEWEST_PARTICLES = 32
MOST_PARTICLES = 4096
# A sampler does most for its cost where the log-likelihood's sd is near one (Doucet and others 2015).
TOO_NOISY = 1.1
# A particle filter that needs more than this gives way to the Kalman update, where that fits and none was asked for.
WORTH_RESAMPLING = 512
# The chains' ensembles begin with the first number of members. They grow to the second if their likelihood is rough.
KALMAN_PARTICLES = 128
MOST_KALMAN_PARTICLES = 512
# How many points are estimated twice to measure the noise.
PROBES = 48
# So many draws of the prior must be able to give the samples, or the filter gets more particles.
LEAST_POSSIBLE = 30
# The search for the best point: how many it begins with, and the sd that it ends with.
CANDIDATES = 256
FINAL_SD = 0.05


class BestPoint(NamedTuple):
    """The draw with the highest likelihood, and a fresh estimate of that."""

    unconstrained: Floats
    log_likelihood: float
    incidents: Incidents


class FilterTuner:
    """The present choice of an update and of a number of particles. What the user has given does not change."""

    def __init__(
        self, likelihood: LoggedLikelihood, problem: Problem, update: type[Update] | None, size: int | None
    ) -> None:
        self._likelihood = likelihood
        self._problem = problem
        self.update = update or Resampling
        self.size = size or (KALMAN_PARTICLES if update is Kalman else FEWEST_PARTICLES)
        observations = problem.plan.simulation.model.observations
        has_counts = any(DENSITIES[observations[sample.observation].kind].counts for sample in problem.samples)
        self._may_switch = update is None and size is None and not has_counts
        self._may_grow = size is None
        # How larger ensembles have corrected the Kalman likelihood, once the chains have reached the posterior.
        self.refinement: Refinement | None = None

    @property
    def shares_random_numbers(self) -> bool:
        """Whether all filters have the same random numbers, for which the Kalman likelihood is smooth.

        A filter of one particle is only weighed, under any update.
        """
        return self.update is Kalman and self.size > 1

    def estimate(self, unconstrained: Floats) -> Floats:
        """Estimates the log-likelihood of each [point, parameter], with the present filter."""
        return self._estimate(unconstrained).log_likelihoods

    def _estimate(self, unconstrained: Floats) -> Estimate:
        return self._likelihood.estimate(unconstrained, self.update, self.size, common=self.shares_random_numbers)

    def estimate_prior(self, unconstrained: Floats) -> Floats:
        """Estimates draws of the prior. The filter gets more particles while too few of them could give the samples."""
        while True:
            estimate = self._estimate(unconstrained)
            possible = (estimate.log_likelihoods > -np.inf).sum()
            if possible >= LEAST_POSSIBLE or not self._can_grow or self.size >= MOST_PARTICLES // 4:
                break
            self.size *= 4
        if not possible:
            sample = self._problem.sampling_times[int(estimate.reached.max())].samples[0]
            raise SimulationError(
                f"None of {len(unconstrained):,} draws from the priors could give all the samples. The best of them "
                f"failed at {self._problem.samples.describe(sample)}. Check that sample and the priors. "
                f"{command('forecast')} with the same data says more of the cause."
            )
        return estimate.log_likelihoods

    @property
    def _can_grow(self) -> bool:
        return self._may_grow and self.update is Resampling and self.size < MOST_PARTICLES

    def log_likelihood_sd(self, unconstrained: Floats) -> float:
        """Measures the sd of a log-likelihood that is typical of these points, from pairs of estimates."""
        probes = unconstrained[np.linspace(0, len(unconstrained) - 1, PROBES).astype(int)]
        twice = self._likelihood.estimate(np.tile(probes, (2, 1)), self.update, self.size)
        first, second = twice.log_likelihoods.reshape(2, -1)
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(np.abs(first - second), nan=np.inf, posinf=np.inf)
        # Two thirds of the gaps between two normal values are within this many of their sds.
        return float(np.sort(gaps)[PROBES * 2 // 3] / (math.sqrt(2) * special.ndtri(5 / 6)))

    def adapt(self, unconstrained: Floats, inverse_temperature: float) -> bool:
        """Makes the filter precise enough for these points, and tells whether it has changed."""
        before = self.size
        while self._can_grow:
            excess = inverse_temperature * self.log_likelihood_sd(unconstrained) / TOO_NOISY
            if excess <= 1:
                break
            self.size = min(self.size * (2 if excess < 2 else 4), MOST_PARTICLES)
            if self._may_switch and self.size > WORTH_RESAMPLING:
                remedy = option("update", Kalman.name)
                logger.info(
                    worded(f"The samples are too precise or too many to resample. Starting again with {remedy}.")
                )
                self.update = Kalman
                self.size = KALMAN_PARTICLES
                return True
        return self.size != before

    def start_refinement(self) -> Refinement:
        self.refinement = Refinement(self._likelihood, self.size)
        return self.refinement

    def grow_ensemble(self) -> bool:
        """Gives the chains' Kalman filters more members, and tells whether that was allowed."""
        if not self._may_grow or self.size >= MOST_KALMAN_PARTICLES:
            return False
        self.size *= GROWTH
        logger.info(f"The likelihood is too rough. Starting again with {self.size} members in each filter.")
        return True

    def best_of(self, unconstrained: Floats, log_likelihoods: Floats, log_likelihood_sd: float) -> BestPoint:
        """Finds the point of the highest likelihood, and estimates that afresh, since the highest of many is too high.

        Each round estimates the leading third again, with three times the particles.
        """
        distinct, places = np.unique(unconstrained, axis=0, return_index=True)
        candidates = distinct[np.argsort(-log_likelihoods[places], kind="stable")[:CANDIDATES]]
        sd = min(log_likelihood_sd, 2.0)
        count = len(candidates) if self.update is Resampling and sd > FINAL_SD else 1
        size = self.size
        while count > 1:
            leading = candidates[:count]
            again = self._likelihood.estimate(leading, self.update, size).log_likelihoods
            candidates = leading[np.argsort(-again, kind="stable")]
            count //= 3
            size *= 3
        repeats = 8 if sd else 1
        growth = min(max(1, math.ceil((sd / FINAL_SD) ** 2 / repeats)), 64)
        final = self._likelihood.estimate(np.tile(candidates[0], (repeats, 1)), self.update, self.size * growth)
        log_likelihood = float(special.logsumexp(final.log_likelihoods) - math.log(repeats))
        return BestPoint(candidates[0], log_likelihood, final.incidents)
