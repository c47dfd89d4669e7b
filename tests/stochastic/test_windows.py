"""Measures and windows, against every step's trajectory and against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import (
    BIRTH_DEATH,
    METHODS,
    assert_mean,
    assert_same_data,
    assert_share,
    cli,
    cli_json,
    model_file,
    model_of,
    warns_of,
)

import seston
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import make_plan
from seston.stochastic.methods import solver_of

SEASONS = """
    [parameters]
    level = 30
    [populations]
    x = { initial = 25, extinction = false }
    [processes]
    birth = { rate = "5 + 3 * sin(2 * pi * t / 365)", change = { x = 1 } }
    death = { rate = "0.2 * x", change = { x = -1 } }
    [measures]
    peak = "max(x)"
    low = { value = "min(x)", after = 2023-02-01, before = "100 days" }
    when = { value = "peak_time(x)", per = "year" }
    green = { value = "time(x > level)", per = "year", season = ["02-01", "03-31"] }
    winter = { value = "mean(x)", season = ["12-01", "01-31"] }
    sum = { value = "integral(2 * x)", per = "year" }
    last = { value = "final(x)", per = "year", season = ["01-01", "06-30"] }
    end = "final(x)"
    [outcomes]
    long = { value = "x > level + 8", lasting = "3 days", per = "year", season = ["02-01", "03-31"] }
    cold = { value = "x > level + 5", season = ["12-01", "01-31"], before = 2024-01-10 }
"""
DATED = {"start": "2023-01-01", "duration": "3 calendar years"}


def test_measures_equal_what_the_trajectory_of_every_step_gives():
    model = model_of(SEASONS, save_every="1 calendar year", **DATED)
    result, every = (
        seston.run(model, replicates=150, seed=1, keep=keep, save_every=save) for keep, save in ((3, None), (None, 1))
    )
    x = every.x.to_pandas().T
    days = x.iloc[:-1]
    month = days.index.month
    year = days.index.year
    spring = days[month.isin([2, 3])]
    winter = days[month.isin([12, 1])]
    expected = {
        "peak": x.max(),
        "low": x["2023-02-01":"2023-04-10"].min(),
        "when": (days.groupby(year).idxmax() - x.index[0]) / pd.Timedelta(days=1),
        "green": (spring > 30).groupby(spring.index.year).sum(),
        "winter": winter.mean(),
        "sum": 2 * days.groupby(year).sum(),
        "last": x[(x.index.month == 7) & (x.index.day == 1)],
        "end": x.iloc[-1],
    }
    assert list(result.year) == [2023, 2024, 2025]
    assert result.green.dims == ("year", "realization")
    for name, values in expected.items():
        np.testing.assert_allclose(result[name], values, err_msg=name)
    for number, (_, one_spring) in enumerate(spring.groupby(spring.index.year)):
        held = (one_spring > 38).rolling(3).sum() == 3
        first = ((held.idxmax() - x.index[0]) / pd.Timedelta(days=1) + 1).where(held.any())
        np.testing.assert_array_equal(result.long_time[number], first)
        assert result.long_probability[number] == held.any().mean()
        assert 0 < held.any().mean() < 1
    cold = winter[:"2024-01-09"] > 35
    np.testing.assert_array_equal(
        result.cold_time, ((cold.idxmax() - x.index[0]) / pd.Timedelta(days=1)).where(cold.any())
    )


def test_they_are_the_same_in_slices_and_scenarios_and_change_no_path():
    model = model_of(SEASONS, save_every=5, **DATED)
    options = {"seed": 1, "vary": {"level": [28, 30]}}
    whole = seston.run(model, replicates=200, **options)
    for first in (0, 100):
        seston.run(model, replicates=100, first_replicate=first, output=f"{first}.nc", workers=1, **options).close()
    counted = ["green", "winter", "long_time", "long_probability", "long_upper"]
    assert_same_data(seston.merge(["0.nc", "100.nc"])[counted], whole[counted])
    bare = seston.run(model_of(SEASONS.partition("[measures]")[0], save_every=5, **DATED), replicates=200, seed=1)
    assert (whole.x == bare.x).all()
    assert (whole.green[0] >= whole.green[1]).all()
    part = seston.summary(whole.sel(level=30, year=2024).isel(realization=slice(50)))
    assert part["measures"]["green"]["mean"] == whole.green[1, 1, :50].mean()
    assert part["outcomes"]["long"]["years"]["2024"]["count"] == whole.long_time[1, 1, :50].count()


def test_under_ode_they_are_exact_between_the_saves():
    body = """
        [pools]
        x = 1
        y = { initial = 0, signed = true }
        [processes]
        decay = { rate = "x", change = { x = -1, y = 1 } }
        loss = { rate = "0.5 * y", change = { y = -1 } }
        [measures]
        peak = "max(y)"
        when = "peak_time(y)"
        area = "integral(y)"
        high = "time(y > 0.3)"
        wave = { value = "min(sin(t) + 0 * x)", after = 1 }
        late = { value = "mean(x)", after = 0.7, before = 2.2 }
        [outcomes]
        long = { value = "y > 0.3", lasting = 1.5 }
        longer = { value = "y > 0.3", lasting = 4 }
    """
    result = seston.run(model_of(body, save_every=10), method="ode").isel(realization=0)
    rise, fall = (
        optimize.brentq(lambda t: 2 * (np.exp(-t / 2) - np.exp(-t)) - 0.3, *ends) for ends in ((0, 1), (2, 9))
    )
    measured = [float(result[name]) for name in ("peak", "area", "high", "wave", "late", "long_time")]
    area = 4 * (1 - np.exp(-5)) - 2 * (1 - np.exp(-10))
    assert measured == pytest.approx(
        [0.5, area, fall - rise, -1, (np.exp(-0.7) - np.exp(-2.2)) / 1.5, rise + 1.5], rel=1e-6
    )
    assert float(result.when) == pytest.approx(np.log(4), abs=1e-3)
    assert np.isnan(result.longer_time)


def test_under_exact_they_see_every_event():
    body = """
        [populations]
        x = 1
        [processes]
        birth = { rate = "x", change = { x = 1 } }
        death = { rate = "2 * x", change = { x = -1 } }
        [measures]
        peak = "max(x)"
        alive = "time(x > 0)"
        days = "integral(x)"
        [outcomes]
        steady = { value = "x == 1", lasting = 0.4, before = 0.41 }
    """
    result = seston.run(model_of(body, step=30, duration=30), method="exact", replicates=20_000, seed=1)
    assert_share(result.peak >= 3, 1 / (2**3 - 1))
    assert_mean(result.days, 1)
    np.testing.assert_allclose(result.alive, result.x_extinction_time)
    assert_share(np.isclose(result.steady_time, 0.4), np.exp(-3 * 0.4))


@pytest.mark.parametrize("method", METHODS)
def test_a_peak_that_a_harvest_ends_counts_and_a_window_closes_before_it(method):
    body = """
        [pools]
        x = 0
        [processes]
        rise = { rate = 1, change = { x = 1 } }
        [pulses]
        harvest = { at = 4.5, set = { x = 0 } }
        [measures]
        peak = { value = "max(x)", before = 8 }
        before = { value = "final(x)", before = 4.5 }
        since = { value = "max(x)", after = 4.5, before = 7.25 }
        all = "max(x)"
        [outcomes]
        held = { value = "t >= 2 and x > 0.1", lasting = 2.5 }
    """
    result = seston.run(model_of(body), method=method, replicates=3).isel(realization=0)
    assert [float(result[name]) for name in ("peak", "before", "all", "held_time")] == pytest.approx(
        [4.5, 4.5, 5.5, 4.5]
    )
    assert float(result.since) == pytest.approx(2.75 if method == "ode" else 2.5)


def test_the_second_order_step_gives_second_order_integrals():
    model = model_of(
        'pools.x = 1\nprocesses.d = { rate = "x", change = { x = -1 } }\nmeasures.area = "integral(x * x)"', duration=2
    )
    errors = [
        float(seston.run(model, method="euler", order=2, step=step).area[0]) - (1 - np.exp(-4)) / 2
        for step in (0.1, 0.05)
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_years_count_from_one_without_dates_and_may_begin_in_any_month():
    body = '[pools]\nx = 1\n[measures]\nd = { value = "time(x > 0)", per = "year", season = ["12-01", "02-29"] }'
    with pytest.warns(seston.SestonWarning, match='spans the start of the year.*year_start = "12-01"'):
        result = seston.run(model_of(body, duration="2 years"), method="euler")
    assert list(result.year) == [1, 2]
    assert result.d.values.ravel().tolist() == [90, 90]
    result = seston.run(
        model_of(body, start="2022-07-01", duration="2 calendar years", year_start="07-01"), method="ode"
    )
    assert list(result.year) == [2022, 2023]
    assert result.d.values.ravel() == pytest.approx([90, 91])


def test_a_year_that_is_not_seen_has_no_value_and_one_that_is_seen_in_part_is_named():
    body = """
        pools.x = 1
        measures.d = { value = "time(x > 0)", per = "year", season = ["06-01", "06-30"] }
        outcomes.o = { value = "x > 0", per = "year", after = 2024-01-01 }
    """
    with warns_of("'d' covers only 50% of the year 2024", "'o' covers only 46%"):
        result = seston.run(model_of(body, start="2023-07-01"), end="2024-06-16", replicates=2)
    np.testing.assert_array_equal(result.d[:, 0], [np.nan, 15])
    np.testing.assert_array_equal(result.o_probability, [np.nan, 1])
    assert list(seston.summary(result)["outcomes"]["o"]["years"]) == ["2024"]
    assert "<img" in seston.report(result)
    of_one_replicate = seston.plot.probability(result.isel(realization=[0]), "o", save="o.png")
    np.testing.assert_array_equal(
        np.ma.filled(of_one_replicate.lines[0].get_ydata(), np.nan).astype(float), [np.nan, 1]
    )
    with warns_of("no time in the window", "only after the run has ended"):
        seston.run("model.toml", replicates=2)


def test_units_follow_and_are_checked():
    body = 'pools.x = { initial = 2, units = "mg/L" }\n'
    body += '[measures]\na = "max(x)"\nb = "integral(x)"\nc = { value = "mean(x)", units = "ug/L" }'
    assert "'c'" in model_of(body).unit_problems[0]
    result = seston.run(model_of(body, convert_units=True), method="euler")
    assert (result.a.units, float(result.b[0]), float(result.c[0])) == ("mg/L", 20, 2000)
    assert "day" in str(result.b.attrs)


def test_a_model_without_measures_has_no_code_for_them():
    bare = make_plan(model_of(BIRTH_DEATH), Options()).simulation
    measured = make_plan(model_of(BIRTH_DEATH + '[measures]\npeak = "max(x)"'), Options()).simulation
    assert bare.accumulator().rows == bare.layout.carried == 6
    assert len(solver_of(bare).source.kernel) < len(solver_of(measured).source.kernel)


def test_the_summary_the_report_and_sensitivity_show_them():
    findings = cli_json("run", model_file(SEASONS, **DATED), "--replicates", 300, "--seed", 1)
    green = findings["measures"]["green"]
    text = cli("summary", "model.nc", "--csv", "s.csv").stdout
    values = seston.merge("model.nc").green
    assert green["years"]["2024"]["mean"] == pytest.approx(values[1].mean())
    assert green["lower"] < values.mean() < green["upper"]
    assert "green in 2024" in text
    assert "long in any year" in text
    assert "2024" in set(pd.read_csv("s.csv", dtype=str).year)
    assert "x &gt; 30 + 8 for 3 days, from 1 February to 31 March, in each year" in seston.report("model.nc")
    for response, expected in (
        ("green", float(values.mean())),
        ("probability(long)", np.mean([y["probability"] for y in findings["outcomes"]["long"]["years"].values()])),
    ):
        effects = seston.sensitivity("model.toml", response=response, factors="level", replicates=300, seed=1)
        assert effects["centre"] == pytest.approx(expected)
        assert effects["effects"][0]["sign"] == -1
    assert set(seston.compare("model.toml", replicates=50, seed=1)["outcomes"]) == {"cold"}


def test_in_a_forecast_they_count_from_the_last_sample():
    body = BIRTH_DEATH + '[measures]\npeak = "max(x)"\ndays = "time(x >= 0)"\n[observations]\nx = "poisson(x + 1)"'
    result = seston.forecast(
        model_file(body), data=pd.Series([12, 9], pd.to_timedelta([2, 6], "D"), name="x"), horizon=3, seed=1
    )
    assert (result.peak == result.x[:, 6:].max("time")).all()
    assert (result.days == 3).all()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('m = "maximum(x)"', "Did you mean 'max'"),
        ('m = "max(x) - min(x)"', "Do any arithmetic inside"),
        ('m = "max(x, 2)"', "one expression"),
        ('m = { value = "max(x)", season = ["13-01", "01-02"] }', "is not a day of the year"),
        ('m = { value = "max(x)", per = "month" }', "cannot be 'month'"),
        ('m = { value = "max(x)", after = 5, before = 2 }', "not later than"),
        ('m = { value = "time(x > 1)", units = "hour" }', "model's time unit"),
        ('x_mean = "mean(x)"', "collides"),
        (
            'm = { value = "max(x)", after = "u" }\n[parameters]\nu.distribution = "uniform(0, 1)"',
            "share a measure's window",
        ),
    ],
)
def test_a_wrong_measure_is_named(line, message):
    with pytest.raises(seston.InputError, match=f"line .*{message}"):
        seston.run(model_file(f"[pools]\nx = 1\n[measures]\n{line}"))
