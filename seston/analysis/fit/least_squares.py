"""Bounded least squares, for a function that is cheap at many points at once. All is in the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from seston.arrays import Floats
from seston.errors import SimulationError

# From [parameter, point] to [point, residual], with NaN where the model fails.
Residuals = Callable[[Floats], Floats]
GENERATIONS = 100
# A parameter cannot be told from the others if they mimic all but this share of its effect.
OWN_SHARE = 0.02
_FAILED = 1e50


@dataclass(frozen=True)
class Solution:
    point: Floats
    squares: float
    # From the data alone: far beyond the bounds where they say nothing.
    errors: Floats
    # The parameters that change next to nothing, and the groups that can stand in for each other.
    idle: list[int]
    tangled: list[list[int]]
    # A forecast holds enough of those still to free the others, since a straight line would leave their curved valley.
    held: list[int]
    forecast_covariance: Floats


def solve(residuals: Residuals, start: Floats, population: int, seed: int, show: Callable[[float], None]) -> Solution:
    """Differential evolution finds the valley, and a trust-region method its floor."""

    def bounded(points: Floats) -> Floats:
        return np.clip(np.nan_to_num(residuals(points), nan=_FAILED), -_FAILED, _FAILED)

    def report(intermediate_result: optimize.OptimizeResult) -> None:
        show(0.95 * intermediate_result.nit / GENERATIONS)

    search = optimize.differential_evolution(
        lambda points: (bounded(points) ** 2).sum(axis=1),
        [(0, 1)] * len(start),
        x0=start,
        strategy="randtobest1bin",
        popsize=max(population // len(start), 10),
        maxiter=GENERATIONS,
        recombination=0.9,
        atol=1e-9,
        rng=seed,
        callback=report,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    if search.fun >= _FAILED**2:
        raise SimulationError("The model fails for every set of parameters that was tried. `seston run` says why.")
    with np.errstate(all="ignore"):
        best = optimize.least_squares(
            lambda point: bounded(point[:, None])[0],
            search.x,
            lambda point: _jacobian(residuals, point),
            bounds=(0, 1),
            gtol=1e-14,
            max_nfev=100,
        )
    show(1)
    return _with_uncertainty(best.x, 2 * best.cost, _jacobian(residuals, best.x))


def _jacobian(residuals: Residuals, point: Floats) -> Floats:
    """Central differences. A wide one serves where a narrow one shows nothing, as for a rounded count."""
    moves = np.hstack([np.eye(len(point)) * side * width for side in (1, -1) for width in (1e-6, 1e-2)])
    points = np.clip(point[:, None] + moves, 0, 1)
    above, below = np.split(residuals(points), 2)
    widths = np.subtract(*np.split(points, 2, axis=1)).sum(axis=0)
    narrow, wide = np.split(np.nan_to_num((above - below) / widths[:, None], posinf=0, neginf=0), 2)
    return np.where(narrow.any(axis=1, keepdims=True), narrow, wide).T


def _with_uncertainty(point: Floats, squares: float, jacobian: Floats) -> Solution:
    """The linear approximation."""
    variance = max(squares / (len(jacobian) - len(point)), 1e-200)
    lengths = np.linalg.norm(jacobian, axis=0)
    idle = (lengths <= 1e-7 * lengths.max()) | (lengths**2 < variance)
    shapes, free = jacobian / np.where(idle, np.inf, lengths), np.ones(len(point), bool)
    while groups := _tangled(shapes * free):
        free[groups[0][-1]] = False
    return Solution(
        point,
        float(squares),
        errors=np.sqrt(np.diag(_covariance(jacobian, variance, 100))),
        idle=np.flatnonzero(idle).tolist(),
        tangled=_tangled(shapes),
        held=np.flatnonzero(~free).tolist(),
        # That of a uniform draw, so that no spread outgrows the bounds.
        forecast_covariance=_covariance(jacobian * free, variance, 1 / 12),
    )


def _covariance(jacobian: Floats, variance: float, most: float) -> Floats:
    """`most` is the variance in a direction that the data say nothing of."""
    _, strengths, axes = np.linalg.svd(jacobian, full_matrices=False)
    strengths[strengths < 1e-7 * strengths.max()] = 0  # That is the differences' own error.
    return axes.T @ np.diag(variance / (strengths**2 + variance / most)) @ axes


def _tangled(shapes: Floats) -> list[list[int]]:
    """From each parameter's effect on the residuals, of length 1, or 0 to leave it out."""
    tangled: list[list[int]] = []
    for own in np.flatnonzero(shapes.any(axis=0)).tolist():
        others = shapes * (np.arange(shapes.shape[1]) != own)
        weights = np.linalg.lstsq(others, shapes[:, own], rcond=1e-5)[0]
        if np.linalg.norm(others @ weights - shapes[:, own]) < OWN_SHARE:
            group = {own, *np.flatnonzero(np.abs(weights) > 0.2 * np.abs(weights).max()).tolist()}
            joined = group.union(*(other for other in tangled if group & {*other}))
            tangled = [*(other for other in tangled if not group & {*other}), sorted(joined)]
    return tangled
