import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import BIRTH_DEATH, assert_same_data, model_file, model_of, slow, write
from test_indexing import CHAIN

import seston
from seston.ensembles.statistics.moments import NO_MOMENTS, moments_of
from seston.ensembles.statistics.summary import outcome_statistics
from seston.stochastic.jit.routines import order_statistics


@pytest.fixture
def dying():
    return model_of(BIRTH_DEATH.replace("death = 0.11", "death = 0.3"), duration=20)


def test_the_statistics_are_those_of_the_trajectories(dying):
    result = seston.run(dying, replicates=777, seed=1)
    x = result.x.values
    np.testing.assert_allclose(result.x_mean, x.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(result.x_sd, x.std(axis=0, ddof=1), rtol=1e-13)
    np.testing.assert_allclose(result.x_quantile, np.quantile(x, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0))
    hits = (x == 0).sum(axis=0)
    np.testing.assert_array_equal(result.x_extinction_probability, hits / 777)
    intervals = [stats.binomtest(count, 777).proportion_ci(method="exact") for count in hits]
    np.testing.assert_allclose(np.transpose([result.x_extinction_lower, result.x_extinction_upper]), intervals)


def test_a_tiny_spread_about_a_huge_mean_keeps_its_digits():
    spread = np.random.default_rng(1).integers(-99, 99, 1000) * 2.0**24
    total = NO_MOMENTS
    for block in np.array_split(2.0**70 + spread, 8):
        total = total.join(moments_of(block))
    assert total.sd == pytest.approx(spread.std(ddof=1), rel=1e-5)


@pytest.mark.parametrize("keep", [0, 130, 5000])
def test_keep_drops_trajectories_but_no_replicate_from_the_statistics(dying, keep):
    whole, part = (seston.run(dying, replicates=500, seed=1, keep=count) for count in (None, keep))
    shared = ["x_mean", "x_sd", "x_quantile", "x_extinction_time", "x_extinction_probability"]
    assert_same_data(whole[shared], part[shared])
    assert part.x_quantile.sample_size == 500
    if keep:
        assert part.x.dims == ("kept", "time")
        np.testing.assert_array_equal(part.x, whole.x[:keep])


@pytest.mark.parametrize("dated", [True, False])
def test_plain_xarray_reads_the_layout_with_no_warning(dying, dated):
    lazy = seston.run(
        dying, replicates=5, seed=1, first_replicate=7, output="out.nc", start=(dated and "2015-06-01") or None
    )
    assert lazy.x.chunks
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = xr.load_dataset("out.nc")
    assert {name: result[name].dims for name in result.data_vars} == {
        "x": ("realization", "time"),
        "x_quantile": ("quantile", "time"),
        **dict.fromkeys(("x_cuts", "x_extinction_time"), ("realization",)),
        **{f"x_{end}": ("time",) for end in ("mean", "sd")},
        **{f"x_extinction_{end}": ("time",) for end in ("probability", "lower", "upper")},
    }
    assert result.realization.values.tolist() == [7, 8, 9, 10, 11]
    assert result.elapsed.values.tolist() == list(range(21)) and result.x_extinction_time.dtype == float
    np.testing.assert_array_equal(result.time, np.datetime64("2015-06-01") + np.arange(21) if dated else np.arange(21))


def assert_compliant(name):
    checker = [str(Path(sys.executable).with_name("compliance-checker")), "-t", "cf:1.11"]
    subprocess.run([*checker, "-f", "json", "-o", "report.json", name], capture_output=True)
    report = json.loads(Path("report.json").read_text())["cf:1.11"]
    assert report["possible_points"] > 100
    assert [check["msgs"] for check in report["high_priorities"] if check["msgs"]] == []


@pytest.mark.parametrize(
    "options", [slow({}), {"keep": 3, "vary": {"load_factor": [1, 2]}, "draw": {"depth": "uniform(1, 2)"}}]
)
def test_a_dated_run_passes_the_cf_checker(options):
    seston.run("lake", replicates=8, seed=1, duration=72, output="lake.nc", **options)
    assert_compliant("lake.nc")


def test_labels_and_series_pass_the_cf_checker_too():
    write("f.csv", "date,f (m)\n2020-01-01,1\n2021-01-01,2")
    model = model_file(CHAIN + '[forcing]\nf = { file = "f.csv", units = "m" }', start="2020-01-01", step=0.1)
    seston.run(model, replicates=3, output="lake.nc")
    assert_compliant("lake.nc")


def test_years_and_months_are_spelled_out():
    model = model_of('[pools]\nx = { initial = 1, units = "mg/year" }', time_unit="year")
    result = seston.run(model, method="euler")
    assert (result.elapsed.units, result.x.units) == ("365 day", "mg/(365 day)")


def test_the_attributes_are_enough_to_repeat_a_run():
    write("study.toml", 'extends = "lake"\nparameters.volume = 2')
    first = seston.run("study.toml", replicates=9, duration="3 days", parameters={"depth": 2}, method="normal")
    assert (first.format_version, json.loads(first.parameters)["depth"]) == (1, 2)
    assert {"seston", "numba", "numpy"} <= json.loads(first.versions).keys()
    settings = json.loads(first.settings)
    keywords = ("seed", "method", "normal_above", "start", "duration", "step", "save_every", "parameters", "replicates")
    assert_same_data(first, seston.run(write("again.toml", first.model_text), **{k: settings[k] for k in keywords}))


def test_the_median_time_treats_survivors_as_censored():
    random = np.random.default_rng(2)
    for _ in range(50):
        times = np.ceil(random.exponential(10, random.integers(1, 40) * 2 + 1))
        end = random.integers(3, 20)
        survival = stats.ecdf(stats.CensoredData.right_censored(np.minimum(times, end), times > end)).sf
        expected = next(iter(survival.quantiles[survival.probabilities <= 0.5]), None)
        assert outcome_statistics(np.where(times > end, np.nan, times))["median_time"] == expected


def test_the_summary_is_the_same_from_a_file_and_from_a_dataset(dying):
    result = seston.run(dying, replicates=300, seed=1, output="out.nc")
    found = seston.summary("out.nc")
    assert found == seston.summary(result) == seston.summary(seston.run(dying, replicates=300, seed=1))
    extinction, x = found["outcomes"]["x_extinction"], found["states"]["x"]
    assert extinction["probability"] == result.x_extinction_probability[-1] > 0.5
    assert extinction["median_time_lower"] <= extinction["median_time"] <= extinction["median_time_upper"]
    assert (x["peak"], x["peak_time"], x["final_sd"]) == (10, 0, result.x_sd[-1])


@pytest.mark.parametrize("count", [1, 2, 3, 17, 1000, 10_000])
def test_order_statistics_are_those_of_a_sort(count):
    random = np.random.default_rng(count)
    wide = random.normal(size=count) * 10 ** random.uniform(-300, 300, count)
    odd = random.choice([0.0, -np.inf, np.inf, -5e-324, 1.0], count)
    columns = np.column_stack([wide, odd, np.abs(wide), random.poisson(2, count), 1e15 + random.poisson(9, count)])
    ranks = random.integers(count, size=10)
    np.testing.assert_array_equal(order_statistics(columns, ranks), np.sort(columns, axis=0)[ranks])
