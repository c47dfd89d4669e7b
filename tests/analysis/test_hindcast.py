"""`hindcast`: its scores against closed forms, its null forecasts, and that it cannot see ahead."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from filtering import LINEAR, births, linear_filter, table
from scipy import stats
from support import assert_share, cli, cli_json, model_file, outside, write

import seston
from seston.analysis.hindcast.nulls import NULLS, Record

RANDOM = np.random.default_rng(3)
TIMES = np.sort(RANDOM.uniform(0, 60, 50)).round(2)
COUNTS = RANDOM.poisson(20, 50)


def normal_crps(value, mean, sd):
    z = (value - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


def row(findings, forecast, lead):
    return next(each for each in findings["scores"] if (each["forecast"], each["lead"]) == (forecast, lead))


@pytest.mark.parametrize("update", ["particle", "kalman"])
def test_forecasts_and_scores_equal_those_of_the_exact_kalman_filter(update):
    samples = linear_filter(1, 30)[0] * [1, np.nan]
    keywords = {"data": table(time=range(1, 31), x=samples[:, 0]), "since": 21, "leads": [1, 4], "output": "h.nc"}
    findings = seston.hindcast(model_file(LINEAR), update=update, replicates=40_000, seed=1, **keywords)
    for lead in (1, 4):
        laws = []
        for day in range(21, 31):
            known = np.where(np.arange(1, 31)[:, None] <= day - lead, samples, np.nan)
            _, _, means, variances = linear_filter(1, day, known)
            laws.append((means[-1, 0], np.sqrt(variances[-1, 0] + 1)))
        means, sds = np.transpose(laws)
        found = row(findings, "model", lead)
        assert found["crps"] == pytest.approx(normal_crps(samples[20:, 0], means, sds).mean(), rel=0.02)
        beyond = np.abs(samples[20:, 0] - means) - 1.645 * sds
        assert np.mean(beyond < -0.12) <= found["coverage"] <= np.mean(beyond < 0.12) and found["samples"] == 10
        with xr.open_dataset("h.nc", decode_timedelta=False) as stored:
            upper = stored.predicted.sel(forecast="model", lead=lead, quantile=0.95).values
            assert upper == pytest.approx(means + 1.645 * sds, abs=0.12) and (stored.observed == samples[20:, 0]).all()


@pytest.mark.parametrize("update", ["particle", "kalman"])
def test_no_later_sample_can_change_an_earlier_forecast(update):
    def predicted(times, counts):
        keywords = {"since": 25, "leads": "2,7", "update": update, "seed": 1, "replicates": 1000}
        seston.hindcast(births(), data=table(time=times, count=counts), output="h.nc", overwrite=True, **keywords)
        return xr.load_dataset("h.nc", decode_timedelta=False).predicted.swap_dims(sample="elapsed")

    whole, later = predicted(TIMES, COUNTS), TIMES > 40
    for times, counts in (
        (TIMES, COUNTS + 9 * later),
        (np.delete(TIMES, np.flatnonzero(later)[::2]), COUNTS[: 50 - (later.sum() + 1) // 2]),
    ):
        other = predicted(times, counts)
        for lead in (2, 7):
            before, after = (other.sel(lead=lead, elapsed=part) for part in (slice(40 + lead), slice(50, None)))
            assert (before == whole.sel(lead=lead)).all() and before.elapsed[-1] > 40
            assert (after != whole.sel(lead=lead)).sel(forecast="model").any()


def test_the_null_forecasts_of_falling_creek_have_the_known_scores():
    keywords = {
        "data": {"y": (outside("data/falling-creek/CleanedObsChla.csv"), "PHY_TCHLA")},
        "data_where": {"y": "Depth == 1"},
    }
    model = model_file(
        "[parameters]\na.distribution = 'normal(0, 1)'\n[pools]\nx = 1\n[observations]\ny = 'lognormal(a, 1)'"
    )
    findings = seston.hindcast(
        model,
        start="2015-01-01",
        since="2018-01-01",
        end="2019-11-01",
        leads="7days,14days,28days",
        replicates=200,
        seed=1,
        update="kalman",
        **keywords,
    )
    known = {"climatology": [0.295] * 3, "seasonal_ar": [0.253, 0.263, 0.271]}
    for null, scores in known.items():
        assert [row(findings, null, lead)["log_crps"] for lead in (7, 14, 28)] == pytest.approx(scores, abs=0.006)
    walk = [row(findings, "persistence", lead)["log_crps"] for lead in (7, 14, 28)]
    assert walk == pytest.approx([0.286, 0.322, 0.406], abs=0.0005)  # To the printed digits.
    assert {each["samples"] for each in findings["scores"]} == {83}


@pytest.mark.parametrize("null", NULLS)
def test_each_null_forecast_is_calibrated_on_its_own_kind_of_series(null):
    random, days = np.random.default_rng(1), np.arange(0, 16_000, 4.0)
    months, anomaly = (days % 365 // 30.5).astype(int), np.zeros(len(days))
    for n in range(1, len(days)):
        anomaly[n] = anomaly[n - 1] * {"climatology": 0, "persistence": 1, "seasonal_ar": 0.8}[null] + random.normal(
            0, 0.3
        )
    season = {"climatology": np.sin(months), "persistence": 0, "seasonal_ar": np.sin(4 * np.pi * (days % 365) / 365.25)}
    values, targets = season[null] + anomaly + random.normal(0, 0.2, len(days)), np.arange(3000, 4000, 3)
    means, sds = NULLS[null](Record(days, days % 365, months, values, 3000))(targets, targets - 1)
    assert_share(np.abs(values[targets] - means) < 1.645 * sds, 0.9)
    assert sds.mean() < 0.55


def level_model(distribution):
    return model_file(f"[parameters]\ndf = 3\n[pools]\nx = 1\n[observations]\ny = '{distribution}'")


@pytest.mark.filterwarnings("ignore:All replicates are alike")
def test_a_score_that_does_not_exist_is_not_given():
    values = np.exp(np.random.default_rng(1).normal(0, 0.5, 30))
    keywords = {"data": table(time=range(30), y=values), "since": 15, "leads": 1, "seed": 1}
    model = level_model("log_student_t(df, log(x), 0.5)")
    findings = seston.hindcast(model, output="h.nc", **keywords)
    grid = np.linspace(-60, 60, 120_001)
    below = stats.t(3, 0, 0.5).cdf(grid)
    exact = np.mean([np.trapezoid((below - (grid >= value)) ** 2, grid) for value in np.log(values[15:])])
    assert row(findings, "model", 1)["crps"] is None
    assert row(findings, "model", 1)["log_crps"] == pytest.approx(exact, rel=0.02)
    assert {each["score"] for each in findings["differences"]} == {"log_crps"}
    stored = xr.load_dataset("h.nc", decode_timedelta=False).crps
    assert stored.sel(forecast="model").isnull().all() and stored.sel(forecast="climatology").notnull().all()
    heavier = seston.hindcast(model, parameters={"df": 0.7}, **keywords)
    assert row(heavier, "model", 1)["log_crps"] is None and heavier["differences"] == []


@pytest.mark.filterwarnings("ignore:All replicates are alike")
def test_samples_with_no_older_one_are_left_out_for_all_forecasts():
    values = np.exp(np.random.default_rng(1).normal(0, 0.5, 60))
    model = level_model("lognormal(log(x), 0.5)")
    keywords = {"data": table(time=range(60), y=values), "seed": 1, "replicates": 500}
    with pytest.warns(seston.SestonWarning, match="No sample of 'y' has another that is 70 days older"):
        findings = seston.hindcast(model, since=20, leads=[1, 35, 70], output="h.nc", **keywords)
    counts = {(each["lead"], each["samples"], each["left_out"]) for each in findings["scores"]}
    assert counts == {(1, 40, 0), (35, 25, 15)}
    assert max(each["crps"] for each in findings["scores"]) < values.max()
    only_late = seston.hindcast(model, since=35, leads=35, **keywords)
    assert row(findings, "model", 35)["crps"] == row(only_late, "model", 35)["crps"]
    missing = xr.load_dataset("h.nc", decode_timedelta=False).crps.sel(lead=35).isnull()
    assert (missing == (missing.elapsed < 35)).all()
    seston.plot.skill(findings, save="skill.png")
    with pytest.raises(seston.InputError, match="nothing to forecast from"):
        seston.hindcast(model, since=20, leads=70, **keywords)


@pytest.mark.filterwarnings("ignore:All replicates are alike")
def test_a_walk_that_spans_many_orders_of_magnitude_has_only_a_score_of_logarithms():
    times = [*range(20), *range(500, 520)]
    values = np.exp(np.random.default_rng(1).normal(0, 1, 40).cumsum())
    model = level_model("lognormal(log(x), 0.5)")
    findings = seston.hindcast(model, data=table(time=times, y=values), since=20, leads=400, seed=1, replicates=500)
    assert row(findings, "persistence", 400)["crps"] is None
    assert 1 < row(findings, "persistence", 400)["log_crps"] < 20


def test_the_command_with_dates_non_detects_and_a_plot():
    dates = pd.date_range("2020-01-03 10:30", periods=40, freq="3D")
    counts = [f"{date},{'<15' if count < 15 else count}" for date, count in zip(dates, COUNTS, strict=False)]
    arguments = ("hindcast", births(), "--data", write("a.csv", "\n".join(["date,count", *counts])), "--seed", 1)
    findings = cli_json(
        *arguments,
        "--since",
        "2020-03-01",
        "--leads",
        "3days,1week",
        "--plot",
        "a.png",
        "-o",
        "h.nc",
        "--replicates",
        1000,
    )
    assert len(findings["scores"]) == 8 and len(findings["differences"]) == 12
    for gap in findings["differences"]:
        expected = (
            row(findings, "model", gap["lead"])[gap["score"]]
            - row(findings, gap["forecast"], gap["lead"])[gap["score"]]
        )
        assert gap["lower"] < gap["difference"] == pytest.approx(expected) and gap["difference"] < gap["upper"]
    assert str(xr.load_dataset("h.nc").time.values[0]).startswith("2020-03-03T10:30")
    assert "no null forecasts" in cli(*arguments, "--since", "2020-01-10", "--leads", 3, "--replicates", 500).output
    assert "none to forecast" in cli(*arguments, "--since", "2021-01-10", "--leads", 3, code=2).output


def test_a_model_that_has_seen_the_samples_is_named():
    study = f'extends = "{births()}"\n[parameters]\nbirth = {{ distribution = "posterior" }}\n'
    write("posterior.toml", study + "[posterior]\nlast_sample = 45\nrows = { birth = [0.29, 0.3] }")
    with pytest.warns(seston.SestonWarning, match="inferred from samples up to day 45"):
        seston.hindcast("posterior.toml", data=table(time=TIMES, count=COUNTS), since=30, leads=1, seed=1)
