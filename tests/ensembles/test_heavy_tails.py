"""Simulated samples have no mean or sd where their distribution has none, but they keep their quantiles."""

import numpy as np
import pytest
from scipy import stats
from support import cli, model_file

import seston

TAILS = """
    [parameters]
    df = 3
    drawn = { distribution = "uniform(1.5, 9)" }
    [pools]
    x = 1
    [observations]
    plain = "student_t(df, x, 1)"
    logged = "log_student_t(df, log(x), 1)"
    mixed = "student_t(drawn, x, 1)"
"""


@pytest.mark.parametrize("keywords", [{}, {"keep": 0}, {"replicates": 12_000}])
def test_only_moments_that_exist_are_given(keywords):
    result = seston.run(model_file(TAILS), vary={"df": [1, 2, 5]}, **{"replicates": 4000, "seed": 1} | keywords)
    last = result.isel(time=-1)
    assert np.isfinite(last.plain_observed_mean).values.tolist() == [False, True, True]
    assert np.isfinite(last.plain_observed_sd).values.tolist() == [False, False, True]
    assert last.logged_observed_mean.isnull().all() and last.logged_observed_sd.isnull().all()
    assert last.mixed_observed_mean.notnull().all() and last.mixed_observed_sd.isnull().all()
    upper = last.logged_observed_quantile.sel(quantile=0.75)
    assert stats.t.cdf(np.log(upper), [1, 2, 5]) == pytest.approx(0.75, abs=0.035)


def test_merged_slices_summaries_and_reports_do_without_them():
    for first in (0, 500):
        flags = ("--replicates", 500, "--first-replicate", first, "--keep", 0, "--seed", 1)
        cli("run", model_file(TAILS), *flags, "-o", f"{first}.nc")
    assert "Warning" not in cli("merge", "0.nc", "500.nc", "-o", "all.nc").output
    state = seston.summary("all.nc")["states"]["logged_observed"]
    assert (state["peak"], state["final_mean"], state["final_sd"]) == (None, None, None)
    assert state["final_quantiles"]["0.5"] == pytest.approx(1, abs=0.2)
    assert "logged_observed" in seston.report("all.nc")
