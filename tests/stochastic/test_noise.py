"""Drawn parameters, environmental noise, and scenarios."""

import numpy as np
import pytest
from scipy import stats
from support import BIRTH_DEATH, ERROR_RATE, assert_mean, assert_moments, cli, cli_json, model_file, model_of

import seston

DRAWN = """
    [parameters]
    a = 1
    b = "2 * a"
    [pools]
    p = { initial = "b", signed = true }
    [processes]
    fill = { rate = "a", change = { p = 1 } }
"""
NOISY_FORCING = """
    [forcing.f]
    default = 10
    noise = {{ sd = {sd}, correlation_time = 2, kind = "{kind}" }}
    [pools]
    total = {{ initial = 0, signed = true }}
    [let]
    seen = {{ value = "f", save = true }}
    [processes]
    add = {{ rate = "f", change = {{ total = 1 }} }}
"""


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("uniform(2, 5)", stats.uniform(2, 3)),
        ("normal(1, 3)", stats.norm(1, 3)),
        ("lognormal(log(2), 0.5)", stats.lognorm(0.5, scale=2)),
        ("truncated_normal(1, 3, 0, 5)", stats.truncnorm(-1 / 3, 4 / 3, 1, 3)),
        ("truncated_normal(1, 1, 11, 12)", stats.truncnorm(10, 11, 1)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4)),
    ],
)
def test_drawn_values_follow_their_distribution_are_stored_and_are_used(text, distribution):
    result = seston.run(model_of(DRAWN), method="euler", draw={"a": text}, replicates=10_000, seed=1)
    assert stats.kstest(result.a, distribution.cdf).pvalue > ERROR_RATE
    np.testing.assert_allclose(result.p[:, -1], 12 * result.a)


def test_draws_are_the_same_under_every_method_and_independent_of_each_other():
    draw = {"a": "uniform(0, 1)", "b": "uniform(0, 1)"}
    euler, ode = (
        seston.run(model_of(DRAWN), method=method, draw=draw, replicates=count, seed=1)
        for method, count in (("euler", 5000), ("ode", 5))
    )
    np.testing.assert_allclose(ode.p, euler.p[:5])
    assert_mean((euler.a - 0.5) * (euler.b - 0.5), 0)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("birth=uniform(2, 1)", "low <= high"),
        ("birth=gauss(0, 1)", "no distribution 'gauss'"),
        ("birth=beta(1)", "write beta(a, b)"),
        ("start_count=normal(3, 3)", "This is replicate"),
    ],
)
def test_a_bad_draw_is_refused(flag, message):
    assert message in cli("run", model_file(BIRTH_DEATH), "--draw", flag, "--seed", 1, code=2).stderr


@pytest.mark.parametrize("method", ["euler", "poisson", "exact"])
@pytest.mark.parametrize("step", [0.25, 0.02])
def test_additive_noise_has_its_strength_and_memory_at_any_step(method, step):
    model = model_of(NOISY_FORCING.format(sd=3, kind="additive"), step=step, save_every=1)
    result = seston.run(model, method=method, replicates=20_000, seed=1)
    assert_moments(result.seen, 10, 9)
    assert_mean((result.seen[:, 3] - 10) * (result.seen[:, 5] - 10), 9 / np.e)
    assert_moments(result.total[:, -1], 100, 2 * 9 * 2 * (10 - 2 * (1 - np.exp(-5))))


def test_relative_noise_keeps_the_mean_and_the_sign():
    result = seston.run(
        model_of(NOISY_FORCING.format(sd=0.5, kind="relative")), method="euler", replicates=20_000, seed=1
    )
    assert_moments(result.seen, 10, 25)
    assert result.seen.min() > 0


def test_ode_says_that_it_leaves_noise_out():
    with pytest.warns(seston.SestonWarning, match="leaves out the noise on f"):
        result = seston.run(model_of(NOISY_FORCING.format(sd=3, kind="additive")), method="ode")
    assert result.total.values[:, -1] == pytest.approx([100])


@pytest.mark.parametrize("method", ["poisson", "exact"])
def test_each_scenario_of_a_grid_is_the_run_with_its_values(method):
    model = model_of(BIRTH_DEATH, step=0.1)
    options = {"replicates": 200, "seed": 1, "method": method}
    grid = seston.run(model, vary={"birth": [0.2, 0.1], "start_count": [3, 5, 9]}, **options)
    alone = seston.run(model, parameters={"birth": 0.1, "start_count": 5}, **options)
    assert grid.x.dims == ("birth", "start_count", "realization", "time")
    for name in alone.data_vars:
        np.testing.assert_array_equal(grid[name].sel(birth=0.1, start_count=5), alone[name])


def test_shared_numbers_sharpen_a_difference():
    model = model_file(BIRTH_DEATH, step=0.1)
    findings = cli_json("run", model, "--vary", "death=0.3,0.31", "--seed", 1)
    first, second = (scenario["outcomes"]["x_extinction"] for scenario in findings["scenarios"])
    assert second["difference"] == pytest.approx(second["probability"] - first["probability"])
    assert 0 < second["difference_lower"] < second["difference_upper"] < first["upper"] - first["lower"]
    assert "death=0.31" in cli("summary", "model.nc").stdout
