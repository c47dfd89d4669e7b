"""What a notebook gives, and what it gets back."""

import inspect
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import BIRTH_DEATH, ERROR_RATE, assert_same_data, cli, model_file

import seston

HEATED = {
    "time_unit": "day",
    "step": 1,
    "duration": 5,
    "start": "2024-03-01",
    "parameters": {"k": 1},
    "forcing": {"temperature": {"units": "degC"}},
    "pools": {"heat": 0},
    "processes": {"warming": {"rate": "k * temperature", "change": {"heat": 1}}},
}
DAYS = pd.date_range("2024-03-01", periods=7)
WARMTH = np.array([4.25, 5, np.nan, 7, 8.125, 9, 10])
KELVIN = xr.DataArray(WARMTH + 273.15, {"time": DAYS}, name="temperature", attrs={"units": "K"})
FORMS = {
    "frame": lambda: pd.DataFrame({"date": DAYS, "Temperature (°C)": WARMTH, "note": "a, b"}),
    "index": lambda: pd.DataFrame({"temperature [degF]": WARMTH * 1.8 + 32}, DAYS),
    "filtered": lambda: pd.DataFrame({"date": [*DAYS, *DAYS], "temperature (degC)": [*0 * WARMTH, *WARMTH]})[7:],
    "series": lambda: pd.Series(WARMTH, DAYS, name="temperature (degC)"),
    "named": lambda: {"temperature": pd.Series(WARMTH, DAYS.to_period("D"), dtype="Float64", name="T (degC)")},
    "zoned": lambda: {
        "temperature": (pd.DataFrame({"T (degC)": WARMTH}, DAYS.tz_localize("UTC").tz_convert("Etc/GMT-9")), "T")
    },
    "elapsed": lambda: pd.Series(WARMTH, DAYS - DAYS[0], name="temperature (degC)"),
    "array": lambda: KELVIN,
    "dataset": lambda: [KELVIN.expand_dims(depth=[1]).to_dataset().chunk()],
    "cftime": lambda: {"temperature": KELVIN.convert_calendar("noleap").rename("tas")},
}


@pytest.mark.parametrize("form", FORMS)
def test_data_in_memory_gives_what_its_file_does(form):
    FORMS["frame"]().to_csv("a.csv", index=False)
    expected = seston.run(HEATED, forcing="a.csv", method="euler").heat
    np.testing.assert_allclose(seston.run(HEATED, forcing=FORMS[form](), method="euler").heat, expected)


def test_data_in_memory_meets_the_same_checks_and_is_known_by_its_content():
    with pytest.raises(seston.InputError, match=r"<DataFrame \w+>: times are repeated, once for each 'depth'"):
        seston.run(
            HEATED, forcing=pd.DataFrame({"date": DAYS.repeat(2), "depth": [0, 1] * 7, "temperature (degC)": range(14)})
        )
    with pytest.warns(seston.SestonWarning, match="has no units"):
        seston.check(HEATED, forcing={"temperature": pd.Series(WARMTH, DAYS)})
    for form in ("frame", "array"):
        options = {"output": f"{form}.nc", "resume": True, "seed": 1, "replicates": 3}
        first = seston.run(HEATED, forcing=FORMS[form](), **options).load()
        assert_same_data(first, seston.run(HEATED, forcing=FORMS[form]().copy(deep=True), **options))
        assert json.loads(first.forcing_checksums)["temperature"].startswith("sha256:")
    with pytest.raises(seston.InputError, match=r"differs in the forcing"):
        seston.run(HEATED, forcing=KELVIN.copy(data=KELVIN + 1), **options)


@pytest.mark.parametrize("form", ["series", "array"])
def test_a_fitted_file_works_without_the_notebook(form):
    heat = 1.5 * seston.run(HEATED, forcing=KELVIN, method="euler").heat_mean + [0, 0.1, -0.1, 0.1, 0, -0.1]
    findings = seston.fit(
        HEATED, forcing=FORMS[form](), data={"heat": heat}, fit=pd.Series({"k": (0, 3)}), output="fitted.toml"
    )
    assert findings["parameters"]["k"] == pytest.approx(1.5, abs=0.01) and "<" not in Path("fitted.toml").read_text()
    cli("run", "fitted.toml", "--replicates", 5, "-o", "fitted.nc")
    assert "observed" in [
        line.get_label() for line in seston.plot.fan("fitted.nc", "heat", data={"heat": heat}, save="a.png").lines
    ]


def test_discover_takes_a_frame():
    times = np.linspace(0, 5, 60)
    findings = seston.discover(pd.DataFrame({"time (days)": times, "x": 3 * np.exp(-times / 2)}), terms="x")
    assert findings["equations"]["x"]["x"] == pytest.approx(-0.5, abs=0.01)


def test_ten_species_are_built_in_a_loop():
    model = {
        "time_unit": "day",
        "step": pd.Timedelta(hours=6),
        "duration": np.int64(2),
        "populations": {},
        "processes": {},
    }
    for number, rate in enumerate(np.linspace(0.1, 1, 10)):
        model["populations"][f"s{number}"] = np.float32(1000)
        model["processes"][f"d{number}"] = {"rate": f"{rate} * s{number}", "change": {f"s{number}": -1}}
    loaded = seston.load(model)
    result = seston.run(loaded, method="euler")
    assert result.s9_mean[-1] == pytest.approx(1000 * 0.75**8) and "d(s9)/dt" in loaded._repr_html_()
    Path("a.toml").write_text(seston.show(model, toml=True))
    assert_same_data(result, seston.run("a.toml", method="euler"))
    assert seston.load({"extends": "lake", "parameters": {"volume": stats.uniform(1, 2)}}).drawn == ["volume"]
    with pytest.raises(seston.InputError, match=r"the dictionary \(processes.d0.rate\): unknown name 'q'"):
        seston.load(model | {"processes": {"d0": {"rate": "q", "change": {"s0": 1}}}})
    assert "&lt;b&gt;" in seston.load(model | {"description": "<b>"})._repr_html_()


@pytest.mark.parametrize(
    "distribution",
    [
        stats.gamma(2, scale=0.1),
        stats.beta(a=2, b=3),
        stats.lognorm(0.5),
        stats.rv_histogram(([1, 3], [0, 1, 2]), density=False),
    ],
)
def test_a_parameter_is_drawn_from_a_scipy_distribution(distribution):
    result = seston.run(model_file(BIRTH_DEATH), draw={"arrivals": distribution}, replicates=5000, seed=1, duration=1)
    assert stats.kstest(result.arrivals, distribution.cdf).pvalue > ERROR_RATE
    assert (seston.run("model.toml", initial=result, duration=1).arrivals == result.arrivals).all()


def test_arrays_of_one_length_are_drawn_as_rows():
    rows = pd.DataFrame({"birth": np.linspace(0, 0.1, 50)}).eval("death = birth + 0.01")
    result = seston.run(model_file(BIRTH_DEATH), draw=rows, seed=1)
    assert np.allclose(result.death - result.birth, 0.01) and set(result.birth.values) == set(rows.birth)
    assert "<img" in seston.report(result)


def test_a_series_an_array_and_a_generator_stand_for_a_dictionary_a_number_and_a_list():
    plainly = {
        "parameters": {"birth": 0.2},
        "vary": {"death": [0.1, 0.3]},
        "replicates": 9,
        "seed": 3,
        "duration": 4,
        "step": 0.5,
    }
    otherwise = {
        "parameters": pd.Series({"birth": np.array(0.2)}),
        "vary": {"death": (each for each in (0.1, 0.3))},
        "replicates": np.array(9),
        "seed": xr.DataArray(3),
        "duration": np.timedelta64(4, "D"),
        "step": xr.DataArray(0.5),
    }
    expected = seston.run(model_file(BIRTH_DEATH), initial={"x": 4}, totals=["birth"], **plainly)
    assert_same_data(
        expected, seston.run("model.toml", initial=pd.Series({"x": 4}), totals=iter(["birth"]), **otherwise)
    )


def test_errors_name_the_keyword_and_warnings_the_users_line():
    with pytest.raises(seston.InputError, match=r"^save_every: |^`save_every`: ") as caught:
        seston.run(model_file(BIRTH_DEATH), save_every=1.5)
    assert "--" not in str(caught.value) and "save_every=2" in str(caught.value)
    assert "--save-every 2" in cli("run", "model.toml", "--save-every", 1.5, code=2).stderr
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        seston.run(HEATED, forcing={"temperature": pd.Series(WARMTH, DAYS)}, replicates=1)
    assert (given[0].filename, given[0].lineno) == (__file__, inspect.currentframe().f_lineno - 1)


def public_functions():
    members = [getattr(module, name) for module in (seston, seston.plot) for name in module.__all__]
    return [each for each in members if inspect.isfunction(each)]


@pytest.mark.parametrize("function", public_functions(), ids=lambda each: f"{each.__module__}.{each.__name__}")
def test_every_argument_and_what_is_returned_is_documented(function):
    arguments, returned = re.fullmatch(
        r".*?(?:Parameters\n-{10}\n(.*))?Returns\n-{7}\n(.+)", inspect.getdoc(function), re.DOTALL
    ).groups()
    named = {
        name.strip("* ")
        for line in re.findall(r"^(\S[^:\n]*).*\n    \S", arguments or "", re.MULTILINE)
        for name in line.split(",")
    }
    assert named == set(inspect.signature(function).parameters) and returned.strip()


COUNTED = (
    BIRTH_DEATH
    + '[measures]\npeak = "max(x)"\nmost = { value = "max(x)", per = "year" }\n[observations]\nx = "poisson(x + 1)"'
)


def test_tidy_tables_hold_the_results_numbers():
    model = model_file(COUNTED, start="2023-01-01", duration="2 calendar years", save_every="1 calendar month")
    result = seston.run(model, replicates=30, keep=4, seed=1, vary={"death": [0.1, 0.12]}, output="a.nc")
    table = seston.to_frame(result).set_index(["death", "realization", "time"])
    assert len(table) == 2 * 4 * 25 and (table.x.to_xarray().values == result.x.values).all()
    assert (seston.to_frame("a.nc", "statistics").x_q95.values == result.x_quantile[:, -1].values.ravel()).all()
    measures = seston.to_frame(result, what="measures")
    assert (measures.most.values == result.most.values.ravel()).all() and list(measures)[:3] == [
        "death",
        "year",
        "realization",
    ]
    probabilities = seston.to_frame(result, "outcomes").groupby("death").x_extinction.mean()
    assert list(probabilities) == list(result.x_extinction_probability[:, -1])
    assert len(seston.to_frame(result.sel(death=0.1, time=slice("2024", None)))) == 4 * 13
    cli("export", "a.nc", "-o", "a.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv("a.csv", parse_dates=["time"]), table.reset_index()[list(pd.read_csv("a.csv"))], check_dtype=False
    )
    assert (
        "exists already" in cli("export", "a.nc", code=2).stderr
        and "scenarios" in cli("export", "a.nc", "--efi", "-o", "b.csv", code=2).stderr
    )


def test_the_forecasting_challenges_format():
    samples = pd.Series([9, 12], pd.to_datetime(["2024-05-02", "2024-05-04"]), name="x")
    result = seston.forecast(
        model_file(COUNTED.replace(', per = "year"', ""), utc_offset=-5), data=samples, horizon=2, replicates=20, seed=1
    )
    seston.export(result, "a.csv", efi=True, site_id="=BARC", variables={"x": "chla"})
    rows = pd.read_csv("a.csv")
    header = "project_id,model_id,datetime,reference_datetime,duration,site_id,family,parameter,variable,prediction"
    assert ",".join(rows) == header
    assert rows.iloc[1].tolist()[2:] == [
        "2024-05-05T05:00:00Z",
        "2024-05-04T05:00:00Z",
        "P1D",
        "'=BARC",
        "ensemble",
        1,
        "chla",
        result.x_observed[0, 3],
    ]
    assert len(rows) == 20 * 3 and Path("a.csv").read_bytes().startswith(b"project_id")
