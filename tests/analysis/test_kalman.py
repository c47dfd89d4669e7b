"""The Kalman update where a regression alone would go wrong, and inference under it, against exact answers."""

import numpy as np
import pytest
from filtering import table
from scipy import special, stats
from support import model_file, slow, warns_of

import seston
from seston.analysis.infer import refinement
from seston.analysis.infer.correction import fit_correction

SHIFTED = """
    [parameters]
    k = {{ distribution = "{distribution}" }}
    level = {{ distribution = "normal(0, 0.3)" }}
    [let]
    shift = {{ value = "{shift}", save = true }}
    [pools]
    x = {{ initial = "level", signed = true }}
    [observations]
    y = "normal(x + shift, 0.6)"
"""
VALUES = np.array([0.9, 1.0, 1.3])
# A fast anomaly, a slow one whose size is unknown, and a level that hardly changes.
ANOMALIES = """
    [parameters]
    slow_sd = { distribution = "lognormal(log(0.3), 1)" }
    [forcing]
    fast = { default = 0, noise = { sd = 1.2, correlation_time = 12 } }
    slow = { default = 0, noise = { sd = "slow_sd", correlation_time = 400 } }
    level = { default = 0, noise = { sd = 1.6, correlation_time = 1e6 } }
    [pools]
    unused = 1
    [observations]
    y = "normal(level + slow + fast, 0.1)"
"""
KEPT = np.exp(-1 / np.array([12, 400, 1e6]))


@pytest.mark.parametrize(
    ("distribution", "shift", "priors"),
    [
        ("choice(0, 1)", "k", {0: 0.5, 1: 0.5}),
        ("rows(-1, 0.5, 0.5, 2.5)", "k", {-1: 0.25, 0.5: 0.5, 2.5: 0.25}),
        ("scipy.poisson(1)", "k", {count: stats.poisson.pmf(count, 1) for count in range(12)}),
        ("uniform(0, 1)", "1 if k > 0.8 else 0", {0: 0.8, 1: 0.2}),
        slow("uniform(0, 3)", "floor(k)", {0: 1 / 3, 1: 1 / 3, 2: 1 / 3}),
    ],
)
def test_discrete_parameters_and_switches_get_their_exact_posterior(distribution, shift, priors):
    model = model_file(SHIFTED.format(distribution=distribution, shift=shift))
    data = table(time=[1, 2, 3], y=VALUES)
    result = seston.forecast(model, data=data, horizon=1, update="kalman", replicates=20_000, seed=1)
    covariance = 0.09 + 0.36 * np.eye(3)
    joint = {
        shift: prior * stats.multivariate_normal.pdf(VALUES - shift, cov=covariance) for shift, prior in priors.items()
    }
    evidence = sum(joint.values())
    shifts = result["shift"].values[:, -1]
    assert set(shifts) <= set(priors)
    for value, density in joint.items():
        assert np.mean(shifts == value) == pytest.approx(density / evidence, abs=0.02)
    assert result.attrs["log_likelihood"] == pytest.approx(np.log(evidence), abs=0.06)
    level = sum(density / evidence * 0.09 * (VALUES - shift).sum() / 0.63 for shift, density in joint.items())
    assert result.x_mean[-1] == pytest.approx(level, abs=0.015)


ARRIVALS = """
    [parameters]
    p = {{ distribution = "uniform(0.5, 1)" }}
    [populations]
    n = 0
    [processes]
    arrive = {{ rate = "200 if t >= 5 else 0", change = {{ n = 1 }} }}
    [observations]
    y = "{}"
"""


@pytest.mark.parametrize(("distribution", "values"), [("poisson(p * n)", [0, 1]), ("binomial(10, p)", [8, 11])])
def test_a_sample_that_no_member_could_give_has_no_likelihood(distribution, values):
    model = model_file(ARRIVALS.format(distribution))
    with warns_of("No replicate could give the sample y = 11? at day 2"):
        total = seston.log_likelihood(model, data=table(time=[1, 2], y=values), update="kalman", seed=1)
    assert total == -np.inf


def test_a_full_census_may_fall_between_the_members():
    model = model_file(ARRIVALS.format("binomial(n, 1)").replace("200", "1e8"))
    total = seston.log_likelihood(model, data=table(time=[6], y=[10**8]), update="kalman", replicates=500, seed=1)
    assert total == pytest.approx(stats.poisson.logpmf(10**8, 1e8), abs=0.15)


def anomalies(days):
    random = np.random.default_rng(2)
    sds = np.array([1.2, 0.3, 1.6])
    state = random.normal(0, sds)
    values = []
    for _ in range(days):
        state = KEPT * state + random.normal(0, sds * np.sqrt(1 - KEPT**2))
        values.append(state.sum() + random.normal(0, 0.1))
    return values


def exact_log_likelihood(values, slow_sd):
    variances = np.array([1.2, slow_sd, 1.6]) ** 2
    mean = np.zeros(3)
    covariance = np.diag(variances)
    total = 0.0
    for value in values:
        mean = KEPT * mean
        covariance = np.outer(KEPT, KEPT) * covariance + np.diag(variances * (1 - KEPT**2))
        spread = covariance.sum() + 0.01
        total -= ((value - mean.sum()) ** 2 / spread + np.log(2 * np.pi * spread)) / 2
        gain = covariance.sum(axis=1) / spread
        mean = mean + gain * (value - mean.sum())
        covariance = covariance - np.outer(gain, gain) * spread
    return total


@pytest.mark.filterwarnings("ignore:The data say almost nothing")
@pytest.mark.parametrize(
    ("days", "members", "seed"), [(60, 12, 1), slow(60, 12, 2), slow(60, 12, 3), slow(400, None, 1)]
)
def test_the_posterior_does_not_depend_on_the_luck_of_a_small_ensemble(days, members, seed):
    values = anomalies(days)
    data = table(time=range(1, days + 1), y=values)
    findings = seston.infer(model_file(ANOMALIES), data=data, update="kalman", replicates=members, seed=seed)
    scores = np.linspace(-4.5, 4.5, 91)
    weights = special.softmax([exact_log_likelihood(values, 0.3 * np.exp(score)) for score in scores] - scores**2 / 2)
    exact = np.interp([0.025, 0.5, 0.975], weights.cumsum() - weights / 2, scores)
    found = np.log(np.insert(findings["intervals"]["slow_sd"], 1, findings["parameters"]["slow_sd"]) / 0.3)
    # Four standard errors of the chains' quantiles, and the error that the correction may leave.
    allowed = (np.array([0.35, 0.17, 0.35]) + 0.1) * (exact[2] - exact[0]) / 3.92
    assert (np.abs(found - exact) < allowed).all(), (found, exact)
    assert findings["diagnostics"]["converged"]


@pytest.mark.filterwarnings("ignore:The data (say|push)")
def test_an_inference_whose_ensembles_cannot_grow_enough_has_not_converged(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_MEMBERS", 16)
    data = table(time=range(1, 61), y=anomalies(60))
    with pytest.warns(seston.SestonWarning, match="not converged.*4 members were checked against 16"):
        findings = seston.infer(model_file(ANOMALIES), data=data, update="kalman", replicates=4, seed=1)
    assert not findings["diagnostics"]["converged"]


def test_a_correction_finds_a_smooth_function_among_offsets_and_noise():
    def truth(points):
        return np.sin(points[:, 0]) + 0.02 * points[:, 1] ** 2

    random = np.random.default_rng(1)
    points, others = random.normal(0, [1, 5], (2, 160, 2))
    sets = np.arange(160) % 16
    correction = fit_correction(
        points, truth(points) + random.normal(0, 10, 16)[sets] + random.normal(0, 0.2, 160), sets
    )
    assert np.std(correction(others) - truth(others)) < 0.15
    assert correction.scatter == pytest.approx(0.2, rel=0.25)
