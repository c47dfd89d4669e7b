"""Real schedulers and workers on loopback. Every run must give the data of one thread."""

import os
import shutil
import subprocess
import sys
import threading
import time
import warnings
from collections import Counter
from contextlib import contextmanager
from functools import partial
from itertools import permutations
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import xarray
from distributed import Client, Event, LocalCluster, get_client
from support import BIRTH_DEATH, ROOT, SESTON, assert_same_data, cli, model_file, process, wait_until, write
from troubled_jobs import die_once, job_that, name_worker_after

import seston
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.scheduling.backlog import Backlog
from seston.ensembles.scheduling.cluster import Cluster, scheduler_of
from seston.ensembles.scheduling.dispatch import WAVES_AHEAD, Dispatcher, PendingBatch
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.ensembles.scheduling.threads import TaskSizing

DASK = [sys.executable, "-m", "dask"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
# The environment of a worker that can import `troubled_jobs`, and that runs the same Seston as the tests.
WITH_TROUBLED_JOBS = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(Path(__file__).parent)])}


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
        for daemon in started:
            daemon.kill()
            daemon.wait()


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    with cluster(tmp_path_factory.mktemp("cluster"), {}, {}) as running:
        yield running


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


@pytest.mark.filterwarnings("ignore::seston.SestonWarning")
def test_every_command_that_meets_samples_runs_its_filter_on_the_workers(two_workers):
    client, scheduler_file, _ = two_workers
    model = model_file(BIRTH_DEATH + "[observations]\ncount = 'poisson(x + 1)'")
    common = {"data": write("counts.csv", "day,count\n1,12\n2.5,9\n4,14\n5,11\n"), "seed": 1}
    questions = [
        # With no horizon, only the filter is left to do.
        (lambda **keywords: seston.forecast(model, horizon=0, **keywords).x.values, {}),
        (partial(seston.log_likelihood, model), {"update": "kalman"}),
        (partial(seston.hindcast, model), {"since": 4, "leads": 1, "replicates": 256}),
        (partial(seston.fit, model), {"fit": {"birth": (0, 0.3)}}),
    ]
    for ask, question in questions:
        before = sum(tasks_done(client).values())
        np.testing.assert_equal(
            ask(scheduler=scheduler_file, **common, **question), ask(workers=1, **common, **question)
        )
        assert sum(tasks_done(client).values()) - before >= 4


def test_a_worker_unpacks_a_model_once_and_pending_tasks_are_bounded(two_workers):
    def unpacked():
        from seston.ensembles.scheduling.worker import _solver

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
    options = {"replicates": 256, "keep": 0, "duration": 24, "vary": {"depth": range(1, 81)}}
    # The jobs are so short that one worker would do them all while the other compiles. So both compile first.
    client.run(lambda: seston.run("lake", seed=1, workers=1, **options).sizes["time"])
    before = client.run(unpacked)
    tasks = sum(tasks_done(client).values())
    seston.run("lake", seed=2, client=client, **options)
    assert client.run(unpacked) == {worker: count + 1 for worker, count in before.items()}
    assert sum(tasks_done(client).values()) - tasks > 80
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.most_tasks) < 4 * WAVES_AHEAD + 8


@pytest.mark.slow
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
    with dask.config.set({"distributed.comm.timeouts.connect": "300ms"}):
        assert "neither a scheduler file nor an address" in cli("run", "lake", "--scheduler", "x.json", code=2).stderr


def test_a_scheduler_file_may_come_late(two_workers):
    threading.Timer(1.5, shutil.copy, (two_workers[1], "late.json")).start()
    options = {"replicates": 8, "duration": 48, "seed": 1}
    assert_same_data(seston.run("lake", scheduler="late.json", **options), seston.run("lake", workers=1, **options))


def test_a_scheduler_that_wants_a_certificate_or_lacks_seston_is_named(two_workers):
    with pytest.raises(seston.InputError, match=r"^`scheduler`: .* uses TLS"):
        seston.run("lake", scheduler=two_workers[0].scheduler.address.replace("tcp", "tls"))
    client = two_workers[0]
    client.run_on_scheduler(lambda: sys.modules.update(hidden=sys.modules.get("seston"), seston=None))
    try:
        with pytest.raises(seston.InputError, match=r"The scheduler .* has no Seston"):
            seston.run("lake", client=client)
    finally:
        client.run_on_scheduler(lambda: sys.modules.update(seston=sys.modules.pop("hidden")))


IN_PROCESS = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def test_an_adaptive_cluster_grows_from_nothing_and_a_run_may_be_a_task():
    def nested(named):
        import seston

        client = {"client": get_client()} if named else {}
        return seston.run("lake", replicates=8, duration=48, seed=1, **client).chlorophyll.values

    expected = seston.run("lake", replicates=8, duration=48, seed=1).chlorophyll.values
    with LocalCluster(n_workers=0, threads_per_worker=1, **IN_PROCESS) as local, Client(local) as client:
        local.adapt(minimum=0, maximum=1, interval="200ms", wait_count=100)
        assert (nested(named=True) == expected).all()
        for named in (False, True):
            assert (client.submit(nested, named).result(60) == expected).all()


@pytest.mark.slow
def test_an_adaptive_cluster_grows_although_its_target_is_longer_than_many_jobs():
    def jobs_until_it_has_grown(local):
        for _ in range(3000):
            if len(local.workers) > 1:
                raise InterruptedError("It has grown, so the other jobs are not needed.")
            yield partial(name_worker_after, 0.05)

    with LocalCluster(n_workers=1, threads_per_worker=1, **IN_PROCESS) as local, Client(local) as client:
        worker_of_each(client, 20)  # Compiling would make the first jobs look long.
        local.adapt(minimum=1, maximum=2, interval="200ms", target_duration="30s")
        with pytest.raises(InterruptedError, match="It has grown"):
            run_jobs(client, jobs_until_it_has_grown(local))


@pytest.mark.parametrize(("target", "waited", "jobs"), [(30, 1.0, 240), (30, 0.2, 0), (1e6, 1.0, 10_000), (None, 1, 0)])
def test_more_jobs_go_out_only_if_the_cluster_adapts_and_the_main_process_keeps_up(target, waited, jobs, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr("seston.ensembles.scheduling.backlog.time", clock)
    adaptive = SimpleNamespace(_adaptive=SimpleNamespace(target_duration=target))
    backlog = Backlog(SimpleNamespace(cluster=adaptive if target else None))
    for second in range(1, 5):  # Four jobs are done in each second.
        clock.monotonic = partial(float, second)
        backlog.note_result(4, waited)
    assert backlog.jobs == jobs


def test_the_main_process_sleeps_while_a_lost_result_is_made_again(monkeypatch):
    looks = []
    look = PendingBatch.finished_future

    def count_and_look(batch):
        looks.append(batch.number)
        return look(batch)

    def jobs_and_then_a_new_worker(local, client):
        yield partial(name_worker_after, 0.0)
        wait_until(lambda: any(key[0].startswith("run_job") for key in client.who_has()))
        wait_until(lambda: all(state.status == "finished" for state in client.futures.values()))
        local.sync(local.workers[0].close)
        wait_until(lambda: all(state.status == "lost" for state in client.futures.values()))
        threading.Timer(1, local.scale, [2]).start()

    monkeypatch.setattr(PendingBatch, "finished_future", count_and_look)
    with LocalCluster(n_workers=1, threads_per_worker=1, **IN_PROCESS) as local, Client(local) as client:
        assert len(run_jobs(client, jobs_and_then_a_new_worker(local, client))) == 1
    assert 1 < len(looks) < 1000


def test_batches_that_the_workers_join_give_the_data_of_one_thread(two_workers, monkeypatch):
    model = model_file(BIRTH_DEATH)
    options = {"replicates": 70_000, "seed": 1, "keep": 3, "vary": {"birth": [0, 0.1]}}
    monkeypatch.setattr(Cluster, "task_sizing", lambda _: TaskSizing(16, 1.0, 1.0, 16))
    sizes = []
    take = ResultWriter.take

    def note_size_and_take(writer, result):
        sizes.append(len(result.portion.replicates))
        take(writer, result)

    with monkeypatch.context() as watching:
        watching.setattr(ResultWriter, "take", note_size_and_take)
        together = seston.run(model, client=two_workers[0], **options)
    assert_same_data(together, seston.run(model, workers=1, **options))
    assert max(sizes) >= 4 * 8192


def run_jobs(client, jobs):
    results = []
    with scheduler_of(Options(client=client)) as scheduler:
        scheduler.job_runner(make_plan("lake", Options()).simulation)(jobs, results.append)
    return results


def worker_of_each(client, count, seconds=0.0):
    """Runs so many jobs, and gives the worker that did each."""
    return run_jobs(client, [partial(name_worker_after, seconds)] * count)


@pytest.fixture(scope="module")
def workers_that_do_not_steal(tmp_path_factory):
    """Dask moves waiting jobs to idle workers only once a second, which is too late for short jobs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING", "False")
        with cluster(tmp_path_factory.mktemp("cluster"), *[WITH_TROUBLED_JOBS] * 2) as (client, _, _):
            patch.undo()
            yield client


@pytest.mark.parametrize("count", [2, 4, 8])
def test_a_short_round_of_jobs_is_shared_by_all_workers(workers_that_do_not_steal, count):
    client = workers_that_do_not_steal
    assert Counter(worker_of_each(client, count)) == dict.fromkeys(client.nthreads(), count // 2)


def test_a_short_round_avoids_a_worker_that_has_other_work(workers_that_do_not_steal, monkeypatch):
    client = workers_that_do_not_steal
    monkeypatch.setattr(Dispatcher, "_launch_copy", lambda *_: pytest.fail("A job waited behind the other work."))
    for busy, free in permutations(client.nthreads()):
        done = Event(client=client)
        others = [client.submit(done.wait, 60, workers=busy, pure=False) for _ in range(2)]
        wait_until(lambda: sum(map(len, client.processing().values())) == 2)
        try:
            assert worker_of_each(client, 4) == [free] * 4
        finally:
            done.set()
            client.gather(others)


def test_runs_that_a_traceback_keeps_alive_do_not_send_later_work_to_one_worker(workers_that_do_not_steal):
    client = workers_that_do_not_steal
    tracebacks = []
    for _ in range(6):
        with pytest.raises(seston.SestonError, match="The cluster failed") as caught:
            run_jobs(client, [partial(name_worker_after, "no number")])
        tracebacks.append(caught)
    done = Counter(worker_of_each(client, 32, seconds=0.1))
    assert all(done[worker] >= 12 for worker in client.nthreads())


def test_a_stuck_worker_does_not_hold_up_the_others(tmp_path):
    with cluster(tmp_path / "cluster", *[WITH_TROUBLED_JOBS] * 2) as (client, _, _):
        stuck = partial(job_that, partial(time.sleep, 3600), [tmp_path / "mark"])
        assert run_jobs(client, [stuck] + [partial(job_that, None, [])] * 99) == [1] + [0] * 99


def test_a_job_outlives_more_workers_than_dask_allows(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")  # So that one death stands for four.
    with cluster(tmp_path / "cluster", *[WITH_TROUBLED_JOBS] * 2) as (client, _, _):
        assert run_jobs(client, [partial(job_that, partial(os._exit, 1), [tmp_path / "mark"])]) == [1]
        assert len(client.nthreads()) == 1


@pytest.mark.slow
def test_every_analysis_outlives_a_lost_worker(tmp_path, monkeypatch):
    """Each loses the worker that has its first job, while that job is running."""
    model = model_file(BIRTH_DEATH + "[observations]\ncount = 'poisson(x + 1)'")
    write("counts.csv", "day,count\n" + "".join(f"{n / 2},{20 + n % 5}\n" for n in range(1, 20)))
    questions = [
        (seston.rare, {"outcome": "x_extinction", "runs": 4}),
        (seston.sensitivity, {"factors": "birth,death", "response": "final(x)"}),
        (seston.limit, {"outcome": "x_extinction", "risk": 0.5, "range": {"death": (0, 1)}, "precision": "10%"}),
        (seston.infer, {"data": "counts.csv", "fit": {"birth": (0, 0.3)}, "replicates": 128}),
        (seston.hindcast, {"data": "counts.csv", "since": 6, "leads": "1day", "replicates": 256}),
        (seston.log_likelihood, {"data": "counts.csv"}),
    ]
    fatal_marks = []
    launch = Dispatcher._launch

    def launch_and_kill(self, pending, places):
        if fatal_marks:
            pending.batch.jobs[0] = partial(die_once, fatal_marks.pop(), pending.batch.jobs[0])
        launch(self, pending, places)

    monkeypatch.setattr(Dispatcher, "_launch", launch_and_kill)
    workers = [WITH_TROUBLED_JOBS] * (len(questions) + 1)
    with cluster(tmp_path / "cluster", *workers) as (client, _, _), warnings.catch_warnings():
        warnings.simplefilter("ignore", seston.SestonWarning)
        for ask, question in questions:
            alone = ask(model, seed=1, workers=1, **question)
            fatal_marks.append(tmp_path / ask.__name__)
            np.testing.assert_equal(ask(model, seed=1, client=client, **question), alone)
        assert len(client.nthreads()) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("queue", "submit", "cancel", "wanted"),
    [
        ("slurm", "sbatch", "scancel", ["#SBATCH --cpus-per-task=8", "#SBATCH -t 01:00:00"]),
        ("pbs", "qsub", "qdel", ["#PBS -l select=1:ncpus=8", "#PBS -l walltime=01:00:00"]),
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
