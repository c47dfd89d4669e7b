"""Simulated samples and their densities."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import special, stats
from support import ERROR_RATE, assert_mean, assert_moments, assert_same_data, model_of

import seston
from seston.stochastic.densities import DENSITIES
from seston.stochastic.jit import routines
from seston.stochastic.jit.sizes import GAMMA

DISTRIBUTIONS = {
    "normal(3, 2)": stats.norm(3, 2),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
    "student_t(3, 1, 2)": stats.t(3, 1, 2),
    "student_t(0.8, 0, 1)": stats.t(0.8),
    "poisson(0.3)": stats.poisson(0.3),
    "poisson(37.5)": stats.poisson(37.5),
    "poisson(2e6)": stats.poisson(2e6),
    "negative_binomial(12, 0.6)": stats.nbinom(0.6, 0.6 / 12.6),
    "negative_binomial(12, 50)": stats.nbinom(50, 50 / 62),
    "binomial(30, 0.8)": stats.binom(30, 0.8),
    "binomial(900, 0.2)": stats.binom(900, 0.2),
}
TRAP = """
    [populations]
    caught = 0
    [processes]
    catching = { rate = 3, change = { caught = 1 } }
    [observations]
    trap = { distribution = "binomial(caught, 1)", reset = ["caught"] }
"""


def is_discrete(distribution):
    return hasattr(distribution.dist, "pmf")


def kind_and_arguments(written):
    """Reads a text such as "normal(3, 2)". The arguments are those of two replicates."""
    kind, _, inside = written.removesuffix(")").partition("(")
    return kind, [np.full(2, float(number)) for number in inside.split(",")]


def test_simulated_samples_have_their_distributions():
    observations = "\n".join(f'y{n} = "{text}"' for n, text in enumerate([*DISTRIBUTIONS, "log_student_t(4, 1, 0.5)"]))
    model = model_of(f"[pools]\nx = 1\n[observations]\n{observations}", duration=3)
    result = seston.run(model, replicates=10_000, seed=1)
    random = np.random.default_rng(1)
    p_values = []
    for n, distribution in enumerate(DISTRIBUTIONS.values()):
        drawn = result[f"y{n}_observed"].values.ravel()
        below = distribution.cdf(drawn - 1) if is_discrete(distribution) else distribution.cdf(drawn)
        p_values.append(stats.kstest(random.uniform(below, distribution.cdf(drawn)), "uniform").pvalue)
    logs = np.log(result[f"y{len(DISTRIBUTIONS)}_observed"].values.ravel())
    p_values.append(stats.kstest(logs, stats.t(4, 1, 0.5).cdf).pvalue)
    assert min(p_values) > ERROR_RATE / len(p_values)
    assert_mean((result.y0_observed[:, 0] - 3) * (result.y0_observed[:, 1] - 3), 0)


@pytest.mark.parametrize("written", DISTRIBUTIONS)
def test_densities_and_tails_equal_scipys(written):
    distribution = DISTRIBUTIONS[written]
    kind, arguments = kind_and_arguments(written)
    for value in distribution.ppf([0.001, 0.3, 0.9, 0.9999]):
        counts = is_discrete(distribution)
        highest_below = value - 1 if counts else value
        expected = distribution.logpmf(value) if counts else distribution.logpdf(value)
        assert DENSITIES[kind].log_weights(value, np.nan, arguments) == pytest.approx(expected, rel=1e-8)
        if value > 0:
            assert DENSITIES[kind].log_weights(0, value, arguments) == pytest.approx(
                distribution.logcdf(highest_below), rel=1e-7
            )


@pytest.mark.parametrize("written", DISTRIBUTIONS)
def test_the_centre_is_the_mean_of_a_count_and_the_median_of_any_other_sample(written):
    kind, arguments = kind_and_arguments(written)
    expected = DISTRIBUTIONS[written].mean() if is_discrete(DISTRIBUTIONS[written]) else DISTRIBUTIONS[written].median()
    assert DENSITIES[kind].centre(arguments) == pytest.approx(expected)


def test_the_density_of_a_log_student_sample_is_in_its_own_units():
    kind, arguments = kind_and_arguments("log_student_t(4, 1, 0.5)")
    log_density = DENSITIES[kind].log_weights(7.0, np.nan, arguments)
    assert log_density == pytest.approx(stats.t.logpdf(np.log(7), 4, 1, 0.5) - np.log(7))


@pytest.mark.parametrize("variance", [1e-12, 0.01, 1, 1.01, 30])
def test_gamma_factors_have_their_distribution(variance):
    (drawn,) = routines.variates(GAMMA, 7, 0.0, np.arange(100_000, dtype=np.uint64), variance)
    assert stats.kstest(special.gammainc(1 / variance, drawn / variance), "uniform").pvalue > ERROR_RATE


def test_resampling_gives_each_particle_its_share_of_copies_within_one():
    random = np.random.default_rng(2)
    for _ in range(200):
        edges = np.append(0, random.integers(1, 40, 5).cumsum())
        logs = np.where(random.random(edges[-1]) < 0.3, -np.inf, random.normal(-800, 3, edges[-1]))
        parents, log_means, effective = routines.resample_groups(logs, edges, random.random(5))
        for group, (first, last) in enumerate(pairwise(edges)):
            copies = np.bincount(parents[first:last] - first, minlength=last - first)
            group_logs = logs[first:last]
            if np.isinf(group_logs).all():
                assert (copies == 1).all()
                assert log_means[group] == -np.inf
                assert effective[group] == 0
                continue
            weights = special.softmax(group_logs)
            assert (np.abs(copies - weights * len(group_logs)) < 1).all()
            assert log_means[group] == pytest.approx(special.logsumexp(group_logs) - np.log(len(group_logs)))
            assert effective[group] == pytest.approx(1 / (weights**2).sum())


@pytest.mark.parametrize("method", ["poisson", "exact", "ode"])
def test_a_run_resets_at_each_save_after_taking_the_sample(method):
    result = seston.run(model_of(TRAP, save_every=2), method=method, replicates=3000, seed=1)
    assert np.allclose(result.trap_observed, result.caught)
    if method == "ode":
        assert np.allclose(result.caught[:, 1:], 6)
    else:
        assert_moments(result.caught.values[:, 1:], 6, 6)


@pytest.mark.parametrize("method", ["poisson", "exact", "ode"])
def test_a_peak_that_a_reset_ends_counts(method):
    model = model_of("measures.most = 'max(caught)'\n" + TRAP, save_every=2)
    result = seston.run(model, method=method, replicates=50, seed=1)
    assert np.allclose(result.most, result.caught.max("time"))


def test_samples_depend_only_on_the_seed_the_replicate_and_the_time():
    model = model_of(TRAP.replace("caught, 1)", "caught, 0.5)"))
    whole = seston.run(model, replicates=300, seed=1)
    first = seston.run(model, replicates=300, seed=1, duration=4, workers=1)
    assert (seston.run(model, initial=first, seed=1, duration=6).trap_observed == whole.trap_observed[:, 4:]).all()
    some = seston.run(model, replicates=50, first_replicate=77, seed=1)
    assert (some.trap_observed == whole.trap_observed[77:127]).all()
    seston.run(model, replicates=300, seed=1, output="a.nc").close()
    assert seston.summary("a.nc")["states"]["trap_observed"] == seston.summary(whole)["states"]["trap_observed"]


def test_observations_change_no_path_and_the_other_commands_take_them():
    plain = (
        "[parameters]\nk = 1\n[populations]\nx = 50\n[processes]\nd = { rate = '0.1 * k * x', change = { x = -1 } }\n"
    )
    before = seston.run(model_of(plain), replicates=200, seed=1)
    model = model_of(plain + '[observations]\nx = "poisson(x)"')
    assert_same_data(before, seston.run(model, replicates=200, seed=1)[list(before.variables)])
    assert set(seston.compare(model, replicates=200, seed=1)["states"]) == {"x"}
    assert "x_observed" in seston.report(seston.run(model, replicates=20, seed=1))
    assert "poisson(x)" in seston.show(model)


def test_an_indexed_observation_has_the_dimension_and_the_units_of_its_quantity():
    body = """
        [dimensions]
        layer = 2
        [pools]
        x = { over = "layer", initial = [1, 5], units = "mg/L" }
        [observations]
        x = { over = "layer", distribution = "lognormal(log(x), 0)" }
    """
    samples = seston.run(model_of(body), replicates=2).x_observed
    assert samples.dims[0] == "layer"
    assert np.allclose(samples[:, 0, 0], [1, 5])
    assert samples.units == "mg/L"


def test_the_units_of_an_observation_are_checked_or_converted():
    body = '[pools]\nx = { initial = 2, units = "mg/L" }\n[observations]\n'
    body += 'y = { distribution = "lognormal(log(x), 0)", units = "ug/L" }'
    assert "1000" in model_of(body).unit_problems[0].replace(",", "")
    assert seston.run(model_of(body, convert_units=True)).y_observed.values == pytest.approx(2000)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('y = "poison(x)"', "Did you mean 'poisson'"),
        ('y = "normal(x)"', r"write normal\(mean, sd\)"),
        ('y = "normal(z, 1)"', "unknown name 'z'"),
        ('y = "x"', "is not a distribution"),
        ('y = { distribution = "poisson(x)", reset = ["q"] }', "cannot reset 'q'"),
        ('x = "poisson(x)"\n[let]\nx_observed = { value = 1, save = true }', "collides"),
    ],
)
def test_a_wrong_observation_is_named(line, message):
    with pytest.raises(seston.InputError, match=f"line .*{message}"):
        model_of(f"[pools]\nx = 1\n[observations]\n{line}")
