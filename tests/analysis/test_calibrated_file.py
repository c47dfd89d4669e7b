"""What the files of `fit` and `infer` hand on, and what a checkpoint of `infer` may replay."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filtering import table
from scipy import special
from stopping import stopped_after
from support import ROOT, cli, cli_json, model_file, slow, warns_of, write

import seston
from seston.analysis.filtering.likelihood import Likelihood
from seston.analysis.infer import command as infer_command
from seston.analysis.infer import likelihood_log

DECAY = """
    parameters = { k = 0.3, unused = 1 }
    pools.x = 100
    processes.loss = { rate = "k * x", change = { x = -1 } }
    observations.x = "lognormal(log(x), 0.02)"
"""
DAYS = np.arange(1, 7)
RANGE = {"k": (0.05, 0.6)}
AT_DAY_11 = 100 * np.exp(-0.3 * 11)


@pytest.fixture(autouse=True)
def _decay():
    model_file(DECAY)
    table(time=DAYS, x=100 * np.exp(-0.3 * DAYS))


def calibrate(command, model="model.toml", output="a.toml", **options):
    return getattr(seston, command)(
        model, **{"data": "samples.csv", "fit": RANGE, "seed": 1, "step_check": False} | options, output=output
    )


def forecast(model="a.toml", **options):
    result = seston.forecast(model, data="samples.csv", horizon=5, seed=1, replicates=200, **options)
    return float(result.x_mean[-1])


@pytest.mark.filterwarnings("ignore:Resampling has left only")
@pytest.mark.parametrize("command", [slow("infer"), "fit"])
@pytest.mark.parametrize("accuracy", [{"method": "ode"}, slow({"tolerance": "0.1%"})])
def test_the_accuracy_is_carried_unless_the_user_gives_another(command, accuracy):
    calibrate(command, **accuracy)
    assert forecast() == pytest.approx(AT_DAY_11, rel=0.02)
    assert forecast(write("study.toml", 'extends = "a.toml"')) == pytest.approx(AT_DAY_11, rel=0.02)
    assert seston.run("a.toml", seed=1).x_mean[-1] == pytest.approx(100 * np.exp(-3), rel=0.02)
    own_choice = {"method": "poisson"} if "method" in accuracy else {"step": 1}
    assert seston.run("a.toml", seed=1, **own_choice).x_mean[-1] == pytest.approx(100 * 0.7**10, rel=0.03)
    # Neither of these can be joined with all that a file may carry.
    for other in ({"method": "ode"}, {"tolerance": "0.1%"}):
        assert forecast(**other) == pytest.approx(AT_DAY_11, rel=0.02)


@pytest.mark.slow
def test_every_command_takes_what_the_file_carries():
    model_file(DECAY + 'outcomes.low = "x < 5"')
    calibrate("infer", method="ode", update="kalman")
    data = ("--data", table(time=range(1, 31), x=100 * np.exp(-0.3 * np.arange(1, 31))))
    scored = cli_json("hindcast", "a.toml", *data, "--since", 20, "--leads", 1, "--replicates", 200)
    assert (scored["method"], scored["update"]) == ("ode", "kalman")
    assert cli_json("forecast", "a.toml", *data, "--horizon", 1)["forecast"]["update"] == "kalman"
    given = cli_json("forecast", "a.toml", *data, "--horizon", 1, "--update", "particle", "-o", "b.nc")
    assert given["forecast"]["update"] == "particle"
    found = seston.limit("a.toml", outcome="low", risk=0.5, range={"k": (0.1, 1)})
    assert found["value"] == pytest.approx(np.log(20) / 10, rel=0.02)
    assert seston.sensitivity("a.toml", response="final(x)", factors="k")["method"] == "ode"
    assert seston.fit("a.toml", data="samples.csv", fit=RANGE)["method"] == "ode"


def test_a_random_model_stays_random_after_a_fit():
    model_file(DECAY.replace("pools", "populations"))
    calibrate("fit", method="ode")
    with warns_of('calibrated with method="ode", which has no error of the step. This run uses poisson'):
        assert seston.run("a.toml").attrs["method"] == "poisson"
    seston.run("a.toml", step=0.01)
    with warns_of("scatter"):
        calibrate("fit", "a.toml", "b.toml", method="euler", data=table(time=[1, 2, 3], x=[80, 40, 35]))
    assert seston.run("b.toml").attrs["method"] == "poisson"


@pytest.mark.parametrize(
    ("command", "options"), [("infer", {}), slow("infer", {"duration": 4}), ("fit", {"duration": 4})]
)
def test_a_run_has_the_models_own_duration(command, options):
    calibrate(command, **options)
    assert seston.run("a.toml").elapsed[-1] == 10


def test_least_squares_up_to_an_end_leaves_the_duration_too():
    model_file(DECAY.partition("observations")[0], start="2024-01-01")
    with warns_of("lie outside the run"):
        calibrate("fit", end="2024-01-05")
    assert seston.run("a.toml").elapsed[-1] == 10


@pytest.mark.filterwarnings("ignore:Resampling has left only")
@pytest.mark.parametrize("command", ["fit", slow("infer")])
def test_a_model_without_a_duration_is_told_where_its_run_ends(command):
    model_file(DECAY, duration=None)
    calibrate(command)
    with warns_of("no `duration` of its own, so the run is only as long as the samples were, 6 days"):
        assert seston.run("a.toml").elapsed[-1] == 6
    seston.run("a.toml", duration=6)
    seston.run(write("study.toml", 'extends = "a.toml"\nduration = 20'))
    forecast()


def test_an_option_for_reading_is_named_only_where_it_would_matter():
    calibrate(
        "infer", data=table("deep.csv", time=DAYS, x=100 * 0.7**DAYS, flag=DAYS % 2), data_where={"x": "flag == 1"}
    )
    seston.forecast("a.toml", data="samples.csv", horizon=1, duration=5)
    with warns_of(r'calibrated with data_where=\{"x": "flag == 1"\}.* reads the samples differently'):
        seston.forecast("a.toml", data="deep.csv", horizon=1, duration=5)


def test_the_units_of_a_forcing_are_named_when_another_file_takes_its_place():
    model_file(DECAY + 'forcing.depth = { default = 1, units = "m" }')
    for name in ("old.csv", "new.csv"):
        table(name, time=[0, 20], depth=[100, 100])
    calibrate("fit", forcing="old.csv", forcing_units={"depth": "cm"})
    with warns_of(r'calibrated with forcing_units=\{"depth": "cm"\}', "no units"):
        seston.run("a.toml", forcing="new.csv")
    seston.run("a.toml", forcing=write("stated.csv", "day,depth (cm)\n0,100\n20,100"))


def test_whoever_uses_an_inference_that_did_not_converge_is_warned():
    with warns_of("has not converged"):
        calibrate("infer", iterations=4)
    study = write("study.toml", 'extends = "a.toml"\nparameters.unused = 2')
    for use in (seston.run, seston.check, seston.show, forecast):
        with warns_of(r"a.toml, line \d+ \(calibration\): The inference of k did not converge"):
            use(study)
    with warns_of("inference of k did not converge", "say almost nothing about unused"):
        calibrate("fit", "a.toml", "b.toml", fit={"unused": (0, 2)})
    assert "inference of k did not converge" in cli("run", "b.toml").stderr
    # The doubt ends with the posterior.
    seston.run("a.toml", parameters={"k": 0.3})
    seston.run(write("known.toml", 'extends = "a.toml"\nparameters.k = 0.3'))
    calibrate("fit", "a.toml", "c.toml")
    seston.run("c.toml")


@pytest.mark.slow
def test_the_doubts_of_a_fit_are_repeated_until_a_new_fit_ends_them():
    for model, output, high in (("model.toml", "a.toml", 0.255), ("a.toml", "b.toml", 0.256), ("b.toml", "c.toml", 1)):
        cli("fit", model, "--data", "samples.csv", "--fit", f"k=0.1:{high}", "-o", output)
        assert ("The fit ended on a bound of k" in cli("run", output).stderr) == (high < 1)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "infer"])
def test_a_value_for_all_members_wins_over_their_calibration(command):
    indexed = DECAY.replace("k = 0.3", 'k = { over = "box", value = 0.3 }').replace("k * x", "k[1] * x")
    model_file(indexed + "dimensions.box = 2")
    calibrate(command, fit={"k[1]": RANGE["k"]})
    assert seston.run("a.toml", parameters={"k": 0.5}).x_mean[-1] == pytest.approx(100 * 0.5**10)
    assert seston.run("a.toml", draw={"k": "uniform(0.5, 0.5)"}).x_mean[-1] == pytest.approx(100 * 0.5**10)


def test_each_row_of_a_posterior_knows_its_chain(monkeypatch):
    sampled = []
    sample_posterior = infer_command._sample_posterior
    monkeypatch.setattr(
        infer_command, "_sample_posterior", lambda *given: sampled.append(sample_posterior(*given)) or sampled[0]
    )
    calibrate("infer")
    by_chain = 0.05 + 0.55 * special.ndtr(sampled[0].draws.unconstrained[:, :, 0].T)
    model = seston.load("a.toml")
    rows = np.array(model.parameters["k"].distribution.values)
    assert len(set(model.posterior_chains)) == len(by_chain)
    assert np.abs(by_chain[list(model.posterior_chains)] - rows[:, None]).min(axis=1).max() < 1e-9
    assert seston.load(write("few.toml", 'extends = "a.toml"\nposterior.rows.k = [0.3]')).posterior_chains == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('options.method = "od"', r"bad.toml, line 2 \(calibration.options\): .*Did you mean 'ode'"),
        ('options.metod = "ode"', "unknown key 'metod'. Did you mean 'method'"),
        ('options.update = "kalmann"', r"calibration.options\): .*Did you mean 'kalman'"),
        ("options.tolerance = 7", r"calibration.options\): .*at most 100%"),
        ("options.method = [1]", "expected text, a number or a table"),
        ('doubts.k = "odd"', "cannot be 'odd'"),
        ("[posterior]\nchains = [1]\nrows.k = [1, 2]", "has 1 numbers, but the posterior has 2 rows"),
        ("[posterior]\nchains = [0.5]", "whole numbers"),
    ],
)
def test_a_faulty_record_is_refused_at_its_place(text, message):
    with pytest.raises(seston.InputError, match=message):
        forecast(write("bad.toml", f'extends = "model.toml"\n[calibration]\ncommand = "infer"\n{text}'))


def test_the_stored_files_of_each_form_still_serve():
    shutil.copytree(ROOT / "tests/stored/calibrated", "stored")
    assert seston.load(ROOT / "tests/stored/forecasting/posterior.toml").posterior_chains == ()
    assert len(seston.load("stored/posterior.toml").posterior_chains) == 512
    with warns_of("did not converge", "read as one series", r'data_where=\{"x": "depth == 1"\}'):
        result = seston.forecast("stored/posterior.toml", data="stored/samples.csv", horizon=1, seed=1)
    assert result.attrs["method"] == "ode" and '"update": "kalman"' in result.attrs["settings"]
    assert seston.run("stored/fitted.toml", seed=1).x_mean[-1] == pytest.approx(100 * np.exp(-3), rel=0.02)


def test_other_data_in_memory_are_refused_on_resuming():
    frame = pd.DataFrame({"day": DAYS, "x": 100 * 0.7**DAYS, "other": 100 * 0.8**DAYS})
    with stopped_after(5):
        calibrate("infer", data=frame)
    for data in (frame.assign(x=frame.other), {"x": (frame, "other")}):
        with pytest.raises(seston.InputError, match="differs in the samples"):
            calibrate("infer", data=data, resume=True)
    assert calibrate("infer", data=frame.copy(), resume=True) == calibrate("infer", data=frame, output=None)


def test_the_checkpoint_of_other_code_costs_one_estimate_if_that_agrees(monkeypatch):
    with stopped_after(5):
        calibrate("infer")
    monkeypatch.setattr(likelihood_log, "_code_digest", lambda: "a later version")
    calls = []
    estimate = Likelihood.estimate
    monkeypatch.setattr(Likelihood, "estimate", lambda *arguments: calls.append(1) or estimate(*arguments))
    resumed = calibrate("infer", resume=True)
    on_resuming = len(calls)
    assert resumed == calibrate("infer", output=None)
    assert len(calls) - on_resuming == on_resuming + 4


def test_a_checkpoint_of_a_release_does_not_replay_its_wrong_likelihoods():
    # Release 6b115e2 read the count "<=2" as "<2".
    shutil.copytree(ROOT / "tests/stored/counts", "stored")
    options = {"model": "stored/model.toml", "data": "stored/samples.csv", "fit": {"k": (0.05, 2)}}
    with warns_of("The checkpoint has likelihoods that this command does not give"):
        resumed = calibrate("infer", **options, output="stored/unfinished.toml", resume=True)
    assert resumed["intervals"] == calibrate("infer", **options)["intervals"]
    assert Path("stored/unfinished.toml").exists()
