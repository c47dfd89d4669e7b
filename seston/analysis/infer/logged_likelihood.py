"""The likelihood as an inference asks for it: on the unconstrained scale, with new random numbers, and logged."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.batch import Filters
from seston.analysis.filtering.likelihood import Likelihood
from seston.analysis.filtering.updates import Update
from seston.analysis.infer.likelihood_log import LikelihoodLog, key_of
from seston.analysis.infer.priors import Priors
from seston.arrays import Floats
from seston.ensembles.planning.options import MAX_REPLICATES
from seston.stochastic.incidents import Incidents


class Estimate(NamedTuple):
    """The log-likelihood of each point, and how many sampling times its filter came through."""

    log_likelihoods: Floats
    reached: Floats
    # The log does not keep these, so an estimate that is found there has none.
    incidents: Incidents


class LoggedLikelihood:
    """The estimates of one inference. No two of its filters share their random numbers, unless that is asked for."""

    def __init__(self, likelihood: Likelihood, priors: Priors, log: LikelihoodLog) -> None:
        self._likelihood = likelihood
        self._priors = priors
        self._log = log
        self._next_index = 0
        # How many filters have been asked for.
        self.filters = 0

    def estimate(
        self,
        unconstrained: Floats,
        update: type[Update],
        size: int,
        *,
        common: bool = False,
        sets: NDArray[np.int64] | None = None,
    ) -> Estimate:
        """Estimates each [point, parameter] with a filter of `size` particles.

        With `common`, all filters have the same random numbers, now and at every other such call. With `sets`, which
        has a number for each point, the filters of one number share new random numbers.
        """
        points = len(unconstrained)
        self.filters += points
        if self._next_index + points * size > MAX_REPLICATES:
            self._next_index = 0
        if sets is None:
            sets = np.arange(points)
        first_indices = np.zeros(points, np.int64) if common else self._next_index + size * sets
        self._next_index = max(self._next_index, int(first_indices.max()) + size)

        key = key_of(unconstrained, f"{update.name} {size} {first_indices[-1]}")
        logged = self._log.replay(key)
        if logged is not None:
            return Estimate(logged[0], logged[1], Incidents())
        fresh = self._likelihood.estimate(self._priors.values(unconstrained), Filters(update, size, first_indices))
        self._log.add(key, np.array([fresh.log_likelihoods, fresh.reached]))
        return Estimate(fresh.log_likelihoods, fresh.reached, fresh.incidents)
