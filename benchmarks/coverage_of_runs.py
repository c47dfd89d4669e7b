"""Runs and searches whose true answers are known. Each function makes one with a seed, for `interval_coverage.py`."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

import seston

QUIET = {"step_check": False, "workers": 1}
# A level rises at a drawn rate, so it is normal at any time.
LEVEL = {
    "time_unit": "day",
    "step": 1,
    "duration": 10,
    "parameters": {"rate": {"distribution": "normal(1, 0.5)"}, "extra": 0, "threshold": 22},
    "pools": {"x": {"initial": 0, "signed": True}},
    "processes": {"rise": {"rate": "rate + extra", "change": {"x": 1}}},
    "measures": {"last": {"value": "final(x)"}},
    "outcomes": {"high": "x > threshold"},
}
# Each individual dies at the rate `death`, so the time of extinction is the largest of five exponential ones.
DEATHS = {
    "time_unit": "day",
    "duration": 20,
    "parameters": {"death": 0.15},
    "populations": {"n": 5},
    "processes": {"die": {"rate": "death * n", "change": {"n": -1}}},
    "measures": {"left": {"value": "final(n)"}},
}


def extinct_by(time, death=0.15):
    return (1 - np.exp(-death * time)) ** 5


def from_keys(findings, truth, estimate, prefix=""):
    return findings[f"{prefix}lower"], findings[f"{prefix}upper"], truth, findings[estimate]


def deaths(seed, **options):
    return seston.summary(seston.run(DEATHS, method="exact", replicates=500, seed=seed, **QUIET, **options))


def probability(seed):
    """`run`: a probability"""
    return from_keys(deaths(seed)["outcomes"]["n_extinction"], extinct_by(20), "probability")


def median_time(seed):
    """A median time"""
    truth = -np.log(1 - 0.5**0.2) / 0.15
    return from_keys(deaths(seed)["outcomes"]["n_extinction"], truth, "median_time", "median_time_")


def mean_of_a_measure(seed):
    """The mean of a measure"""
    return from_keys(deaths(seed)["measures"]["left"], 5 * np.exp(-3), "mean")


def paired_change(seed):
    """The change from the first scenario"""
    outcome = deaths(seed, vary={"death": [0.15, 0.12]})["scenarios"][1]["outcomes"]["n_extinction"]
    return from_keys(outcome, extinct_by(20, 0.12) - extinct_by(20), "difference", "difference_")


def starts(seed, keep=100):
    return seston.run(LEVEL, keep=keep, seed=seed, **QUIET)


def after_starts(seed, **options):
    return seston.summary(seston.run(LEVEL, initial=starts(seed), replicates=2000, seed=seed, **QUIET, **options))


def probability_after_starts(seed):
    """`run --initial` with 100 starts for 2,000 replicates: a probability"""
    return from_keys(after_starts(seed)["outcomes"]["high"], stats.norm.sf(1.1, 1, 0.5), "probability")


def median_after_starts(seed):
    """A median time, after those starts"""
    outcome = after_starts(seed, parameters={"threshold": 16.005}, duration=20, step=0.01, save_every=1)["outcomes"][
        "high"
    ]
    return from_keys(outcome, 16.01, "median_time", "median_time_")


def measure_after_starts(seed):
    """The mean of a measure, after those starts"""
    return from_keys(after_starts(seed)["measures"]["last"], 20, "mean")


def change_after_starts(seed):
    """The change from the first scenario, after those starts"""
    outcome = after_starts(seed, vary={"extra": [0, 0.5]})["scenarios"][1]["outcomes"]["high"]
    return from_keys(outcome, stats.norm.sf(0.85, 1, 0.5) - stats.norm.sf(1.1, 1, 0.5), "difference", "difference_")


def probability_from_rows(seed):
    """`run` of a posterior with 1,000 rows, for 20,000 replicates"""
    rows = {"rate": np.random.default_rng(seed).normal(1, 0.5, 1000).tolist()}
    model = LEVEL | {"parameters": LEVEL["parameters"] | {"rate": {"distribution": "posterior"}}}
    result = seston.run(
        model | {"posterior": {"rows": rows}}, duration=20, replicates=20_000, keep=0, seed=seed, **QUIET
    )
    return from_keys(seston.summary(result)["outcomes"]["high"], stats.norm.sf(1.1, 1, 0.5), "probability")


def limit(seed):
    """`limit`"""
    truth = optimize.brentq(lambda death: extinct_by(20, death) - 0.1, 0.01, 0.2)
    question = {"outcome": "n_extinction", "risk": 0.1, "range": {"death": (0.01, 0.2)}}
    return from_keys(seston.limit(DEATHS, method="exact", seed=seed, **question, **QUIET), truth, "value")


def limit_after_starts(seed):
    """`limit --initial`, with 100 starts"""
    truth = 2.2 - 2 * stats.norm.isf(0.3, 1, 0.5)
    question = {"outcome": "high", "risk": 0.3, "range": {"extra": (-2, 2)}}
    return from_keys(seston.limit(LEVEL, initial=starts(seed), seed=seed, **question, **QUIET), truth, "value")


def rare(seed):
    """`rare`, at a probability of 3e-7"""
    model = {
        "time_unit": "day",
        "step": 1,
        "duration": 16,
        "populations": {"n": 0},
        "processes": {"arrive": {"rate": 0.25, "change": {"n": 1}}},
        "outcomes": {"many": "n >= 18"},
    }
    return from_keys(seston.rare(model, outcome="many", seed=seed, workers=1), stats.poisson.sf(17, 4), "probability")


def sobol(seed):
    """`sensitivity --sobol`: the first-order index of one factor in a product"""
    model = {"time_unit": "day", "step": 1, "duration": 1, "parameters": {"a": 1, "b": 1}, "pools": {"x": "a * b"}}
    ranges = {"a": (0, 1), "b": (0, 1)}
    findings = seston.sensitivity(model, response="final(x)", ranges=ranges, sobol=64, seed=seed, workers=1)
    index = next(row for row in findings["indices"] if row["term"] == "a")
    return from_keys(index, 3 / 7, "first_order", "first_order_")


def fitted_decay(seed, observations):
    model = {
        "time_unit": "day",
        "duration": 10,
        "parameters": {"loss": 0.3, "first": 100, "error": 0.3},
        "pools": {"x": "first"},
        "processes": {"decay": {"rate": "loss * x", "change": {"x": -1}}},
    }
    days = np.arange(1, 21) * 0.8
    values = 100 * np.exp(-0.3 * days + np.random.default_rng(seed).normal(0, 0.3, 20))
    fit = {"loss": (0.05, 1), "first": (10, 500)}
    if observations:
        model["observations"] = {"x": "lognormal(log(x), error)"}
        values = [f"{value}" if value > 5 else "<5" for value in values]
        fit["error"] = (0.05, 2)
    samples = pd.DataFrame({"time (days)": days, "x": values})
    findings = seston.fit(model, data=samples, fit=fit, log=not observations, method="ode", duration=16, **QUIET)
    return *findings["intervals"]["loss"], 0.3, findings["parameters"]["loss"]


def least_squares(seed):
    """`fit` by least squares: a rate of decay, from 20 samples"""
    return fitted_decay(seed, observations=False)


def maximum_likelihood(seed):
    """`fit` by likelihood: the same, with about 8 samples below a limit, and the scatter fitted too"""
    return fitted_decay(seed, observations=True)


CASES = (
    probability,
    median_time,
    mean_of_a_measure,
    paired_change,
    probability_after_starts,
    median_after_starts,
    measure_after_starts,
    change_after_starts,
    probability_from_rows,
    limit,
    limit_after_starts,
    rare,
    sobol,
    least_squares,
    maximum_likelihood,
)
