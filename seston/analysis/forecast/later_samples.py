"""Warns where samples that came after an inference say more than a forecast from its posterior can take from them."""

import numpy as np
from scipy import special

from seston.analysis.filtering.history import History
from seston.analysis.filtering.selection import SAME_TIME
from seston.analysis.variants import is_random_given
from seston.arrays import Floats
from seston.errors import warn
from seston.messages import command
from seston.stochastic.simulation import Simulation

# The probability with which samples that agree with the posterior are said not to.
FALSE_ALARMS = 0.01


def later_log_likelihoods(simulation: Simulation, history: History, before: list[float]) -> list[float]:
    """Gives each row's log-likelihood of the samples after the inference, or nothing if there are none.

    `before` is the same of an earlier forecast that this one goes on from.
    """
    until = simulation.model.inferred_until
    if until is None or history.posterior_rows is None:
        return []
    terms = [entry.updated.log_densities for entry in history.entries if entry.time > until * (1 + SAME_TIME)]
    if len(before) == history.posterior_rows:
        terms.append(np.array(before))
    # A row that could not give a sample has taken the place of another.
    return np.sum(np.nan_to_num(terms, neginf=0), axis=0).tolist() if terms else []


def warn_of_later_samples(simulation: Simulation, rows: Floats, log_likelihoods: list[float]) -> None:
    """Warns if the forecast cannot follow those samples. `rows` are its inferred parameters, as [parameter, row]."""
    if not log_likelihoods:
        return
    remedy = f"Run {command('infer')} again, with all the samples."
    if not is_random_given(simulation, simulation.model.inferred):
        warn(
            "Some samples are later than those of the posterior, and the forecast does not follow them. The model has "
            f"no noise that they could move, and a forecast does not learn its parameters again. {remedy}"
        )
    elif _disagree(rows, np.array(log_likelihoods)):
        warn(
            "The samples that are later than those of the posterior disagree with its parameters, which a forecast "
            f"does not learn again. So it may not follow those samples. {remedy}"
        )


def _disagree(rows: Floats, log_likelihoods: Floats) -> bool:
    """Tells whether weighing the rows would move the posterior out of itself.

    The weights themselves are too noisy, so their logarithms are regressed on the parameters.
    """
    count = len(log_likelihoods)
    varying = rows[np.ptp(rows, axis=1) > 0]
    if not 0 < len(varying) < count / 4:
        return False
    whitened = np.linalg.qr((varying.T - varying.mean(axis=1)) / varying.std(axis=1)).Q * np.sqrt(count)
    departures = log_likelihoods - log_likelihoods.mean()
    slopes = departures @ whitened / count
    if not slopes.any():
        return False
    along = whitened @ slopes / np.linalg.norm(slopes)
    curve = np.polynomial.Polynomial.fit(along, departures, 2)
    slope_variance = (departures - curve(along)).var() / count
    precision = 1 + max(-curve.deriv(2)(0.0), 0.0)
    squared_move = curve.deriv()(0.0) ** 2 / (precision**2 + slope_variance)
    return bool(squared_move > special.chdtri(len(varying), FALSE_ALARMS))
