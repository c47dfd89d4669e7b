"""White noise on rates. A process with white noise runs on a clock of its own, whose time is a gamma process."""

import numpy as np
import pytest
from scipy import linalg, special, stats
from support import ERROR_RATE, assert_mean, assert_moments, assert_share, model_file, model_of, slow, warns_of

import seston

ARRIVALS = """
    [populations]
    x = 0
    [pools]
    load = 0
    [processes]
    arrival = { rate = 20, change = { x = 1 }, noise = 0.5 }
    loading = { rate = 2, change = { load = 1 }, noise = 1.5 }
"""
DEATHS = """
    parameters = { first = 1e6, sd = 0.5, arrivals = 0 }
    populations.x = "first"
    processes.death = { rate = "x", change = { x = -1 }, noise = "sd" }
    processes.arrival = { rate = "arrivals", change = { x = 1 } }
"""
# Each of these ways to lose prey has another shape, and two of them have noise.
PREY = """
    populations = { prey = { initial = 12, extinction = false }, eaten = 0, dead = 0 }
    [processes]
    predation = { rate = "4 * prey / (3 + prey)", change = { prey = -1, eaten = 1 }, noise = 1 }
    fights = { rate = "0.04 * prey * (prey - 1)", change = { prey = -2, dead = 2 }, noise = 1.5 }
    death = { rate = "0.2 * prey", change = { prey = -1, dead = 1 } }
"""
POOLS = """
    pools = { linear = 1, square = 1, saturating = 1, by_change = 1, backwards = 1, upper = 1, lower = 0 }
    [processes]
    linear = { rate = "linear", change = { linear = -1 }, noise = 1 }
    square = { rate = "square ^ 2", change = { square = -1 }, noise = 1 }
    saturating = { rate = "saturating / (0.5 + saturating)", change = { saturating = -1 }, noise = 1 }
    by_change = { rate = 1, change = { by_change = "-by_change" }, noise = 1 }
    backwards = { rate = "-backwards", change = { backwards = 1 }, noise = 1 }
    mixing = { rate = "lower - upper", change = { upper = 1, lower = -1 }, noise = 1 }
"""
STEPPED = [("poisson", 1), ("poisson", 2), slow("normal", 1), ("euler", 1), slow("euler", 2)]


def at_end(body, *, duration, step, replicates=20_000, **options):
    model = model_of(body, duration=duration, save_every=duration, step=step)
    return seston.run(model, replicates=replicates, seed=1, **options).isel(time=-1)


def mean_survival(hazard, sd, time):
    """The mean of exp(-hazard × clock), which is the Laplace transform of a gamma distribution."""
    return (1 + hazard * sd**2) ** (-time / sd**2)


def with_noise(generator, sd):
    """The generator of a Markov chain that runs on a gamma clock."""
    return -linalg.logm(np.eye(len(generator)) - sd**2 * generator).real / sd**2


def losses(rates, size):
    """The generator of a chain on 0, 1, 2, ... that loses `size` at a time."""
    return np.diag(rates[size:], -size) - np.diag(rates)


@pytest.mark.parametrize(
    ("method", "step", "order"), [("poisson", 2, 1), ("poisson", 0.02, 1), ("poisson", 0.5, 2), ("exact", 0.4, 1)]
)
def test_white_noise_is_as_strong_at_any_step(method, step, order):
    result = at_end(ARRIVALS, duration=4, step=step, method=method, order=order)
    assert_moments(result.x, 80, 80 + 20**2 * 0.5**2 * 4)
    assert stats.kstest(result["load"], stats.gamma(4 / 1.5**2, scale=2 * 1.5**2).cdf).pvalue > ERROR_RATE


@pytest.mark.parametrize(("method", "order"), STEPPED)
def test_a_burst_of_deaths_is_a_hazard(method, order):
    result = at_end(DEATHS, duration=4, step=0.01, replicates=8000, method=method, order=order)
    mean = 1e6 * mean_survival(1, 0.5, 4)
    assert mean == pytest.approx(28_147, abs=1)
    assert_moments(result.x, mean, 1e12 * mean_survival(2, 0.5, 4) - mean**2)
    assert result.x.min() > 0
    assert not result.x_cuts.any()


def test_the_last_few_die_out_as_often_as_in_pomp():
    result = at_end(DEATHS, duration=1, step=0.005, parameters={"first": 5, "sd": 1.5})
    survivors = np.arange(6)
    extinct = np.sum((-1) ** survivors * special.comb(5, survivors) * mean_survival(survivors, 1.5, 1))
    assert_share(result.x == 0, extinct)


@pytest.mark.parametrize(("order", "step"), [(1, 0.05), (2, 0.1)])
def test_bursts_keep_the_balance_with_arrivals_at_a_long_step(order, step):
    parameters = {"first": 1000, "arrivals": 1000}
    result = at_end(DEATHS, duration=12, step=step, parameters=parameters, order=order, method="euler")
    assert_mean(result.x, 1000 / -np.log(mean_survival(1, 0.5, 1)))


@pytest.mark.parametrize(("method", "order"), [("poisson", 1), slow("poisson", 2), slow("normal", 1), slow("exact", 1)])
def test_several_noisy_processes_on_one_population_follow_their_markov_chain(method, order):
    prey = np.arange(13.0)
    generator = with_noise(losses(4 * prey / (3 + prey), 1), 1)
    generator += with_noise(losses(0.04 * prey * (prey - 1), 2), 1.5)
    generator += losses(0.2 * prey, 1)
    expected = linalg.expm(generator)[12]
    result = at_end(PREY, duration=1, step=0.002, method=method, order=order)
    observed = np.bincount(result.prey.values.astype(int), minlength=13)
    assert stats.chisquare(observed, expected * observed.sum()).pvalue > ERROR_RATE
    assert (result.prey + result.eaten + result.dead == 12).all()


@pytest.mark.parametrize(("method", "order"), [("euler", 1), slow("euler", 2), slow("exact", 1)])
def test_pools_follow_their_own_equations_on_a_gamma_clock(method, order):
    result = at_end(POOLS, duration=1, step=0.002, replicates=5000, method=method, order=order)
    # Each of these is the time at which the equation without noise reaches the pool's value.
    clocks = [
        -np.log(result.linear),
        1 / result.square - 1,
        1 - result.saturating - 0.5 * np.log(result.saturating),
        -np.log(result.by_change),
        -np.log(result.backwards),
        -np.log(result.upper - result.lower) / 2,
    ]
    for clock in clocks:
        assert stats.kstest(clock, stats.gamma(1).cdf).pvalue > ERROR_RATE / len(clocks)
        assert_mean(clock, 1)
    np.testing.assert_allclose(result.upper + result.lower, 1, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_infections_are_those_of_pomp(order):
    body = """
        populations = { susceptible = { initial = 200, extinction = false }, infected = 10 }
        [processes.infection]
        rate = "0.01 * susceptible * infected"
        change = { susceptible = -1, infected = 1 }
        noise = 0.7
    """
    step = 0.002
    random = np.random.default_rng(1)
    susceptible = np.full(20_000, 200)
    for _ in range(round(2 / step)):
        clock = random.gamma(step / 0.7**2, 0.7**2, len(susceptible))
        susceptible -= random.binomial(susceptible, -np.expm1(-0.01 * (210 - susceptible) * clock))
    result = at_end(body, duration=2, step=step, order=order)
    assert stats.ks_2samp(result.susceptible, susceptible).pvalue > ERROR_RATE


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_noise_leaves_the_mean_of_births_alone_while_food_is_plentiful(order):
    body = """
        populations.x = 1000
        pools.food = 1e12
        processes.birth = { rate = "x * food / (1 + food)", change = { x = 1, food = -0.1 }, noise = 0.5 }
    """
    result = at_end(body, duration=1, step=0.002, order=order)
    assert_mean(result.x, 1000 * np.e)
    np.testing.assert_allclose(result.food + 0.1 * result.x, 1e12 + 100, rtol=1e-13)


@pytest.mark.parametrize(("method", "order"), [*STEPPED, slow("exact", 1)])
def test_noise_that_fades_leaves_the_model_without_noise(method, order):
    options = {"duration": 2, "step": 0.1, "replicates": 50, "method": method, "order": order}
    parameters = {"first": 5000, "arrivals": 300}
    plain = at_end(DEATHS.replace(', noise = "sd"', ""), parameters=parameters, **options)
    assert (at_end(DEATHS, parameters=parameters | {"sd": 0}, **options).x == plain.x).all()
    if method != "exact":
        faint = at_end(DEATHS, parameters=parameters | {"sd": 1e-9}, **options)
        assert abs(faint.x.values / plain.x.values - 1).max() < 1e-7


@pytest.mark.parametrize("method", ["poisson", "exact"])
def test_a_replicate_has_its_own_noise_whatever_its_neighbours_do(method):
    options = {"duration": 1, "step": 0.25, "method": method, "parameters": {"first": 20_000}}
    many = at_end(DEATHS, replicates=128, **options)
    assert many.x.values[:3].tolist() == at_end(DEATHS, replicates=3, **options).x.values.tolist()


def test_the_parts_of_a_split_step_have_counts_of_their_own():
    body = DEATHS + "pulses.split = { every = 0.1, change = { x = 0 } }\n"
    result = at_end(body.replace('"x"', '"0.02 * x"'), duration=1, step=1, parameters={"first": 1000, "sd": 1})
    once, twice = (mean_survival(0.02 * power, 1, 1) for power in (1, 2))
    assert_moments(result.x, 1000 * once, 1000 * (once - twice) + 1000**2 * (twice - once**2))


def test_only_a_step_that_is_too_long_without_noise_gets_the_advice_to_shorten_it():
    with warns_of("asked for more of 'x' than there was.*Try step=", "cut back"):
        at_end(DEATHS, duration=4, step=2, replicates=100)
    # A harvest that ignores the stock can take it all in one burst, however short the step is.
    harvest = DEATHS.replace('rate = "x"', "rate = 1e5")
    assert (at_end(harvest, duration=1, step=0.002, replicates=1000, parameters={"sd": 3}).x == 0).any()


def test_methods_that_treat_white_noise_otherwise_say_so():
    with warns_of("ode method leaves out the noise on arrival, loading"):
        assert seston.run(model_file(ARRIVALS), method="ode").x.values[0, -1] == pytest.approx(200)
    with warns_of("'arrival' adds to 'x' within a burst.*the noise changes the mean"):
        seston.run(model_file(ARRIVALS.replace("rate = 20", "rate = '1 + 0.1 * x'")), method="exact", replicates=8)
