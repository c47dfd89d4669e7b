"""Maximises the likelihood where all observations are implied, which is bounded least squares."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from seston.analysis.fit.search import FAILED, GlobalSearch
from seston.analysis.fit.solution import Solution, linear_uncertainty
from seston.arrays import Floats

# From [point, parameter] to [point, residual], with NaN where the model fails.
Residuals = Callable[[Floats], Floats]
# The steps of the differences. The wide one serves where the narrow one shows nothing, as for a rounded count.
NARROW_STEP = 1e-6
WIDE_STEP = 1e-2


def least_squares(residuals: Residuals, search: GlobalSearch) -> Solution:
    """Finds the valley with the search, and its floor with a trust-region method. Intervals are Student's."""
    largest = math.sqrt(FAILED)

    def bounded(points: Floats) -> Floats:
        return np.clip(np.nan_to_num(residuals(points), nan=largest), -largest, largest)

    valley = search.lowest(lambda points: (bounded(points) ** 2).sum(axis=1), spread=1e-9, relative_spread=0.01)
    with np.errstate(all="ignore"):
        best = optimize.least_squares(
            lambda point: bounded(point[None])[0],
            valley,
            lambda point: _jacobian(residuals, point),
            bounds=(0, 1),
            gtol=1e-14,
            max_nfev=100,
        )
    freedom = len(best.fun) - len(best.x)
    variance = max(2 * best.cost / freedom, 1e-200)
    uncertainty = linear_uncertainty(_jacobian(residuals, best.x), variance)
    reach = special.stdtrit(freedom, 0.975) * uncertainty.standard_errors
    return Solution(best.x, np.clip([best.x - reach, best.x + reach], 0, 1), uncertainty)


def _jacobian(residuals: Residuals, point: Floats) -> Floats:
    """Gives the slopes [residual, parameter], by central differences within the cube."""
    steps = np.vstack([NARROW_STEP * np.eye(len(point)), WIDE_STEP * np.eye(len(point))])
    higher = np.clip(point + steps, 0, 1)
    lower = np.clip(point - steps, 0, 1)
    above, below = np.split(residuals(np.vstack([higher, lower])), 2)
    widths = (higher - lower).sum(axis=1)
    narrow, wide = np.split(np.nan_to_num((above - below) / widths[:, None], posinf=0, neginf=0), 2)
    return np.where(narrow.any(axis=1, keepdims=True), narrow, wide).T
