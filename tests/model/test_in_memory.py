"""A model is a value that holds its data, and a DataFrame is read by its types."""

import hashlib
import json
import pickle
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import warns_of

import seston
from seston.io.tables.reader import Reader, files_of
from seston.model.entries import Source
from seston.model.in_memory import snapshot

DAYS = pd.date_range("2024-03-01", periods=4)
WARMTH = [1.0, 3.0, 5.0, 7.0]
# The integral of the straight line through WARMTH, at the end of each day.
HEAT = [0, 2, 6, 12]


def heated(data):
    return {
        "time_unit": "day",
        "step": 1,
        "duration": 3,
        "start": "2024-03-01",
        "parameters": {"k": 1},
        "forcing": {"temperature": {"units": "degC", "file_units": "degC", "file": data}},
        "pools": {"heat": 0},
        "processes": {"warming": {"rate": "k * temperature", "change": {"heat": 1}}},
    }


def heat_of(model, **options):
    return seston.run(model, method="euler", **options).heat_mean.values.tolist()


def frame(values=WARMTH):
    return pd.DataFrame({"date": DAYS, "temperature": values})


def dataset():
    return xr.Dataset({"temperature": ("time", np.array(WARMTH))}, {"time": DAYS})


def read(data, column="x", samples=False, **details):
    return Reader().read(Source(file=snapshot(data), column=column, **details), "", "here", samples=samples)


def hours_of(reading):
    return reading.elapsed("hour", datetime(2024, 3, 1)).tolist()


@pytest.mark.parametrize("make", [frame, dataset])
def test_a_model_keeps_its_data_whatever_happens_later(make):
    data = make()
    model = seston.load(heated(data))
    if make is frame:
        data.loc[1, "temperature"] = 100
    else:
        data.temperature.values[1] = 100
    for number in range(100):
        seston.load(heated(frame([number] * 4)))
    assert heat_of(model) == HEAT
    assert heat_of(model, parameters={"k": "1 + 1"}) == [2 * heat for heat in HEAT]


def test_a_model_runs_in_a_fresh_process_without_the_file_of_its_dataset():
    dataset().to_netcdf("warmth.nc")
    with xr.open_dataset("warmth.nc") as opened:
        models = [seston.load(heated(frame())), seston.load(heated(opened))]
    Path("warmth.nc").unlink()
    Path("models.pickle").write_bytes(pickle.dumps(models))
    script = """if True:
        import pickle, seston
        models = pickle.load(open("models.pickle", "rb"))
        print([seston.run(model, method="euler").heat_mean.values.tolist() for model in models])
    """
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert json.loads(printed) == [HEAT, HEAT]


def test_a_model_with_data_runs_on_a_cluster():
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp://"}
    on_loopback |= dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with LocalCluster(n_workers=1, processes=False, **on_loopback) as cluster, Client(cluster) as client:
        assert heat_of(seston.load(heated(frame())), client=client) == HEAT


def test_a_model_without_its_data_is_small_and_says_what_it_lacks():
    long = pd.Series(1.0, pd.date_range("2024-03-01", periods=20_000, freq="min"))
    model = seston.load(heated(long))
    assert len(pickle.dumps(model.without_data())) < 5000 < len(pickle.dumps(model)) / 20
    assert files_of(model.forcing["temperature"].file) == []
    Path("shown.toml").write_text(seston.show(model, toml=True))
    for lacking in (model.without_data(), "shown.toml"):
        with pytest.raises(seston.InputError, match=r"^<Series \w+>: this data was in memory, and is no longer there"):
            seston.run(lacking)
    assert heat_of("shown.toml", forcing={"temperature": long}) == [0, 1, 2, 3]


def test_datasets_with_one_digest_are_not_mixed_up_by_the_memo_of_models():
    packed = dataset()
    packed.temperature.attrs["scale_factor"] = 2.0
    assert snapshot(packed).digest == snapshot(dataset()).digest
    assert heat_of(heated(dataset())) == HEAT
    assert heat_of(heated(packed)) == [2 * heat for heat in HEAT]


def test_the_checksum_of_a_frame_is_that_of_its_csv_file():
    text = b"date,temperature\n2024-03-01,1.0\n2024-03-02,3.0\n2024-03-03,5.0\n2024-03-04,7.0\n"
    result = seston.run(heated(frame().set_index("date")), method="euler")
    assert json.loads(result.forcing_checksums) == {"temperature": f"sha256:{hashlib.sha256(text).hexdigest()}"}


def test_a_fitted_file_gets_the_data_of_a_model_that_extends_another():
    Path("base.toml").write_text(seston.show(heated("absent.csv"), toml=True))
    study = seston.load({"extends": "base.toml", "forcing": {"temperature": {"file": frame()}}})
    observed = pd.Series([0.1, 3.9, 12.1, 24], DAYS, name="heat")
    seston.fit(study, data=observed, fit={"k": (0, 5)}, output="fitted.toml")
    (saved,) = Path().glob("fitted-*.csv")
    assert pd.read_csv(saved).temperature.tolist() == WARMTH
    assert heat_of("fitted.toml", parameters={"k": 1}) == HEAT


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (np.array([0.1, 1.234, np.nan, 5], "f4"), [0.1, 1.234, 5]),
        (pd.array([0.1, 1.234, None, 5], "Float32"), [0.1, 1.234, 5]),
        (pd.array([1, None, -9999, 4], "Int64"), [1, 4]),
        (pd.array([True, None, False, True], "boolean"), [1, 0, 1]),
        (pd.Categorical([2, None, 2, 4]), [2, 2, 4]),
        (pd.Categorical(["2", None, "2,5", "4"]), [2, 2.5, 4]),
        (np.array([1.234, None, 3, 4], object), [1.234, 3, 4]),
        ([1.234, 2.345, 3.456, 4.567], [1.234, 2.345, 3.456, 4.567]),
        (["1,5", "NA", " 2 ", "1.000,25"], [1.5, 2, 1000.25]),
    ],
)
def test_each_type_of_column_gives_its_numbers_whatever_text_stands_beside_it(values, expected):
    data = pd.DataFrame({"id": ["a", "#2", "c", "d"], "date": DAYS, "x": values, "note": "a;b|c", "depth": "1,5"})
    assert read(data).values.tolist() == expected


@pytest.mark.parametrize(
    ("times", "hours", "zoned"),
    [
        (DAYS, [0, 24, 48, 72], False),
        (DAYS.tz_localize("Asia/Tokyo"), [-9, 15, 39, 63], True),
        (pd.CategoricalIndex(DAYS.tz_localize("Asia/Tokyo")), [-9, 15, 39, 63], True),
        (pd.period_range("2024-03", periods=4, freq="M"), [0, 31 * 24, 61 * 24, 92 * 24], False),
        (pd.to_timedelta([0, 6, 12, 36], "h"), [0, 6, 12, 36], False),
        (pd.Index(DAYS.date), [0, 24, 48, 72], False),
    ],
)
def test_each_type_of_index_gives_its_times(times, hours, zoned):
    reading = read(pd.DataFrame({"x": WARMTH}, times))
    assert hours_of(reading) == hours
    assert bool(reading.zone) == zoned


def test_other_columns_add_to_typed_ones():
    data = pd.DataFrame({"date": DAYS[:2].repeat(2), "hour": [6, 18] * 2, "remark": ["<", "", None, ""], "x": WARMTH})
    reading = read(data, samples=True)
    assert hours_of(reading) == [6, 18, 30, 42]
    np.testing.assert_array_equal(reading.limits, [1, np.nan, np.nan, np.nan])


def test_filters_see_the_levels_of_an_index_as_pandas_shows_them():
    index = pd.MultiIndex.from_product([DAYS, ["north", "south"]], names=["date", "site"])
    data = pd.DataFrame({"x": range(8)}, index)
    assert read(data, where="site == 'south' and date <= '2024-03-02'").values.tolist() == [1, 3]


def test_a_first_row_without_a_date_is_not_taken_for_units():
    with warns_of("rows without a time were left out"):
        reading = read(pd.DataFrame({"date": [pd.NaT, *DAYS[1:]], "x": WARMTH}))
    assert reading.values.tolist() == WARMTH[1:]
    assert reading.file_units == ""


def test_a_frame_may_still_hold_the_row_of_units_of_its_file():
    reading = read(pd.DataFrame({"date": [None, "2024-03-01", "2024-03-02"], "x": ["degF", "50", "59"]}))
    assert reading.values.tolist() == [50, 59]
    assert reading.file_units == "degF"
