"""Real processes that are stopped, killed or starved of disk. Each must end in the data of an unbroken run."""

import os
import resource
import signal
import subprocess
import time
from functools import lru_cache
from pathlib import Path

import numpy as np
import pytest
import xarray
from support import SESTON, assert_same_data, cli, process, slow, wait_until, write

import seston

CHECKPOINT, DRAFT = Path("lake.nc.partial/checkpoint"), Path("lake.nc.partial/draft")
WIDE = {"replicates": 12_000, "keep": 4000}
# Several windows of time, for several scenarios.
LONG = {"replicates": 130, "duration": "20 years", "save_every": "10 days", "vary": "depth=1,1.5,2"}


def flags(options):
    return [word for key, value in options.items() for word in (f"--{key.replace('_', '-')}", str(value))]


def grid(options):
    return dict([options["vary"].split("=")]) if "vary" in options else None


def start(*more, options=WIDE):
    command = [*SESTON, "run", "lake", "--workers", "2", *flags(options), *map(str, more)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


@lru_cache(maxsize=1)
def unbroken(**options):
    return seston.run("lake", seed=1, workers=1, **options | {"vary": grid(options)})


def assert_finished_as_unbroken(options=WIDE):
    with xarray.open_dataset("lake.nc") as found:
        assert_same_data(found, unbroken(**options))
    assert not DRAFT.parent.exists()


def stopped(*more, how=signal.SIGTERM):
    run = start(*more)
    wait_until(CHECKPOINT.exists)
    run.send_signal(how)
    return run.communicate()[1], run.returncode


@pytest.mark.parametrize(("how", "code"), [slow(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_stopped_run_goes_on_with_its_own_seed(how, code):
    message, found = stopped("--seed", 1, how=how)
    assert found == code and "--resume" in message and "Traceback" not in message
    assert not Path("lake.nc").exists() and np.load(CHECKPOINT)["done"] > 0
    assert "Resuming" in process("run", "lake", *flags(WIDE), "--resume").stderr
    assert_finished_as_unbroken()


@pytest.mark.slow
@pytest.mark.parametrize("options", [WIDE, LONG], ids=["wide", "long"])
def test_kills_at_random_instants_lose_nothing(options):
    random, kills = np.random.default_rng(1), 0
    while not Path("lake.nc").exists():
        run = start("--seed", 1, "--resume", options=options)
        # The first dies while it makes the file. The others die while they write it, ever later.
        if CHECKPOINT.exists():
            assert any("Resuming" in line for line in iter(run.stderr.readline, ""))
        else:
            wait_until(lambda run=run: DRAFT.exists() or run.poll() is not None)
        time.sleep(random.uniform(0, 0.25 * kills))
        run.kill()
        assert "Error" not in run.communicate()[1]
        kills += 1
    assert kills > 2
    process("run", "lake", *flags(options), "--resume")
    assert_finished_as_unbroken(options)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="it needs Linux's limit on another process's files")
@pytest.mark.parametrize("moment", [slow(Path(".")), CHECKPOINT], ids=["at the start", "midway"])
def test_a_write_that_fails_for_lack_of_space_loses_nothing(moment):
    run = start("--seed", 1)
    wait_until(moment.exists)
    resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (2**20, 2**20))
    message = run.communicate()[1]
    assert run.returncode == 1 and "--resume" in message and "Traceback" not in message
    assert not Path("lake.nc").exists() and moment.exists()
    process("run", "lake", *flags(WIDE), "--seed", 1, "--resume")
    assert_finished_as_unbroken()


def test_a_checkpoint_of_another_run_is_refused_and_kept():
    weather = "date,temperature (degC)\n2025-01-01,3\n2025-07-01,{}\n2026-01-01,4"
    forced = ("--forcing", write("weather.csv", weather.format(20)))
    stopped("--seed", 1, *forced)
    saved, same = CHECKPOINT.read_bytes(), (*flags(WIDE), *forced, "-o", "lake.nc")
    other = write("other.toml", 'extends = "lake"\nparameters.depth = 2')
    for model, more, named in [
        ("lake", ("--seed", 2), "seed (1, not 2)"),
        ("lake", ("--set", "depth=2"), "parameters"),
        ("lake", ("--step", 0.5), "step"),
        (other, (), "the model"),
    ]:
        assert named in cli("run", model, *same, *more, "--resume", code=2).stderr
    assert "Add --resume" in cli("run", "lake", *same, code=2).stderr
    write("weather.csv", weather.format(21))
    assert "the forcing (temperature)" in cli("run", "lake", *same, "--resume", code=2).stderr
    assert CHECKPOINT.read_bytes() == saved


def test_one_job_script_serves_every_restart():
    command = ("run", "lake", "--replicates", 10, "--resume")
    cli(*command)
    made = os.stat("lake.nc")
    assert "finished already" in cli(*command).stderr
    assert (os.stat("lake.nc").st_ino, os.stat("lake.nc").st_mtime_ns) == (made.st_ino, made.st_mtime_ns)


def test_an_earlier_result_stays_whole_and_a_second_run_is_turned_away():
    notebook = seston.run("lake", replicates=50, seed=3, output="lake.nc")
    earlier = Path("lake.nc").read_bytes()
    run = start("--seed", 1, "--overwrite")
    wait_until(CHECKPOINT.exists)
    run.send_signal(signal.SIGSTOP)
    assert "another run is writing it" in cli("run", "lake", "--overwrite", code=2).stderr
    assert Path("lake.nc").read_bytes() == earlier
    run.send_signal(signal.SIGCONT)
    run.communicate()
    assert_same_data(notebook, seston.run("lake", replicates=50, seed=3))
    assert_finished_as_unbroken()
