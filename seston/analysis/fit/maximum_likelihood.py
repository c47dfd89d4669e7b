"""Maximises the likelihood of a model's own observations, and finds each parameter's interval by its profile."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from seston.analysis.fit.differences import Deviance, equivalent_jacobian, steps_at, value_and_slope
from seston.analysis.fit.plateaus import Scan
from seston.analysis.fit.search import FAILED, GlobalSearch
from seston.analysis.fit.solution import UNIFORM_VARIANCE, Solution, covariance_of, linear_uncertainty
from seston.arrays import Floats

# The rise of the deviance at the ends of a 95 % interval, if the scatter of the samples is known.
KNOWN_SCATTER_RISE = float(special.chdtri(1, 0.05))
# The floor of the valley is reached once a round of refining lowers the deviance by less than this.
SETTLED = 1e-6
MOST_ROUNDS = 6
# To a local search, a point at which the model fails is this much worse than the best.
FAILED_RISE = 1e6
SCATTERED_POINTS = 1024


def rise_for_intervals(samples: int, parameters: int, scatter_is_fitted: bool) -> float:
    """Gives the rise of the deviance at the ends of a 95 % interval. `parameters` counts those of the curve.

    Few samples underestimate their own scatter. The larger rise that makes up for it gives Student's interval, in a
    linear model with normal errors.
    """
    if not scatter_is_fitted:
        return KNOWN_SCATTER_RISE
    freedom = max(samples - parameters, 1)
    return (freedom + parameters) * math.log1p(special.stdtrit(freedom, 0.975) ** 2 / freedom)


def maximum_likelihood(deviance: Deviance, search: GlobalSearch, rise: float) -> Solution:
    """Finds the valley with the search, and then its floor.

    A parameter's interval has the values at which the other parameters can keep the deviance within `rise` of that.
    """
    start = search.lowest(lambda points: np.minimum(deviance(points), FAILED), spread=0.1, relative_spread=0)
    valley = _Valley(deviance, start)
    for _ in range(MOST_ROUNDS):
        lower = _Valley(deviance, valley.lowest_point())
        gain = valley.height - lower.height
        valley = lower
        if gain < SETTLED:
            break
    middle = Scan(deviance, valley.centre).middle(SETTLED)
    if deviance(middle[None])[0] <= valley.height + SETTLED:
        valley = _Valley(deviance, middle)
    scan = Scan(deviance, valley.centre)
    uncertainty = linear_uncertainty(scan.with_walls(valley.jacobian, rise), rise / KNOWN_SCATTER_RISE)
    reach = math.sqrt(KNOWN_SCATTER_RISE) * uncertainty.standard_errors
    ends = [
        [valley.furthest(parameter, side, rise, reach[parameter]) for parameter in range(len(start))]
        for side in (-1, 1)
    ]
    within = np.vstack([ends, scan.extents(rise), valley.scattered_within(rise, np.random.default_rng(search.seed))])
    return Solution(valley.centre, np.array([within.min(axis=0), within.max(axis=0)]), uncertainty)


class _Valley:
    """The deviance around one point, in coordinates that make its contours about round, as a local search needs."""

    def __init__(self, deviance: Deviance, centre: Floats) -> None:
        self.centre = centre
        self.height = float(deviance(centre[None])[0])
        self.deviance = deviance
        self.steps = steps_at(deviance, centre)
        self.jacobian = equivalent_jacobian(deviance, centre, self.steps)
        variances, directions = np.linalg.eigh(covariance_of(self.jacobian, 1, UNIFORM_VARIANCE))
        # A point is the centre plus `axes @ coordinates`.
        self.axes = directions * np.sqrt(np.maximum(variances, 1e-30))

    def lowest_point(self) -> Floats:
        """Searches for the least deviance, and gives the best point that it met."""
        survey = _Survey(self)
        start = np.zeros(len(self.centre))
        optimize.minimize(survey.rise, start, jac=survey.slope, **self._slsqp(tolerance=SETTLED / 1000))
        return min(survey.probes.values(), key=lambda probe: probe.rise).point

    def furthest(self, parameter: int, side: int, rise: float, linear_reach: float) -> float:
        """Searches for how far a parameter can go to one side, with the deviance no more than `rise` higher.

        If the search fails, or may have stuck at a jump, the linear approximation stands unless it went further.
        """
        survey = _Survey(self)
        direction = side * self.axes[parameter] / np.linalg.norm(self.axes[parameter])
        halfway = np.clip(self.centre + self.axes @ direction * math.sqrt(rise) / 2, 0, 1)
        start = np.linalg.solve(self.axes, halfway - self.centre)
        within_rise = {"type": "ineq", "fun": lambda at: rise - survey.rise(at), "jac": lambda at: -survey.slope(at)}
        end = optimize.minimize(
            lambda at: -direction @ at, start, jac=lambda _: -direction, **self._slsqp(1e-3, within_rise)
        )
        reached = [probe.point[parameter] for probe in survey.probes.values() if probe.rise <= 1.01 * rise]
        reached.append(self.centre[parameter])
        if self.steps.has_jumps or not end.success:
            reached.append(self.centre[parameter] + side * linear_reach)
        furthest = max(reached) if side > 0 else min(reached)
        return float(np.clip(furthest, 0, 1))

    def scattered_within(self, rise: float, random: np.random.Generator) -> Floats:
        """Gives random points whose deviance is within `rise`. They reach past a jump at which a local search stops."""
        directions = random.standard_normal((SCATTERED_POINTS, len(self.centre)))
        distances = math.sqrt(rise) * random.uniform(0.8, 1.8, (SCATTERED_POINTS, 1))
        coordinates = distances * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        points = np.clip(self.centre + coordinates @ self.axes.T, 0, 1)
        return points[self.deviance(points) - self.height <= rise]

    def _slsqp(self, tolerance: float, *constraints: dict[str, Any]) -> dict[str, Any]:
        """Gives the arguments of a local search that stays within the cube."""
        in_cube = optimize.LinearConstraint(self.axes, -self.centre, 1 - self.centre)
        return {
            "method": "SLSQP",
            "constraints": [in_cube, *constraints],
            "options": {"ftol": tolerance, "maxiter": 40},
        }


class _Probe(NamedTuple):
    """One point of a valley: how far its deviance lies above the centre's, and its slope in those coordinates."""

    point: Floats
    rise: float
    slope: Floats


class _Survey:
    """The points that one local search has tried. A value and its slope come from one run of the model."""

    def __init__(self, valley: _Valley) -> None:
        self.probes: dict[bytes, _Probe] = {}
        self._valley = valley

    def rise(self, coordinates: Floats) -> float:
        return self._probe(coordinates).rise

    def slope(self, coordinates: Floats) -> Floats:
        return self._probe(coordinates).slope.copy()  # SciPy writes into the array that it is given.

    def _probe(self, coordinates: Floats) -> _Probe:
        key = coordinates.tobytes()
        if key not in self.probes:
            valley = self._valley
            point = np.clip(valley.centre + valley.axes @ np.nan_to_num(coordinates), 0, 1)
            value, slope = value_and_slope(valley.deviance, point, valley.steps.slope)
            self.probes[key] = _Probe(point, min(value - valley.height, FAILED_RISE), valley.axes.T @ slope)
        return self.probes[key]
