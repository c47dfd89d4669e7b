"""Which samples and which weather belong to a date, and the warnings of dates and lengths that cannot be meant."""

from datetime import date

import pandas as pd
import pytest
from support import model_file, warns_of, write

import seston

POND = """
    [parameters]
    level = { value = 10, distribution = "normal(10, 3)" }
    days = 2
    [forcing]
    weather = { default = 0, interpolation = "hold" }
    [let]
    seen = { value = "weather", save = true }
    [pools]
    x = { initial = "level", signed = true }
    [outcomes]
    high = { value = "x > 12", lasting = "days" }
    [observations]
    y = "normal(x, 3)"
"""


def pond(body=POND):
    return model_file(body, start="2024-01-01")


def samples(*dates, column="y"):
    return write("s.csv", f"date,{column}\n" + "".join(f"{when},{9 + n}\n" for n, when in enumerate(dates)))


def forecast(data, **keywords):
    return seston.forecast(pond(), data=data, **{"horizon": 3, "replicates": 200, "seed": 1} | keywords)


DATES = ("2024-01-02 10:30", "2024-01-09 10:30", "2024-01-16 10:30", "2024-01-16 23:59", "2024-01-17 00:00")


@pytest.mark.parametrize(
    ("end", "count"), [("2024-01-16", 4), (date(2024, 1, 16), 4), ("2024-01-16 12:00", 3), ("2024-01-16 00:00", 2)]
)
def test_an_end_without_a_time_includes_its_whole_day(end, count):
    assert seston.summary(forecast(samples(*DATES), end=end))["forecast"]["samples"] == count


@pytest.mark.parametrize("column", ["y", "x"])
def test_a_fit_uses_the_samples_of_its_last_day(column):
    findings = seston.fit(pond(), data=samples(*DATES[:4], column=column), fit={"level": (0, 20)}, end="2024-01-16")
    assert findings["parameters"]["level"] == pytest.approx(10.5, abs=1e-3)


def test_a_mistyped_year_is_named():
    data = samples("2024-01-02", "2204-01-09", "2024-01-16")
    with warns_of("y = 10 at 2204-01-09 lies 180 years after the other samples"):
        seston.log_likelihood(pond(), data=data, step=1000, replicates=200, seed=1)
    forecast(data, end="2024-12-31")
    with warns_of("y = 10 at 2004-01-09 lies 20 years before"):
        data = samples("2024-01-02", "2004-01-09", "2024-01-16")
        seston.log_likelihood(model_file(POND), data=data, step=1000, replicates=200, seed=1)


def test_a_pause_in_the_monitoring_is_no_mistake():
    dates = [f"{year}-{month:02}-01" for year in (2024, 2034) for month in range(1, 4)]
    assert seston.log_likelihood(pond(), data=samples(*dates), step=1000, replicates=200, seed=1) < 0


def test_an_outcome_that_must_last_longer_than_it_is_watched_is_named():
    with warns_of("'high' must last 2 days, but is watched for only 1 day.*horizon"):
        forecast(samples("2024-01-09"), horizon=1)
    assert forecast(samples("2024-01-09"), horizon=2).high_probability[-1] > 0
    with warns_of("must last 11 days, but is watched for only 10 days"):
        seston.run(pond(), vary={"days": [2, 11]}, seed=1)
    with warns_of("must last 2 days, but is watched for only 1 day"):
        seston.run(pond(POND.replace('"days" }', '"days", after = 9 }')), seed=1)


def weather(first, last, every="1D"):
    """The value is 100 times the month, plus the day."""
    dates = pd.date_range(first, last, freq=every)
    return write("w.csv", "date,weather\n" + "".join(f"{when},{100 * when.month + when.day}\n" for when in dates))


@pytest.mark.parametrize("every", ["1D", "3h"])
@pytest.mark.parametrize("year", [2024, 2025])
def test_past_years_give_the_same_dates_about_a_leap_day(year, every):
    last = f"{year}-02-25"
    result = forecast(samples(last), horizon=10, forcing=weather("2020-01-01", last, every), weather="past-years")
    ahead = result.seen.sel(time=slice(last, None))
    for when, values in zip(ahead.time.to_index(), ahead.values.T, strict=True):
        expected = 100 * when.month + when.day
        assert set(values) == ({228, 229} if expected == 229 else {expected})


def test_weather_that_ends_long_before_the_last_sample_is_named():
    keywords = {"data": samples("2024-08-30 10:30"), "weather": "past-years"}
    with warns_of("'weather' ends at 2023-12-31, 243.* days before the last sample"):
        forecast(forcing=weather("2015-01-01", "2023-12-31"), **keywords)
    forecast(forcing=weather("2015-01-01", "2024-08-29"), **keywords)
