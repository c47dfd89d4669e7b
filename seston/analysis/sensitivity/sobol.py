"""Sobol's indices, from Saltelli's design."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats

RESAMPLES = 999


def sobol_indices(
    names: Sequence[str], evaluate: Callable[[Floats], Floats], samples: int, seed: int
) -> dict[str, Any]:
    """Gives the indices with their intervals. Those are the bootstrap's, which is cautious for a quasi-random sample.

    `evaluate` takes [factor, point], coded from -1 to 1. The number of base samples is rounded up to a power of two.
    """
    from scipy import stats  # It is slow to import.

    size = 2 ** (samples - 1).bit_length()
    factors = len(names)
    random = np.random.default_rng(seed)
    a, b = np.split(2 * stats.qmc.Sobol(2 * factors, rng=random).random(size).T - 1, 2)
    mixed = [np.where(np.arange(factors)[:, None] == factor, b, a) for factor in range(factors)]
    responses = evaluate(np.hstack([a, b, *mixed])).reshape(factors + 2, 1, size)

    def indices_of(chosen: NDArray[np.integer]) -> Floats:
        """Gives [order, factor], from some of the base samples."""
        part = responses[..., chosen].repeat(2, axis=1)  # SciPy fails on one response to one factor, so it gets two.
        indices = stats.sobol_indices(func={"f_A": part[0], "f_B": part[1], "f_AB": part[2:]}, n=size)
        return np.reshape([indices.first_order, indices.total_order], (2, 2, factors))[:, 0]

    resampled = [indices_of(random.integers(size, size=size)) for _ in range(RESAMPLES)]
    lower, upper = np.quantile(resampled, [0.025, 0.975], axis=0)
    by_suffix = {"": indices_of(np.arange(size)), "_lower": lower, "_upper": upper}
    rows: list[dict[str, Any]] = []
    for factor, name in enumerate(names):
        row: dict[str, Any] = {"term": name}
        for suffix, (first_order, total_order) in by_suffix.items():
            row[f"first_order{suffix}"] = float(first_order[factor])
            row[f"total_order{suffix}"] = float(total_order[factor])
        rows.append(row)
    return {"points": responses.size, "indices": sorted(rows, key=lambda row: row["total_order"], reverse=True)}
