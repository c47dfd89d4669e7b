"""Regresses one state's slopes on some terms, and prunes them by F tests, after Ulanowicz and others (1975)."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

import numpy as np
from scipy import special, stats

from seston.analysis.discover.findings import TermTest
from seston.arrays import Floats

Kept = frozenset[int]
MOST_MOVES = 20_000


def slopes_of(times: Floats, values: Floats) -> Floats:
    """The plain mean of the slopes on either side, and at an end the one that there is."""
    between = np.diff(values) / np.diff(times)
    return (np.append(between[0], between) + np.append(between, between[-1])) / 2


def exact(columns: Floats, slopes: Floats) -> Floats:
    lengths = np.linalg.norm(columns, axis=0)
    return np.linalg.lstsq(columns / lengths, slopes)[0] / lengths


def greedy(columns: Floats, slopes: Floats, tolerance: float) -> Floats:
    """Mobley's method: change the one coefficient that most narrows the angle between the fit and the slopes."""
    lengths = np.linalg.norm(columns, axis=0)
    x, y = columns / lengths, slopes / (np.linalg.norm(slopes) or 1)
    coefficients, fit = np.zeros(len(lengths)), np.zeros(len(y))
    for _ in range(MOST_MOVES if len(lengths) else 0):
        # The best that the fit so far and one column can do together is to project onto their plane.
        overlap = x.T @ fit / (fit @ fit or 1)
        fresh = x - np.outer(fit, overlap)
        squares, reach = (fresh**2).sum(axis=0), fresh.T @ y
        moves = np.divide(reach, squares, out=np.zeros_like(reach), where=squares > 1e-14)
        best = int(np.argmax(moves * reach))
        if moves[best] * reach[best] < tolerance:
            break
        coefficients *= 1 - moves[best] * overlap[best]
        coefficients[best] += moves[best]
        fit = x @ coefficients
    return coefficients * np.linalg.norm(slopes) / lengths


class Pruning:
    """Every test sets a reduced model against the full one."""

    def __init__(
        self, terms: Sequence[str], columns: Floats, slopes: Floats, alpha: float, tolerance: float | None
    ) -> None:
        """With a `tolerance`, regression is greedy."""
        self.terms, self._columns, self._slopes, self._alpha, self._tolerance = terms, columns, slopes, alpha, tolerance
        self.full, self._freedom = frozenset(range(len(terms))), len(slopes) - len(terms)
        self.coefficients = cache(self._coefficients)
        self._tested: dict[Kept, bool] = {}
        self._search()

    def _coefficients(self, kept: Kept) -> Floats:
        found, columns = np.zeros(len(self.terms)), self._columns[:, sorted(kept)]
        found[sorted(kept)] = (
            exact(columns, self._slopes) if self._tolerance is None else greedy(columns, self._slopes, self._tolerance)
        )
        return found

    def _squares(self, kept: Kept) -> float:
        squares = float(np.sum((self._slopes - self._columns @ self.coefficients(kept)) ** 2))
        return max(squares, 1e-20 * float(self._slopes @ self._slopes), 1e-300)  # Below that is rounding.

    def _ratio(self, kept: Kept) -> float:
        gained = max(self._squares(kept) / self._squares(self.full) - 1, 0)
        return gained * self._freedom / max(len(self.full - kept), 1)

    def _passes(self, kept: Kept) -> bool:
        return (
            kept == self.full or special.fdtrc(len(self.full - kept), self._freedom, self._ratio(kept)) >= self._alpha
        )

    def _test(self, kept: Kept) -> bool:
        return self._tested.setdefault(kept, self._passes(kept))

    def _search(self) -> None:
        """Each term alone; then all that could go, together, less those needed back; then more, one at a time."""
        choices = [frozenset(term for term in sorted(self.full) if not self._test(self.full - {term}))]
        while not (starts := list(filter(self._test, choices))):
            nearest = min(choices, key=self._squares)
            choices = [nearest | {term} for term in sorted(self.full - nearest)]
        for kept in starts:
            while passed := [kept - {term} for term in sorted(kept) if self._test(kept - {term})]:
                kept = min(passed, key=self._squares)

    def accepted(self) -> list[Kept]:
        """Of the models that were tested, and the full one; the smallest first."""
        return self._ranked({self.full, *(kept for kept, passed in self._tested.items() if passed)})

    def all_acceptable(self) -> list[Kept]:
        """Tested or not, where there are few enough terms to try every choice."""
        sizes = range(len(self.full) if len(self.full) <= 12 else 0)
        choices = (frozenset(kept) for size in sizes for kept in combinations(self.full, size))
        return self._ranked({*self.accepted(), *filter(self._passes, choices)})

    def _ranked(self, models: set[Kept]) -> list[Kept]:
        return sorted(models, key=lambda kept: (len(kept), self._squares(kept), sorted(kept)))

    def tests(self) -> Iterator[TermTest]:
        """The power is against the departure that was observed."""
        for kept, passed in self._tested.items():
            if deleted := sorted(self.full - kept):
                ratio, critical = self._ratio(kept), stats.f.isf(self._alpha, len(deleted), self._freedom)
                power = stats.ncf.sf(critical, len(deleted), self._freedom, np.clip(len(deleted) * ratio, 1e-9, 1e6))
                yield {
                    "deleted": [self.terms[term] for term in deleted],
                    "F": ratio,
                    "critical": float(critical),
                    "p": float(special.fdtrc(len(deleted), self._freedom, ratio)),
                    "power": float(power),
                    "accepted": bool(passed),
                }
