"""Binomial transfers and conveyors."""

import numpy as np
import pytest
from scipy import special, stats
from support import ERROR_RATE, METHODS, assert_mean, assert_moments, cli, model_file, model_of

import seston
from seston.stochastic.jit.compiler import compile_routine
from seston.stochastic.jit.sizes import BLOCK

RANDOM = METHODS[:3]
_QUANTILES = """
from seston.stochastic.jit.lanes import *
from seston.stochastic.sampling.binomial import store_binomials
def routine(counts, work, uniforms, trials, probabilities, length):
    for i in range(0, length, WIDTH):
        store_binomials(at(counts, 0, i), load(uniforms, 0, i), load(trials, 0, i), load(probabilities, 0, i), work)
    return 0
"""
SPLIT = """
    [parameters]
    n = 20
    a = 0.2
    b = 0.5
    [populations]
    eggs = "n"
    larvae = 0
    eaten = 0
    [pools]
    shells = 0
    [transfers]
    hatch = { from = "eggs", to = "larvae", probability = "a", at = 2.5, change = { shells = 0.5 } }
    raid = { from = "eggs", to = "eaten", probability = "b", at = 2.5 }
"""


def quantiles(uniforms, trials, probabilities):
    length = len(uniforms) + BLOCK
    arrays = [np.resize(np.array(values, float), length) for values in (uniforms, trials, probabilities)]
    routine = compile_routine(_QUANTILES, (*["float64*"] * 5, "int64"))
    counts = np.zeros(length)
    routine(counts, np.zeros(BLOCK), *arrays, len(uniforms))
    return counts[: len(uniforms)]


def test_counts_equal_the_inverse_distribution_function_even_close_to_its_steps():
    random = np.random.default_rng(1)
    size = 200_000
    trials = np.round(10 ** random.uniform(0, 7, size))
    small = 10 ** random.uniform(-5, np.log10(0.5), size)
    probabilities = np.where(random.random(size) < 0.5, small, 1 - small)
    distribution = stats.binom(trials, probabilities)
    counts = distribution.ppf(special.ndtr(random.uniform(-5, 5, size)))
    gaps = 10 ** random.uniform(-6, -0.1, size)
    above = (random.random(size) < 0.5) & (counts < trials)
    uniforms = distribution.cdf(counts) + np.where(
        above, gaps * distribution.pmf(counts + 1), -gaps * distribution.pmf(counts)
    )
    clear = np.abs(uniforms - distribution.cdf(counts)) > 1e-11
    assert clear.mean() > 0.8
    np.testing.assert_array_equal(
        quantiles(uniforms[clear], trials[clear], probabilities[clear]), (counts + above)[clear]
    )


@pytest.mark.parametrize(("trials", "probability"), [(1e20, 0.3), (1e14, 0.999), (1e20, 5e-20)])
def test_huge_counts_keep_their_mean_and_variance(trials, probability):
    counts = quantiles(np.random.default_rng(2).random(200_000), trials, probability)
    assert_moments((counts - trials * probability) / np.sqrt(trials * probability * (1 - probability)), 0, 1)


@pytest.mark.parametrize("method", RANDOM)
def test_transfers_from_one_source_share_a_multinomial_draw(method):
    end = seston.run(model_of(SPLIT), method=method, replicates=20_000, seed=1).isel(time=-1)
    assert (end.eggs + end.larvae + end.eaten == 20).all()
    assert (end.shells == end.larvae / 2).all()
    for name, probability in (("larvae", 0.2), ("eaten", 0.5), ("eggs", 0.3)):
        assert_moments(end[name], 20 * probability, 20 * probability * (1 - probability))
    assert_mean((end.larvae - 4) * (end.eaten - 10), -20 * 0.2 * 0.5)


@pytest.mark.parametrize("method", METHODS)
def test_probabilities_that_add_up_to_one_empty_the_source(method):
    options = {"draw": {"a": "uniform(0, 1)"}, "parameters": {"b": "1 - a"}, "vary": {"n": [1, 977, 3e18]}}
    result = seston.run(model_of(SPLIT), method=method, replicates=20, seed=1, **options)
    assert (result.eggs[..., -1] == 0).all()
    assert (result.eggs_extinction_time == 2.5).all()
    np.testing.assert_allclose((result.larvae + result.eaten)[:, 0, -1], result.n, rtol=1e-15)


@pytest.mark.parametrize("method", ["poisson", "ode"])
@pytest.mark.parametrize(("b", "message"), [(0.9, "leaving 'eggs' add up to 1.1"), (-0.1, "'raid' is negative")])
def test_impossible_probabilities_stop_the_run(method, b, message):
    assert message in cli("run", model_file(SPLIT), "--method", method, "--set", f"b={b}", code=1).stderr


def test_a_transfer_that_fires_often_within_a_step_draws_afresh():
    body = """
        populations = { x = 0, coin = 1, heads = 0 }
        processes.tick = { rate = 40, change = { x = 1 } }
        transfers.toss = { from = "coin", to = "heads", probability = 0.5, when = "x % 2 == 1 and x < 12" }
        pulses.refill = { when = "coin == 0", set = { coin = 1 } }
    """
    heads = seston.run(model_of(body, duration=1), method="exact", seed=1).heads.values[:, -1].astype(int)
    assert stats.chisquare(np.bincount(heads), 2000 * stats.binom.pmf(range(7), 6, 0.5)).pvalue > ERROR_RATE


BELT = """
    [populations]
    done = 0
    lost = 0
    [conveyors]
    belt = { transit = 4, leak = 0.6, to = "done", leak_to = "lost" }
    [pulses]
    load = { at = 1, change = { belt = 100 } }
"""


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [0.5, 1])
def test_a_conveyor_holds_each_for_its_transit_and_leaks_evenly(method, step):
    result = seston.run(model_of(BELT, step=step, save_every=1, duration=6), method=method, seed=1)
    staying = np.array([0, 1, 0.85, 0.7, 0.55, 0, 0])
    np.testing.assert_allclose((result.belt + result.done + result.lost)[:, 1:], 100)
    if method in RANDOM:
        assert_moments(result.belt[:, 2:5], 100 * staying[2:5], 100 * (staying * (1 - staying))[2:5])
        assert_moments(result.done[:, 5], 40, 24)
    else:
        np.testing.assert_allclose([*result.belt_mean, result.done_mean[5]], [*100 * staying, 40])
    assert (result.belt_extinction_time == 5).all()
    assert (result.done[:, 4] == 0).all()


def test_what_a_process_brings_boards_when_the_conveyor_next_moves():
    body = """
        dimensions.pipe = 2
        pools.out = { over = "pipe", initial = 0 }
        conveyors.delay = { over = "pipe", transit = [1, 3], every = 0.5, pool = true, to = "out", initial = [0, 6] }
        processes.inflow = { rate = "2 * (t < 1)", change = { delay = 1 } }
    """
    result = seston.run(model_of(body, step=0.5, duration=4), method="euler")
    assert result.out_mean.values.tolist() == [[0, 0, 0, 1, 2, 2, 2, 2, 2], pytest.approx([0, 1, 2, 3, 4, 5, 6, 7, 8])]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (BELT.replace("transit = 4", "transit = 2.5"), "times `every`"),
        (BELT.replace("belt = 100", "belt = -1"), "can only be added to"),
        (BELT.replace('to = "done"', 'to = "dune"'), "Did you mean 'done'"),
        (SPLIT.replace(", at = 2.5 }", " }"), "give a transfer either times"),
        (SPLIT.replace('raid = { from = "eggs"', 'raid = { from = "shells"'), "not a whole number"),
        (SPLIT.replace('to = "eaten"', 'to = "eggs"'), "Name each state once"),
    ],
)
def test_a_bad_transfer_or_conveyor_is_refused(body, message):
    assert message in cli("check", model_file(body), code=2).stderr
