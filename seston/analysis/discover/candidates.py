"""Integrates combinations of the states' equations, and chooses the one that follows the data best."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np

from seston.analysis.discover.findings import Candidates
from seston.analysis.discover.pruning import Pruning
from seston.analysis.discover.time_series import TimeSeries
from seston.arrays import Floats
from seston.errors import SimulationError
from seston.messages import option

MOST_CANDIDATES = 4096
# A candidate diverges when it goes this many times a state's range from the data.
DIVERGED = 1000

# For each state, the coefficients of all its terms. A term that was dropped has zero.
Candidate = dict[str, Floats]
# From some candidates, to each state's values at the times of the data, as [candidate, time].
Integrate = Callable[[Sequence[Candidate]], Mapping[str, Floats]]


def best_candidate(
    series: TimeSeries, prunings: Mapping[str, Pruning], integrate: Integrate
) -> tuple[Candidate, Candidates]:
    """Gives the candidate with the least BIC among those that follow the data, and counts what became of all.

    It first combines the equations that the pruning accepted. If none survives, it combines all that pass the F test.
    """
    observed = np.array(list(series.values.values()))
    rows = len(series.times)
    most_for_a_state = max(int(MOST_CANDIDATES ** (1 / len(prunings)) + 1e-9), 1)
    counts: Candidates = {"tried": 0, "diverged": 0, "strayed": 0}
    for equations_of in (Pruning.accepted, Pruning.all_acceptable):
        equations = [equations_of(pruning)[:most_for_a_state] for pruning in prunings.values()]
        combinations = [dict(zip(prunings, chosen, strict=True)) for chosen in product(*equations)]
        candidates = [
            {state: prunings[state].coefficients(kept) for state, kept in combination.items()}
            for combination in combinations
        ]
        term_counts = np.array([sum(map(len, combination.values())) for combination in combinations])
        with np.errstate(all="ignore"):
            # [candidate, state, time]
            residuals = np.stack(list(integrate(candidates).values()), axis=1) - observed
            bounded = (np.abs(residuals).max(axis=2) < DIVERGED * np.ptp(observed, axis=1)).all(axis=1)
            unexplained_shares = (residuals**2).mean(axis=2) / observed.var(axis=1)
            follows = bounded & (unexplained_shares < 1).all(axis=1)
            bic = rows * np.log(unexplained_shares + 1e-12).sum(axis=1) + math.log(rows) * term_counts
        counts["tried"] += len(candidates)
        counts["diverged"] += int((~bounded).sum())
        counts["strayed"] += int((bounded & ~follows).sum())
        if follows.any():
            return candidates[int(np.argmin(np.where(follows, bic, np.inf)))], counts
    raise SimulationError(
        f"None of the {counts['tried']} candidate models follows the data: {counts['diverged']} diverge, and "
        f"{counts['strayed']} do no better than a column's mean. Try other {option('terms')}, fewer "
        f"{option('columns')}, or a shorter stretch ({option('where')})."
    )
