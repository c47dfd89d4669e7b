"""A drawn parameter follows its distribution's arguments, in a run that goes on from an earlier result."""

import numpy as np
import pytest
from scipy import stats
from support import assert_mean, model_file, write

import seston
from seston.model.distributions import KINDS

LOAD = """
    [parameters]
    mean_load = 10
    load = { distribution = "lognormal(log(mean_load), 0.2)" }
    [pools]
    p = 0
    [processes]
    inflow = { rate = "load - 0.1 * p", change = { p = 1 } }
    [outcomes]
    high = { value = "p > 80", after = 190 }
    [observations]
    seen = "lognormal(log(p), 0.05)"
"""
# A chain through a plain parameter, with a draw of no spread as in a fitted file, and one of each kind.
CHAINS = """
    [parameters]
    size = 2
    spread = 0
    top = { distribution = "normal(size, 0.1)" }
    twice = "2 * top"
    middle = { distribution = "uniform(twice, twice + size)" }
    copy = { distribution = "normal(middle, spread)" }
    apart = { distribution = "normal(0, 1)" }
    of_truncated_normal = { distribution = "truncated_normal(size, 1, 1, 2 * size)" }
    of_lognormal = { distribution = "lognormal(size, size / 4)" }
    of_beta = { distribution = "beta(size, 3)" }
    of_triangular = { distribution = "triangular(0, size, 6)" }
    [pools]
    p = 0
    [processes]
    inflow = { rate = "copy", change = { p = 1 } }
"""
DRAWN = ["top", "middle", "copy", "apart", "of_truncated_normal", "of_lognormal", "of_beta", "of_triangular"]
pytestmark = pytest.mark.filterwarnings("ignore:The outcome 'high' is tested only after")


@pytest.fixture
def spin_up():
    return seston.run(model_file(LOAD, duration=100), seed=1)


def chains(**options):
    return seston.run(model_file(CHAINS, duration=1), **{"seed": 1, "replicates": 50} | options)


def test_a_load_that_is_halved_is_half_in_every_replicate(spin_up):
    later = seston.run("model.toml", initial=spin_up, vary={"mean_load": [10, 5]}, seed=2)
    assert (later["load"][0] == spin_up["load"]).all()
    np.testing.assert_allclose(later["load"][1], spin_up["load"] / 2, rtol=1e-9)
    assert (later.high_time[1].notnull() == (spin_up["load"] > 16)).all()


def test_a_sweep_gives_each_replicate_its_own_arguments(spin_up):
    found = seston.limit(
        "model.toml", initial=spin_up, outcome="high", risk="10%", range={"mean_load": (1, 10)}, seed=2
    )
    assert found["value"] == pytest.approx(80 / np.quantile(spin_up["load"], 0.9), rel=0.02)
    ranked = seston.sensitivity(
        "model.toml", initial=spin_up, response="final(p)", ranges={"mean_load": (4, 6)}, method="poisson", seed=2
    )
    assert ranked["centre"] == pytest.approx(5 * float(spin_up["load"].mean()), rel=1e-3)


@pytest.mark.slow
def test_fit_and_infer_find_the_new_argument():
    first = seston.run(model_file(LOAD.replace("0.2)", "0.001)"), duration=100), seed=1, replicates=20)
    data = write("a.csv", "day,seen\n" + "".join(f"{100 + t},{50 + 50 * 0.9**t}\n" for t in (10, 20, 30, 40)))
    with pytest.warns(seston.SestonWarning, match="has not converged"):
        for command, more in ((seston.fit, {}), (seston.infer, {"iterations": 4, "replicates": 20})):
            found = command("model.toml", initial=first, data=data, fit={"mean_load": (1, 20)}, seed=1, **more)
            assert found["parameters"]["mean_load"] == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize("update", ["particle", "kalman"])
def test_what_a_filter_has_learnt_keeps_its_rank(update):
    model = model_file(LOAD, duration=100)
    data = write("a.csv", "day,seen\n50,120\n60,121")
    first = seston.forecast(model, data=data, horizon=1, update=update, seed=1)
    assert first["load"].mean() == pytest.approx(12, rel=0.03)
    later = seston.run(model, initial=first, parameters={"mean_load": 5}, seed=2, duration=1)
    np.testing.assert_allclose(later["load"], first["load"] / 2, rtol=1e-9)
    again = seston.forecast(model, initial=first, data=data, horizon=1, update=update, parameters={"mean_load": 5})
    np.testing.assert_allclose(again["load"], first["load"] / 2, rtol=1e-9)


def test_every_kind_and_every_chain_gives_what_the_first_seed_would_have_drawn():
    assert {kind for kind in KINDS if f'"{kind}(' in CHAINS} == KINDS.keys()
    first = chains(vary={"size": [2, 2.5]})
    same = chains(initial=first, seed=2)
    moved = chains(initial=first.sel(size=2.5), seed=2, parameters={"size": 3})
    fresh = chains(parameters={"size": 3})
    for name in DRAWN:
        assert (same[name] == first[name]).all(), name
        np.testing.assert_allclose(moved[name], fresh[name], rtol=1e-8, err_msg=name)


def test_a_parameter_follows_one_that_is_set_or_drawn_anew():
    first = chains(parameters={"twice": "3 * top"})
    rank = (first.middle - 3 * first.top) / 2
    later = chains(initial=first, seed=2, parameters={"twice": 7})
    np.testing.assert_allclose(later.middle, 7 + 2 * rank)
    later = chains(initial=first, seed=2, parameters={"twice": "3 * top"}, draw={"top": "uniform(8, 9)"})
    np.testing.assert_allclose(later["copy"], 3 * later.top + 2 * rank)
    with pytest.warns(seston.SestonWarning, match=r'add parameters=\{"twice": "3 \* top"\}'):
        chains(initial=first)


def test_a_value_without_a_rank_is_drawn():
    later = chains(initial=chains(), seed=2, replicates=2000, parameters={"spread": 1})
    assert_mean((later["copy"] - later.middle) ** 2, stats.norm.var())


def test_arguments_that_are_not_valid_are_refused_by_name():
    with pytest.raises(seston.InputError, match=r"normal needs finite arguments with sd >= 0.*This is replicate"):
        chains(initial=chains(), parameters={"spread": "top - 1.9"})


def test_a_value_that_took_the_place_of_a_distribution_is_not_forgotten():
    with pytest.warns(seston.SestonWarning, match=r'add parameters=\{"apart": 3\}'):
        chains(initial=chains(parameters={"apart": 3}))
