"""The step is judged with noise: in means, standard deviations, measures and probabilities."""

import json
from fractions import Fraction

import numpy as np
import pytest
from filtering import table
from scipy import linalg, stats
from support import ERROR_RATE, assert_moments, cli, cli_json, model_file, model_of, slow, warns_of, write

import seston
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.pilots import Pilots
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.scheduling.threads import Threads

# Arrivals and deaths in balance. The true variance is the mean, and a step h makes it 1 / (1 - h / 2) times that.
BALANCE = """
    parameters = { level = 10000 }
    populations.x = "level"
    processes.arrive = { rate = "level", change = { x = 1 } }
    processes.die = { rate = "x", change = { x = -1 } }
"""
LOGISTIC = """
    populations.n = 10
    processes.birth = { rate = "2 * n", change = { n = 1 } }
    processes.death = { rate = "n + n * n / 10", change = { n = -1 } }
"""
DECAY = """
    parameters.k = 0.3
    pools.x = 100
    processes.loss = { rate = "k * x", change = { x = -1 } }
    observations.x = "lognormal(log(x), 0.02)"
    measures.high = "time(x > 50)"
    outcomes.low = "x < 4"
"""


def balance(**settings):
    return model_file(BALANCE, **{"step": 0.25, "duration": 8, "save_every": 4} | settings)


def error_of(result):
    return seston.summary(result)["step_error"]


@pytest.mark.parametrize("pieces", [2, 8])
def test_a_step_in_pieces_has_its_own_distribution_and_follows_the_shorter_step(pieces):
    body = """
        forcing.wind = { default = 0, noise = { sd = 1, correlation_time = 20 } }
        populations = { few = 0, many = 0 }
        pools.gathered = 0
        let.blowing = { value = "wind", save = true }
        processes.a = { rate = 0.01, change = { few = 1 } }
        processes.b = { rate = 1e5, change = { many = 1 } }
        processes.c = { rate = 1, change = { gathered = 1 }, noise = 0.5 }
    """
    with Threads(1) as threads:
        pilots = Pilots(make_plan(model_of(body), Options(seed=1)).simulation, threads)
        coarse, fine = (run.saved[0, -1] for run in pilots.in_pairs(1, pieces, range(4000)))
    assert_moments(coarse.T, np.array([0.1, 1e6, 10, 0]), np.array([0.1, 1e6, 2.5, 1]))
    # These rates never change, so both runs have the very same events.
    assert coarse[:3] == pytest.approx(fine[:3], rel=1e-9)
    assert np.corrcoef(coarse[3], fine[3])[0, 1] > 0.99


def test_the_error_of_a_spread_is_found_where_the_mean_has_none():
    error = error_of(seston.run(balance(), replicates=100_000, keep=0, seed=1))
    assert (error["statistic"], error["quantity"], error["shown"]) == ("sd", "x", True)
    assert error["share"] == pytest.approx((1 - 0.25 / 2) ** -0.5 - 1, rel=0.25)
    assert error["bounds"]["mean"] < 1e-3


def test_a_tolerance_bounds_the_spread():
    settings = json.loads(seston.run(balance(), tolerance="1%", seed=1, replicates=2).settings)
    step = float(Fraction(settings["step"]))
    # The variance that the midpoint's step keeps in balance.
    variance = 2 * step / (1 - (1 - step + step**2 / 2) ** 2)
    assert settings["order"] == 2 and 0.001 < variance**0.5 - 1 < 0.01
    assert json.loads(seston.run(balance(), tolerance="1%", seed=2, replicates=50).settings)["step"] == settings["step"]


def extinct_by(time):
    """Solves the master equation of LOGISTIC."""
    counts = np.arange(60)
    rates = np.diag(2.0 * counts[:-1], 1) + np.diag((counts + counts**2 / 10)[1:], -1)
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[10, 0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*asked for more of", "ignore:Withdrawals from")
def test_a_tolerance_bounds_the_probability_of_a_small_populations_extinction():
    result = seston.run(
        model_of(LOGISTIC, step=0.2, duration=20, save_every=20), tolerance=0.01, replicates=200_000, seed=1
    )
    chance = stats.norm.isf(ERROR_RATE / 2) * 0.5 / 200_000**0.5
    assert float(result.n_extinction_probability[-1]) == pytest.approx(extinct_by(20), abs=0.01 + chance)


@pytest.mark.slow
def test_a_tolerance_allows_for_a_level_that_is_passed_between_two_steps():
    model = model_of(BALANCE + 'outcomes.low = "x < 80"', step=0.25, duration=8, save_every=8)
    result = seston.run(model, parameters={"level": 100}, tolerance=0.02, replicates=50_000, seed=1)
    counts = np.arange(80, 200)
    rates = np.diag(np.full(119, 100.0), 1) + np.diag(counts[1:], -1) - np.diag(100.0 + counts)
    chance = stats.norm.isf(ERROR_RATE / 2) * 0.5 / 50_000**0.5
    assert float(result.low_probability[-1]) == pytest.approx(1 - linalg.expm(8 * rates)[20].sum(), abs=0.02 + chance)


@pytest.mark.filterwarnings("ignore:.*asked for more of", "ignore:Withdrawals from")
@pytest.mark.parametrize("seed", [1, 2, slow(3), slow(4)])
def test_few_pilots_certify_nothing_that_they_cannot_tell(seed):
    model = model_of(LOGISTIC, step=0.2, duration=20, save_every=20)
    true_error = float(seston.run(model, replicates=50_000, seed=0).n_extinction_probability[-1]) - extinct_by(20)
    error = error_of(seston.run(model, replicates=200, seed=seed))
    assert error["bounds"]["probability"] > true_error > 0.03 and error["share"] > 0.03


def test_a_tolerance_bounds_a_measure():
    result = seston.run(model_of(DECAY), tolerance=0.01)
    assert float(result.high[0]) == pytest.approx(np.log(2) / 0.3, rel=0.01)
    assert not result.low_probability[-1]


def test_an_outcome_that_only_the_long_step_meets_is_named():
    error = error_of(seston.run(model_of(DECAY)))
    assert (error["statistic"], error["quantity"], error["share"]) == ("probability", "low", 1)


def test_python_and_the_command_give_the_same_estimate_unless_it_is_turned_off():
    assert cli_json("run", balance(), "--seed", 1)["step_error"] == error_of(seston.run(balance(), seed=1))
    assert "pairs of test runs leave room for up to" in " ".join(cli("summary", "model.nc").stdout.split())
    assert cli_json("run", balance(), "--no-step-check", "-o", "off.nc")["step_error"] is None
    assert error_of(seston.run(balance(), step_check=False)) is None


def test_what_was_not_looked_at_is_said(monkeypatch):
    seston.run(balance(), vary={"level": range(1000, 1020)}, replicates=4, output="many.nc")
    assert "looked at 16 of the 20 scenarios" in " ".join(cli("summary", "many.nc").stdout.split())
    monkeypatch.setattr("seston.ensembles.planning.step_error.pair_seconds", lambda *_: 100)
    seston.run(balance(), replicates=4, output="costly.nc")
    assert "Only the means were judged" in " ".join(cli("summary", "costly.nc").stdout.split())


def test_compare_judges_the_spread():
    check = seston.compare(balance(), seed=1)["step_check"]
    assert (check["verdict"], check["moved"], check["deterministic"]) == ("too long", ["x"], [])
    assert check["spread"]["x"] == pytest.approx((1 - 0.25 / 2) ** -0.5 - 1, rel=0.25)
    assert "puts the standard deviation of x off" in " ".join(cli("compare", balance(), "--seed", 1).stdout.split())
    assert seston.compare(balance(step=1 / 256), seed=1)["step_check"]["verdict"] == "short enough"


@pytest.mark.parametrize("command", [seston.fit, seston.infer])
def test_a_parameter_that_makes_up_for_the_step_gets_a_warning(command):
    days = np.arange(1, 11)
    options = {"data": table(time=days, x=100 * np.exp(-0.3 * days)), "fit": {"k": (0.05, 0.6)}, "seed": 1}
    with warns_of("The step of 1 day puts 'x' off by about 5.*, and k may make up for that"):
        findings = command(model_of(DECAY), **options)
    assert findings["step_error"]["bounds"]["mean"] > 0.05
    assert command(model_of(DECAY), **options, step_check=False)["step_error"] is None
    assert command(model_of(DECAY), **options, tolerance="0.1%")["parameters"]["k"] == pytest.approx(0.3, rel=0.005)


def test_limit_judges_the_step_at_its_answer():
    body = DECAY.replace("parameters.k = 0.3", 'parameters = { k = 0.001, first.distribution = "lognormal(4.6, 0.3)" }')
    model = model_of(body.replace("pools.x = 100", 'pools.x = "first"'))
    options = {"outcome": "low", "risk": 0.1, "range": {"k": (0.1, 0.5)}, "seed": 1}
    with warns_of("the step of 1 day changes the probability of low"):
        findings = seston.limit(model, **options)
    truth = (4.6 + 0.3 * stats.norm.ppf(0.1) - np.log(4)) / 10
    assert findings["upper"] < truth and findings["step_error"]["bounds"]["probability"] > 0.05
    assert seston.limit(model, **options, step=0.01)["value"] == pytest.approx(truth, rel=0.02)


def test_a_forecast_judges_the_step_from_where_its_samples_left_it():
    model = model_of(BALANCE + 'observations.x = "normal(x, 300)"', step=0.25, save_every=1)
    options = {"data": table(time=[1, 2.1], x=[10_000, 10_000]), "horizon": 6, "seed": 1, "replicates": 50_000}
    error = error_of(seston.forecast(model, **options))
    assert (error["statistic"], error["share"]) == ("sd", pytest.approx((1 - 0.25 / 2) ** -0.5 - 1, rel=0.4))
    assert error_of(seston.forecast(model, **options, step_check=False)) is None


def test_a_forecast_judges_the_step_under_every_member_of_its_weather():
    body = """
        forcing.w = { units = "1/day" }
        pools.x = 1
        processes.grow = { rate = "w * x", change = { x = 1 } }
        observations.x = "normal(x, 1)"
    """
    members = "".join(f"{day},{member},{w}\n" for day in (0, 9) for member, w in enumerate([1e-4, 0.9, 0.8]))
    options = {"data": table(time=[0], x=[1]), "horizon": 4, "replicates": 30, "seed": 1, "tolerance": 0.01}
    options["forcing"] = table("past.csv", time=[-1, 0], **{"w (1/day)": [1e-4, 1e-4]})
    options["weather"] = write("ahead.csv", "time (days),member,w (1/day)\n" + members)
    with warns_of("All replicates are alike"):
        result = seston.forecast(model_of(body, save_every=1), **options)
        fine = seston.forecast(model_of(body, save_every=1), **options | {"tolerance": None, "method": "ode"})
    assert float(result.x_mean[-1]) == pytest.approx(float(fine.x_mean[-1]), rel=0.01)


def test_pilots_with_unsound_draws_neither_hide_an_error_nor_make_one():
    body = BALANCE.replace("level = 10000", 'level = 10000, a.distribution = "normal(1, 1)"') + 'pools.y = "a"'
    options = {"replicates": 1, "seed": 2}
    assert error_of(seston.run(model_of(body, step=0.5, duration=8), **options))["bounds"]["sd"] > 0.15
    assert error_of(seston.run(model_of(body, step=0.5, duration=8), method="euler", **options))["share"] == 0


def test_a_spread_that_the_pilots_did_not_meet_is_not_certified():
    body = """
        populations.arrived = 0
        processes.arrive = { rate = 1e-5, change = { arrived = 1 } }
    """
    error = error_of(seston.run(model_of(body), replicates=200_000, keep=0, seed=1, output="rare.nc"))
    assert (error["share"], error["unjudged"], error["bounds"]["sd"]) == (None, ["arrived"], None)
    assert "did not meet the rare events" in " ".join(cli("summary", "rare.nc").stdout.split())


def test_a_short_bloom_in_a_long_run_is_judged():
    body = BALANCE.replace('x = "level"', "x = 0").replace('rate = "level"', 'rate = "level * (t >= 2) * (t < 7)"')
    error = error_of(seston.run(model_of(body, step=0.25, duration=2000, save_every=1), replicates=20, seed=1))
    assert error["bounds"]["sd"] > 0.05


def test_resumed_work_keeps_the_step_that_was_chosen_for_it(monkeypatch):
    options = {"tolerance": 0.01, "seed": 1, "replicates": 2, "output": "out.nc"}
    chosen = seston.run(balance(), **options).settings
    monkeypatch.setattr("seston.ensembles.planning.step_choice.MARGIN", 0.1)
    assert seston.run(balance(), **options, resume=True).settings == chosen


@pytest.mark.slow
def test_a_tolerance_allows_for_a_noisy_forcing_that_passes_a_level_between_two_steps():
    body = 'forcing.w = { default = 0, noise = { sd = 1, correlation_time = 5 } }\npools.x = 0\noutcomes.hot = "w > 2"'
    result = seston.run(model_of(body, save_every=10), tolerance=0.02, replicates=50_000, keep=0, seed=1)
    # The process on a fine grid, which is absorbed at the level.
    grid, gap = np.linspace(-6, 2, 800, endpoint=False, retstep=True)
    up, down = (0.2 / gap**2 + sign * 0.1 * grid / gap for sign in (-1, 1))
    rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    truth = 1 - (stats.norm.pdf(grid) * gap @ linalg.expm(10 * rates)).sum()
    chance = stats.norm.isf(ERROR_RATE / 2) * 0.5 / 50_000**0.5
    assert float(result.hot_probability[-1]) == pytest.approx(truth, abs=0.02 + chance)


@pytest.mark.slow
def test_a_tolerance_takes_the_first_order_where_the_second_fails_at_a_threshold():
    body = """
        pools.x = 0.2
        processes.grow = { rate = 1, change = { x = 1 } }
        processes.graze = { rate = "3 if x > 1 else 0", change = { x = -1 } }
        measures.above = "time(x > 1)"
    """
    assert float(seston.run(model_of(body, step=0.1), tolerance=0.01).above[0]) == pytest.approx(9.2 / 3, rel=0.01)


def test_the_exact_method_has_the_error_of_its_deterministic_processes():
    assert error_of(seston.run(model_of(DECAY), method="exact"))["bounds"]["mean"] > 0.05
    assert error_of(seston.run(balance(), method="exact", replicates=2, duration=0.25, save_every=0.25)) is None
