"""Describes a posterior: how far to trust it, with warnings, and how it compares with its prior."""

import numpy as np

from seston.analysis.filtering.kalman import Kalman
from seston.analysis.infer.chains import CHAINS, PosteriorDraws
from seston.analysis.infer.diagnostics import is_like_prior, presses_on_prior
from seston.analysis.infer.findings import Diagnostics, Histogram
from seston.analysis.infer.priors import Priors
from seston.analysis.infer.tuner import TOO_NOISY, FilterTuner
from seston.arrays import Floats
from seston.ensembles.statistics.summary import json_number
from seston.errors import warn
from seston.messages import option

BINS = 60


def diagnose(
    priors: Priors, draws: PosteriorDraws, tuner: FilterTuner, log_likelihood_sd: float, filters: int
) -> Diagnostics:
    """Gives the diagnostics of an inference, and warns of each doubt."""
    names = priors.names
    mixing = draws.mixing
    by_name = dict(zip(names, draws.points.T, strict=True))
    uninformed = [name for name in names if is_like_prior(by_name[name])]
    at_edge = [name for name in names if presses_on_prior(by_name[name], bounded=priors.is_bounded(name))]
    collapsed = priors.collapsed(draws.points)
    if collapsed:
        warn(
            f"The inference has not converged: the interval of {', '.join(collapsed)} has no width, since the prior "
            "has no other value near what the data say. Give a wider prior, and one that is not a list of values."
        )
    if not mixing.converged:
        unsettled = ", ".join(np.array(names)[mixing.unsettled])
        warn(
            f"The inference has not converged after {draws.iterations} iterations, so do not trust its intervals. "
            f"The chains have not settled in {unsettled}. {_remedy(tuner, log_likelihood_sd)}"
        )
    is_accurate = tuner.refinement is None or tuner.refinement.is_accurate
    if tuner.refinement and not is_accurate:
        warn(
            "The inference has not converged, so do not trust its intervals. The Kalman likelihood still depends on "
            f"the size of the ensemble and on its random numbers: {tuner.size:,} members were checked against "
            f"{tuner.refinement.size:,}. Give more {option('replicates')}, or use fewer samples, such as weekly means."
        )
    if uninformed:
        warn(
            f"The data say almost nothing about {', '.join(uninformed)}: the posterior is much like the prior. "
            "So the prior decides the interval."
        )
    if at_edge:
        warn(
            f"The data push {', '.join(at_edge)} to the edge of the prior, which then decides the value. "
            "Widen the prior, or doubt the model or the units of the data."
        )
    return {
        "converged": mixing.converged and is_accurate and not collapsed,
        "effective_samples": dict(zip(names, mixing.effective.tolist(), strict=True)),
        "drift": dict(zip(names, mixing.drift.tolist(), strict=True)),
        "uninformed": uninformed,
        "at_prior_edge": at_edge,
        "update": tuner.update.name,
        "particles": tuner.size,
        "likelihood_sd": json_number(log_likelihood_sd),
        "chains": CHAINS,
        "iterations": draws.iterations,
        "acceptance": draws.acceptance,
        "filters": filters,
    }


def _remedy(tuner: FilterTuner, log_likelihood_sd: float) -> str:
    """Says what to try when the chains have not converged."""
    if log_likelihood_sd > 1.5 * TOO_NOISY and tuner.update is not Kalman:
        return (
            f"The filter's log-likelihood is too noisy (sd {log_likelihood_sd:.2g} with {tuner.size:,} particles). "
            f"Give more {option('replicates')}, use {option('update', Kalman.name)}, or give the model more noise or "
            "the samples heavier tails."
        )
    return f"Give more {option('iterations')} or narrower priors, or infer fewer parameters."


def histogram_of(prior: Floats, posterior: Floats, units: str) -> Histogram:
    """Bins the draws of a prior and its posterior, over no wider a range than lets the posterior's shape be seen."""
    low, middle, high = np.quantile(prior, [0.002, 0.5, 0.998])
    is_positive = min(prior.min(), posterior.min()) > 0
    log = bool(is_positive and high - middle > 2 * (middle - low))
    if log:
        prior = np.log(prior)
        posterior = np.log(posterior)
    first, last = np.quantile(posterior, [0.002, 0.998])
    prior_first, prior_last = np.quantile(prior, [0.002, 0.998])
    room = 2 * (last - first)
    ends = np.clip(prior_first, first - room, first), np.clip(prior_last, last, last + room)
    edges = np.histogram_bin_edges([], BINS, ends)
    return {
        "units": units,
        "log": log,
        "edges": (np.exp(edges) if log else edges).tolist(),
        "prior": (np.histogram(prior, edges)[0] / len(prior)).tolist(),
        "posterior": (np.histogram(posterior, edges)[0] / len(posterior)).tolist(),
    }
