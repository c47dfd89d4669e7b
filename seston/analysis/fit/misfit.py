"""How badly the model fits its samples, at many points of the unit cube at once."""

import numpy as np

from seston.analysis.filtering.batch import Filters
from seston.analysis.filtering.likelihood import Likelihood
from seston.analysis.fit.bounds import Box
from seston.analysis.fit.columns import Columns
from seston.arrays import Floats


class Misfit:
    """The deviance, which is minus twice the log-likelihood. Its methods take points as [point, parameter]."""

    def __init__(self, likelihood: Likelihood, box: Box, columns: Columns) -> None:
        self._likelihood = likelihood
        self._box = box
        self._implied = list(columns.implied.values())
        self._mean_weight = columns.mean_weight

    def residuals(self, points: Floats) -> Floats:
        """Gives the weighted residuals of the implied observations, as [point, sample]. A failed model gives NaN."""
        return self._evaluate(points)[1]

    def deviance(self, points: Floats) -> Floats:
        """Gives the deviance of all samples, up to a constant. It is infinite where the model fails."""
        log_likelihoods, residuals = self._evaluate(points)
        deviance = -2 * log_likelihoods / self._mean_weight
        if self._implied:  # Their variance takes its best value at each point.
            with np.errstate(over="ignore"):
                variance = np.maximum(np.mean(residuals**2, axis=1), 1e-200)
            deviance += residuals.shape[1] * np.log(variance)
        return np.where(np.isnan(deviance), np.inf, deviance)

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        rows = [row for column in self._implied for row in column.rows]
        estimates = self._likelihood.estimate(self._box.design(points), Filters(), rows)
        residuals = [np.empty((len(points), 0))]
        for number, column in enumerate(self._implied):
            residuals.append(column.residuals(estimates.recorded[:, number, column.places]))
        return estimates.log_likelihoods, np.hstack(residuals)
