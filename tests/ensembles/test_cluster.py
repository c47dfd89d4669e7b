"""Real schedulers and workers on loopback. Every run must give the data of one thread."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import xarray
from distributed import Client
from support import BIRTH_DEATH, ROOT, SESTON, assert_same_data, model_file, process, slow, wait_until, write

import seston

DASK = [sys.executable, "-m", "dask"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextmanager
def cluster(folder, *environments):
    """A scheduler, and a worker for each environment, in a folder that has none of the run's files."""
    folder.mkdir(exist_ok=True)
    common = ["--scheduler-file", str(folder / "scheduler.json"), "--host", "127.0.0.1", "--no-dashboard"]
    listen = ["--port", "0", "--dashboard-address", "127.0.0.1:0"]
    started = [subprocess.Popen([*DASK, "scheduler", *common, *listen], cwd=folder, **QUIET)]
    try:
        for environment in environments:
            worker = [*DASK, "worker", *common, "--no-nanny", "--nthreads", "2", "--dashboard-address", "127.0.0.1:0"]
            started.append(subprocess.Popen(worker, cwd=folder, env=os.environ | environment, **QUIET))
        with Client(scheduler_file=common[1], timeout=120, set_as_default=False) as client:
            client.wait_for_workers(len(environments), timeout=120)
            yield client, common[1], started[1:]
    finally:
        for each in started:
            each.kill()
            each.wait()


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    with cluster(tmp_path_factory.mktemp("cluster"), {}, {}) as found:
        yield found


def tasks_done(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_an_address_a_file_and_an_active_client_all_serve(two_workers):
    client, scheduler_file, _ = two_workers
    write("weather.csv", "date,temperature (degC)\n2025-01-01,3\n2025-06-01,22\n2026-01-01,4")
    write("study.toml", 'extends = "lake"\nforcing.temperature.file = "weather.csv"')
    options = {"replicates": 1000, "seed": 1, "keep": 200, "vary": {"load_factor": [1, 2]}}
    alone = seston.run("study.toml", workers=1, **options)
    flags = ["--replicates", 1000, "--seed", 1, "--keep", 200, "--vary", "load_factor=1,2", "--overwrite"]
    for scheduler in (client.scheduler.address, scheduler_file):
        process("run", "study.toml", *flags, "--scheduler", scheduler)
        assert_same_data(xarray.load_dataset("study.nc"), alone)
    assert_same_data(seston.run("study.toml", client=client, **options), alone)
    before = tasks_done(client)
    with Client(client.scheduler.address):
        assert_same_data(seston.run("study.toml", **options), alone)
    assert all(count > before[worker] for worker, count in tasks_done(client).items())


@pytest.mark.parametrize("method", ["exact", "ode"])
def test_other_methods_and_faults_travel(two_workers, method):
    options = {"method": method, "replicates": 140, "seed": 1, "draw": {"birth": "uniform(0, 0.2)"}}
    model = model_file(BIRTH_DEATH)
    assert_same_data(seston.run(model, client=two_workers[0], **options), seston.run(model, workers=1, **options))
    with pytest.raises(seston.SimulationError, match="'death' is negative"):
        seston.run(model, client=two_workers[0], parameters={"death": -1}, **options)


def test_the_analyses_run_on_a_cluster_as_on_a_thread(two_workers):
    model = model_file(BIRTH_DEATH)
    for ask, question in (
        (seston.rare, {"outcome": "x_extinction", "runs": 4}),
        (seston.sensitivity, {"factors": "birth,death", "response": "final(x)"}),
    ):
        assert ask(model, seed=1, client=two_workers[0], **question) == ask(model, seed=1, workers=1, **question)


def test_a_worker_unpacks_a_model_once_and_tasks_in_flight_are_bounded(two_workers):
    def unpacked():
        from seston.ensembles.scheduling.cluster import _solver

        return _solver.cache_info().misses

    def watch(dask_scheduler):
        from distributed import SchedulerPlugin

        class Watcher(SchedulerPlugin):
            def transition(self, *_, **__):
                dask_scheduler.most_tasks = max(dask_scheduler.most_tasks, len(dask_scheduler.tasks))

        dask_scheduler.most_tasks = 0
        dask_scheduler.add_plugin(Watcher())

    client = two_workers[0]
    client.run_on_scheduler(watch)
    before, tasks = client.run(unpacked), sum(tasks_done(client).values())
    seston.run("lake", replicates=256, seed=2, keep=0, duration=24, vary={"depth": range(1, 41)}, client=client)
    assert {worker: count - before[worker] for worker, count in client.run(unpacked).items()} == dict.fromkeys(
        before, 1
    )
    assert sum(tasks_done(client).values()) - tasks > 40
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.most_tasks) < 20


def test_a_run_outlives_a_killed_worker_and_a_ctrl_c(tmp_path):
    alone = seston.run("lake", replicates=30_000, seed=1, keep=10, workers=1)
    with cluster(tmp_path / "cluster", {}, {}) as (client, scheduler, workers):
        flags = ["--replicates", "30000", "--seed", "1", "--keep", "10", "--scheduler", scheduler, "--resume"]
        with subprocess.Popen([*SESTON, "run", "lake", *flags], **QUIET) as run:
            wait_until(Path("lake.nc.partial/checkpoint").exists)
            run.terminate()
        assert run.returncode == 143
        before = tasks_done(client)
        with subprocess.Popen([*SESTON, "run", "lake", *flags], **QUIET) as run:
            wait_until(lambda: all(count > before[worker] for worker, count in tasks_done(client).items()))
            workers[0].kill()
            assert run.poll() is None
        assert run.returncode == 0
    assert_same_data(xarray.load_dataset("lake.nc"), alone)


def test_a_worker_with_another_version_is_named_before_any_work(tmp_path):
    shutil.copytree(ROOT / "seston", tmp_path / "old/seston")
    write("old/seston/version.py", '__version__ = "0.0.1"')
    with cluster(tmp_path / "cluster", {"PYTHONPATH": str(tmp_path / "old")}) as (client, scheduler, _):
        message = process("run", "lake", "--scheduler", scheduler, code=2).stderr
        ((worker, tasks),) = tasks_done(client).items()
    assert f"The worker {worker} has Seston 0.0.1" in message and tasks == 0


def test_a_scheduler_that_is_no_address_is_refused():
    assert "neither a scheduler file nor an address" in process("run", "lake", "--scheduler", "x.json", code=2).stderr


@pytest.mark.parametrize(
    ("queue", "submit", "cancel", "wanted"),
    [
        ("slurm", "sbatch", "scancel", ["#SBATCH --cpus-per-task=8", "#SBATCH -t 01:00:00"]),
        slow("pbs", "qsub", "qdel", ["#PBS -l select=1:ncpus=8", "#PBS -l walltime=01:00:00"]),
    ],
)
def test_the_queue_recipes_job_script_starts_workers_that_do_the_run(tmp_path, queue, submit, cancel, wanted):
    # The queue is two scripts, which start a job at once and kill it.
    Path(write(f"bin/{submit}", '#!/bin/bash\nbash -c "$(cat "$1")" >/dev/null 2>&1 &\necho $!\n')).chmod(0o755)
    Path(write(f"bin/{cancel}", '#!/bin/bash\nkill "$1" || true\n')).chmod(0o755)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    environment = os.environ | {
        "PATH": f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}",
        f"DASK_JOBQUEUE__{queue.upper()}__SCHEDULER_OPTIONS": repr(loopback),
    }
    recipe = [sys.executable, ROOT / "docs/examples/on_a_queue.py", queue, "1000"]
    printed = subprocess.run(recipe, env=environment, capture_output=True, text=True, timeout=200, check=True).stdout
    assert all(line in printed for line in [*wanted, "--nthreads 8"])
    assert_same_data(xarray.load_dataset("lake.nc"), seston.run("lake", replicates=1000, keep=100, seed=1, workers=1))
