"""How much replicates are worth when they come in groups, whose members are not independent of each other.

Replicates form a group if they share a row of a posterior, a start, an ancestor in a filter, or their weather.
The variance of a mean then comes from the scatter between the groups, as in a survey that samples clusters.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from seston.arrays import Floats
from seston.io.results.reading import Result
from seston.io.results.stored_groups import read_inflation, read_labels

# Each replicate's group, under each kind of grouping.
Labels = Mapping[str, NDArray[np.int64]]
# The probability with which groups that do not differ are said to.
FALSE_ALARMS = 1e-4


class Grouping:
    """One way in which the replicates fall into groups."""

    def __init__(self, labels: NDArray[Any]) -> None:
        _, self.members, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        self.count = len(sizes)
        self._sizes = sizes.astype(float)
        self._order = np.argsort(self.members, kind="stable")
        self._firsts = sizes.cumsum() - sizes
        shares = sizes / len(labels)
        # As many groups of equal size would give a mean of the same precision.
        self.effective = float(1 / (shares**2).sum())
        # The largest groups decide the estimate of a variance, so it has fewer degrees of freedom if they are few.
        self.freedom = max(float((shares**2).sum() ** 2 / (shares**4).sum()) - 1, 1.0)
        # A large group draws the mean towards itself, and so seems nearer than it is (Bell and McCaffrey 2002).
        with np.errstate(divide="ignore"):
            self._weights = 1 / (1 - shares) / len(labels) ** 2

    def lies_within(self, other: "Grouping") -> bool:
        """Tells whether each of its groups is part of one of the other's."""
        return len(np.unique(self.members * other.count + other.members)) == self.count

    def variance_of_mean(self, values: NDArray[Any]) -> Floats:
        """Estimates the variance of the mean of [..., replicate]. One group alone gives infinity."""
        if self.count == 1:
            return np.full(values.shape[:-1], np.inf)
        departures = values - values.mean(axis=-1, keepdims=True)
        sums = np.add.reduceat(departures[..., self._order], self._firsts, axis=-1)
        return (sums**2 * self._weights).sum(axis=-1)

    def matters_to(self, values: NDArray[Any]) -> bool:
        """Tells whether the groups surely differ in these values, which one group alone cannot rule out."""
        if self.count == 1:
            return True
        by_chance = special.chdtri(self.freedom, FALSE_ALARMS) / self.freedom
        return bool(self.variance_of_mean(values) > by_chance * values.var(ddof=1) / len(values))

    def variances_of_shares(self, order: NDArray[np.intp]) -> Floats:
        """Gives `variance_of_mean` of the hits, from none on, as the replicates become hits in this order."""
        if self.count == 1:
            return np.full(len(order) + 1, np.inf)
        groups = self.members[order]
        # For each replicate: how many of its own group become hits before it.
        by_group = np.argsort(groups, kind="stable")
        earlier_hits = np.empty(len(order))
        earlier_hits[by_group] = np.arange(len(order)) - self._firsts[groups[by_group]]
        # Each group adds its weight times (hits - share * size) squared, and the three terms of that are summed apart.
        squares = np.append(0, (self._weights[groups] * (2 * earlier_hits + 1)).cumsum())
        products = np.append(0, (self._weights * self._sizes)[groups].cumsum())
        shares = np.arange(len(order) + 1) / len(order)
        return np.maximum(squares - 2 * shares * products + shares**2 * (self._weights * self._sizes**2).sum(), 0)


class Variance(NamedTuple):
    """The estimated variance of a mean, and the degrees of freedom of that estimate."""

    value: Floats
    freedom: Floats

    @property
    def half_width(self) -> Floats:
        """How far the mean's 95 % interval reaches to either side."""
        return special.stdtrit(self.freedom, 0.975) * np.sqrt(self.value)


class IndependentGroups:
    """All the groupings of some replicates. Without any, each replicate stands alone.

    `inflation` multiplies every variance, for an error that all replicates share.
    """

    def __init__(self, replicates: int, labels: Labels | None = None, inflation: float = 1.0) -> None:
        self.replicates = replicates
        self.labels = dict(labels or {})
        self.inflation = inflation
        self.groupings: dict[str, Grouping] = {}
        every = {kind: Grouping(values) for kind, values in self.labels.items()}
        for kind, grouping in sorted(every.items(), key=lambda item: item[1].count):
            # The scatter between larger groups includes that between their parts.
            is_counted = any(grouping.lies_within(larger) for larger in self.groupings.values())
            if grouping.count < replicates and not is_counted:
                self.groupings[kind] = grouping

    @property
    def are_single(self) -> bool:
        """Whether all replicates are independent."""
        return not self.groupings and self.inflation == 1

    @property
    def counts(self) -> dict[str, int]:
        """The number of groups, under each kind of grouping that widens the intervals."""
        return {kind: grouping.count for kind, grouping in self.groupings.items()}

    @property
    def least_size(self) -> float:
        """How many independent replicates they are worth, if the members of a group always agree."""
        if not self.groupings:
            return self.replicates / self.inflation
        worth = 1 / sum(1 / grouping.effective for grouping in self.groupings.values())
        return max(min(worth, self.replicates / self.inflation), 1.0)

    def variance_of_mean(self, values: NDArray[Any]) -> Variance:
        """Estimates the variance of the mean of [..., replicate]."""
        if self.replicates == 1:
            unknown = np.full(values.shape[:-1], np.nan)
            return Variance(unknown, unknown)
        between = [grouping.variance_of_mean(values) for grouping in self.groupings.values()]
        return self._joined(values.var(axis=-1, ddof=1) / self.replicates, between)

    def effective_size(self, values: NDArray[Any]) -> Floats:
        """Gives how many independent replicates would estimate a mean as well. The values are 0, 1 or -1."""
        if self.are_single or self.replicates == 1:
            return np.full(values.shape[:-1], float(self.replicates))
        values = values.astype(float)
        alone = values.var(axis=-1, ddof=1) / self.replicates
        between = [grouping.variance_of_mean(values) for grouping in self.groupings.values()]
        return self._effective_size(alone, between, np.count_nonzero(values, axis=-1))

    def effective_sizes_by_hits(self, times: Floats, hits: NDArray[np.intp]) -> Floats:
        """Gives `effective_size` for an outcome with these first times, at the moments when it has had so many hits."""
        if self.are_single or self.replicates == 1:
            return np.full(hits.shape, float(self.replicates))
        order = np.argsort(times, kind="stable")
        shares = hits / self.replicates
        alone = shares * (1 - shares) / (self.replicates - 1)
        between = [grouping.variances_of_shares(order)[hits] for grouping in self.groupings.values()]
        return self._effective_size(alone, between, hits)

    def _joined(self, alone: Floats, between: list[Floats], rarer: ArrayLike = math.inf) -> Variance:
        """Adds what each grouping shows beyond independent replicates, with Satterthwaite's degrees of freedom.

        Of a share, `rarer` counts the hits or the misses. A variance that rests on few of them has fewer degrees.
        """
        excesses = [np.maximum(variance - alone, 0) for variance in between]
        total = alone * self.inflation + sum(excesses)
        doubt = np.zeros(np.shape(total))
        with np.errstate(all="ignore"):
            for excess, grouping in zip(excesses, self.groupings.values(), strict=True):
                independent_hits = np.multiply(rarer, alone / (alone + excess))
                doubt += (excess / total) ** 2 / np.fmin(grouping.freedom, 1 + independent_hits)
            return Variance(total, np.fmin(self.replicates - 1.0, 1 / doubt))

    def _effective_size(self, alone: Floats, between: list[Floats], hits: NDArray[np.intp]) -> Floats:
        """Gives Korn and Graubard's (1998) effective sample size, but a smaller one where the hits are few.

        Without hits, nothing shows that a group's members ever disagree, and the groups are all that counts. Each hit
        is evidence that they do.
        """
        rarer = np.minimum(hits, self.replicates - hits)
        if_independent = Variance(alone, np.array(self.replicates - 1.0))
        with np.errstate(all="ignore"):
            narrowing = if_independent.half_width / self._joined(alone, between, rarer).half_width
        worth = np.where(alone > 0, self.replicates * narrowing**2, 0)
        return np.clip(worth, self.least_size, np.minimum(self.least_size * (1 + rarer), self.replicates))


def stored_groups(result: Result) -> IndependentGroups:
    """Gives the groups of the replicates that a result holds."""
    return IndependentGroups(result.shape("realization")[0], read_labels(result), read_inflation(result))
