"""Intervals of `infer` and `hindcast` on made-up samples, whose true answer is known.

Each public function takes a seed, and gives the two ends of a 95 % interval and the truth.
"""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

import seston

TRAP = {
    "time_unit": "day",
    "step": 1,
    "duration": 8,
    "parameters": {"rate": {"distribution": "lognormal(2, 0.7)"}},
    "populations": {"caught": {"initial": 0, "extinction": False}},
    "processes": {"catching": {"rate": "rate", "change": {"caught": 1}, "noise": 0.4}},
    "observations": {"y": {"distribution": "poisson(caught + 0.5)", "reset": ["caught"]}},
}
ANOMALY = {
    "time_unit": "day",
    "step": 1,
    "duration": 12,
    "parameters": {"size": {"distribution": "lognormal(0, 0.7)"}},
    "forcing": {"anomaly": {"default": 0, "noise": {"sd": "size", "correlation_time": 3}}},
    "pools": {"unused": 1},
    "observations": {"y": "normal(anomaly, 0.1)"},
}
# The hindcast's samples have this mean and an sd of one. They are negative, so that no forecast takes logarithms.
LEVEL = -10.0
MODEL_BIAS = 0.7
BIASED = {
    "time_unit": "hour",
    "step": 1,
    "duration": 1,
    "pools": {"unused": 1},
    "observations": {"y": f"normal({LEVEL + MODEL_BIAS}, 1)"},
}
# The hours of the samples to fit the null forecasts to, and of those to score. All lie in one calendar month.
KNOWN_HOURS = np.arange(20)
SCORED_HOURS = np.arange(100, 160)


def infer_with_particles(seed: int) -> tuple[float, float, float]:
    """`infer` with particles: the rate of a noisy trap, from 8 counts."""
    return _inferred(TRAP, "rate", "particle", seed)


def infer_with_kalman(seed: int) -> tuple[float, float, float]:
    """`infer` with the Kalman update: the size of an anomaly, from 12 precise samples."""
    return _inferred(ANOMALY, "size", "kalman", seed)


def hindcast_of_independent_errors(seed: int) -> tuple[float, float, float]:
    """`hindcast`: a difference of scores, from 60 independent samples."""
    return _difference_from_climatology(0.0, seed)


def hindcast_of_autocorrelated_errors(seed: int) -> tuple[float, float, float]:
    """`hindcast`: a difference of scores, from 60 samples with an autocorrelation of 0.8."""
    return _difference_from_climatology(0.8, seed)


CASES = (infer_with_particles, infer_with_kalman, hindcast_of_independent_errors, hindcast_of_autocorrelated_errors)


def _inferred(model: dict[str, Any], name: str, update: str, seed: int) -> tuple[float, float, float]:
    """Draws the truth from the prior, and infers it from samples of one run."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", seston.SestonWarning)
        truth = seston.run(model, replicates=1, seed=seed + 10**6, workers=1).isel(realization=0, time=slice(1, None))
        samples = pd.DataFrame({"time (days)": truth.elapsed.values, "y": truth.y_observed.values})
        lower, upper = seston.infer(model, data=samples, update=update, seed=seed, workers=1)["intervals"][name]
    return lower, upper, float(truth[name])


def _difference_from_climatology(correlation: float, seed: int) -> tuple[float, float, float]:
    """Compares a biased model with the climatology. The truth is the difference of their expected scores."""
    shocks = np.random.default_rng(seed).normal(size=SCORED_HOURS[-1] + 1)
    shocks[1:] *= math.sqrt(1 - correlation**2)
    values = LEVEL + signal.lfilter([1], [1, -correlation], shocks)
    hours = np.append(KNOWN_HOURS, SCORED_HOURS)
    samples = pd.DataFrame({"time (hours)": hours, "y": values[hours]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", seston.SestonWarning)
        findings = seston.hindcast(BIASED, data=samples, since=SCORED_HOURS[0], leads=1, seed=seed, workers=1)
    (difference,) = (each for each in findings["differences"] if each["forecast"] == "climatology")
    known = values[KNOWN_HOURS]
    truth = _expected_crps(MODEL_BIAS, 1) - _expected_crps(known.mean() - LEVEL, known.std(ddof=1))
    assert difference["lower"] is not None and difference["upper"] is not None
    return difference["lower"], difference["upper"], truth


def _expected_crps(bias: float, sd: float) -> float:
    """Gives the mean score of a normal forecast of standard normal samples."""
    spread = math.hypot(sd, 1)
    return float(stats.foldnorm.mean(abs(bias) / spread, scale=spread) - sd / math.sqrt(math.pi))
