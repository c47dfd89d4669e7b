"""Groups of neighbouring particles. Each is a filter of its own, with its own set of parameters."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seston.arrays import Floats


class Groups:
    def __init__(self, sizes: ArrayLike) -> None:
        self.sizes = np.asarray(sizes, np.int64)
        self.edges = np.append(0, self.sizes.cumsum())

    def __len__(self) -> int:
        return len(self.sizes)

    def mean(self, values: Floats) -> Floats:
        """From [..., particle] to [..., group]."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1) / self.sizes

    def least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.edges[:-1], axis=-1)

    def each(self, values: NDArray[Any]) -> NDArray[Any]:
        """From [..., group] to [..., particle]."""
        return values.repeat(self.sizes, axis=-1)
