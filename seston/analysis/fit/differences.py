"""The slope and the curvature of a deviance, by differences within the unit cube."""

from collections.abc import Callable
from itertools import product

import numpy as np

from seston.arrays import Floats

# From [point, parameter] to the deviance of each point. It is infinite where the model fails.
Deviance = Callable[[Floats], Floats]
# A step changes the deviance by up to this much. That is far above a solver's error, and a fifth of a standard error.
STEP_RISE = 0.04
_LADDER = 2.0 ** np.arange(-34, -2)


def steps_at(deviance: Deviance, point: Floats) -> Floats:
    """Chooses a step for each parameter, since the data may fix one to a millionth of its range and another hardly."""
    size = len(point)
    moves = np.multiply.outer(np.multiply.outer([1, -1], _LADDER), np.eye(size))
    values = deviance(np.vstack([point, np.clip(point + moves.reshape(-1, size), 0, 1)]))
    changes = np.abs(values[1:] - values[0]).reshape(2, len(_LADDER), size).max(axis=0)
    steps = np.empty(size)
    for parameter, by_step in enumerate(changes.T):
        too_long = np.flatnonzero(by_step > STEP_RISE)
        if not len(too_long):
            steps[parameter] = _LADDER[-1]
            continue
        rung = max(too_long[0] - 1, 0)
        if by_step[rung] == 0 and np.isfinite(by_step[rung + 1]):  # It moves in jumps, as a rounded count does.
            rung += 1
        steps[parameter] = _LADDER[rung]
    return steps


def value_and_slope(deviance: Deviance, point: Floats, steps: Floats) -> tuple[float, Floats]:
    """Gives the deviance and its gradient. Beside a bound or a failure of the model, a difference is one-sided."""
    neighbours = np.clip(point + np.vstack([np.diag(steps), -np.diag(steps)]), 0, 1)
    values = deviance(np.vstack([point, neighbours]))
    value = float(values[0])
    if not np.isfinite(value):
        return value, np.zeros(len(point))
    usable = np.isfinite(values[1:])
    above, below = np.split(np.where(usable, values[1:], value), 2)
    higher, lower = np.split(np.where(usable, (neighbours - point).sum(axis=1), 0), 2)
    return value, np.divide(above - below, higher - lower, out=np.zeros(len(point)), where=higher > lower)


def equivalent_jacobian(deviance: Deviance, point: Floats, steps: Floats) -> Floats:
    """Gives the slopes of residuals, with a variance of one, whose sum of squares would curve as the deviance does."""
    information = _curvature(deviance, point, steps) / 2
    # On a bound the deviance still has a slope, and that too confines a parameter.
    information += np.diag((value_and_slope(deviance, point, steps)[1] / 2) ** 2)
    scales = np.sqrt(np.abs(np.diag(information)))
    divisors = np.where(scales > 0, scales, 1)
    strengths, axes = np.linalg.eigh(information / np.outer(divisors, divisors))
    return np.sqrt(np.maximum(strengths, 0))[:, None] * axes.T * scales


def _curvature(deviance: Deviance, point: Floats, steps: Floats) -> Floats:
    """Gives the second derivatives, a little inside any bound. Where a neighbour fails, they count as zero."""
    size = len(point)
    centre = np.clip(point, steps, 1 - steps)
    halves = np.diag(steps / 2)
    corners = [centre + first * halves[:, None] + second * halves[None] for first, second in product((1, -1), repeat=2)]
    both_up, first_up, second_up, both_down = deviance(np.reshape(corners, (-1, size))).reshape(4, size, size)
    with np.errstate(invalid="ignore"):
        curvature = (both_up - first_up - second_up + both_down) / np.outer(steps, steps)
    return np.where(np.isfinite(curvature), curvature, 0)
