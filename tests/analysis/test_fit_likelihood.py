"""`fit` maximises the likelihood of a model's observations. SciPy, on closed forms, gives the right answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import assert_share, cli, cli_json, model_file

import seston

# Every test has these states and rates, so that they share their compiled code.
DECAY = """
    parameters = {{ k = 0.1, x0 = 50, sd = 0.3, gain = 1, idle = 1 }}
    pools.x = "x0"
    let.twice = "2 * x"
    processes.decay = {{ rate = "k * gain * x", change = {{ x = -1 }} }}
    measures.peak = "max(x)"
    observations.{}
"""
LOGNORMAL = 'x = "lognormal(log(x), sd)"'
POISSON = 'count = "poisson(x)"'
STEP = 0.1
DAYS = np.arange(1.0, 21)
BOUNDS = {"k": (0.01, 1), "x0": (5, 500)}


def decay(observation, **settings):
    return model_file(DECAY.format(observation), **{"step": STEP, "duration": 20} | settings)


def curve(k, x0, days=DAYS):
    """Gives Euler's solution, exactly."""
    return x0 * (1 - k * STEP) ** (days / STEP)


def censored_samples(seed):
    """Gives lognormal samples, of which about the last eight are below the limit of 5, and their table."""
    values = curve(0.24, 100) * np.exp(np.random.default_rng(seed).normal(0, 0.3, len(DAYS)))
    return values, pd.DataFrame({"day": DAYS, "x": [f"{value:.17g}" if value >= 5 else "<5" for value in values]})


def censored_log_likelihood(values, k, x0, sd=0.3):
    distribution = stats.lognorm(sd, scale=curve(k, x0))
    return np.where(values >= 5, distribution.logpdf(values), distribution.logcdf(5)).sum()


def counts(seed=1):
    return np.random.default_rng(seed).poisson(curve(0.2, 60))


def maximum(log_likelihood, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000}
    best = optimize.minimize(lambda values: -log_likelihood(*values), start, method="Nelder-Mead", options=options)
    return best.x, -best.fun


def test_samples_below_a_limit_count_as_that_and_the_intervals_are_the_profiles():
    values, table = censored_samples(1)
    findings = seston.fit(decay(LOGNORMAL), data=table, fit=BOUNDS, log=True)
    best, highest = maximum(lambda k, x0: censored_log_likelihood(values, k, x0), (0.2, 100))
    assert list(findings["parameters"].values()) == pytest.approx(best, rel=1e-4)
    assert findings["log_likelihood"] == pytest.approx(highest, abs=1e-6)
    assert findings["log_likelihood"] == pytest.approx(
        seston.log_likelihood("model.toml", data=table, parameters=findings["parameters"]), abs=1e-9
    )
    for end in findings["intervals"]["k"]:
        _, profile = maximum(lambda x0, k=end: censored_log_likelihood(values, k, x0), [100])
        assert 2 * (highest - profile) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.05)
    series = findings["series"]["x"]
    assert series["fitted"] == pytest.approx(curve(*best), rel=1e-3)
    assert series["limits"] == [None if value >= 5 else 5 for value in values]


@pytest.mark.slow
@pytest.mark.parametrize(("repeats", "bounds"), [(200, BOUNDS), (200, BOUNDS | {"sd": (0.01, 3)})])
@pytest.mark.filterwarnings("ignore:.*scatter about the fitted curve")
def test_intervals_cover_the_truth_although_samples_are_below_a_limit(repeats, bounds):
    model = seston.load(decay(LOGNORMAL))
    truth = {"k": 0.24, "x0": 100, "sd": 0.3}
    covered = []
    for seed in range(repeats):
        intervals = seston.fit(model, data=censored_samples(seed)[1], fit=bounds, log=True)["intervals"]
        covered.append([low < truth[name] < high for name, (low, high) in intervals.items()])
    print(f"Covered: {np.mean(covered, axis=0)}")
    for hits in np.transpose(covered):
        assert_share(hits, 0.95)


def test_a_fitted_scatter_gives_students_interval():
    values = np.random.default_rng(2).lognormal(3, 0.4, 8)
    table = pd.DataFrame({"day": DAYS[:8], "x": values})
    findings = seston.fit(decay(LOGNORMAL), data=table, fit={"x0": (1, 99), "sd": (0.01, 3)}, parameters={"k": 0})
    logs = np.log(values)
    assert findings["parameters"] == pytest.approx({"x0": np.exp(logs.mean()), "sd": logs.std()}, rel=1e-4)
    students = stats.t.interval(0.95, 7, logs.mean(), stats.sem(logs))
    assert np.log(findings["intervals"]["x0"]) == pytest.approx(students, abs=0.005)


def test_counts_are_fitted_by_the_name_of_their_observation_and_the_file_is_the_whole_model():
    pd.DataFrame({"day": DAYS, "count": counts()}).to_csv("counts.csv", index=False)
    flags = ("--data", "counts.csv", "--fit", "k=0.01:1", "--fit", "x0=5:500", "--plot", "fit.png")
    findings = cli_json("fit", decay(POISSON, duration=3), *flags)
    best, highest = maximum(lambda k, x0: stats.poisson.logpmf(counts(), curve(k, x0)).sum(), (0.2, 60))
    assert list(findings["parameters"].values()) == pytest.approx(best, rel=1e-4)
    assert findings["log_likelihood"] == pytest.approx(highest) and findings["observations"] == 20
    assert findings["warnings"] == []
    assert f"{highest:.2f}" in cli("fit", "model.toml", *flags, "--overwrite").stdout

    result = seston.run(findings["output"], replicates=4000, seed=1)
    assert float(result.elapsed[-1]) == 3 and "peak" in result
    low, high = findings["intervals"]["k"]
    assert float(result.k.std()) == pytest.approx((high - low) / 3.92, rel=0.07)


@pytest.mark.parametrize(("k", "x0"), [(0.2, 60), (0.1, 20)])
def test_an_initial_count_that_is_rounded_does_not_narrow_the_intervals(k, x0):
    table = pd.DataFrame({"day": DAYS, "count": np.random.default_rng(1).poisson(curve(k, x0))})
    bounds = {"k": (0.01, 1), "x0": (5, 1e4)}
    smooth = seston.fit(decay(POISSON), data=table, fit=bounds)
    counted = model_file(DECAY.format(POISSON).replace("pools.x", "populations.x"), step=STEP)
    rounded = seston.fit(counted, data=table, fit=bounds)
    for name in bounds:
        assert rounded["intervals"][name] == pytest.approx(smooth["intervals"][name], rel=0.025)


def test_a_plain_column_beside_an_observation_gets_an_error_of_its_own():
    twice = 2 * curve(0.2, 60) + np.random.default_rng(3).normal(0, 4, 20)
    table = pd.DataFrame({"day": DAYS, "count": counts(), "twice": twice})
    with pytest.warns(seston.SestonWarning, match="no observation of twice"):
        findings = seston.fit(decay(POISSON), data=table, fit=BOUNDS)

    def log_likelihood(k, x0, sd):
        return (stats.poisson.logpmf(counts(), curve(k, x0)) + stats.norm.logpdf(twice, 2 * curve(k, x0), sd)).sum()

    best, _ = maximum(log_likelihood, (0.2, 60, 4))
    assert list(findings["parameters"].values()) == pytest.approx(best[:2], rel=1e-4)


def test_weights_multiply_log_densities_and_only_their_ratios_count():
    weights = np.tile([0, 100, 300, 200], 5)
    table = pd.DataFrame({"day": DAYS, "count": counts(), "w": weights})
    with pytest.warns(seston.SestonWarning, match="intervals are only rough"):
        findings = seston.fit(decay(POISSON), data=table, fit=BOUNDS, weights={"count": "w"})
    best, _ = maximum(lambda k, x0: weights @ stats.poisson.logpmf(counts(), curve(k, x0)), (0.2, 60))
    assert list(findings["parameters"].values()) == pytest.approx(best, rel=1e-4) and findings["observations"] == 15
    plain = seston.fit("model.toml", data=table, fit=BOUNDS)
    heavy = seston.fit("model.toml", data=table, fit=BOUNDS, weights={"count": 100})
    assert heavy["intervals"]["k"] == pytest.approx(plain["intervals"]["k"], rel=1e-3)
    assert heavy["log_likelihood"] == pytest.approx(plain["log_likelihood"])


def test_weights_between_an_observation_and_a_plain_column_are_warned_of():
    table = pd.DataFrame({"day": DAYS, "count": counts(), "twice": 2 * counts(2)})
    with pytest.warns(seston.SestonWarning) as caught:
        seston.fit(decay(POISSON), data=table, fit=BOUNDS, weights={"twice": 100})
    assert any("cannot make the samples of twice count more or less" in str(each.message) for each in caught)


def test_a_trap_is_emptied_even_if_its_sample_has_no_weight():
    model = model_file(
        """
        parameters.k = 0.1
        pools = { x = 60, trap = 0 }
        processes.sinking = { rate = "k * x", change = { x = -1, trap = 1 } }
        observations.caught = { distribution = "normal(trap, 0.3)", reset = ["trap"] }
        """,
        step=STEP,
    )
    table = pd.DataFrame({"day": DAYS, "caught": curve(0.2, 60, DAYS - 1) - curve(0.2, 60), "w": 1})
    table.loc[[1, 5, 19], "w"] = 0
    findings = seston.fit(model, data=table, fit={"k": (0.01, 1)}, weights={"caught": "w"})
    assert findings["parameters"]["k"] == pytest.approx(0.2, rel=1e-4) and findings["observations"] == 17


@pytest.mark.parametrize(("days", "fit_level"), [((6, 8), False), ((6, 8), True), ((3, 15), False)])
def test_a_flat_top_gives_the_interval_between_its_walls(days, fit_level):
    """Any storm between two samples explains them equally well."""
    body = """
        parameters = { onset = 5, level = 3 }
        pools.x = "level"
        pulses.storm = { at = "onset", change = { x = 10 } }
        observations.y = "normal(x, 1)"
    """
    table = pd.DataFrame({"day": [1, 2, *days, 17, 19], "y": [3.5, 2.6, 3.1, 13.5, 12.7, 13]})
    bounds = {"onset": (0, 20), "level": (0, 10)} if fit_level else {"onset": (0, 20)}
    findings = seston.fit(model_file(body, duration=20), data=table, fit=bounds)
    assert findings["intervals"]["onset"] == pytest.approx(days, abs=0.2)
    assert findings["parameters"]["onset"] == pytest.approx(np.mean(days), abs=0.1)


def test_a_parameter_of_the_curve_is_not_taken_for_one_of_the_scatter():
    table = pd.DataFrame({"day": DAYS[:4], "x": curve(0.2, 50, DAYS[:4]) * [1.1, 0.9, 1.2, 0.85]})
    intervals = [
        seston.fit(decay(f'x = "normal(x, {sd})"'), data=table, fit={"k": (0.01, 1)})["intervals"]["k"]
        for sd in ("0.2 * x", "0.2 * (k * x) / k")
    ]
    assert intervals[0] == pytest.approx(intervals[1], rel=1e-4)


def test_parameters_on_a_bound_without_effect_or_inseparable_are_named():
    table = pd.DataFrame({"day": DAYS, "count": counts()})
    bounds = {"k": (0.1, 0.4), "gain": (0.5, 2), "x0": (5, 50), "idle": (0, 2)}
    with pytest.warns(seston.SestonWarning):
        findings = seston.fit(decay(POISSON), data=table, fit=bounds)
    assert "x0" in findings["on_bound"] and findings["unconstrained"] == ["idle"]
    assert findings["inseparable"] == [["k", "gain"]]
    assert findings["intervals"]["idle"] == pytest.approx([0, 2], abs=1e-6)
    # Every gain has a k that makes the same product, but for the last few percent.
    assert findings["intervals"]["gain"][0] == pytest.approx(0.5) and findings["intervals"]["gain"][1] > 1.8


def test_samples_that_scatter_more_than_their_observation_says_get_a_warning():
    with pytest.warns(seston.SestonWarning, match="samples of 'x' scatter .* more widely .* too narrow"):
        seston.fit(decay(LOGNORMAL), data=censored_samples(1)[1], fit=BOUNDS, parameters={"sd": 0.05})


def test_logarithms_do_not_overrule_an_observation_in_silence():
    with pytest.warns(seston.SestonWarning, match="log=True has no effect on count"):
        seston.fit(decay(POISSON), data=pd.DataFrame({"day": DAYS, "count": counts()}), fit=BOUNDS, log=True)


def test_samples_that_no_parameters_can_give_are_explained():
    table = pd.DataFrame({"day": DAYS, "count": counts()})
    with pytest.raises(seston.SimulationError, match="cannot give the samples"):
        seston.fit(decay(POISSON), data=table, fit={"k": (0.01, 1)}, parameters={"x0": 0})
