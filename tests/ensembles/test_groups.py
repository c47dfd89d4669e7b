"""Replicates that share a start or a row of a posterior are not counted as independent."""

import coverage_of_runs
import numpy as np
import pytest
import xarray
from coverage_of_runs import LEVEL
from scipy import stats
from support import ERROR_RATE, assert_same_data, cli, warns_of

import seston
from seston.ensembles.statistics.groups import Grouping, IndependentGroups
from seston.ensembles.statistics.intervals import is_too_skewed, median_interval, share_interval


def exact_interval(hits, trials):
    return pytest.approx(tuple(stats.binomtest(int(hits), trials).proportion_ci()), abs=1e-9)


def ends(findings):
    return findings["lower"], findings["upper"]


@pytest.fixture
def starts():
    return seston.run(LEVEL, keep=100, seed=1)


def test_equal_groups_give_the_interval_of_their_means():
    values = np.random.default_rng(1).normal(size=(12, 1)) + np.random.default_rng(2).normal(0, 1e-3, (12, 10_000))
    groups = IndependentGroups(values.size, {"start": np.arange(12).repeat(10_000)})
    low, high = stats.ttest_1samp(values.mean(axis=1), 0).confidence_interval()
    assert groups.variance_of_mean(values.ravel()).half_width == pytest.approx((high - low) / 2, rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_the_variance_of_a_growing_share_is_that_of_each_set_of_hits(seed):
    random = np.random.default_rng(seed)
    grouping = Grouping(random.geometric(0.3, 60))
    times = random.random(60)
    hits = times <= np.append(-1, np.sort(times))[:, None]
    plain = grouping.variance_of_mean(hits.astype(float))
    assert grouping.variances_of_shares(np.argsort(times)) == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize("count", [10, 100])
@pytest.mark.parametrize("probability", [0.02, 0.3])
@pytest.mark.parametrize("shared", [0, 0.03, 0.3, 0.8, 1])
def test_an_interval_covers_whatever_share_of_the_variance_the_groups_have(count, probability, shared):
    random = np.random.default_rng(3)
    labels = np.arange(1000) % count
    values = shared**0.5 * random.normal(size=(500, count))[:, labels] + (1 - shared) ** 0.5 * random.normal(
        size=(500, 1000)
    )
    hits = values < stats.norm.ppf(probability)
    lower, upper = share_interval(
        hits.sum(axis=1), 1000, IndependentGroups(1000, {"start": labels}).effective_size(hits)
    )
    covered = np.sum((lower <= probability) & (probability <= upper))
    assert stats.binom.cdf(covered, 500, 0.95) > ERROR_RATE / 20
    if probability == 0.3:
        assert np.median(upper - lower) < 1.5 * 3.92 * hits.mean(axis=1).std()


def test_crossed_groups_both_count_and_nested_ones_count_once():
    random = np.random.default_rng(4)
    rows = np.arange(6000) // 30
    years = np.arange(6000) % 30
    values = random.normal(size=(400, 200))[:, rows] + 0.4 * random.normal(size=(400, 30))[:, years]
    groups = IndependentGroups(6000, {"posterior": rows, "weather": years, "start": np.arange(6000) // 3})
    assert groups.counts == {"weather": 30, "posterior": 200}
    assert groups.variance_of_mean(values).value.mean() == pytest.approx(1 / 200 + 0.16 / 30, rel=0.05)


def test_copies_of_a_time_do_not_narrow_its_median():
    times = np.random.default_rng(5).exponential(size=40)
    copied = median_interval(np.tile(times, 25), IndependentGroups(1000, {"start": np.arange(1000) % 40}))
    assert copied == tuple(stats.quantile_test(times).confidence_interval())


def test_starts_that_decide_everything_count_once_each(starts):
    result = seston.run(LEVEL, initial=starts, replicates=2000, seed=2, output="later.nc")
    rates = starts.rate.values[:100]
    for source in (result, "later.nc", result.transpose()):
        findings = seston.summary(source)
        assert findings["groups"] == {"start": 100}
        assert ends(findings["outcomes"]["high"]) == exact_interval(np.sum(rates > 1.1), 100)
        assert ends(findings["measures"]["last"]) == pytest.approx(
            stats.ttest_1samp(20 * rates, 0).confidence_interval(), rel=1e-3
        )
    assert (result.high_lower[-1], result.high_upper[-1]) == exact_interval(np.sum(rates > 1.1), 100)
    assert (result.high_upper.diff("time") >= 0).all()
    sentence = "The intervals allow for their sharing 100 starts from the earlier result"
    assert sentence in " ".join(cli("summary", "later.nc").stdout.split())
    assert sentence in seston.report("later.nc")


def test_a_selection_and_a_further_run_keep_the_groups(starts):
    result = seston.run(LEVEL, initial=starts, replicates=2000, seed=2)
    rates = starts.rate.values[:100]
    for part in (result.sel(realization=result.start_group < 40), result.where(result.start_group < 40)):
        assert ends(seston.summary(part)["outcomes"]["high"]) == exact_interval(np.sum(rates[:40] > 1.1), 40)
    assert seston.summary(result.isel(realization=3))["groups"] == {}
    further = seston.run(LEVEL, initial=result, seed=3)
    assert ends(seston.summary(further)["outcomes"]["high"]) == exact_interval(np.sum(rates > 22 / 30), 100)


def test_starts_that_are_used_once_or_are_alike_form_no_groups(starts):
    assert "start_group" not in seston.run(LEVEL, initial=starts, replicates=100, seed=2)
    alike = seston.run(LEVEL, parameters={"rate": 1}, replicates=10, seed=1)
    assert "start_group" not in seston.run(LEVEL, initial=alike, replicates=50, parameters={"rate": 1}, seed=1)


def test_the_groups_give_way_to_a_name_of_the_model(starts):
    model = LEVEL | {"measures": {"start_group": "max(x)"}}
    result = seston.run(model, initial=starts, replicates=200, seed=2)
    assert (result.start_group >= result.x[:, 0]).all() and seston.summary(result)["groups"] == {"start": 100}


@pytest.mark.parametrize("keep", [1, 4])
def test_too_few_starts_get_a_warning(keep):
    few = seston.run(LEVEL, keep=keep, seed=1)
    with warns_of(f"rests on too few starts from the earlier result: effectively {keep}"):
        outcome = seston.summary(seston.run(LEVEL, initial=few, replicates=400, seed=2))["outcomes"]["high"]
    assert ends(outcome) == exact_interval(np.sum(few.rate[:keep] > 1.1), keep)


def test_slices_merge_into_the_same_groups(starts):
    options = {"initial": starts, "seed": 2}
    for first, count in ((0, 60), (60, 240)):
        seston.run(LEVEL, first_replicate=first, replicates=count, output=f"{first}.nc", **options)
    names = ["start_group", "high_lower", "high_upper"]
    assert_same_data(seston.merge(["0.nc", "60.nc"])[names], seston.run(LEVEL, replicates=300, **options)[names])


@pytest.mark.parametrize("chains", [None, 50])
def test_the_rows_of_a_posterior_count_once_each_or_by_their_chains(chains):
    rates = np.random.default_rng(6).normal(1, 0.5, chains or 200).repeat(4 if chains else 1) + np.arange(200) * 1e-9
    posterior = {"rows": {"rate": rates.tolist()}} | ({"chains": (np.arange(200) // 4).tolist()} if chains else {})
    model = LEVEL | {
        "parameters": LEVEL["parameters"] | {"rate": {"distribution": "posterior"}},
        "posterior": posterior,
    }
    findings = seston.summary(seston.run(model, duration=20, replicates=100_000, keep=0, seed=1))
    assert findings["groups"] == {"posterior": chains or 200}
    exact = stats.binomtest(int(np.sum(rates > 1.1)) // (4 if chains else 1), chains or 200).proportion_ci()
    assert ends(findings["outcomes"]["high"]) == pytest.approx(tuple(exact), abs=0.01)


def test_a_limit_after_reused_starts_has_the_interval_of_their_quantile(starts):
    with warns_of("100 starts from the earlier result do not reach a precision of 2%"):
        findings = seston.limit(LEVEL, initial=starts, outcome="high", risk=0.3, range={"extra": (-2, 2)}, seed=2)
    low, high = stats.quantile_test(2.2 - 2 * starts.rate.values[:100], p=0.3).confidence_interval()
    assert ends(findings) == pytest.approx((low, high), abs=0.06)
    assert findings["groups"] == {"start": 100} and findings["replicates"] < 50_000


def test_compare_gives_the_standard_error_of_the_starts(starts):
    findings = seston.compare(LEVEL, initial=starts, replicates=1000, seed=2, output="compared.nc")
    assert ends(findings["outcomes"]["high"]) == exact_interval(np.sum(starts.rate[:100] > 1.1), 100)
    with xarray.open_dataset("compared.nc", group="seston") as curves:
        assert float(curves.x_standard_error[-1]) == pytest.approx(stats.sem(20 * starts.rate[:100]))


@pytest.mark.slow
def test_rare_allows_for_the_starts_that_decide_it():
    model = coverage_of_runs.DEATHS | {"parameters": {"death": {"distribution": "lognormal(log(0.01), 0.5)"}}}
    options = {"method": "exact", "duration": 2, "seed": 1}
    starts = seston.run(model, keep=50, **options | {"duration": 1e-6})
    with warns_of("A few of the 50 starts from the earlier result decide"):
        findings = seston.rare(model, outcome="n_extinction", initial=starts, **options)
    by_start = coverage_of_runs.extinct_by(2, starts.death.values[:50])
    assert np.log(findings["upper"] / findings["probability"]) > 1.5 * stats.sem(by_start) / by_start.mean()


def test_a_mean_that_few_replicates_decide_is_marked():
    assert is_too_skewed(np.append(np.zeros(2000), np.ones(5)))
    assert not is_too_skewed(np.append(np.zeros(2000), np.ones(50))) and not is_too_skewed(np.full(9, 0.1))
    seston.run(LEVEL | {"measures": {"above": "time(x > 24)"}}, seed=1, output="few.nc")
    assert "A few replicates decide the mean of above" in cli("summary", "few.nc").stdout


def test_a_limit_that_few_starts_cannot_tell_names_them():
    few = seston.run(LEVEL, keep=20, seed=1)
    with warns_of("too close to 10% to tell.* share only 20 starts from the earlier result"):
        findings = seston.limit(LEVEL, initial=few, outcome="high", risk=0.1, range={"extra": (-9, 2)}, seed=2)
    assert findings["value"] is None and findings["replicates"] < 5000
