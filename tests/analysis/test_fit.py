import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import assert_mean, cli, cli_json, model_file, model_of, write

import seston

LOGISTIC = """
    parameters = { r = 0.2, k = 50, gain = 1, idle = 1 }
    pools.x = 2
    let.seen = "gain * x"
    processes.grow = { rate = "r * x * (1 - x / k)", change = { x = 1 } }
"""
TIMES = np.sort(np.random.default_rng(1).uniform(0, 10, 30))


def logistic(times, r=0.9, k=120):
    return k / (1 + (k / 2 - 1) * np.exp(-r * times))


def data(name="data.csv", times=TIMES, **columns):
    pd.DataFrame({"day": times, **columns}).to_csv(name, index=False)
    return name


@pytest.fixture
def model():
    return model_file(LOGISTIC, step=0.002)


def test_known_values_come_back_from_uneven_times_with_gaps_although_some_trials_blow_up(model):
    flags = ("--data", data(x=np.where(np.arange(30) % 7, logistic(TIMES), np.nan)), "--plot", "fit.png")
    findings = cli_json("fit", model, *flags, "--fit", "r=0.01:3", "--fit", "k=-100:500")
    assert findings["parameters"] == pytest.approx({"r": 0.9, "k": 120}, rel=0.002) and findings["observations"] == 25
    assert not (findings["on_bound"] or findings["inseparable"] or findings["unconstrained"])


@pytest.mark.parametrize("log", [False, True])
def test_weighted_estimates_intervals_and_the_forecast_agree_with_scipy(model, log):
    random, scale = np.random.default_rng(2), np.log if log else np.asarray
    sigma = random.uniform(0.02, 0.1, 30)
    seen = logistic(TIMES) * np.exp(sigma * random.normal(size=30))
    options = {"data": data(x=seen, w=sigma**-2), "weights": {"x": "w"}, "log": log, "output": "fitted.toml"}
    findings = seston.fit(model, fit={"r": (0.1, 3), "k": (1, 1000)}, **options)
    best, covariance = optimize.curve_fit(lambda *a: scale(logistic(*a)), TIMES, scale(seen), (1, 100), sigma)
    assert list(findings["parameters"].values()) == pytest.approx(best, rel=0.002)
    widths = np.diff(list(findings["intervals"].values())).ravel()
    assert widths == pytest.approx(2 * stats.t.ppf(0.975, 28) * np.sqrt(np.diag(covariance)), rel=0.01)

    forecast = seston.run("fitted.toml", replicates=4000, seed=1, duration=0.01)
    r, k = (forecast[name] - findings["parameters"][name] for name in "rk")
    assert_mean(np.transpose([r, k, r * r, k * k, r * k]), [0, 0, *np.diag(covariance), covariance[0, 1]])


def test_the_global_search_passes_false_valleys():
    model = model_of('parameters.w = 1\npools.p = 0\nlet.wave = "sin(w * t)"', step=0.01)
    findings = seston.fit(model, data=data(wave=np.sin(7.3 * TIMES)), fit={"w": "0.5:12"})
    assert findings["parameters"]["w"] == pytest.approx(7.3, rel=1e-4)


def test_ode_is_fitted_between_its_steps_too():
    model, times = model_of(LOGISTIC, duration=2), np.array([0, 0.7071, 1.5])
    findings = seston.fit(model, data=data(times=times, x=logistic(times, k=50)), fit={"r": (0.8, 1)}, method="ode")
    assert findings["parameters"]["r"] == pytest.approx(0.9, rel=1e-6)


def test_parameters_on_a_bound_without_effect_or_inseparable_are_named():
    body = LOGISTIC.replace('"r * x', '"r * gain * x')
    noisy = data(x=logistic(TIMES) + np.random.default_rng(3).normal(size=30))
    bounds = [word for each in ("r=0.1:3", "gain=0.5:2", "k=10:110", "idle=0:2") for word in ("--fit", each)]
    findings = cli_json("fit", model_file(body, step=0.05), "--data", noisy, *bounds)
    assert "k" in findings["on_bound"] and findings["inseparable"] == [["r", "gain"]]
    assert findings["unconstrained"] == ["idle"] and len(findings["warnings"]) == 3
    assert seston.run(findings["output"], replicates=200, seed=1).k.max() <= 110


def test_the_fitted_file_keeps_the_flags_of_the_fit(tmp_path):
    body = LOGISTIC.replace('"gain * x"', '{ value = "f * gain * x", save = true }') + "forcing.f = 1"
    write("f.csv", "date,f\n2020-01-01,2\n2020-02-01,2")
    (tmp_path / "out").mkdir()
    flags = ("--forcing", "f.csv", "--start", "2020-01-01", "--end", "2020-01-12", "--step", 0.002, "--set", "k=120")
    cli(
        "fit",
        model_file(body),
        *flags,
        "--data",
        data(seen=2 * logistic(TIMES)),
        "--fit",
        "r=0.5:2",
        "-o",
        "out/m.toml",
    )
    result = seston.run("out/m.toml", replicates=2, seed=1)
    np.testing.assert_allclose(result.seen_mean, 2 * logistic(result.elapsed), rtol=0.003)
    assert result.elapsed[-1] == 11


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("day,x\n1,2\n2,3", ("--fit", "r=1:1"), "is empty"),
        ("day,x\n1,2\n2,3", ("--fit", "r=1"), "LOW:HIGH"),
        ("day,x\n1,2\n2,3", ("--fit", "rr=0:1"), "no parameter 'rr'"),
        ("day,x\n1,2\n2,3", ("--fit", "r=0:1", "--fit", "k=1:2"), "Too few observations: 2 for 2"),
        ("day,x\n1,2\n2,3", ("--fit", "r=0:1", "-o", "model.toml", "--overwrite"), "made from this file"),
        ("day,x\n1,2\n2,3", ("--fit", "r=0:1", "-o", "data.csv", "--overwrite"), "made from this file"),
        ("day,x,w\n1,2,1\n2,3,", ("--fit", "r=0:1", "--weight", "x=w"), "'x' at day 2 has no weight"),
        ("day,y\n1,2\n2,3", ("--fit", "r=0:1"), "The columns are day, y"),
        ("day,x\n1,2\n2,three", ("--fit", "r=0:1"), "line 3"),
        ("day,x\n21,2\n22,3", ("--fit", "r=0:1"), "observed from day 21 to day 22"),
        ("day,x\n1,-2\n2,3", ("--fit", "r=0:1", "--log"), "negative"),
    ],
)
def test_bad_fits_are_refused(model, text, flags, message):
    assert message in cli("fit", model, "--data", write("data.csv", text), *flags, code=2).stderr


def test_a_forecast_from_inseparable_parameters_stays_on_the_data():
    model = model_file(LOGISTIC.replace('"r * x', '"r * gain * x'), step=0.01)
    noisy = data(x=logistic(TIMES, k=50) + 0.1 * np.random.default_rng(4).normal(size=30))
    with pytest.warns(seston.SestonWarning):
        findings = seston.fit(model, data=noisy, fit={"r": (0.3, 3), "gain": (0.3, 3), "idle": (0, 2)}, output="f.toml")
    # Every r from 0.3 to 3 has a gain that makes their product 0.9.
    assert findings["intervals"] == {"r": [0.3, 3], "gain": [0.3, 3], "idle": [0, 2]} and findings["held"] == ["gain"]
    forecast = seston.run("f.toml", replicates=200, seed=1)
    assert float(abs(forecast.x - logistic(forecast.elapsed, k=50)).max()) < 1


def test_setting_one_fitted_parameter_moves_no_other(model):
    noisy = data(x=logistic(TIMES) + np.random.default_rng(5).normal(size=30))
    seston.fit(model, data=noisy, fit={"r": (0.1, 3), "k": (50, 500)}, output="f.toml")
    usual, changed = (seston.run("f.toml", replicates=9, seed=1, duration=0.01, parameters=p) for p in ({}, {"r": 2}))
    assert usual.k.std() > 0 and (usual.k == changed.k).all()


def test_a_table_in_memory_is_fitted_as_its_file_is(model):
    table, bounds = pd.DataFrame({"day": TIMES, "x": logistic(TIMES)}), {"r": (0, 5)}
    table.to_csv("x.csv", index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [seston.fit(model, data=given, fit=bounds)["parameters"] for given in ("x.csv", table)]
    assert found[0] == found[1]
