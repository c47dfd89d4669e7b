"""The second-order step, and the choice of a step for a tolerance."""

import json
import math

import numpy as np
import pytest
from support import assert_mean, cli, cli_json, model_file, model_of

import seston
from seston import InputError, SestonWarning

CYCLE = """
    populations = { prey = 1e12, predator = 3e11 }
    pools.food = 1e4
    let.mass = { value = "food + 1e-9 * (prey + predator)", save = true }
    processes.birth = { rate = "(1 + sin(t) / 2) * prey", change = { prey = 1, food = -1e-9 } }
    processes.eat = { rate = "2e-12 * prey * predator", change = { prey = -1, predator = 1 } }
    processes.die = { rate = "predator", change = { predator = -1, food = 1e-9 } }
"""
DIE_OFF = """
    parameters = { die_off = 0, afterwards = 0 }
    pools.zoo = 1000000
    processes.birth = { rate = "(0 if 20 <= t < 22 else 0.02) * zoo", change = { zoo = 1 } }
    processes.death.rate = "(die_off if 20 <= t < 22 else (0.02 if t < 20 else afterwards)) * zoo"
    processes.death.change = { zoo = -1 }
"""
LORENZ = """
    pools = { x = { initial = 1, signed = true }, y = { initial = 1, signed = true }, z = 1 }
    processes.a = { rate = "10 * (y - x)", change = { x = 1 } }
    processes.b = { rate = "x * (28 - z) - y", change = { y = 1 } }
    processes.c = { rate = "x * y - 8 / 3 * z", change = { z = 1 } }
"""


def worst_relative_error(result, right, names):
    return max(float(abs(result[f"{n}_mean"] - right[f"{n}_mean"]).max() / right[f"{n}_mean"].max()) for n in names)


@pytest.mark.parametrize("method", ["euler", "poisson", "normal"])
def test_the_error_of_the_mean_falls_with_the_square_of_the_step(method):
    model = model_of(CYCLE, save_every=1, order=2)
    right = seston.run(model, method="ode")
    runs = [seston.run(model, method=method, step=step, seed=1, replicates=32) for step in (0.1, 0.05, 0.025)]
    errors = [worst_relative_error(result, right, ["prey", "predator"]) for result in runs]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.15)
    assert runs[0].mass.values == pytest.approx(11_300, rel=1e-12)


def test_small_counts_stay_whole_and_positive_and_the_last_one_can_die():
    body = """
        populations = { x = 5, dead = 0 }
        processes.die = { rate = "0.5 * x if x >= 1 else 0", change = { x = -1, dead = 1 } }
        processes.fight = { rate = "0.1 * x * (x - 1)", change = { x = -1, dead = 1 } }
    """
    result = seston.run(model_of(body, step=0.25, duration=40), order=2, seed=1)
    assert (result.x % 1 == 0).all()
    assert (result.x >= 0).all()
    assert (result.x + result.dead == 5).all()
    assert result.x_extinction_probability[-1] == 1


def test_the_mean_meets_the_master_equation_where_the_first_order_does_not():
    body = """
        populations.x = 0
        processes = { a = { rate = 200, change = { x = 1 } }, b = { rate = "x", change = { x = -1 } } }
    """
    model = model_of(body, step=0.05, duration=1)
    right = 200 * (1 - math.exp(-1))
    assert_mean(seston.run(model, order=2, seed=1, replicates=4000).x[:, -1].values, right)
    assert seston.run(model, seed=1, replicates=4000).x_mean[-1] > right + 1


@pytest.mark.parametrize("tolerance", [0.01, "0.1%"])
def test_the_chosen_step_meets_the_tolerance_and_is_stored(tolerance):
    model = model_of(CYCLE, step=0.25, save_every=1)
    result = seston.run(model, tolerance=tolerance, seed=1, replicates=32)
    settings = json.loads(result.settings)
    assert settings["order"] == 2
    error = worst_relative_error(result, seston.run(model, method="ode"), ["prey", "predator"])
    assert settings["tolerance"] / 10 < error < settings["tolerance"]
    assert result.prey.equals(seston.run(model, order=2, step=settings["step"], seed=1, replicates=32).prey)


def test_a_step_that_does_is_left_as_it_is():
    model = model_of(CYCLE, step=0.0001, save_every=1, duration=2)
    chosen = seston.run(model, tolerance=0.01, seed=1, replicates=2)
    assert chosen.prey.equals(seston.run(model, seed=1, replicates=2).prey)


@pytest.mark.parametrize(("rate", "rest"), [(1.2, 0.02), (9, -0.98)])
def test_a_die_off_is_not_taken_for_an_extinction(rate, rest):
    # In the second case, every long step gives the same zero, and the true population grows back.
    parameters = {"die_off": rate, "afterwards": rest}
    result = seston.run(model_of(DIE_OFF, duration=40), parameters=parameters, tolerance="1%", method="euler")
    assert result.zoo_mean[-1] == pytest.approx(1e6 * math.exp(-2 * rate + 18 * (0.02 - rest)), abs=1e4)


def test_it_says_when_no_step_will_do(monkeypatch):
    monkeypatch.setattr("seston.ensembles.planning.step_choice.LONGEST_PILOT", 0.5)
    with pytest.warns(SestonWarning, match="No step that was tried meets the tolerance.*chaotic"):
        seston.run(model_of(LORENZ, step=0.01, duration=100, save_every=1), tolerance=0.01, method="euler")


@pytest.mark.parametrize(
    "options", [{"order": 3}, {"order": 2, "method": "exact"}, {"tolerance": 0.01, "method": "ode"}, {"tolerance": 5}]
)
def test_what_has_no_meaning_is_refused(options):
    with pytest.raises(InputError, match=r"`order`|`tolerance`"):
        seston.run(model_of(CYCLE), **options)


def test_the_command_line_and_the_report_state_the_error():
    path = model_file(CYCLE, step=0.01, save_every=1)
    estimate = cli_json("run", path, "--replicates", 4, "-o", "out.nc")["step_error"]
    true = worst_relative_error(
        seston.run(path, method="euler"), seston.run(path, method="ode"), ["prey", "predator", "food"]
    )
    assert estimate["share"] == pytest.approx(true, rel=0.1)
    sentence = f"has an estimated error of {100 * estimate['share']:.2g}% of the peak"
    assert sentence in cli("summary", "out.nc").stdout
    assert sentence in seston.report("out.nc")
