"""`forecast`, against published likelihoods, the exact Kalman filter and closed forms."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from filtering import CONSETT, LINEAR, RICKER, births, linear_filter, table
from scipy import special, stats
from scipy.linalg import expm
from support import assert_mean, assert_same_data, assert_share, cli, cli_json, model_file, outside, warns_of, write

import seston

COUNTS = {"time": [0, 1.6, 3, 3, 4.125, 7, 9.3, 12, 13.5], "count": [22, 25, 17, 21, 30, 24, 15, 19, 27]}
STILL = "[pools]\nx = {{ initial = 5, units = 'mg/L' }}\n[observations]\nx = '{}'"
ALIKE = "ignore:All replicates are alike"


@pytest.mark.parametrize(("name", "expected"), [("ricker", -139.05), ("consett", -104.35)])
def test_published_likelihoods(name, expected):
    model, data = model_file(RICKER) if name == "ricker" else CONSETT, outside(f"data/likelihood/{name}.csv")
    found = [seston.forecast(model, data=data, horizon=0, replicates=10_000, seed=n).log_likelihood for n in range(10)]
    assert special.logsumexp(found) - np.log(10) == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(("update", "error"), [("particle", 1.5), ("kalman", 1.5), ("kalman", 0.001)])
def test_a_linear_gaussian_model_gives_the_exact_kalman_filter(update, error):
    samples, likelihood, means, variances = linear_filter(error, 20)
    data = table(time=range(1, 21), x=samples[:, 0], sum=samples[:, 1])
    options = {"update": update, "parameters": {"error": error}, "replicates": 8000, "horizon": 0}
    results = [seston.forecast(model_file(LINEAR), data=data, seed=n, **options) for n in range(24)]

    def each(read):
        return np.array([read(result) for result in results])

    assert_mean(np.exp(each(lambda r: r.log_likelihood) - likelihood), 1)
    assert each(lambda r: r.log_likelihood).std() < 0.2
    for column, name in enumerate("xy"):
        assert each(lambda r, n=name: r[f"{n}_mean"][1:]).mean(axis=0) == pytest.approx(
            means[:, column], abs=0.02 * error
        )
        found = each(lambda r, n=name: r[f"{n}_sd"][1:] ** 2).mean(axis=0)
        assert found == pytest.approx(variances[:, column], rel=0.03, abs=1e-12)
    assert_mean(each(lambda r: r.drift.mean()), means[-1, 3])
    assert each(lambda r: r.drift.var()).mean() == pytest.approx(variances[-1, 3], rel=0.05)


def test_a_collapse_is_named_with_its_date_and_a_remedy():
    samples = linear_filter(0.001, 5)[0]
    data = write("dated.csv", "date,x\n" + "".join(f"2020-03-0{n + 2},{x}\n" for n, x in enumerate(samples[:, 0])))
    with pytest.warns(seston.SestonWarning) as given:
        result = seston.forecast(
            model_file(LINEAR), data=data, start="2020-03-01", horizon=1, parameters={"error": 0.001}, seed=1
        )
    assert re.search("collapsed at .* at 2020-03-0.*update=.kalman", str(given[0].message)) and result.least_ess < 5
    assert "left only" in str(given[1].message) and len(seston.summary(result)["warnings"]) == 2


@pytest.mark.filterwarnings(ALIKE)
@pytest.mark.parametrize("method", ["euler", "ode"])
def test_uneven_repeated_missing_and_censored_samples_each_count_once(method):
    body = """
        [pools]
        x = { initial = 5, units = "mg/L" }
        [processes]
        rise = { rate = 1, change = { x = 1 } }
        [pulses]
        spill = { at = 2.5, change = { x = 10 } }
        [observations]
        x = "lognormal(log(x), 0.4)"
        y = "poisson(x)"
    """
    rows = "time (days),bottle,x (ug/L),y\n0.3,1,6000,\n2.5,1,15000,20\n2.5,2,19000,20\n4,1,<12000,\n7.75,1,NA,<19\n"
    result = seston.forecast(model_file(body), data=write("a.csv", rows), horizon=1, method=method)
    law = stats.lognorm(0.4, scale=np.array([5.3, 17.5, 17.5, 19]))
    expected = law.logpdf([6, 15, 19, 1])[:3].sum() + law.logcdf(12)[3]
    assert result.log_likelihood == pytest.approx(
        expected + 2 * stats.poisson.logpmf(20, 17.5) + stats.poisson.logcdf(18, 22.75)
    )
    assert float(result.elapsed[-1]) == 8.75


@pytest.mark.filterwarnings(ALIKE)
def test_samples_of_several_depths_are_refused_and_several_files_are_joined():
    model = model_file(STILL.format("normal(x, 1)"))
    with pytest.raises(seston.InputError, match="once for each 'depth'"):
        seston.forecast(
            model, data=write("a.csv", "time (days),depth,x (mg/L)\n1,0,5\n1,2,6\n2,0,5\n2,2,7\n"), horizon=1
        )
    files = [
        write(name, f"time (days),x (mg/L)\n{rows}")
        for name, rows in (("a.csv", "1,5\n2,6\n2,4\n"), ("b.csv", "2,6\n2,4\n3,7\n"))
    ]
    assert seston.forecast(model, data=files, horizon=1).log_likelihood == pytest.approx(
        stats.norm.logpdf([5, 6, 4, 7], 5).sum()
    )


@pytest.mark.filterwarnings(ALIKE)
def test_impossible_samples_are_named():
    data = write("a.csv", "date,x (mg/L)\n2021-05-01,4\n2021-05-08,0\n2021-05-15,2.5\n")
    with pytest.raises(seston.InputError, match=r"x = 2.5 at 2021-05-15 is impossible"):
        seston.forecast(model_file(STILL.format("poisson(x)")), data=data, horizon=1)
    with warns_of("x = 0 at 2021-05-08 is impossible", "alike"):
        result = seston.forecast(model_file(STILL.format("lognormal(log(x), 1)")), data=data, horizon=1)
    assert result.log_likelihood == pytest.approx(stats.lognorm.logpdf([4, 2.5], 1, scale=5).sum())
    with pytest.warns(seston.SestonWarning) as given:
        result = seston.forecast(
            births(), data=table(time=[1, 2], count=[0, 3]), horizon=1, initial={"zoo": 0}, parameters={"arrivals": 0}
        )
    assert "No replicate could give the sample count = 3 at day 2" in str(given[0].message)
    assert result.log_likelihood == -np.inf and seston.summary(result)["log_likelihood"] is None
    with warns_of("normal needs sd >= 0.*sd = -1", "alike", "not a number"):
        seston.forecast(model_file(STILL.format("normal(x, -1)")), data=data, horizon=1)


def test_a_save_knows_the_samples_up_to_its_own_time_and_no_later_ones():
    whole = seston.forecast(births(), data=table(**COUNTS), horizon=2, seed=1)
    changed = COUNTS | {"count": [*COUNTS["count"][:5], 35, 15, 19, 27]}
    other = seston.forecast(births(), data=table(**changed), horizon=2, seed=1)
    assert (whole.zoo[:, :7] == other.zoo[:, :7]).all() and other.zoo_mean[7] > whole.zoo_mean[7] + 3


def test_counts_are_filtered_as_the_exact_hidden_markov_model_says():
    """Immigration and death under the exact method, with the forward algorithm on the whole distribution."""
    body = """
        [populations]
        x = 3
        [processes]
        arrival = { rate = 2, change = { x = 1 } }
        death = { rate = "0.5 * x", change = { x = -1 } }
        [outcomes]
        many = "x >= 9"
        [observations]
        seen = "binomial(x, 0.6)"
    """
    sizes, times, seen = np.arange(40), [0.7, 2, 2.5, 5], [1, 5, 6, 2]
    rates = np.diag(np.full(39, 2.0), 1) + np.diag(0.5 * sizes[1:], -1)
    rates -= np.diag(rates.sum(axis=1))
    shares = (sizes == 3) * 1.0
    for gap, count in zip(np.diff([0, *times]), seen, strict=True):
        shares = shares @ expm(rates * gap) * stats.binom.pmf(count, sizes, 0.6)
    data = table(time=times, seen=seen)
    results = [
        seston.forecast(model_file(body), data=data, horizon=3, method="exact", seed=n, replicates=2000)
        for n in range(40)
    ]
    likelihoods = np.exp([result.log_likelihood for result in results])
    assert_mean(likelihoods, shares.sum())
    # Weighted by the likelihood, a filter's means are unbiased.
    assert_mean(likelihoods * [float(result.x_mean[5]) for result in results], shares @ sizes)
    never = (shares[:9] @ expm(rates[:9, :9] * 3)).sum()
    assert_mean(likelihoods * [float(result.many_probability[-1]) for result in results], shares.sum() - never)
    assert not any(result.many_probability[:5].any() for result in results)


@pytest.mark.parametrize("update", ["particle", "kalman"])
def test_daily_forecasts_from_each_other_equal_one_long_forecast(update):
    options = {"horizon": 3, "seed": 4, "update": update, "replicates": 300, "draw": {"birth": "uniform(0.28, 0.32)"}}
    whole, earlier, total = seston.forecast(births(), data=table(**COUNTS), **options), None, 0
    # Once with no new sample, and once from a file that has only the new ones.
    for number, (first, last) in enumerate([(0, 2), (0, 4), (0, 4), (4, 7), (0, 9)]):
        data = table(**{key: values[first:last] for key, values in COUNTS.items()})
        more = {"output": f"{number}.nc"} if number % 2 else {}
        earlier = seston.forecast(births(), data=data, initial=earlier, keep=[None, 5][number == 1], **options, **more)
        total += earlier.log_likelihood
    assert total == pytest.approx(whole.log_likelihood, abs=1e-9)
    for name in ("zoo", "count_observed", "many_probability"):
        assert (earlier[name] == whole[name].sel(time=slice(9, None))).all()
    assert (earlier.birth == whole.birth).all()


def test_a_sample_that_arrives_late_is_not_passed_over_in_silence():
    first = seston.forecast(births(), data=table(time=[1, 5], count=[20, 21]), horizon=3, seed=1)
    with pytest.warns(seston.SestonWarning, match="1 more sample of 'count' up to day 5"):
        seston.forecast(births(), data=table(time=[1, 3, 5, 6], count=[20, 9, 21, 22]), horizon=3, initial=first)
    assert float(seston.run(births(), initial=first, duration=1).elapsed[0]) == 8


def test_resets_follow_the_samples_and_then_their_usual_interval():
    body = "[pools]\nq = 0\n[processes]\nfall = { rate = 1, change = { q = 1 }, noise = 1e-4 }\n"
    model = model_file(body + '[observations]\ntrap = { distribution = "normal(q, 1)", reset = "q" }')
    first = seston.forecast(model, data=table(time=[3, 6, 9], trap=[3, 3, 3]), horizon=5, seed=1)
    assert first.q_mean.values == pytest.approx([0, *[1, 2, 3] * 4, 1, 2], abs=1e-3)
    second = seston.forecast(model, data=table(time=[12], trap=[3]), horizon=4, initial=first)
    assert second.q_mean.values == pytest.approx([3, *[1, 2, 3] * 2, 1], abs=1e-3)
    with pytest.warns(seston.SestonWarning, match="no sample between day 8 and day 12"):
        seston.forecast(model, data=table(time=[2, 4, 6, 8, 12, 14], trap=[2] * 6), horizon=1)


def test_the_kalman_update_keeps_counts_whole_and_reports_the_mass_that_it_moves():
    body = """
        [populations]
        zoo = 200
        [pools]
        food = { initial = 500, units = "mg" }
        lost = { initial = 0, units = "mg" }
        [processes]
        birth = { rate = "0.0004 * food * zoo", change = { zoo = 1, food = -1 }, noise = 0.4 }
        death = { rate = "0.15 * zoo", change = { zoo = -1, lost = 1 } }
        [observations]
        count = "negative_binomial(zoo, 400)"
        food = "normal(food, 5)"
    """
    data = table(**{"time": [1, 2, 3, 4], "count": [230, 190, "<220", 260], "food (mg)": [440, np.nan, 400, 330]})
    result = seston.forecast(model_file(body), data=data, horizon=2, update="kalman", seed=1, step=0.25, save_every=1)
    assert (result.zoo % 1 == 0).all() and (result.food >= 0).all()
    moved = seston.summary(result)["forecast"]["adjustments"]
    assert set(moved) == {"zoo", "food"} and moved["food"]["units"] == "mg"
    total = (result.zoo_mean + result.food_mean + result.lost_mean).values
    assert total[-1] - total[0] == pytest.approx(sum(each["added"] - each["removed"] for each in moved.values()))


@pytest.mark.parametrize("count", [3, "<8"])
def test_the_kalman_update_gives_a_small_count_its_right_moments(count):
    body = (
        "[parameters]\ns = { distribution = 'lognormal(2.5, 0.6)' }\n[pools]\nx = 's'\n[observations]\ny = 'poisson(x)'"
    )
    options = {"data": table(time=[0], y=[count]), "horizon": 1, "update": "kalman", "replicates": 100_000, "seed": 1}
    grid = np.exp(np.linspace(-2, 7, 5000))
    weights = stats.norm.pdf(np.log(grid), 2.5, 0.6) * (
        stats.poisson.pmf(3, grid) if count == 3 else stats.poisson.cdf(7, grid)
    )
    mean = np.average(np.log(grid), weights=weights)
    logs = np.log(seston.forecast(model_file(body), **options).x[:, 0])
    assert logs.mean() == pytest.approx(mean, abs=0.03)
    assert logs.var() == pytest.approx(np.average((np.log(grid) - mean) ** 2, weights=weights), rel=0.15)


def test_a_precise_lognormal_sample_moves_a_count_over_decades():
    body = "[parameters]\ns = { distribution = 'lognormal(14, 2)' }\n[populations]\nx = 's'\n"
    model = model_file(body + "[observations]\ny = 'lognormal(log(x), 0.01)'")
    result = seston.forecast(model, data=table(time=[0], y=[5e8]), horizon=1, update="kalman", seed=1)
    assert np.log(result.x[:, 0]).mean() == pytest.approx(np.log(5e8), abs=1e-3)
    assert np.log(result.x[:, 0]).std() == pytest.approx(0.01, rel=0.01)


WARMED = """
    [forcing]
    temperature = { units = "degC" }
    [pools]
    heat = { initial = 0, signed = true }
    [let]
    now = { value = "temperature", save = true }
    [processes]
    warming = { rate = "temperature", change = { heat = 1 }, noise = 0.01 }
    [observations]
    y = "normal(0, 1)"
"""


def warmed(**options):
    days = pd.date_range("2017-01-01", "2020-06-10")
    pd.DataFrame({"date": days, "temperature (degC)": days.year - 2000 + days.day_of_year / 1000}).to_csv(
        "met.csv", index=False
    )
    data = write("y.csv", "date,y\n2020-06-01,0\n2020-06-10,0\n")
    return seston.forecast(
        model_file(WARMED), data=data, forcing="met.csv", horizon=4, replicates=300, seed=1, **options
    )


def test_the_days_ahead_can_repeat_earlier_years():
    result = warmed(weather="past-years")
    assert seston.summary(result)["forecast"]["weather"] == {"temperature": ["2019", "2018", "2017"]}
    assert result.now.sel(time="2020-06-12").values == pytest.approx(np.tile([19, 18, 17], 100) + 0.1635)
    assert result.now.sel(time="2020-06-05").values == pytest.approx(20.1575)
    with pytest.raises(seston.InputError, match=r"covers .* to 2020-06-10.*weather=.past-years"):
        warmed()


@pytest.mark.parametrize("form", ["member", "challenge", "netcdf"])
def test_the_members_of_a_weather_ensemble_are_dealt_out_in_turn(form):
    days = pd.date_range("2020-06-10", "2020-06-16")
    ensemble = xr.DataArray(
        np.add.outer([3.0, 5, 8, 9], 0 * days.day), {"time": days}, ("number", "time"), "temperature"
    )
    rows, options = ensemble.to_dataframe().reset_index(), {"weather": "ahead.csv"}
    if form == "netcdf":
        (ensemble + 273.15).assign_attrs(units="K").to_netcdf("ahead.nc")
        options = {"weather": "ahead.nc"}
    elif form == "member":
        rows.rename(columns={"number": "Member", "temperature": "temperature (degC)"}).to_csv("ahead.csv", index=False)
    else:
        rows = rows.rename(columns={"number": "parameter", "temperature": "prediction", "time": "datetime"})
        pd.concat([rows.assign(variable="air"), rows.assign(variable="wind", prediction=1)]).to_csv(
            "ahead.csv", index=False
        )
        options = {
            "weather": {"temperature": "ahead.csv:prediction"},
            "weather_where": {"temperature": "variable == 'air'"},
        }
        options["weather_units"] = {"temperature": "degC"}
    result = warmed(**options)
    assert result.now.sel(time="2020-06-12").values == pytest.approx(np.tile([3, 5, 8, 9], 75))
    assert_same_data(result, warmed(**options, workers=1))


@pytest.mark.slow
def test_a_posterior_keeps_its_spread_through_many_samples():
    rows = np.random.default_rng(1).uniform(0.25, 0.35, 500)
    study = (
        f'extends = "{births()}"\n[parameters]\nbirth.distribution = "posterior"\narrivals.distribution = "posterior"\n'
    )
    write(
        "posterior.toml", study + f"[posterior.rows]\nbirth = {rows.tolist()}\narrivals = {(16 - 40 * rows).tolist()}"
    )
    run = seston.run("posterior.toml", seed=1)
    assert np.allclose(run.arrivals, 16 - 40 * run.birth)
    assert_share(run.birth < 0.28, np.mean(rows < 0.28))
    data = table(time=range(300), count=np.random.default_rng(1).poisson(20, 300))
    first = seston.forecast("posterior.toml", data=data, duration=200, horizon=1, seed=1)
    second = seston.forecast("posterior.toml", data=data, horizon=1, seed=1, initial=first)
    assert len(set(second.birth.values)) > 190 and np.allclose(second.arrivals, 16 - 40 * second.birth)
    assert (second.zoo == seston.forecast("posterior.toml", data=data, horizon=1, seed=1).zoo[:, 200:]).all()


def test_the_summary_says_when_the_likelihood_is_of_equally_weighted_rows():
    levels = np.random.default_rng(0).uniform(0, 6, 1000)
    body = "parameters.level = { value = 3, distribution = 'posterior' }\npools.x = 'level'\n"
    model = model_file(body + f"observations.y = 'normal(x, 3)'\nposterior.rows.level = {levels.tolist()}")
    values = np.array([5, 7, 3, 6, 8, 4])
    options = {"data": table(time=range(1, 7), y=values), "horizon": 1, "seed": 1, "replicates": 2000}
    result = seston.forecast(model, output="rows.nc", **options)
    densities = stats.norm.pdf(values, result.level.values[:, None], 3)
    assert result.log_likelihood == pytest.approx(np.log(densities.mean(axis=0)).sum())
    assert seston.summary(result)["forecast"]["posterior_rows"] == 1000
    assert "did not weigh the 1,000 rows" in " ".join(cli("summary", "rows.nc").stdout.split())
    assert "did not weigh the 1,000 rows" in seston.report("rows.nc")

    plain = seston.forecast(births(), data=table(**COUNTS), horizon=1, seed=1)
    assert seston.summary(plain)["forecast"]["posterior_rows"] is None
    assert "did not weigh" not in seston.report(plain)


def test_the_command_its_summary_and_its_report():
    arguments = ("forecast", births(), "--data", table(**COUNTS), "--horizon", "1 week", "--seed", 1)
    found = cli_json(*arguments)
    assert found["output"] == "model-forecast.nc" and found["forecast"]["samples"] == 9 and found["duration"] == 20.5
    with xr.open_dataset(found["output"]) as stored:
        assert (stored.log_likelihood, stored.least_ess) == (found["log_likelihood"], found["least_ess"])
        assert_same_data(stored, seston.forecast(births(), data="samples.csv", horizon=7, seed=1, workers=1))
        assert len(json.loads(stored.attrs["forecast"])["samples"]["count"]) == 9
    assert "count from the last one, at day 13.5" in cli("summary", found["output"]).stdout
    assert "count: the whole record" in seston.report(found["output"])
    drawn = seston.plot.forecast(found["output"], save="a.png")
    assert list(next(line for line in drawn.lines if line.get_label() == "samples").get_ydata()) == COUNTS["count"]
    assert "exists already" in cli(*arguments, code=2).output


def test_what_cannot_be_forecast_is_explained():
    with pytest.raises(seston.InputError, match=r"has no \[observations\]"):
        seston.forecast("lake", data=table(**COUNTS), horizon=1)
    with pytest.raises(seston.InputError, match="Did you mean 'kalman'"):
        seston.forecast(births(), data="samples.csv", horizon=1, update="kalmann")
    with pytest.raises(seston.InputError, match=r"samples are from 2001-01-01 .* begins at 2020-01-01"):
        seston.forecast(births(start="2020-01-01"), data=write("a.csv", "date,count\n2001-01-01,3\n"), horizon=1)
