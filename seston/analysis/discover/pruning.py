"""Regresses one state's slopes on some terms, and prunes them by F tests, after Ulanowicz and others (1975)."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np
from scipy import special, stats

from seston.analysis.discover.findings import TermTest
from seston.arrays import Floats

# An equation, as the numbers of the terms that it keeps.
Kept = frozenset[int]
MOST_GREEDY_MOVES = 20_000
# Up to this many terms, every choice of them can be tested.
MOST_TERMS_TO_TRY_ALL = 12


def slopes_of(times: Floats, values: Floats) -> Floats:
    """Estimates the slope at each time as the plain mean of the slopes on either side. An end has only one side."""
    between = np.diff(values) / np.diff(times)
    return (np.append(between[0], between) + np.append(between, between[-1])) / 2


def exact(columns: Floats, slopes: Floats) -> Floats:
    """Gives the coefficients of least squares."""
    lengths = np.linalg.norm(columns, axis=0)
    return np.linalg.lstsq(columns / lengths, slopes)[0] / lengths


def greedy(columns: Floats, slopes: Floats, tolerance: float) -> Floats:
    """Gives the coefficients by Mobley's method, which stops once a move gains less than the tolerance.

    Each move changes the one coefficient that most narrows the angle between the fit and the slopes.
    """
    lengths = np.linalg.norm(columns, axis=0)
    coefficients = np.zeros(len(lengths))
    if not len(lengths):
        return coefficients
    unit_columns = columns / lengths
    unit_slopes = slopes / (np.linalg.norm(slopes) or 1)
    fit = np.zeros(len(slopes))
    for _ in range(MOST_GREEDY_MOVES):
        # The best that the fit so far and one column can do together is to project onto their plane.
        overlap = unit_columns.T @ fit / (fit @ fit or 1)
        orthogonal = unit_columns - np.outer(fit, overlap)
        squares = (orthogonal**2).sum(axis=0)
        projections = orthogonal.T @ unit_slopes
        moves = np.divide(projections, squares, out=np.zeros_like(projections), where=squares > 1e-14)
        gains = moves * projections
        best = int(np.argmax(gains))
        if gains[best] < tolerance:
            break
        coefficients *= 1 - moves[best] * overlap[best]
        coefficients[best] += moves[best]
        fit = unit_columns @ coefficients
    return coefficients * np.linalg.norm(slopes) / lengths


class Pruning:
    """The search for the terms that one state's equation can do without. Every test is against the full equation.

    `columns` holds the terms' values, as [row, term]. With a `tolerance`, the regression is greedy.
    """

    def __init__(
        self, terms: Sequence[str], columns: Floats, slopes: Floats, alpha: float, tolerance: float | None
    ) -> None:
        self.terms = terms
        self.coefficients = cache(self._regress)
        self._columns = columns
        self._slopes = slopes
        self._alpha = alpha
        self._tolerance = tolerance
        self._full = frozenset(range(len(terms)))
        self._degrees_of_freedom = len(slopes) - len(terms)
        # Whether each equation that the search tested has passed, in the order of the tests.
        self._tested: dict[Kept, bool] = {}
        self._search()

    def accepted(self) -> list[Kept]:
        """Gives the equations that were tested and passed, and the full one. The smallest comes first."""
        passed = [kept for kept, has_passed in self._tested.items() if has_passed]
        return self._ranked({self._full, *passed})

    def all_acceptable(self) -> list[Kept]:
        """Gives all equations that pass the test, if the terms are few enough, and otherwise those of `accepted`."""
        acceptable = set(self.accepted())
        if len(self._full) <= MOST_TERMS_TO_TRY_ALL:
            for size in range(len(self._full)):
                equations = map(frozenset, combinations(self._full, size))
                acceptable.update(filter(self._passes, equations))
        return self._ranked(acceptable)

    def tests(self) -> Iterator[TermTest]:
        """Describes the tests that were made. Their power is against the departure that was observed."""
        freedom = self._degrees_of_freedom
        for kept, has_passed in self._tested.items():
            deleted = sorted(self._full - kept)
            if not deleted:
                continue
            ratio = self._f_ratio(kept)
            critical = stats.f.isf(self._alpha, len(deleted), freedom)
            noncentrality = np.clip(len(deleted) * ratio, 1e-9, 1e6)
            yield {
                "deleted": [self.terms[term] for term in deleted],
                "F": ratio,
                "critical": float(critical),
                "p": self._p_value(kept),
                "power": float(stats.ncf.sf(critical, len(deleted), freedom, noncentrality)),
                "accepted": has_passed,
            }

    def _search(self) -> None:
        """Makes the tests, in the order of the paper."""
        # Each term is dropped alone, and then all that could go are dropped together.
        needed = frozenset(term for term in sorted(self._full) if not self._test(self._full - {term}))
        choices = [needed]
        # Terms are put back, one at a time, until some equation passes.
        while not (starts := list(filter(self._test, choices))):
            nearest = min(choices, key=self._residual_squares)
            choices = [nearest | {term} for term in sorted(self._full - nearest)]
        # More terms are dropped, one at a time, for as long as the equation passes.
        for kept in starts:
            while shorter := [kept - {term} for term in sorted(kept) if self._test(kept - {term})]:
                kept = min(shorter, key=self._residual_squares)

    def _regress(self, kept: Kept) -> Floats:
        """Gives the coefficients of all terms, with zero for those that are not kept."""
        terms = sorted(kept)
        coefficients = np.zeros(len(self.terms))
        if self._tolerance is None:
            coefficients[terms] = exact(self._columns[:, terms], self._slopes)
        else:
            coefficients[terms] = greedy(self._columns[:, terms], self._slopes, self._tolerance)
        return coefficients

    def _residual_squares(self, kept: Kept) -> float:
        squares = float(np.sum((self._slopes - self._columns @ self.coefficients(kept)) ** 2))
        return max(squares, 1e-20 * float(self._slopes @ self._slopes), 1e-300)  # Below that is rounding.

    def _f_ratio(self, kept: Kept) -> float:
        relative_rise = max(self._residual_squares(kept) / self._residual_squares(self._full) - 1, 0)
        return relative_rise * self._degrees_of_freedom / max(len(self._full - kept), 1)

    def _p_value(self, kept: Kept) -> float:
        return float(special.fdtrc(len(self._full - kept), self._degrees_of_freedom, self._f_ratio(kept)))

    def _passes(self, kept: Kept) -> bool:
        return kept == self._full or bool(self._p_value(kept) >= self._alpha)

    def _test(self, kept: Kept) -> bool:
        """Tells whether an equation passes, and records the test."""
        return self._tested.setdefault(kept, self._passes(kept))

    def _ranked(self, equations: set[Kept]) -> list[Kept]:
        return sorted(equations, key=lambda kept: (len(kept), self._residual_squares(kept), sorted(kept)))
