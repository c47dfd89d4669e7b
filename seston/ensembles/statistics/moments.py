"""Means and spreads that can be joined without losing digits."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from seston.arrays import Floats

# Blocks are joined in order within groups of this many replicates, and then the groups are joined in order. So a worker
# can join a group by itself, and the rounding does not depend on who does the work.
GROUP_SIZE = 8192


@dataclass(frozen=True)
class Moments:
    """The mean and the spread of some replicates."""

    count: int
    mean: Floats
    # The sum of squared departures from the mean.
    squares: Floats

    def join(self, other: "Moments") -> "Moments":
        """Gives the moments of both sets of replicates together, by Chan, Golub and LeVeque's update."""
        if not self.count:
            return other
        count = self.count + other.count
        with np.errstate(all="ignore"):
            gap = other.mean - self.mean
            squares = self.squares + other.squares + gap * gap * (self.count * other.count / count)
            return Moments(count, self.mean + gap * (other.count / count), squares)

    @property
    def sd(self) -> Floats:
        """The standard deviation of the sample, which is NaN for a single replicate."""
        if self.count <= 1:
            return np.full_like(self.mean, np.nan)
        return np.sqrt(self.squares / (self.count - 1))


NO_MOMENTS = Moments(0, np.zeros(0), np.zeros(0))


def moments_of(values: Floats) -> Moments:
    """Gives the moments over the last axis. Counting from the first value keeps a tiny spread about a huge mean."""
    with np.errstate(all="ignore"):
        departures = values - values[..., :1]
        offset = departures.mean(axis=-1)
        departures -= offset[..., None]
        departures *= departures
        return Moments(values.shape[-1], values[..., 0] + offset, departures.sum(axis=-1))


def joined_groups(parts: Iterable[Moments], position: int) -> list[Moments]:
    """Joins the parts that make up a whole group, and leaves the others. They are neighbours, from `position` on."""
    joined: list[Moments] = []
    waiting: list[Moments] = []
    for part in parts:
        waiting.append(part)
        position += part.count
        if position % GROUP_SIZE == 0:
            is_whole_group = sum(moments.count for moments in waiting) == GROUP_SIZE
            joined += [reduce(Moments.join, waiting)] if is_whole_group else waiting
            waiting = []
    return joined + waiting
