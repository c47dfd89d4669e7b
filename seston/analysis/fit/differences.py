"""The slope and the curvature of a deviance, by differences within the unit cube."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats

# From [point, parameter] to the deviance of each point. It is infinite where the model fails.
Deviance = Callable[[Floats], Floats]
# A step changes the deviance by up to this much. That is far above a solver's error, and a fifth of a standard error.
STEP_RISE = 0.04
# Where the deviance moves in jumps, as with a rounded count, a step must span several of them.
JUMPING_RISE = 8
_LADDER = 2.0 ** np.arange(-34, -2)


class Steps(NamedTuple):
    """The steps of each parameter's differences: one for the curvature, and a shorter one for the slope."""

    curvature: Floats
    slope: Floats

    @property
    def has_jumps(self) -> bool:
        """Whether the deviance moves in jumps with some parameter, so that no short step shows its slope."""
        return bool((self.slope == self.curvature).any())


def steps_at(deviance: Deviance, point: Floats) -> Steps:
    """Chooses the steps of each parameter, since the data may fix one very closely and another hardly."""
    size = len(point)
    moves = np.multiply.outer(np.multiply.outer([1, -1], _LADDER), np.eye(size))
    values = deviance(np.vstack([point, np.clip(point + moves.reshape(-1, size), 0, 1)]))
    changes = np.abs(values[1:] - values[0]).reshape(2, len(_LADDER), size).max(axis=0)
    return Steps(*np.transpose([_steps_of_one(by_rung) for by_rung in changes.T]))


def _steps_of_one(changes: Floats) -> tuple[float, float]:
    """Chooses one parameter's two steps, from how much each step of the ladder changes the deviance."""
    rung = _longest_rung(changes, STEP_RISE)
    shorter = max(rung - 6, 1)
    moves_in_jumps = changes.any() and changes[shorter] == changes[shorter - 1]
    if not moves_in_jumps:
        return _LADDER[rung], _LADDER[rung] / 10
    step = _LADDER[_longest_rung(changes, JUMPING_RISE)]
    return step, step


def _longest_rung(changes: Floats, rise: float) -> int:
    too_long = np.flatnonzero(changes > rise)
    return max(int(too_long[0]) - 1, 0) if len(too_long) else len(_LADDER) - 1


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


def equivalent_jacobian(deviance: Deviance, point: Floats, steps: Steps) -> Floats:
    """Gives the slopes of residuals, with a variance of one, whose sum of squares would curve as the deviance does."""
    information = _curvature(deviance, point, steps.curvature) / 2
    # On a bound the deviance still has a slope, and that too confines a parameter.
    information += np.diag((value_and_slope(deviance, point, steps.slope)[1] / 2) ** 2)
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
