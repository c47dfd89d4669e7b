"""The best point of a fit, and what the data can and cannot tell about it. All is in the unit cube."""

from dataclasses import dataclass

import numpy as np

from seston.arrays import Floats

# A parameter cannot be told from the others if they mimic all but this share of its effect.
DISTINCT_SHARE = 0.02
# The variance of a uniform draw, and one so large that its interval takes in the whole cube.
UNIFORM_VARIANCE = 1 / 12
VAST_VARIANCE = 100


@dataclass(frozen=True)
class Uncertainty:
    """The linear approximation of a fit's uncertainty. Parameters are known by their numbers."""

    # From the data alone, so they reach far beyond the bounds where the data say nothing.
    standard_errors: Floats
    # The parameters that change next to nothing, and the groups that can stand in for each other.
    insensitive: list[int]
    collinear: list[list[int]]
    # A forecast holds enough of those still to free the others, since a straight line would leave their curved valley.
    held: list[int]
    forecast_covariance: Floats


@dataclass(frozen=True)
class Solution:
    """What a search found."""

    point: Floats
    # [end, parameter], of the 95 % intervals.
    intervals: Floats
    uncertainty: Uncertainty


def linear_uncertainty(jacobian: Floats, variance: float) -> Uncertainty:
    """Works out the uncertainty from the slopes [residual, parameter] of residuals that have this variance."""
    lengths = np.linalg.norm(jacobian, axis=0)
    insensitive = (lengths <= 1e-7 * lengths.max()) | (lengths**2 < variance)
    shapes = jacobian / np.where(insensitive, np.inf, lengths)
    free = np.ones(len(lengths), bool)
    while groups := _collinear_groups(shapes * free):
        free[groups[0][-1]] = False
    return Uncertainty(
        standard_errors=np.sqrt(np.diag(covariance_of(jacobian, variance, VAST_VARIANCE))),
        insensitive=np.flatnonzero(insensitive).tolist(),
        collinear=_collinear_groups(shapes),
        held=np.flatnonzero(~free).tolist(),
        # No spread of a forecast outgrows the bounds.
        forecast_covariance=covariance_of(jacobian * free, variance, UNIFORM_VARIANCE),
    )


def covariance_of(jacobian: Floats, variance: float, most: float) -> Floats:
    """Gives the covariance of the parameters. `most` is the variance in a direction that the data say nothing of."""
    _, strengths, axes = np.linalg.svd(jacobian, full_matrices=False)
    strengths[strengths < 1e-7 * strengths.max()] = 0  # That is the differences' own error.
    return axes.T @ np.diag(variance / (strengths**2 + variance / most)) @ axes


def _collinear_groups(shapes: Floats) -> list[list[int]]:
    """Finds the groups whose members can mimic each other.

    Each column of `shapes` is one parameter's effect on the residuals, of length 1, or of length 0 to leave it out.
    """
    groups: list[list[int]] = []
    for parameter in np.flatnonzero(shapes.any(axis=0)).tolist():
        others = shapes.copy()
        others[:, parameter] = 0
        weights = np.linalg.lstsq(others, shapes[:, parameter], rcond=1e-5)[0]
        if np.linalg.norm(others @ weights - shapes[:, parameter]) >= DISTINCT_SHARE:
            continue
        group = {parameter, *np.flatnonzero(np.abs(weights) > 0.2 * np.abs(weights).max()).tolist()}
        overlapping = [earlier for earlier in groups if group.intersection(earlier)]
        groups = [earlier for earlier in groups if earlier not in overlapping]
        groups.append(sorted(group.union(*overlapping)))
    return groups
