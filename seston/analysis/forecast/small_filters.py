"""Takes out the bias of the small filters that the rows of a posterior have.

A filter with few particles follows a surprising sample too little, unless it happened to have particles near it. Its
estimate of the likelihood is then high too. So weighing the filters by that estimate removes the bias, but would count
the samples twice in the parameters. The weights here are only the part of it that the parameters do not explain.
They come from the last sampling time alone, since earlier ones add more noise than they remove bias.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.history import History
from seston.arrays import Floats

# What the parameters do not explain counts as chance up to this many times the variance that the filters expect. They
# expect too little where they have few particles near a sample. Chosen on linear models.
MOST_CHANCE = 10


class LastSampling(NamedTuple):
    """How the filters met the last samples."""

    log_densities: list[float]
    # The variance that chance gives one of those.
    chance: float


def last_sampling(history: History, sizes: NDArray[np.int64], before: LastSampling | None) -> LastSampling | None:
    """Gives None unless there are several filters. `before` is of an earlier forecast that this one goes on from."""
    if history.posterior_rows is None:
        return None
    if not history.entries:
        return before if before and len(before.log_densities) == len(sizes) else None
    updated = history.entries[-1].updated
    if not np.isfinite(updated.log_densities).all():
        return None
    return LastSampling(updated.log_densities.tolist(), float(np.mean(1 / updated.effective - 1 / sizes)))


def weights_of_filters(rows: Floats, last: LastSampling | None) -> Floats:
    """Gives the weight of each filter. `rows` are their inferred parameters, as [parameter, filter]."""
    count = rows.shape[1]
    varying = rows[np.ptp(rows, axis=1) > 0]
    standard = (varying.T - varying.mean(axis=1)) / varying.std(axis=1)
    terms = np.column_stack([np.ones(count), standard, standard**2])
    if last is None or last.chance < 1e-9 or count < 2 * terms.shape[1]:
        return np.ones(count)
    unexplained = last.log_densities - terms @ np.linalg.lstsq(terms, last.log_densities)[0]
    by_chance = min(MOST_CHANCE * last.chance / max(unexplained.var(), 1e-300), 1.0)
    # Rounding keeps the last bits of the linear algebra, which differ between processors, from deciding a pick.
    return np.exp(by_chance * (unexplained - unexplained.max())).round(6)
