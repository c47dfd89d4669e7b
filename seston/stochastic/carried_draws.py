"""Carries the drawn parameters of an earlier run into distributions whose arguments have changed.

Each replicate keeps its rank in the distribution. That needs no random numbers, so it holds under any seed, and for
values that a filter has selected or moved.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.model.distributions import Distribution
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.trees import Call
from seston.model.values import per_replicate_values
from seston.stochastic.initial import RowKey
from seston.stochastic.simulation import Simulation

# The kind of row that holds the value which a parameter had in the earlier run, if a distribution is made of it.
EARLIER = "earlier value"
# Arguments that differ by less than this share are the same, since they may have been worked out in another way.
SAME_ARGUMENT = 1e-12
# A rank stays this far from zero and one, where an unbounded distribution has no finite quantile.
LEAST_RANK = 2.0**-53


def carried_draws(
    simulation: Simulation,
    scenario: int,
    earlier: Mapping[RowKey, Floats],
    given: Mapping[str, Floats],
    draw: Callable[[Sequence[str]], dict[str, Floats]],
) -> dict[str, Floats]:
    """Gives the parameters that some replicates do not draw afresh: those `given`, and those of the `earlier` rows.

    `draw` gives the probabilities with which the replicates would draw some parameters.
    """
    model = simulation.model
    known = {name: earlier["constant", name] for name in model.drawn if ("constant", name) in earlier} | dict(given)
    before = {name: values for (kind, name), values in earlier.items() if kind == EARLIER}
    if not before:
        return known
    now: dict[str, Any] = simulation.constants(scenario) | known
    for name in simulation.layout.per_replicate_constants:
        if name not in known:
            now = per_replicate_values(model, [name], now, draw([name]))
            continue
        distribution = model.parameters[name].distribution
        if name in given or not (distribution and distribution.call.names):
            continue
        now[name] = known[name] = _moved(known[name], distribution, before, now, draw([name])[name])
        if not (simulation.nan_on_failure or np.isfinite(known[name]).all()):
            del known[name]  # To draw it fails too, with an error that names the cause.
    return known


def _moved(
    values: Floats, distribution: Distribution, before: Mapping[str, Any], now: Mapping[str, Any], fresh_ranks: Floats
) -> Floats:
    """Gives the values that have the same ranks `now`. One without a rank, as under an sd of 0, gets a fresh one."""
    call = distribution.call.tree
    assert isinstance(call, Call)
    with np.errstate(all="ignore"):
        old = [evaluate_arrays(tree, before) for tree in call.arguments]
        new = [evaluate_arrays(tree, now) for tree in call.arguments]
        unchanged = np.ones(len(values), bool)
        for old_argument, new_argument in zip(old, new, strict=True):
            unchanged &= np.isclose(old_argument, new_argument, rtol=SAME_ARGUMENT, atol=0)
        if unchanged.all():
            return values
        ranks = _ranks(str(call.operation), values, *old)
    ranks = np.where(np.isnan(ranks), fresh_ranks, np.clip(ranks, LEAST_RANK, 1 - LEAST_RANK))
    return np.where(unchanged, values, distribution.quantiles(ranks, now))


def _ranks(kind: str, values: Floats, *arguments: Any) -> Floats:
    """Gives the probability of a draw below each value. It is NaN where the distribution has only one value."""
    from scipy import stats  # It is slow to import.

    in_scipy: dict[str, Callable[..., Any]] = {
        "uniform": lambda low, high: stats.uniform(low, high - low),
        "normal": stats.norm,
        "truncated_normal": lambda mu, sd, low, high: stats.truncnorm((low - mu) / sd, (high - mu) / sd, mu, sd),
        "lognormal": lambda mu, sd: stats.lognorm(sd, scale=np.exp(mu)),
        "beta": stats.beta,
        "triangular": lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
    }
    return np.asarray(in_scipy[kind](*map(np.asarray, arguments)).cdf(values))
