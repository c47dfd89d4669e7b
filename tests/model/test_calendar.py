import numpy as np
import pandas as pd
import pytest
from support import model_of

import seston
from seston import InputError, SestonWarning

CLOCK = "pools.x = 0\nprocesses.tick = { rate = 1, change = { x = 1 } }\n"


def firing_dates(timing, **settings):
    body = f"pools.x = 0\npulses.p = {{ {timing}, change = {{ x = 1 }} }}"
    settings = {"start": "2000-01-01", "step": 1, "save_every": 1, "duration": "30 calendar years"} | settings
    result = seston.run(model_of(body, **settings), method="euler")
    return pd.DatetimeIndex(result.time.values[np.diff(result.x_mean.values, prepend=0) > 0])


def test_pulses_keep_their_dates():
    yearly = firing_dates('at = 2000-05-01, every = "1 calendar year"')
    assert list(yearly) == [pd.Timestamp(year, 5, 1) for year in range(2000, 2030)]
    monthly = firing_dates('at = 2000-01-01, every = "1 calendar month", until = 2000-12-31')
    assert list(monthly) == list(pd.date_range("2000-01-01", periods=12, freq="MS"))


def test_a_short_month_does_not_shorten_the_later_ones():
    fired = firing_dates('every = "1 calendar month"', start="2000-01-31", duration="3 calendar years")
    assert list(fired) == [pd.Timestamp("2000-01-31") + pd.DateOffset(months=n) for n in range(1, 37)]


@pytest.mark.parametrize("method", ["euler", "ode"])
@pytest.mark.parametrize("step", ["6 hours", "1 calendar month"])
def test_steps_saves_and_the_duration_follow_the_calendar(method, step):
    model = model_of(CLOCK, start="2003-11-01", step=step, save_every="3 calendar months", duration="2 calendar years")
    result = seston.run(model, method=method)
    dates = pd.date_range("2003-11-01", periods=9, freq="3MS")
    assert list(result.time.values) == list(dates)
    assert result.x_mean.values == pytest.approx((dates - dates[0]).days)
    later = seston.run(model, method=method, initial=result, duration="4 calendar months")
    assert [str(date)[:10] for date in later.time.values] == ["2005-11-01", "2006-02-01", "2006-03-01"]


def test_a_conveyor_and_an_after_count_calendar_months():
    body = """
        pools.out = 0
        conveyors.belt = { transit = "2 calendar months", to = "out", pool = true }
        pulses.load = { at = "1 calendar month", change = { belt = 1 } }
        outcomes = { arrived = "out > 0", late = { value = "out > 0", after = "1 calendar year" } }
    """
    result = seston.run(model_of(body, start="2004-01-01", step=1, duration=400), method="euler")
    assert (result.arrived_time[0], result.late_time[0]) == (31 + 29 + 31, 366)


@pytest.mark.parametrize(
    ("timing", "remedy"),
    [('at = 2000-05-01, every = "1 year"', "1 calendar year"), ('every = "3 months"', "3 calendar months")],
)
def test_a_fixed_year_or_month_warns_of_its_drift(timing, remedy):
    with pytest.warns(SestonWarning, match=f"pulses.p.*drifts.*{remedy}"):
        firing_dates(timing)


def test_a_year_in_a_formula_warns_of_its_drift():
    body = 'pools.x = 0\nprocesses.p = { rate = "t % 365 < 100", change = { x = 1 } }'
    with pytest.warns(SestonWarning, match="processes.p.rate.*drifts.*day_of_year"):
        seston.run(model_of(body, start="2000-01-01", step=1, duration=4000), method="euler")


def test_a_year_that_does_not_drift_within_the_run_raises_nothing():
    assert len(firing_dates('every = "1 year"', start="2001-01-01", duration="3 years")) == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"duration": "1 calendar year"}, "needs the model to have a start date"),
        ({"duration": "0.1 calendar years", "start": "2000-01-01"}, "whole number of calendar months"),
        ({"save_every": "1 calendar month", "start": "2000-01-01", "step": 7, "duration": 100}, "divides every month"),
    ],
)
def test_bad_calendar_lengths_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        seston.run(model_of(CLOCK, **settings), method="euler")
