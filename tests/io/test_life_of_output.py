"""Every command treats its output alike, and a result keeps its settings and its warnings for any reader."""

import errno
import json
import os
import pickle
import shutil
import warnings
from pathlib import Path

import netCDF4
import pytest
import xarray
from support import BIRTH_DEATH, ROOT, assert_same_data, cli, cli_json, model_file

import seston
from seston import InputError, SestonWarning, SimulationError
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.errors import collect_warnings, postponed_warnings, silenced, warn
from seston.io.results import output
from seston.io.results.settings import Settings
from seston.io.results.store import FileStore, WriteError, writing
from seston.io.results.upgrades import recovered_templates, upgraded_comparison
from seston.messages import worded

RUN = {"seed": 1, "replicates": 300}
# The pool is overdrawn in 8 of the 10 steps, and the outcome's window lies past the end.
DRAINED = """
    pools.water = 5
    populations.x = 0
    processes.drain = { rate = 2, change = { water = -1 } }
    processes.arrive = { rate = 1, change = { x = 1 } }
    outcomes.late = { value = "x > 1", after = 20 }
"""
LATE = "The outcome 'late' is tested only after the run has ended, so it cannot happen. Lengthen {}."
CUT = (
    "Withdrawals from 'water' were cut back in 80.0% of the steps, to keep it from going negative. "
    "The step is too long (shorten {}), or a process takes from it even when it is empty."
)
IN_PYTHON = [LATE.format("`duration`"), CUT.format("`step`")]
AS_FLAGS = [LATE.format("--duration"), CUT.format("--step")]

WRITERS = {
    "merge": lambda path, **more: seston.merge(["part.nc"], path, **more).close(),
    "export": lambda path, **more: seston.export("part.nc", path, **more),
    "summary": lambda path, **more: seston.summary("part.nc", csv=path, **more),
}


@pytest.fixture
def model():
    return model_file(BIRTH_DEATH)


@pytest.fixture
def part(model):
    seston.run(model, output="part.nc", **RUN).close()
    return Path("part.nc")


def stop_a_run(model, monkeypatch, error=KeyboardInterrupt, **options):
    """Leaves a run unfinished after its first task."""
    take = ResultWriter.take

    def take_and_stop(writer, result):
        take(writer, result)
        raise error

    with monkeypatch.context() as stopping, pytest.raises((KeyboardInterrupt, SimulationError)):
        stopping.setattr(ResultWriter, "take", take_and_stop)
        seston.run(model, output="out", **RUN | options)


def fail_for_lack_of_space(*_):
    with writing(Path("out")):
        raise OSError(errno.ENOSPC, "No space")


@pytest.mark.parametrize("command", WRITERS)
def test_no_command_replaces_its_input(command, part):
    before = part.read_bytes()
    os.symlink(part, "link.nc")
    for path in (part, "link.nc"):
        with pytest.raises(InputError, match="made from this file"):
            WRITERS[command](path, overwrite=True)
    assert part.read_bytes() == before


def test_the_file_behind_a_dataset_is_an_input_too(part):
    with xarray.open_dataset(part) as dataset, pytest.raises(InputError, match="made from this file"):
        seston.export(dataset, part, overwrite=True)


def test_a_checkpoint_outlives_a_refusal_that_comes_after_the_lock(model, monkeypatch):
    stop_a_run(model, monkeypatch)
    with pytest.raises(InputError, match="the disk has"):
        seston.run(model, output="out", overwrite=True, replicates=2**32, save_every=0.001, step=0.001)
    assert_same_data(seston.run(model, output="out", resume=True, replicates=300), seston.run(model, **RUN))


def test_a_checkpoint_is_dropped_after_a_fault_that_would_recur(model, monkeypatch):
    stop_a_run(model, monkeypatch)
    stop_a_run(model, monkeypatch, SimulationError("A rate is negative."), resume=True)
    assert not Path("out.partial").exists()


def test_a_failed_write_advises_resuming_only_where_that_is_possible(model, part, monkeypatch):
    monkeypatch.setattr(FileStore, "write", fail_for_lack_of_space)
    with pytest.raises(SimulationError, match=r"free some space, and run the same command with resume=True\.$"):
        seston.run(model, output="out")
    with pytest.raises(WriteError, match=r"free some space, and run the same command\.$") as failure:
        seston.merge([part], "out")
    assert str(pickle.loads(pickle.dumps(failure.value))) == str(failure.value)


def test_a_run_that_cannot_be_compressed_is_published_as_it_is(model, monkeypatch):
    monkeypatch.setattr(output, "write_compressed", fail_for_lack_of_space)
    with pytest.raises(SestonWarning, match=r"^out is complete.* compressed\. out: the write failed \(No space\)\.$"):
        seston.run(model, output="out", compress=True, **RUN)
    assert_same_data(xarray.load_dataset("out", engine="netcdf4"), seston.run(model, **RUN))


@pytest.mark.filterwarnings("ignore:The outcome 'late'")
def test_a_warning_that_is_an_error_does_not_lose_a_finished_run():
    with pytest.raises(SestonWarning, match="were cut back"):
        seston.run(model_file(DRAINED), output="out.nc", **RUN)
    assert json.loads(xarray.load_dataset("out.nc").warnings) == IN_PYTHON
    assert not Path("out.nc.partial").exists()


def test_stored_warnings_are_worded_for_whoever_reads_them():
    model = model_file(DRAINED)
    cli("run", model, "--seed", 1, "--replicates", 100, "-o", "flags.nc")
    with pytest.warns(SestonWarning) as given:
        seston.run(model, seed=1, replicates=200, first_replicate=100, output="python.nc").close()
        seston.run(model, replicates=100, output="flags.nc", resume=True).close()
    assert [str(warning.message) for warning in given] == 2 * IN_PYTHON
    assert json.loads(xarray.load_dataset("flags.nc").warnings) == AS_FLAGS
    assert seston.summary("flags.nc")["warnings"] == IN_PYTHON
    assert cli_json("summary", "python.nc")["warnings"] == AS_FLAGS
    assert json.loads(seston.merge(["flags.nc", "python.nc"]).warnings) == IN_PYTHON
    assert cli_json("merge", "flags.nc", "python.nc", "-o", "both.nc")["warnings"] == AS_FLAGS

    with netCDF4.Dataset("flags.nc", "r+") as file:  # As earlier releases wrote it.
        file.delncattr("warning_templates")
    assert json.loads(seston.merge(["flags.nc", "python.nc"]).warnings) == IN_PYTHON


@pytest.mark.filterwarnings("ignore::seston.SestonWarning")
def test_a_resumed_run_has_the_warnings_of_an_unbroken_one(monkeypatch):
    stop_a_run(model_file(DRAINED), monkeypatch)
    shutil.copytree("out.partial", "again.partial")
    assert json.loads(seston.run("model.toml", output="out", resume=True, **RUN).warnings) == IN_PYTHON
    cli("run", "model.toml", "--replicates", 300, "-o", "again", "--resume")
    assert json.loads(xarray.load_dataset("again", engine="netcdf4").warnings) == AS_FLAGS


@pytest.mark.parametrize(
    ("stored", "in_python"),
    [
        ("Try --step 0.01. If it stays (shorten --step), stop.", "Try step=0.01. If it stays (shorten `step`), stop."),
        ('Try --step "1/3".', 'Try step="1/3".'),
        ("Add --set k[2]=1e-05.", 'Add parameters={"k[2]": 1e-05}.'),
        ("See `seston compare`, or use --method exact.", 'See `seston.compare`, or use method="exact".'),
        ("a--b.csv has 3 -- or 4 -- gaps.", "a--b.csv has 3 -- or 4 -- gaps."),
    ],
)
def test_the_flags_in_an_old_warning_become_keywords(stored, in_python):
    assert worded(recovered_templates([stored])[stored]) == in_python


def test_an_old_check_of_the_step_has_no_verdict():
    scenarios = [{"step_check": {"moves": False}}, {"step_check": None}, {"step_check": {"verdict": "too long"}}]
    old, none, new = (scenario["step_check"] for scenario in upgraded_comparison({"scenarios": scenarios})["scenarios"])
    assert (old["verdict"], old["deterministic"], none, new) == (None, [], None, {"verdict": "too long"})


@pytest.mark.parametrize("path", ["promises/6b115e2/lake.nc", "stored/forecasting/forecast.nc"])
def test_settings_are_written_as_a_release_wrote_them(path):
    text = xarray.load_dataset(ROOT / "tests" / path).settings
    assert json.dumps(Settings.from_json(text).as_record()) == text


def test_a_slice_with_a_setting_of_a_later_release_is_not_taken_for_one_of_this(model, part):
    seston.run(model, output="later.nc", first_replicate=300, **RUN).close()
    with netCDF4.Dataset("later.nc", "r+") as file:
        file.settings = json.dumps(json.loads(file.settings) | {"novelty": 3})
    with pytest.raises(InputError, match=r"differs in novelty \(3, not None\)"):
        seston.merge([part, "later.nc"])


def test_each_warning_is_given_once_and_when_it_is_meant_to_be():
    with warnings.catch_warnings(record=True) as given, collect_warnings() as outer:
        warnings.simplefilter("always")
        warn("first")
        with postponed_warnings(), collect_warnings() as inner:
            warn("first")
            warn("second")
            with silenced() as apart:
                warn("third")
            assert len(given) == 1 and outer == ["first", "second"]
    assert [str(warning.message) for warning in given] == outer == inner == ["first", "second"]
    assert apart == ["third"]
