"""A forecast's intervals allow for what its replicates share: ancestors, rows of a posterior, and the weather."""

import json

import coverage_of_forecasts as known
import numpy as np
import pytest
from coverage_of_runs import LEVEL
from filtering import table
from scipy import stats
from support import ERROR_RATE, warns_of

import seston
from seston.analysis.forecast.lineage import Lineage
from seston.analysis.forecast.writer import picked


@pytest.mark.parametrize("seed", range(5))
def test_the_splits_hold_every_generation_of_ancestors(seed):
    random = np.random.default_rng(seed)
    lineage = Lineage(40, {"start": np.arange(40)})
    generations = []
    for time in range(8):
        parents = np.sort(random.choice(40, 40, p=random.dirichlet(np.ones(40))))
        lineage.follow(parents, time)
        generations = [ancestors[parents] for ancestors in (*generations, np.arange(40))]
    assert (lineage.labels["start"] == generations[0]).all()
    for time, ancestors in enumerate(generations):
        assert ((lineage.rows()["splits"] < time) == (np.diff(ancestors, prepend=-1) != 0)).all()


def test_places_are_picked_by_their_weights():
    assert (picked(300, np.ones(300)) == np.arange(300)).all()
    weights = np.random.default_rng(1).exponential(size=50)
    assert np.abs(np.bincount(picked(1000, weights), minlength=50) - 1000 * weights / weights.sum()).max() < 2
    # Every place within a group of 20 has its turn.
    assert np.ptp(np.bincount(picked(2000, np.ones(40_000)) % 20)) < 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::seston.SestonWarning")
@pytest.mark.parametrize("case", [known.particles_surprised, known.kalman_surprised, known.three_years_of_weather])
def test_the_interval_holds_the_exact_probability(case):
    """Independent replicates would cover under 70 % here. The benchmark repeats these and more, 200 times each."""
    lower, upper, truth, _ = np.transpose([case(seed) for seed in range(40)])
    assert stats.binom.cdf(np.sum((lower <= truth) & (truth <= upper)), 40, 0.95) > ERROR_RATE


def posterior_of_level(rates, **more):
    parameters = LEVEL["parameters"] | {"rate": {"distribution": "posterior"}}
    posterior = {"rows": {"rate": rates.tolist()}, "last_sample": 3}
    return LEVEL | {"parameters": parameters, "observations": {"x": "normal(x, 2)"}, "posterior": posterior} | more


RATES = np.random.default_rng(2).normal(1.1, 0.1, 1000)
NOISY = {"processes": {"rise": {"rate": "rate", "change": {"x": 1}, "noise": 0.3}}}


def test_a_model_without_noise_gets_every_row_of_its_posterior():
    result = seston.forecast(posterior_of_level(RATES), data=table(time=[1, 3], x=[1, 3]), horizon=17, seed=1)
    outcome = seston.summary(result)["outcomes"]["high"]
    exact = stats.binomtest(int(np.sum(RATES > 1.1)), 1000)
    assert (outcome["probability"], outcome["lower"], outcome["upper"]) == pytest.approx(
        (exact.statistic, *exact.proportion_ci())
    )


def test_a_model_with_noise_gets_many_rows_and_still_the_replicates_that_were_asked_for():
    options = {"data": table(time=[1, 3], x=[1, 3]), "horizon": 2, "seed": 1}
    first = seston.forecast(posterior_of_level(RATES, **NOISY), replicates=400, output="first.nc", **options)
    findings = seston.summary(first)
    assert (findings["replicates"], findings["groups"]) == (400, {"posterior": 90}) and findings["least_ess"] < 400
    again = seston.forecast(posterior_of_level(RATES, **NOISY), initial="first.nc", **options)
    assert (again.x == first.x.sel(time=again.time)).all() and (again.high_upper[-1] == first.high_upper[-1])


def test_later_samples_that_a_forecast_cannot_follow_get_a_warning():
    days = np.arange(1, 13)
    agreeing = table("agreeing.csv", time=days, x=1.1 * days)
    disagreeing = table("disagreeing.csv", time=days, x=np.maximum(1.1 * days, 2 * days - 2.7))
    with warns_of("the forecast does not follow them"):
        seston.forecast(posterior_of_level(RATES), data=agreeing, horizon=1, seed=1)
    quiet = {"processes": {"rise": {"rate": "rate", "change": {"x": 1}, "noise": 0.05}}}
    seston.forecast(posterior_of_level(RATES, **quiet), data=agreeing, horizon=1, seed=1)
    with warns_of("disagree with its parameters"):
        first = seston.forecast(posterior_of_level(RATES, **quiet), data=disagreeing, horizon=1, seed=1)
    with warns_of("disagree with its parameters"):
        seston.forecast(posterior_of_level(RATES, **quiet), data=disagreeing, horizon=1, seed=1, initial=first)


def test_few_years_of_weather_get_a_warning_where_they_matter():
    with warns_of("'high' rests on too few members of the weather: effectively 3"):
        known.three_years_of_weather(1)


def test_the_error_of_kalman_updates_does_not_shrink_when_their_replicates_are_used_again():
    samples, mean, _ = known.exact_filter(20, 0, 4, np.random.default_rng(1))
    model = known.linear_model(20, 0, mean[0])
    forecast = seston.forecast(model, data=samples, horizon=2, update="kalman", replicates=200, seed=1)
    inflations = [
        json.loads(result.attrs["groups"])["inflation"]
        for result in (forecast, seston.run(model, initial=forecast, duration=1, replicates=2000, seed=2))
    ]
    assert inflations[0] > 2 and (inflations[1] - 1) / 2000 == pytest.approx((inflations[0] - 1) / 200)
