import hashlib
from itertools import pairwise

import numpy as np
import pytest
from support import cli, cli_json, model_file, write

import seston
from seston.io.tables.sources import split_column
from seston.model.series import Series

HEAT = """
    [forcing]
    warmth = { default = 1, units = "degC" }
    [pools]
    heat = { initial = 0, signed = true }
    [processes]
    heating = { rate = "warmth", change = { heat = 1 } }
"""
RAMP = "date,warmth (degC)\n2015-01-01,0\n2015-01-05,4\n2015-01-11,10\n"


def used(*, model=HEAT, **options):
    """The forcing's value in each step."""
    path = model_file(model, start="2015-01-01")
    return np.diff(seston.run(path, method="euler", **options).heat[0]).tolist()


def test_a_series_is_interpolated_and_averaged_over_the_step():
    assert used(forcing=write("w.csv", RAMP)) == pytest.approx(np.arange(10) + 0.5)


def test_held_values_last_until_the_next():
    model = HEAT.replace("default = 1", 'file = "w.csv", interpolation = "hold"')
    write("w.csv", RAMP)
    assert used(model=model) == [0] * 4 + [4] * 6


def test_hourly_sunlight_under_a_daily_step_is_averaged_with_a_warning():
    rows = [f"{hour},{10 * (6 <= hour % 24 < 18)}" for hour in range(241)]
    with pytest.warns(seston.SestonWarning, match="'warmth' varies strongly within a step of 1 day"):
        assert used(forcing=write("w.csv", "\n".join(["hour,warmth (degC)", *rows]))) == pytest.approx([5] * 10)


def test_means_over_steps_are_integrals():
    random = np.random.default_rng(1)
    for hold in (False, True):
        series = Series(np.cumsum(random.integers(1, 9, 30)) - 8.0, random.normal(size=30), hold, 99)
        edges = np.unique(random.integers(0, 200, 12)) / 4
        fine = [series.at(np.arange(low + 1 / 16, high, 1 / 8)).mean() for low, high in pairwise(edges)]
        np.testing.assert_allclose(series.means(edges), fine, atol=1e-13)


def test_units_a_filter_and_missing_values_from_the_command_line():
    rows = ["2015-01-01,1,50", "2015-01-01,5,39", "2015-01-06,1,NA", "2015-01-11,1,68", "2015-01-11,5,39"]
    write("obs.csv", "\n".join(["when,Depth,T", *rows]))
    flags = ["--forcing", "warmth=obs.csv:T", "--forcing-units", "warmth=degF", "--forcing-where", "warmth=Depth == 1"]
    findings = cli_json("run", model_file(HEAT, start="2015-01-01"), "--method", "euler", *flags)
    assert findings["states"]["heat"]["final_mean"] == pytest.approx(150)
    assert "10 to 20 degC" in cli("check", "model.toml", *flags).stdout


def test_assumed_units_get_a_warning():
    with pytest.warns(seston.SestonWarning, match="has no units, so degC was assumed"):
        used(forcing=write("w.csv", RAMP.replace(" (degC)", "")))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (RAMP, {"duration": 11}, "covers 2015-01-01 to 2015-01-11, but the run lasts from 2015-01-01 to 2015-01-12"),
        (RAMP, {"start": "2014-12-31"}, "covers 2015-01-01 to 2015-01-11, but the run lasts from 2014-12-31"),
        (RAMP.replace("warmth", "air"), {}, r"no column has a name that `forcing` can use .* are date, air \(degC\)"),
        (RAMP.replace("degC", "m/s"), {}, "m/s, cannot be converted to degC"),
        (RAMP.replace(",4", ",four"), {}, "line 3, column 'warmth .degC.': 'four' is not a finite number"),
        (RAMP, {"forcing_where": {"warmth": "Depth == 1"}}, "no column 'Depth'"),
    ],
)
def test_a_series_that_will_not_do_is_refused(text, options, message):
    with pytest.raises(seston.InputError, match=f"w.csv.*{message}"):
        used(forcing=write("w.csv", text), **options)


@pytest.mark.parametrize(
    ("text", "file", "column"),
    [(r"C:\data\met.csv:Air", r"C:\data\met.csv", "Air"), (r"C:\met.csv", r"C:\met.csv", ""), ("a:b", "a", "b")],
)
def test_windows_paths_keep_their_drive(text, file, column):
    path, split = split_column(text, "--forcing")
    assert (str(path), split) == (file, column)


def test_the_result_holds_each_files_checksum():
    result = seston.run(model_file(HEAT, start="2015-01-01"), method="euler", forcing=write("w.csv", RAMP))
    assert hashlib.sha256(RAMP.encode()).hexdigest() in result.forcing_checksums


def test_a_studys_formula_replaces_the_file_of_its_base():
    model_file('forcing.f = { file = "gone.csv", column = "g" }\npools.x = 1\nlet.y = { value = "f", save = true }')
    assert (seston.run(write("study.toml", 'extends = "model.toml"\nforcing.f = 7')).y == 7).all()
