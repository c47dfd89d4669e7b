"""A smooth function of the parameters, which is fitted to the errors of a small ensemble's log-likelihood."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.spatial.distance import cdist

from seston.arrays import Floats

# The fit chooses among these: over how many of the points' sds the function changes, and its variance over the noise's.
LENGTHS = (0.75, 1.5, 3.0, 6.0, 12.0)
SIGNAL_RATIOS = tuple(10.0**power for power in range(-3, 6))


@dataclass(frozen=True)
class Correction:
    """The mean of a Gaussian process, which stays level beyond the points that it was fitted to.

    A curve that went on could rise without bound, and would draw the chains to where nothing has been measured.
    """

    # The map to a scale on which one is the length of the function's changes, and the points on that scale.
    scaling: Floats
    centres: Floats
    coefficients: Floats
    # The sd of what the function leaves unexplained.
    scatter: float

    def __call__(self, unconstrained: Floats) -> Floats:
        """Gives the value at each [point, parameter]."""
        within = np.clip(unconstrained @ self.scaling, self.centres.min(axis=0), self.centres.max(axis=0))
        at_centres = _likeness(self.centres, self.centres) @ self.coefficients
        return np.clip(_likeness(within, self.centres) @ self.coefficients, at_centres.min(), at_centres.max())

    def times(self, share: float) -> Self:
        return replace(self, coefficients=share * self.coefficients)


def fit_correction(unconstrained: Floats, errors: Floats, sets: NDArray[np.int64]) -> Correction:
    """Fits the errors at some points, by restricted maximum likelihood.

    Errors that came from one set of random numbers share an offset, so only the contrasts within each set are fitted.
    """
    count = unconstrained.shape[1]
    covariance = np.atleast_2d(np.cov(unconstrained.T))
    covariance += np.diag(1e-6 * np.diag(covariance) + 1e-20)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T / math.sqrt(count)
    contrasts = linalg.null_space(np.equal.outer(np.unique(sets), sets).astype(float))

    fits = []
    for length in LENGTHS:
        scaling = whitening / length
        centres = unconstrained @ scaling
        eigenvalues, vectors = np.linalg.eigh(contrasts.T @ _likeness(centres, centres) @ contrasts)
        basis = contrasts @ vectors
        components = errors @ basis
        for ratio in SIGNAL_RATIOS:
            variances = 1 + ratio * eigenvalues
            noise_variance = max(float(np.mean(components**2 / variances)), 1e-300)
            misfit = math.log(noise_variance) + np.log(variances).mean()
            coefficients = ratio * basis @ (components / variances)
            fits.append((misfit, Correction(scaling, centres, coefficients, math.sqrt(noise_variance))))
    return min(fits, key=lambda fit: fit[0])[1]


def _likeness(points: Floats, centres: Floats) -> Floats:
    return np.exp(-cdist(points, centres, "sqeuclidean") / 2)
