"""Runs that start from an earlier result."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import BIRTH_DEATH, METHODS, ROOT, assert_same_data, cli, cli_json, model_file, warns_of, write

import seston

# Pulses, a transfer and the conveyor all fall on day 10, and the trigger `late` holds from before it.
POND = """
    dimensions.box = 2
    parameters = { death = { distribution = "uniform(0.1, 0.3)" }, load = 20, shift = 0 }
    forcing.warmth = { default = "1 + t / 10", noise = { sd = 0.2, correlation_time = 3, kind = "relative" } }
    populations = { x = { over = "box", initial = 50 }, adults = 5 }
    pools.spent = 0
    conveyors.young = { transit = 3, every = 0.5, to = "adults", leak = 0.3 }
    let.felt = { value = "warmth + shift", save = true }
    processes.arrive = { over = "box", rate = "load * warmth", change = { x = 1 } }
    processes.die = { over = "box", rate = "death * x", change = { x = -1, spent = 0.5 }, total = true }
    processes.lay = { rate = 3, change = { young = 1 } }
    transfers.move = { from = "x[1]", to = "young", probability = 0.2, every = 2.5 }
    pulses.stock = { at = [4.1, 10, 13.3], change = { adults = 7 } }
    pulses.late = { when = "t >= 6", change = { spent = 1000 } }
    pulses.thin = { when = "adults > 30", change = { adults = -20 } }
    outcomes.early = "t < 2"
    outcomes.many = { value = "x[2] > 150", after = 10 }
"""
SAVED = ["x", "adults", "spent", "young", "felt", "die_total"]
pytestmark = pytest.mark.filterwarnings("ignore:The ode method leaves out the noise")


@pytest.fixture
def pond():
    return model_file(POND, step=0.25, save_every=1, start="2025-03-01")


def assert_goes_on(later, whole, rtol=0):
    whole = whole.sel(time=later.time)
    for name in (*SAVED, "death", "elapsed"):
        np.testing.assert_allclose(later[name], whole[name], rtol=rtol, err_msg=name)


@pytest.mark.parametrize("method", METHODS)
def test_ten_days_and_ten_more_are_twenty(pond, method):
    options = {"method": method, "seed": 1, "replicates": 3 if method == "ode" else 200}
    whole, first = seston.run(pond, duration=20, **options), seston.run(pond, **options)
    later = seston.run(pond, initial=first, **options)
    assert later.elapsed.values.tolist() == list(range(10, 21)) and later.time[0] == first.time[-1]
    assert_goes_on(later, whole, 1e-6 if method == "ode" else 0)
    np.testing.assert_allclose(later.many_time, whole.many_time, rtol=1e-6)
    assert whole.early_probability[-1] == 1 and later.early_probability[-1] == 0


def test_a_file_and_every_kind_of_dataset_serve_alike(pond):
    options = {"seed": 1, "replicates": 40}
    whole, lazy = seston.run(pond, duration=20, **options), seston.run(pond, output="first.nc", **options)
    seston.run(pond, **options).to_netcdf("copy.nc")
    cli("run", pond, "--seed", 1, "--replicates", 15, "-o", "a.nc")
    cli("run", pond, "--seed", 1, "--replicates", 25, "--first-replicate", 15, "-o", "b.nc")
    opened, merged = xarray.load_dataset("first.nc"), seston.merge(["a.nc", "b.nc"])
    for first in ("first.nc", Path("first.nc"), lazy, opened, opened.isel(time=-1), "copy.nc", merged):
        assert_goes_on(seston.run(pond, initial=first, seed=1), whole)
    for part in "ab":
        cli("run", pond, "--seed", 1, "--initial", f"{part}.nc", "-o", f"later-{part}.nc")
    assert_goes_on(seston.merge(["later-a.nc", "later-b.nc"]), whole)


def test_a_chain_of_runs_keeps_the_start_the_draws_and_the_scenarios_of_the_first(pond):
    flags = ("--seed", 1, "--start", "2019-12-25", "--vary", "load=10,30", "--draw", "shift=normal(0, 1)")
    cli("run", pond, *flags, "--replicates", 30, "--duration", 20, "-o", "whole.nc")
    cli("run", pond, *flags, "--replicates", 30, "--duration", 3, "-o", "a.nc")
    cli("run", pond, "--seed", 1, "--initial", "a.nc", "--end", "2020-01-01", "-o", "b.nc")
    printed = cli("run", pond, "--seed", 1, "--initial", "b.nc", "--duration", 13, "-o", "c.nc").stdout
    assert "30 replicates of 13 days from 2020-01-01" in printed
    assert_goes_on(xarray.load_dataset("c.nc"), xarray.load_dataset("whole.nc"))
    assert "from 2020-01-01 to 2020-01-14" in seston.report("c.nc")


def test_a_selection_goes_on_with_its_own_hidden_state(pond):
    options = {"seed": 1, "replicates": 30, "keep": 20, "vary": {"load": [10, 30]}}
    whole, first = seston.run(pond, duration=20, **options), seston.run(pond, **options)
    later = seston.run(pond, initial=first.sel(load=30).isel(kept=slice(5)), seed=1, replicates=5, keep=5)
    assert_goes_on(later, whole.sel(load=30).isel(kept=slice(5), realization=slice(5)))
    chosen = seston.run(pond, initial=first, parameters={"load": 30}, seed=1, replicates=5, keep=5)
    assert_same_data(chosen, later)
    with pytest.raises(seston.InputError, match=r"none with load = 15.*sel\(load=10\)"):
        seston.run(pond, initial=first, parameters={"load": 15})


def test_more_replicates_reuse_the_kept_ones_in_turn_with_their_own_random_numbers(pond):
    first = seston.run(pond, seed=1, replicates=50, keep=3)
    later = seston.run(pond, initial=first, seed=1, replicates=10)
    assert (later.felt[:, 0].values == np.resize(first.felt[:, -1], 10)).all()
    assert (later.death.values == np.resize(first.death[:3], 10)).all() and len(set(later.felt[:, 1].values)) == 10


def test_a_load_that_is_cut_acts_from_then_on():
    body = 'parameters.load = 4\npools.p = 0\nprocesses.p = { rate = "load - 0.1 * p", change = { p = 1 } }'
    first = seston.run(model_file(body), method="ode")
    later = seston.run("model.toml", initial=first, method="ode", duration=5, step=0.5, vary={"load": [4, 2]})
    start = 40 * (1 - np.exp(-1))
    np.testing.assert_allclose(later.p[:, 0, -1], [10 * L + (start - 10 * L) * np.exp(-0.5) for L in (4, 2)])


def test_a_new_step_or_a_short_last_one_repeats_no_random_number():
    model = model_file("populations.x = 0\nprocesses.p = { rate = 1000, change = { x = 1 } }")
    first = seston.run(model, seed=1, duration=2.5)
    later = seston.run(model, seed=1, initial=first, step=2, duration=4)
    assert later.time.values.tolist() == [2.5, 4.5, 6.5]
    gains = np.hstack([first.x.diff("time"), later.x.diff("time")])
    # Four standard errors, for ten pairs.
    assert np.abs(np.corrcoef(gains.T) - np.eye(5)).max() < 4.5 / np.sqrt(2000)


def test_a_deterministic_spin_up_starts_a_random_ensemble_and_the_reverse():
    model = model_file(BIRTH_DEATH)
    later = seston.run(model, initial=seston.run(model, method="ode"), seed=1)
    assert later.x.shape == (2000, 11) and (later.x[:, 0] == round(10 * np.exp(-0.1))).all()
    last = seston.run(model, initial=later, method="euler")
    np.testing.assert_allclose(last.x[:, -1], later.x[:, -1] * 0.99**10)


def test_a_population_that_has_died_out_is_not_reported_as_safe():
    options = {"seed": 1, "parameters": {"death": 0.3}}
    whole = seston.run(model_file(BIRTH_DEATH), duration=20, **options)
    later = seston.run("model.toml", initial=seston.run("model.toml", **options), **options)
    assert (later.x_extinction_probability == whole.x_extinction_probability[10:]).all()
    assert later.x_extinction_probability[0] > 0.1 and later.x_extinction_time.min() == 10


def test_a_forcing_file_need_cover_only_the_further_time():
    model = model_file(
        'forcing.f = 0\npools.p = 0\nprocesses.p = { rate = "f", change = { p = 1 } }', start="2025-01-01"
    )
    first = seston.run(model, method="euler", forcing=write("a.csv", "date,f\n2025-01-01,1\n2025-01-11,1"))
    later = write("b.csv", "date,f\n2025-01-11,0\n2025-01-21,4")
    assert seston.run(model, method="euler", initial=first, forcing=later).p[0, -1] == pytest.approx(30)
    with pytest.raises(seston.InputError, match="the run lasts from 2025-01-11 to 2025-01-21"):
        seston.run(model, initial=first, forcing="a.csv")
    with pytest.warns(seston.SestonWarning, match="read 'f' from a file"):
        seston.run(model, initial=first)


def test_settings_that_are_forgotten_or_cannot_act_get_warnings():
    first = seston.run(model_file(BIRTH_DEATH), parameters={"birth": 0.2})
    with pytest.warns(seston.SestonWarning, match=r'add parameters=\{"birth": 0.2\}'):
        seston.run("model.toml", initial=first)
    with pytest.warns(seston.SestonWarning, match="'start_count' changes from 10 to 99, but x keep"):
        seston.run("model.toml", initial=first, parameters={"birth": 0.1, "start_count": 99})


def test_a_result_of_the_first_release_gives_its_states_and_draws():
    shutil.copytree(ROOT / "tests/stored/1", ".", dirs_exist_ok=True)
    with pytest.warns(seston.SestonWarning, match="holds only the states"):
        later = seston.run("model.toml", initial="result.nc", replicates=3)
    first = xarray.load_dataset("result.nc")
    assert (later.x.values[..., 0] == first.x.values[..., -1]).all() and (later.birth == first.birth[:, :3]).all()


def test_without_the_hidden_state_the_warning_names_what_starts_afresh(pond):
    first = seston.run(pond, seed=1, replicates=50)
    bare = first.copy()
    del bare.attrs["final_state"]
    for part in (bare, first.isel(time=slice(9))):
        with pytest.warns(seston.SestonWarning, match="noise on 'warmth'.*conveyor 'young'.*trigger 'late'"):
            later = seston.run(pond, initial=part, seed=1)
        for name in ("x", "young", "spent"):
            assert (later[name].isel(time=0) == part[name].isel(time=-1)).all()
        assert later.spent.max() < 2000 and later.felt[:, 0].std() > 0.2  # `late` does not fire again.


def test_states_can_be_set_directly(pond):
    start = seston.run(pond, initial={"x": [3, 4], "young": np.int64(9), "spent": "load / 8"}).isel(time=0)
    assert start.x_mean.values.tolist() == [3, 4] and start.young_mean == 9 and start.spent_mean == 2.5
    start = seston.run(pond, initial={"x[2]": 7}, output="a.nc").isel(time=0)
    assert start.x_mean.values.tolist() == [50, 7] and start.elapsed == 0
    with pytest.raises(seston.InputError, match="cannot be resumed"):
        seston.run(pond, initial={"x[2]": 8}, output="a.nc", resume=True)
    for given, message in (({"adult": 1}, "Did you mean 'adults'"), ({"adults": -1}, "adults..: starts at -1")):
        with pytest.raises(seston.InputError, match=message):
            seston.run(pond, initial=given)


def test_what_does_not_fit_is_refused(pond):
    cli("run", pond, "--replicates", 5, "-o", "first.nc")
    cli("run", pond, "--replicates", 5, "--keep", 0, "-o", "none.nc")
    write("slow.toml", 'extends = "model.toml"\nconveyors.young.transit = 4')
    write("hourly.toml", Path(pond).read_text().replace('"day"', '"hour"'))
    for arguments, message in [
        (("lake",), "Only the result has x[1], x[2], adults, spent. Only the model has phyto, zoo,"),
        (("slow.toml",), "'young' has a different number of places"),
        (("hourly.toml",), "counts time in days"),
        ((pond, "--start", "2030-01-01"), "goes on from the end of first.nc, at 2025-03-11"),
        ((pond, "--end", "2025-03-05"), "not after the start, 2025-03-11"),
        ((pond, "-o", "first.nc", "--overwrite"), "made from this file"),
        ((pond, "--initial", "none.nc"), "keeps no replicates"),
    ]:
        assert message in cli("run", "--initial", "first.nc", *arguments, code=2).stderr
    cli("run", pond, "--initial", "first.nc", "-o", "later.nc")
    cli("run", pond, "--replicates", 5, "-o", "first.nc", "--overwrite")
    again = cli("run", pond, "--initial", "first.nc", "-o", "later.nc", "--resume", code=2)
    assert "the result that it starts from" in again.stderr


def test_the_analyses_start_there_too():
    model = model_file(BIRTH_DEATH, step=0.01, save_every=1)
    first = seston.run(model, seed=1, output="first.nc")
    start, flags = float(first.x_mean[-1]), (model, "--initial", "first.nc", "--seed", 1)
    assert cli_json("check", *flags)["initial_rates"]["birth"] == pytest.approx(0.1 * start)
    compared = cli_json("compare", *flags)["states"]["x"]
    assert compared["final"]["ode"] == pytest.approx(start * np.exp(-0.1))
    assert compared["spread"].keys() == {"demographic", "initial"}
    centre = cli_json("sensitivity", *flags, "--factors", "birth", "--response", "final(x)")["centre"]
    assert centre == pytest.approx(start * 0.9999**1000)
    write("x.csv", "day,x\n" + "".join(f"{t},{start * np.exp(-0.2 * (t - 10))}\n" for t in (11, 13.3, 17, 20)))
    fitted = cli_json("fit", *flags, "--data", "x.csv", "--fit", "death=0:1", "--method", "ode", "--step", 1)
    assert fitted["parameters"]["death"] == pytest.approx(0.3, rel=1e-5)
    rare = cli_json("rare", *flags, "--outcome", "x_extinction", "--runs", 4)
    counted = seston.summary(seston.run(model, initial=first, seed=1))["outcomes"]["x_extinction"]
    assert rare["times"][0] == 10 and rare["probability"] == pytest.approx(counted["probability"], rel=0.4)


def test_a_method_and_an_accuracy_that_are_left_out_are_named():
    decay = model_file('pools.x = 100\nprocesses.loss = { rate = "0.3 * x", change = { x = -1 } }')
    first = seston.run(decay, step="1 hour", order=2)
    with warns_of('was run with step="1/24" and order=2, which this command leaves out'):
        seston.run(decay, initial=first)
    assert seston.run(decay, initial=first, step="1/24", order=2).x_mean[-1] == pytest.approx(
        100 * np.exp(-6), rel=1e-3
    )
    seston.run(decay, initial=first, method="ode")
    seston.run(decay, initial=first, tolerance="1%")
    with warns_of('was run with method="ode"'):
        seston.run(decay, initial=seston.run(decay, method="ode"))
    seston.run(decay, initial=seston.run(decay, method="euler"))
    seston.run(write("finer.toml", 'extends = "model.toml"\nstep = 0.5'), initial=seston.run(decay))


def test_a_start_at_which_the_run_does_not_begin_is_never_passed_over(pond):
    first = seston.run(pond, replicates=5)
    with warns_of("`start`: this run does not begin at 2025-03-01. .* at 2025-03-11"):
        seston.run(pond, initial=first, start="2025-03-01")
    study = write("study.toml", 'extends = "model.toml"\nstart = 2030-01-01')
    with warns_of(r"study.toml, line 2 \(start\): this run does not begin at 2030-01-01"):
        seston.run(study, initial=first)
    assert seston.run(study, initial=first, start="2025-03-11").time[0] == first.time[-1]
