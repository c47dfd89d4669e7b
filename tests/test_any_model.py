"""What must hold for any model, on random ones. SESTON_TEST_MODELS says how many `make test-all` tries."""

import os

import numpy as np
import pytest
from random_models import PER_DAY, TALLIES, firings, random_model
from scipy import stats
from support import slow

import seston

SEEDS = [0, 1, *map(slow, range(2, int(os.environ.get("SESTON_TEST_MODELS", "8"))))]
STATES = ["a", "b", "belt", "reserve", "p", "q", "u", *TALLIES]
# The chance that one model fails the statistical check although all is well.
ERROR_RATE = 1e-5


def run(model, method, **options):
    return seston.run(model, method=method, seed=1, **{"replicates": 140} | options)


def means(result):
    return np.vstack([result[f"{name}_mean"].values for name in STATES])


@pytest.mark.filterwarnings("ignore:.*the conveyor 'belt' delivers")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_model(seed):
    # The checks share a test, so that one process compiles the model once.
    model = random_model(seed)
    results = {method: run(model, method) for method in ("poisson", "exact", "euler", "ode")}
    counts = {name: firings(model.document.tables["pulses"][name]) for name in TALLIES}
    for method, result in results.items():
        assert {name: result[f"{name}_mean"].values.tolist() for name in TALLIES} == counts, method
        check_totals(result)
        check_settings_change_nothing(seed, method, result)
        assert result.gate_mean.equals(results["ode"].gate_mean), method
        assert np.allclose(result.open_time, results["ode"].open_time[0], atol=1e-9, equal_nan=True), method
    check_euler_converges(model, results["ode"])
    check_poisson_converges(model)


def check_totals(result):
    np.testing.assert_allclose(result.heads, 1075, rtol=1e-9)
    np.testing.assert_allclose(result.mass, 10, rtol=1e-9)


def check_settings_change_nothing(seed, method, result):
    tolerance = 1e-6 if method == "ode" else 1e-9
    close = {"rtol": tolerance, "atol": tolerance, "err_msg": method}
    other = run(random_model(seed), method, save_every=1.5, keep=0, workers=1)
    np.testing.assert_allclose(means(other), means(result.sel(time=other.time)), **close)
    np.testing.assert_allclose(other.b_quantile, result.b_quantile.sel(time=other.time), **close)
    unit = ("hour", "minute")[seed % 2]
    other = run(random_model(seed, unit), method)
    np.testing.assert_allclose(means(other), means(result), **close)
    np.testing.assert_allclose(other.gate_mean, result.gate_mean, **close)
    np.testing.assert_allclose(other.open_time / PER_DAY[unit], result.open_time, **close)


def check_euler_converges(model, ode):
    coarse, fine = (np.abs(means(run(model, "euler", step=step)) - means(ode)).max() for step in (0.01, 0.001))
    assert fine < coarse / 7


def check_poisson_converges(model):
    """Compares `poisson` with `exact`, at a step whose error is far below the random one."""
    count = 1000
    leaping, exact = (run(model, method, step=0.002, replicates=count, keep=0) for method in ("poisson", "exact"))
    for name in ("a", "b", "belt", "reserve"):
        gap = np.abs(leaping[f"{name}_mean"] - exact[f"{name}_mean"])
        error = np.hypot(leaping[f"{name}_sd"], exact[f"{name}_sd"]) / np.sqrt(count)
        assert (gap <= stats.norm.isf(ERROR_RATE / 2 / (5 * 13)) * error + 1e-9).all(), name
