"""Measures a valley whose floor is flat, as when any date between two samples explains them equally well.

Slopes and curvatures see nothing there, so the deviance is scanned along each parameter. All is in the unit cube.
"""

import numpy as np

from seston.analysis.fit.differences import Deviance
from seston.arrays import Floats

SCANNED = np.linspace(0, 1, 257)
# A curvature is blind to the walls of its valley if they confine a parameter this many times as closely.
BLIND = 2


class Scan:
    """The deviance along each parameter through one point, with the other parameters held still."""

    def __init__(self, deviance: Deviance, point: Floats) -> None:
        self._point = point
        size = len(point)
        points = np.tile(point, (size, len(SCANNED), 1))
        for parameter in range(size):
            points[parameter, :, parameter] = SCANNED
        values = deviance(np.vstack([point, *points]))
        self._rises = (values[1:] - values[0]).reshape(size, len(SCANNED))

    def extents(self, rise: float) -> Floats:
        """Gives how far each parameter can go before the deviance first rises by more, as [end, parameter]."""
        extents = []
        for place, rises in zip(self._point, self._rises, strict=True):
            walls = SCANNED[rises > rise]
            low = walls[walls < place].max(initial=-np.inf)
            high = walls[walls > place].min(initial=np.inf)
            inside = [place, *SCANNED[(low < SCANNED) & (high > SCANNED)]]
            extents.append([min(inside), max(inside)])
        return np.transpose(extents)

    def middle(self, tolerance: float) -> Floats:
        """Gives the point, with each parameter in the middle of its level stretch if that has a wall at both ends."""
        low, high = self.extents(tolerance)
        return np.where((low > 0) & (high < 1), (low + high) / 2, self._point)

    def with_walls(self, jacobian: Floats, rise: float) -> Floats:
        """Adds a row to the slopes for each parameter whose walls they miss. It confines it as those walls do."""
        low, high = self.extents(rise)
        reach = np.maximum(self._point - low, high - self._point) + SCANNED[1]
        slopes = np.sqrt(rise) / reach
        has_wall = (low > 0) | (high < 1)
        is_missed = has_wall & (BLIND * np.linalg.norm(jacobian, axis=0) < slopes)
        return np.vstack([jacobian, np.diag(slopes)[is_missed]])
