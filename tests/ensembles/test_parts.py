"""A summary of part of a result is that of a run of only that part."""

import numpy as np
import pytest
from support import model_of

import seston
from seston import InputError, SestonWarning

DECAY = 'populations.x = 20\nprocesses.d = { rate = "0.5 * x", change = { x = -1 } }'


def run(**options):
    return seston.run(model_of(DECAY, step=0.1, save_every=1), **{"seed": 1, "replicates": 200} | options)


def assert_same_findings(found, right):
    assert (found["replicates"], found["duration"]) == (right["replicates"], right["duration"])
    assert found["outcomes"] == right["outcomes"]
    found, right = found["states"]["x"], right["states"]["x"]
    assert found.pop("final_quantiles") == pytest.approx(right.pop("final_quantiles"))
    assert found == pytest.approx(right)


def test_the_first_days():
    part, right = run().sel(time=slice(0, 5)), seston.summary(run(duration=5))
    assert 0 < right["outcomes"]["x_extinction"]["probability"] < 0.5
    part.to_netcdf("part.nc")
    assert_same_findings(seston.summary(part), right)
    assert_same_findings(seston.summary("part.nc"), seston.summary(run(duration=5)))


def test_later_days_say_how_many_had_met_the_outcome_before():
    result = run()
    for part in (result.sel(time=slice(6, 8)), result.sel(time=6)):
        found = seston.summary(part)
        assert found["first_time"] == 6
        assert found["outcomes"]["x_extinction"]["count_at_start"] == (result.x.sel(time=6) == 0).sum()


@pytest.mark.parametrize("keep", [None, 100])
@pytest.mark.parametrize("count", [1, 50])
def test_some_replicates(keep, count):
    part = run(keep=keep).isel(realization=slice(count) if count > 1 else 0)
    assert_same_findings(seston.summary(part), seston.summary(run(replicates=count)))


@pytest.mark.parametrize("drop", [True, False])
def test_replicates_chosen_by_a_condition(drop):
    result = run()
    survived = result.x_extinction_time.isnull()
    found = seston.summary(result.where(survived, drop=drop))
    assert (found["replicates"], found["outcomes"]["x_extinction"]["count"]) == (survived.sum(), 0)
    assert found["states"]["x"]["final_mean"] == pytest.approx(np.mean(result.x.values[survived, -1]))


def test_axes_in_another_order():
    assert_same_findings(seston.summary(run().transpose("time", ...)), seston.summary(run()))


def test_replicates_without_trajectories_are_not_described_by_those_of_all():
    with pytest.warns(SestonWarning, match="were not kept"):
        found = seston.summary(run(keep=0).isel(realization=slice(50)))
    assert found["states"]["x"]["final_mean"] is None


def test_an_empty_part_is_refused():
    with pytest.raises(InputError, match="holds no time"):
        seston.summary(run().sel(time=slice(20, 30)))
