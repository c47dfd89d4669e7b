"""Models and data for the tests of `forecast`, `infer` and `hindcast`, and an exact Kalman filter."""

import numpy as np
from scipy import stats
from support import ROOT, model_file, write

CONSETT = ROOT / "benchmarks/models/consett.toml"
RICKER = """
    [forcing.e]
    default = 0
    noise = { sd = 0.3, correlation_time = 1e-6 }
    [pools]
    n = 7
    [pulses.generation]
    every = 1
    set = { n = "n * exp(3.8 - n + e)" }
    [observations]
    count = "poisson(10 * n)"
"""
# Euler's steps of this are linear and Gaussian: two states, a noise with memory, and an unknown drift.
LINEAR = """
    [parameters]
    error = 1
    drift = { distribution = "normal(0, 0.3)" }
    [forcing.wind]
    default = 0
    noise = { sd = 1, correlation_time = 2 }
    [pools]
    x = { initial = 3, signed = true }
    y = { initial = 0, signed = true }
    [processes]
    push = { rate = "wind + drift - 0.2 * x", change = { x = 1 } }
    follow = { rate = "0.5 * (x - y)", change = { y = 1 } }
    [observations]
    x = "normal(x, error)"
    sum = "normal(x + 2 * y, 2 * error)"
"""
BIRTHS = """
    [parameters]
    birth = 0.3
    arrivals = 4
    [populations]
    zoo = 40
    [processes]
    birth = { rate = "birth * zoo + arrivals", change = { zoo = 1 }, noise = 0.3 }
    death = { rate = "0.4 * zoo", change = { zoo = -1 } }
    [outcomes]
    many = "zoo > 60"
    [observations]
    count = "poisson(0.5 * zoo)"
"""


def table(name="samples.csv", **columns):
    """The first column is `time`, in days."""
    header = ",".join("time (days)" if key == "time" else key for key in columns)
    rows = (
        ",".join("NA" if cell != cell else str(cell) for cell in row) for row in zip(*columns.values(), strict=True)
    )
    return write(name, "\n".join([header, *rows]) + "\n")


def births(**settings):
    return model_file(BIRTHS, **{"step": 0.25, "save_every": 1} | settings)


def linear_filter(error, days, samples=None):
    """Of LINEAR. Without samples it simulates some, with `sum` on every third day only.

    Gives the samples as [day, observation], the log-likelihood, and the means and variances of (x, y, wind, drift).
    """
    kept, random = np.exp(-0.5), np.random.default_rng(5)
    step = np.array([[0.8, 0, 1, 1], [0.5, 0.5, 0, 0], [0, 0, kept, 0], [0, 0, 0, 1]])
    noise, sees, errors = np.diag([0, 0, 1 - kept**2, 0]), np.array([[1, 0, 0, 0], [1, 2, 0, 0]]), (error, 2 * error)
    mean, covariance = np.array([3.0, 0, 0, 0]), np.diag([0, 0, 1, 0.09])
    truth, total, found, moments = random.multivariate_normal(mean, covariance), 0.0, [], []
    for day in range(days):
        truth = step @ truth + np.sqrt(np.diag(noise)) * random.normal(size=4)
        mean, covariance = step @ mean, step @ covariance @ step.T + noise
        values = sees @ truth + random.normal(0, errors) + [0, np.nan if day % 3 else 0]
        found.append(values if samples is None else samples[day])
        for row, value, sd in zip(sees, found[-1], errors, strict=True):
            if not np.isnan(value):
                spread = row @ covariance @ row + sd**2
                total += stats.norm.logpdf(value, row @ mean, np.sqrt(spread))
                gain = covariance @ row / spread
                mean, covariance = mean + gain * (value - row @ mean), covariance - np.outer(gain, gain) * spread
        moments.append((mean, np.diag(covariance)))
    return np.array(found), total, *np.array(moments).swapaxes(0, 1)
