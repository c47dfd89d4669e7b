"""Groups of neighbouring particles. Each is a filter of its own, with its own set of parameters."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seston.arrays import Floats


class Groups:
    """The sizes of the groups, and sums within them."""

    def __init__(self, sizes: ArrayLike) -> None:
        self.sizes = np.asarray(sizes, np.int64)
        # Where each group begins, and then where the last one ends.
        self.edges = np.append(0, self.sizes.cumsum())
        self.firsts = self.edges[:-1]

    def __len__(self) -> int:
        return len(self.sizes)

    def mean(self, values: Floats) -> Floats:
        """Averages within each group, from [..., particle] to [..., group]."""
        return np.add.reduceat(values, self.firsts, axis=-1) / self.sizes

    def least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.firsts, axis=-1)

    def each(self, values: NDArray[Any]) -> NDArray[Any]:
        """Gives each particle its group's value, from [..., group] to [..., particle]."""
        return values.repeat(self.sizes, axis=-1)
