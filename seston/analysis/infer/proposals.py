"""Proposes new points for all chains at once, from where the chains have been."""

import math
import warnings

import numpy as np
from scipy import linalg, special
from scipy.cluster.vq import kmeans2

from seston.arrays import Floats

# The share of the proposals that do not depend on where the chain is.
INDEPENDENT_SHARE = 0.7
# The mixture's parts are Student's t, so that the posterior's tails are proposed too.
FREEDOM = 8
MOST_PARTS = 8
# A part needs this many distinct points for each parameter.
POINTS_PER_PARAMETER = 15


class Proposals:
    """Two kinds of proposal, both learnt from some points [point, parameter].

    Some are drawn from a mixture that is fitted to the points, and can cross the posterior in one move. The others step
    by the difference of two points, as in ter Braak's differential evolution, and still move where the mixture fits
    badly.
    """

    def __init__(self, points: Floats, random: np.random.Generator) -> None:
        self._points = points
        self._random = random
        size = points.shape[1]
        whole = np.atleast_2d(np.cov(points.T))
        whole += np.diag(1e-6 * np.diag(whole) + 1e-20)
        parts = [(0.25, points.mean(axis=0), whole)]
        for cluster in _clusters(points, whole, random):
            # A part with few points leans on the shape of the whole.
            lean = 2 * size / (len(cluster) + 2 * size)
            covariance = (1 - lean) * np.atleast_2d(np.cov(cluster.T)) + lean * whole / 2
            parts.append((0.75 * len(cluster) / len(points), cluster.mean(axis=0), covariance))
        weights, self._centres, covariances = map(np.array, zip(*parts, strict=True))
        self._probabilities = weights / weights.sum()
        self._roots = np.linalg.cholesky(covariances * 0.9)

    def propose(self, unconstrained: Floats) -> tuple[Floats, Floats]:
        """Gives the proposals, and the log of the density of the way back over that of the way there."""
        random = self._random
        count, size = unconstrained.shape
        part = random.choice(len(self._probabilities), count, p=self._probabilities)
        spread = random.standard_normal((count, size)) / np.sqrt(random.chisquare(FREEDOM, (count, 1)) / FREEDOM)
        drawn = self._centres[part] + np.einsum("nij,nj->ni", self._roots[part], spread)

        first, second = self._points[random.integers(len(self._points), size=(2, count))]
        reach = 2.38 / math.sqrt(2 * size) * np.exp(random.uniform(-1.5, 0.3, (count, 1)))
        stepped = unconstrained + reach * (first - second + 0.05 * spread @ self._roots[0].T)

        independent = np.less(random.random(count), INDEPENDENT_SHARE)
        log_ratio = np.where(independent, self._log_density(unconstrained) - self._log_density(drawn), 0.0)
        return np.where(independent[:, None], drawn, stepped), log_ratio

    def _log_density(self, unconstrained: Floats) -> Floats:
        """Gives the log density of the mixture, up to a constant."""
        terms = []
        for probability, centre, root in zip(self._probabilities, self._centres, self._roots, strict=True):
            square = (linalg.solve_triangular(root, (unconstrained - centre).T, lower=True) ** 2).sum(axis=0)
            tail = (FREEDOM + len(centre)) / 2 * np.log1p(square / FREEDOM)
            terms.append(math.log(probability) - np.log(np.diag(root)).sum() - tail)
        return special.logsumexp(terms, axis=0)


def _clusters(points: Floats, covariance: Floats, random: np.random.Generator) -> list[Floats]:
    """Splits the points by k-means, if there are enough distinct ones. Clusters with too few points are left out."""
    size = points.shape[1]
    count = min(len(np.unique(points[:, 0])) // (POINTS_PER_PARAMETER * size), MOST_PARTS)
    if count < 2:
        return []
    whitened = linalg.solve_triangular(np.linalg.cholesky(covariance), points.T, lower=True).T
    first_centres = whitened[random.choice(len(points), count, replace=False)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        _, labels = kmeans2(whitened, first_centres, minit="matrix")
    return [points[labels == label] for label in range(count) if (labels == label).sum() > size + 1]
