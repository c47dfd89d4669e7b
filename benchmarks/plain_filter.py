"""A particle filter for Consett's measles, as one would write it in NumPy."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

BETA, RHO, ETA, PEOPLE, SIZE = 3.788052948, 0.0578516364, 0.5884615385, 38_000, 10


def consett(cases: NDArray[np.float64], count: int, seed: int) -> float:
    """Only the log-likelihood."""
    random, total = np.random.default_rng(seed), 0.0
    susceptible, infected = np.full(count, round(ETA * PEOPLE)), np.ones(count, int)
    for reported in cases:
        recovered = np.zeros(count, int)
        for _ in range(7):
            infections = random.binomial(susceptible, -np.expm1(-BETA * infected / (7 * PEOPLE)))
            recoveries = random.binomial(infected, -np.expm1(-2 / 7))
            susceptible, infected, recovered = (
                susceptible - infections,
                infected + infections - recoveries,
                recovered + recoveries,
            )
        odds = RHO * recovered / SIZE
        logs = special.xlogy(reported, odds) - (SIZE + reported) * np.log1p(odds)
        weights = np.exp(logs - logs.max())
        total += logs.max() + np.log(weights.mean()) - special.betaln(reported + 1, SIZE) - np.log(reported + SIZE)
        places = (np.arange(count) + random.random()) / count
        parents = np.searchsorted(weights.cumsum() / weights.sum(), places).clip(max=count - 1)
        susceptible, infected = susceptible[parents], infected[parents]
    return total
