"""Every command that meets samples has the same likelihood, which `log_likelihood` gives."""

from fractions import Fraction

import numpy as np
import pytest
from filtering import LINEAR, births, linear_filter, table
from scipy import special, stats
from support import assert_mean, model_file

import seston
from seston.analysis.filtering.batch import Filters
from seston.analysis.filtering.likelihood import Likelihood
from seston.analysis.filtering.problem import Purpose, build_problem
from seston.analysis.filtering.route import legs_through
from seston.analysis.filtering.sampling_times import SamplingTime
from seston.analysis.filtering.updates import Resampling
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.scheduling.sizing import MOST_IN_A_JOB, split_into_jobs
from seston.ensembles.scheduling.threads import Threads
from seston.io.tables.samples import Data, Sample, read_samples

COUNTS = {"time": [0, 1.6, 3, 3, 4.125, 7, 9.3], "count": [22, 25, 17, 21, "<30", 24, 15]}


@pytest.mark.parametrize("update", ["particle", "kalman"])
def test_it_is_right_on_average_for_a_linear_gaussian_model(update):
    samples, exact, _, _ = linear_filter(1.5, 10)
    data = table(time=range(1, 11), x=samples[:, 0], sum=samples[:, 1])
    options = {"data": data, "parameters": {"error": 1.5}, "update": update, "replicates": 4000}
    estimates = [seston.log_likelihood(model_file(LINEAR), seed=seed, **options) for seed in range(20)]
    assert type(estimates[0]) is float
    assert_mean(np.exp(np.subtract(estimates, exact)), 1)


@pytest.mark.parametrize("update", ["particle", "kalman"])
def test_it_is_that_of_a_forecast_on_any_number_of_threads(update):
    options = {"data": table(**COUNTS), "seed": 3, "replicates": 20_000, "update": update}
    forecast = seston.forecast(births(), horizon=2, keep=1, **options)
    assert [seston.log_likelihood(births(), workers=count, **options) for count in (1, 3)] == [
        forecast.log_likelihood
    ] * 2


def test_a_deterministic_model_needs_no_seed():
    body = "parameters.level = 1\npools.x = 'level'\nobservations.y = 'normal(x, 3)'"
    value = seston.log_likelihood(model_file(body), data=table(time=[0.5, 2], y=[4, "<1"]), parameters={"level": 2})
    assert value == pytest.approx(stats.norm.logpdf(4, 2, 3) + stats.norm.logcdf(1, 2, 3))


@pytest.mark.parametrize(
    ("observation", "distribution"),
    [
        ("poisson(x)", stats.poisson(4000)),
        ("negative_binomial(x, 1000)", stats.nbinom(1000, 0.2)),
        ("binomial(x, 0.5)", stats.binom(4000, 0.5)),
    ],
)
def test_a_count_below_a_limit_far_out_in_the_tail_has_a_likelihood(observation, distribution):
    model = model_file(f"pools.x = 4000\nobservations.y = '{observation}'")
    for limit in (1, 3, 200):
        exact = special.logsumexp(distribution.logpmf(np.arange(limit)))
        assert seston.log_likelihood(model, data=table(time=[1], y=[f"<{limit}"])) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("update", ["particle", "kalman"])
@pytest.mark.parametrize(
    ("cell", "highest"), [("<3", 2), ("<=3", 3), ("<= 3", 3), ("≤3", 3), ("<2.5", 2), ("<=2.5", 2)]
)
def test_a_count_may_equal_a_limit_that_is_written_as_at_most(cell, highest, update):
    model = model_file("pools.x = 4\nobservations.y = 'poisson(x)'")
    value = seston.log_likelihood(model, data=table(time=[2, 1], y=[cell, "<6"]), update=update)
    assert value == pytest.approx(stats.poisson.logcdf([highest, 5], 4).sum())


@pytest.mark.parametrize(("sign", "included"), [("<", 0), ("<=", 1)])
def test_the_limit_of_a_count_survives_a_conversion_of_units(sign, included):
    model = model_file("pools.x = 20\nobservations.y = { distribution = 'poisson(x)', units = '1' }")
    limits = np.arange(1, 60)
    data = table(time=limits, y=[f"{sign}{limit / 100}" for limit in limits])
    value = seston.log_likelihood(model, data=data, data_units={"y": "100"})
    assert value == pytest.approx(stats.poisson.logcdf(limits - 1 + included, 20).sum())


def test_a_reset_without_samples_is_warned_of_if_it_touches_other_samples():
    model = model_file(
        "pools = { x = 1, z = 1 }\n[observations]\ny = 'normal(x, 3)'\nother = 'normal(z, 3)'\n"
        "trap = { distribution = 'poisson(x)', reset = ['x'] }"
    )
    seston.log_likelihood(model, data=table(time=[2], other=[1]))
    with pytest.warns(seston.SestonWarning, match="'trap' has no samples, so it resets x at every saved time"):
        seston.log_likelihood(model, data=table(time=[2], y=[1]))


def test_the_rows_of_a_posterior_are_averaged_over():
    levels = np.random.default_rng(0).uniform(0, 6, 1000)
    model = {
        "time_unit": "day",
        "step": 1,
        "duration": 10,
        "parameters": {"level": {"value": 3, "distribution": "posterior"}},
        "pools": {"x": "level"},
        "observations": {"y": "normal(x, 3)"},
        "posterior": {"rows": {"level": levels.tolist()}},
    }
    values = np.array([5, 7, 3, 6, 8, 4])
    exact = special.logsumexp(stats.norm.logpdf(values, levels[:, None], 3).sum(axis=1), b=1 / len(levels))
    data = table(time=range(1, 7), y=values)
    estimates = [seston.log_likelihood(model, data=data, seed=seed, replicates=2000) for seed in range(20)]
    assert_mean(np.exp(np.subtract(estimates, exact)), 1)


def test_impossible_samples_give_minus_infinity_and_a_model_needs_observations():
    with pytest.warns(seston.SestonWarning, match="No replicate could give the sample count = 22 at day 0"):
        assert (
            seston.log_likelihood(births(), data=table(**COUNTS), initial={"zoo": 0}, parameters={"arrivals": 0})
            == -np.inf
        )
    with pytest.raises(seston.InputError, match=r"has no \[observations\]"):
        seston.log_likelihood("lake", data="samples.csv")


def test_the_likelihoods_of_several_series_multiply_and_have_random_numbers_of_their_own():
    model = seston.load(births())
    first = read_samples(model, Data(table(**COUNTS)), None)
    second = first.with_rows([Sample(2.0, "count", 19.0), Sample(12.5, "count", 30.0)])
    options = Options(seed=1, draw={"birth": "uniform(0.2, 0.4)"})

    def estimates(*series):
        rows = [sample._replace(series=str(label)) for label, samples in enumerate(series) for sample in samples]
        problem = build_problem(model, options, first.with_rows(sorted(rows)), None, Purpose(search=True))
        filters = Filters(Resampling, 500, 500 * np.arange(200))
        return problem, Likelihood(problem, Threads(2)).estimate({"birth": np.full(200, 0.3)}, filters).log_likelihoods

    problem, both = estimates(first, second)
    assert [series.simulation.schedule.end for series in problem.series] == [Fraction("9.3"), Fraction("12.5")]
    _, alone = estimates(first)
    precise = seston.log_likelihood(model, data=table(time=[2, 12.5], count=[19, 30]), replicates=10**6, seed=2)
    assert_mean(np.exp(both - alone - precise), 1)
    _, twice = estimates(first, first)
    assert abs(np.corrcoef(alone, twice - alone)[0, 1]) < 3.9 / np.sqrt(200)


def test_any_route_records_every_time_once_and_stops_wherever_a_sample_splits_a_step():
    simulation = make_plan(births(), Options(seed=1)).simulation
    random = np.random.default_rng(1)
    for most in random.integers(1, 5, 50).tolist():
        times = sorted({Fraction(int(count), 12) for count in random.integers(0, 121, 12)})
        stops = [SamplingTime(time, (Sample(0, "count", 1),) if random.random() < 0.5 else ()) for time in times]
        legs = legs_through(stops, simulation, most_in_a_leg=most)
        assert [stop for leg in legs for stop in leg.sampling_times] == stops
        path = [leg.until for leg in legs if not leg.aside]
        assert path == sorted(path) and max(len(leg.times) for leg in legs) <= most
        splits = [stop.time for stop in stops if stop.samples and stop.time % Fraction(1, 4)]
        assert [time for time in path if time % Fraction(1, 4)] == splits


def test_jobs_cover_any_count_in_whole_units_and_evenly():
    random = np.random.default_rng(1)
    for _ in range(300):
        count, unit, threads = (int(10 ** random.uniform(0, most)) for most in (6, 3, 1.5))
        jobs = split_into_jobs(count, 10 ** random.uniform(-9, -3), Threads(threads), unit)
        assert [job.start for job in jobs] == [0] + [job.stop for job in jobs[:-1]] and jobs[-1].stop == count
        sizes = [job.stop - job.start for job in jobs]
        assert all(size % unit == 0 for size in sizes[:-1]) and min(sizes) > 0
        assert max(sizes) - min(sizes) < 2 * unit and max(sizes) < MOST_IN_A_JOB + 2 * unit
