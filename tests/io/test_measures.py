"""Files as agencies, laboratories and instruments write them. All numbers here are invented."""

import gzip
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from support import cli, model_file, write

import seston
from seston import InputError, SestonWarning
from seston.io.tables.reader import Reader
from seston.model.entries import Source

DAYS = ["2025-06-01", "2025-06-02", "2025-06-03"]


def read(path, column, units="", **details):
    return Reader().read(Source(file=Path(path), column=column, **details), units, "")


def table(header, *rows, name="data.csv"):
    return write(
        name, "\n".join([f"date,{header}", *(f"{day},{row}" for day, row in zip(DAYS, rows, strict=False))]) + "\n"
    )


def meter(units, **settings):
    body = f'forcing.x.units = "{units}"\npools.a = 0'
    return model_file(body, **{"start": DAYS[0], "duration": 2} | settings)


@pytest.mark.parametrize("header", ["TP_ugL", "TP ug/L", "TP_ug_L", "TP_ug_per_L", "TP, µg/L", "TP ppb", "TP_mgm3"])
def test_units_at_the_end_of_a_name(header):
    assert read(table(f'"{header}"', 10, 20), "TP", "mg/L").values == pytest.approx([0.01, 0.02])


@pytest.mark.parametrize("header", ["TP_mean", "wtr_1", "site_m", "TP_gauge", "Chl_a", "cells counted"])
def test_an_ordinary_name_has_no_units(header):
    assert read(table(header, 10, 20), header).file_units == ""


@pytest.mark.parametrize("header", ["PAR (umol photons m-2 s-1)", "par"])
def test_par_is_converted_and_the_factors_are_named(header):
    with pytest.warns(SestonWarning) as given:
        assert read(table(header, 0, 1828), "par", "langley/hour").values[1] == pytest.approx(74.82, abs=0.01)
    assert "4.57" in str(given[-1].message) and "46%" in str(given[-1].message)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("SRP (ug/L)", ["8", "<2", "6"]),
        ("remark,SRP (ug/L)", [",8", "<,2", ",6"]),
        ("SRP (ug/L),SRP_flag,other,other_flag", ["8,,1,<", "2,U,1,", "6,,1,"]),
        ("SRP (ug/L),detection limit", ["8,2", "ND,2", "6,2"]),
    ],
)
def test_a_non_detect_is_half_its_limit_and_keeps_the_limit(header, rows):
    with pytest.warns(SestonWarning, match="line 3.*half of that limit"):
        reading = read(table(header, *rows), "SRP", "mg/L")
    assert reading.values == pytest.approx([0.008, 0.001, 0.006])
    assert reading.limits == pytest.approx([np.nan, 0.002, np.nan], nan_ok=True)


def test_a_non_detect_without_a_limit_is_below_every_value():
    with pytest.warns(SestonWarning, match="least value, 6, stands for it"):
        assert read(table("SRP", 8, "ND", 6), "SRP").values.tolist() == [8, 3, 6]


def test_agency_codes_are_missing():
    assert read(table("flow", 8, "Eqp", "Ice"), "flow").missing == 2


@pytest.mark.parametrize("units", ["unit", "ResultMeasure/MeasureUnitCode", "value_units"])
def test_each_row_has_its_own_units(units):
    path = table(f"depth,depth_unit,value,{units}", "1,m,0.02,mg/l", "1,m,30,ug/l", "1,m,0.04,MG/L")
    assert read(path, "value", "mg/L").values == pytest.approx([0.02, 0.03, 0.04])


@pytest.mark.parametrize(
    "header", ["Date analysed,Date sampled", "reference_datetime,datetime", "ActivityEndDate,ActivityStartDate"]
)
def test_the_names_settle_which_time_is_meant(header):
    path = write("data.csv", f"{header},x\n2025-07-01,{DAYS[0]},1\n2025-07-09,{DAYS[1]},2\n")
    assert read(path, "x").time_column == header.split(",")[1]


def test_each_series_may_have_its_own_times():
    assert (
        read(write("data.csv", "prey_time,prey_pop,pred_time,pred_pop\n0,5,0,1\n1,6,2,2\n"), "pred_pop").times[1] == 2
    )


def test_where_the_names_do_not_the_question_can_be_answered():
    path = write("data.csv", f"date_a,date_b,x (m)\n{DAYS[0]},2025-05-01,1\n{DAYS[2]},2025-07-09,2\n")
    message = cli("check", meter("m"), "--forcing", path, code=2).stderr
    advised = re.search(r"--time-column (\w+)", message)[1]
    assert "column 'date_a'" in cli("check", meter("m"), "--forcing", path, "--time-column", advised).stdout


def test_the_advice_on_tenths_and_on_unknown_units_works():
    path = table("x", '"+0012,1"', '"+9999,9"', '"-0030,1"')
    message = cli("check", meter("degC"), "--forcing", path, code=2).stderr
    advised = re.search(r'--forcing-units "NAME=(.+?)"', message)[1]
    printed = cli("check", meter("degC"), "--forcing", path, "--forcing-units", f"x={advised}").stdout
    assert "-3 to 1.2 degC" in printed and "0.1 degC × 0.1" in printed
    path = table("x (blargs)", 3, 4, 5)
    assert "from 3 to 5, were taken as mg/L" in cli("check", meter("mg/L"), "--forcing", path).stderr
    assert seston.check(meter("mg/L"), forcing=path, forcing_units={"x": "ug/L"})["forcing"]["x"]["max"] == 0.005


@pytest.mark.parametrize(
    "text",
    [
        "time,x (m)\n2025-06-01T00:00-06:00,1\n2025-06-03T00:30-06:00,2\n",
        '"Date Time, GMT-06:00",x (m)\n2025-06-01 00:00,1\n2025-06-03 00:30,2\n',
        "datetime,tz_cd,x (m)\n2025-06-01 00:00,CST,1\n2025-06-03 01:30,CDT,2\n",
        "time (UTC),x (m)\n2025-06-01 06:00,1\n2025-06-03 06:30,2\n",
    ],
)
def test_the_same_instants_from_any_way_of_stating_the_zone(text):
    facts = seston.check(meter("m", utc_offset=-6), forcing=write("data.csv", text))["forcing"]["x"]
    assert (facts["first"], facts["last"]) == ("2025-06-01", "2025-06-03 00:30") and "UTC-6" in facts["zone"]


def test_day_numbers_that_start_again_are_years_unless_they_are_sites():
    path = write("data.csv", "doy,x\n1,1\n200,2\n360,3\n1,4\n200,5\n360,6\n")
    with pytest.warns(SestonWarning) as given:
        times = read(path, "x").elapsed("day", pd.Timestamp("2024-01-01").to_pydatetime())
    assert times.tolist() == [0, 199, 359, 366, 565, 725] and "2 years in a row" in str(given[0].message)
    with pytest.raises(InputError, match="once for each 'site'"):
        read(write("data.csv", "doy,site,x\n1,a,1\n200,a,2\n360,a,3\n1,b,4\n200,b,5\n360,b,6\n"), "x")


def test_several_files_are_one_series():
    table("x (m)", 1, 2, name="a1.csv")
    write("a2.csv", f"date,x (cm)\n{DAYS[2]},300\n")
    for forcing in ("a*.csv", ["a2.csv", "a1.csv"], {"x": "a?.csv:x"}, {"x": ["a1.csv", "a2.csv"]}):
        facts = seston.check(meter("m"), forcing=forcing)["forcing"]["x"]
        assert (facts["rows"], facts["max"]) == (3, 3)
    listed = model_file(
        'forcing.x = { file = ["a1.csv", "a2.csv"], units = "m" }\npools.a = 0', start=DAYS[0], duration=2
    )
    assert seston.check(listed)["forcing"]["x"]["rows"] == 3
    table("x (m)", 7, 8, name="a3.csv")
    with pytest.raises(InputError, match="with different values"):
        read("a*.csv", "x", "m")


def test_packed_files_and_parquet():
    content = Path(table("x (cm)", 100, 200)).read_bytes()
    Path("data.csv.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile("data.zip", "w") as archive:
        archive.writestr("README.txt", "Notes.")
        archive.writestr("folder/data.csv", content)
    pd.read_csv("data.csv", parse_dates=["date"], index_col="date").to_parquet("data.parquet")
    for path in ("data.csv.gz", "data.zip", "data.parquet"):
        reading = read(path, "x", "m")
        assert reading.values.tolist() == [1, 2] and f"{reading.first_date:%F}" == DAYS[0]
    Path("cut.gz").write_bytes(gzip.compress(content)[:-12])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read("cut.gz", "x")


@pytest.mark.filterwarnings("ignore:.*running sum")
@pytest.mark.parametrize("running", [False, True])
def test_energy_for_each_hour_or_summed_through_the_day(running):
    hours = np.arange(73)
    watts = 800 * np.maximum(np.sin(2 * np.pi * (hours - 6) / 24), 0).round(9)
    joules = pd.Series(3600 * watts).groupby((hours - 1) // 24).cumsum().values if running else 3600 * watts
    times = np.datetime64(DAYS[0]) + hours * np.timedelta64(1, "h")
    xarray.Dataset(
        {"ssrd": ("time", joules, {"units": "J m**-2"})}, {"time": times.astype("datetime64[ns]")}
    ).to_netcdf("era.nc")
    reading = read("era.nc", "ssrd", "W/m2")
    assert reading.values[:-1] == pytest.approx(watts, abs=1e-6)
    assert f"{reading.first_date:%R}" == "23:30"


def test_daily_sums_of_energy():
    assert read(table("sun (MJ/m2)", 8.64, 17.28), "sun", "W/m2").values == pytest.approx([100, 200])


def test_moving_layers_are_read_at_a_depth():
    tops = np.array([[2, 4, 6, np.nan], [3, 6, 7, 8]])[..., None, None]
    layered = ("time", "layer", "lat", "lon")
    variables = {
        "H": (layered, tops),
        "temp": (layered, [[[[5]], [[10]], [[20]], [[np.nan]]], [[[5]], [[6]], [[12]], [[16]]]]),
    }
    xarray.Dataset(variables | {"NS": ("time", [3, 4])}, {"time": pd.to_datetime(DAYS[:2])}).to_netcdf("glm.nc")
    with pytest.raises(InputError, match='where = "depth == 1"'):
        read("glm.nc", "temp")
    assert read("glm.nc", "temp", where="depth == 1").values.tolist() == [20, 14]


def test_months_since_a_date_are_those_of_the_calendar():
    xarray.Dataset(
        {"x": ("time", [1.0, 2, 3])}, {"time": ("time", [0, 1, 14], {"units": "months since 2020-01-01"})}
    ).to_netcdf("m.nc")
    assert list(pd.to_datetime(read("m.nc", "x").times, unit="s").strftime("%F")) == [
        "2020-01-01",
        "2020-02-01",
        "2021-03-01",
    ]


def test_a_table_of_sensors_above_the_data_and_spaces_in_numbers():
    text = "Model,Kind,Version\nA,2,1.0.1\nB,1,3.0.0\nC,1,3.0.5\n\n"
    text += "Date,Time,°C,Chl ug/L\n06/14/2025,12:00:00AM,20.5,2.5,\n"
    assert read(write("sonde.csv", text), "°C", "degC").values.tolist() == [20.5]
    assert read(write("data.csv", f"date;x\n{DAYS[0]};1 000,5\n{DAYS[1]};1\u202f010,5\n"), "x").values.tolist() == [
        1000.5,
        1010.5,
    ]
