"""What it would cost to let Dask schedule the jobs on one machine, in place of Seston's own loop.

Usage: python benchmarks/schedulers.py [ROUNDS]

There are two ways. Dask's threaded scheduler can run a graph of the jobs. Or the code for clusters can run on a
`distributed` client inside the process. Both keep what the loop promises: results are taken in order, few of them
wait, the first fault in order is raised, and Ctrl-C stops the jobs but never a result that is half taken.
"""

import logging
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask.threaded
import numpy as np
from dask.callbacks import Callback
from distributed import Client
from distributed.comm import inproc
from numpy.typing import NDArray
from pages import machine, markdown, publish
from timing import command, duration, in_turns

import seston
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.threads import JOBS_AHEAD, Threads
from seston.errors import SestonError
from seston.stochastic.particles import Particles
from seston.stochastic.solvers.base import Solver

THREADS = 2
ROUNDS = 21
# A graph holds this many jobs, so that its size does not grow with the run.
GRAPH_JOBS = 1000
# A job of this many replicates and steps of `lake` takes about a millisecond.
SHORT_REPLICATES = 256
SHORT_STEPS = 144
IN_PROCESS = {
    "processes": False,
    "n_workers": 1,
    "threads_per_worker": THREADS,
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "silence_logs": logging.ERROR,
    "set_as_default": False,
}

# Some work, given the keywords that choose its scheduler.
Work = Callable[..., object]


def run_as_graph(threads: Threads, jobs: Iterable[Callable[[], Any]], take: Callable[[Any], None]) -> None:
    """Does what `Threads.run` does, on Dask's threaded scheduler and with the same lasting pool of threads."""
    jobs = iter(jobs)
    oldest_first = Callback(start_state=sort_ready_tasks, posttask=sort_after_task)
    try:
        while some_jobs := list(islice(jobs, GRAPH_JOBS)):
            graph = graph_of(some_jobs, take, JOBS_AHEAD * threads.threads)
            last_take = ("take", len(some_jobs) - 1)
            with oldest_first:
                dask.threaded.get(graph, last_take, pool=threads._pool)
    except BaseException:
        threads.stop[0] = 1
        threads.end_threads()
        raise


def graph_of(jobs: list[Callable[[], Any]], take: Callable[[Any], None], most_ahead: int) -> dict[Any, Any]:
    """Gives a task for each job, and a chain of tasks that take the results. A job waits for an earlier take."""

    def do_job(number: int, *_: None) -> Any:
        try:
            return jobs[number]()
        except SestonError as fault:
            return fault

    def take_result(result: Any, *_: None) -> None:
        if isinstance(result, SestonError):
            raise result
        take(result)

    graph = {}
    for number in range(len(jobs)):
        room = [("take", number - most_ahead)] if number >= most_ahead else []
        turn = [("take", number - 1)] if number else []
        graph["job", number] = (do_job, number, *room)
        graph["take", number] = (take_result, ("job", number), *turn)
    return graph


def sort_ready_tasks(_: Any, state: dict[str, Any]) -> None:
    """Makes Dask start the oldest task next. By itself it starts the newest, and threads then wait for the oldest."""
    state["ready"].sort(key=lambda key: key[1], reverse=True)


def sort_after_task(_key: Any, _result: Any, graph: Any, state: dict[str, Any], _thread: int) -> None:
    sort_ready_tasks(graph, state)


def short_job(solver: Solver, stop: NDArray[np.int64]) -> None:
    particles = Particles.start(solver, np.arange(SHORT_REPLICATES), stop=stop)
    particles.advance(solver.simulation.schedule.time_of(SHORT_STEPS))


def cases(folder: Path) -> dict[str, Work]:
    lake = partial(seston.run, "lake", seed=1)
    simulation = make_plan("lake", Options(seed=1)).simulation
    observed = folder / "observed.toml"
    observed.write_text('extends = "lake"\nobservations.chlorophyll = "lognormal(log(chlorophyll), 0.3)"', "utf-8")
    weekly = seston.run(observed, replicates=1, seed=2).chlorophyll_observed[0, 7::7]
    samples = folder / "weekly.csv"
    weekly.to_series().rename("chlorophyll (ug/L)").to_csv(samples)

    def to_file(**keywords: Any) -> None:
        lake(output=folder / "lake.nc", overwrite=True, **keywords).close()

    def weeks(**keywords: Any) -> None:
        for _ in range(10):
            lake(duration="7 days", **keywords)

    def short_rounds(**keywords: Any) -> None:
        with scheduler_of(Options(**keywords)) as scheduler:
            run_jobs = scheduler.job_runner(simulation)
            for _ in range(100):
                run_jobs([short_job] * THREADS, lambda _: None)

    depths = np.linspace(1, 2, 100)
    return {
        "`run lake`, in memory": lake,
        "`run lake`, to a file": to_file,
        "Ten runs of one week": weeks,
        "100 scenarios of 128 replicates and 30 days": partial(
            lake, replicates=128, duration="30 days", vary={"depth": depths}
        ),
        "100 rounds of two short jobs": short_rounds,
        "`forecast` after a year of weekly samples": partial(
            seston.forecast, observed, data=samples, horizon=0, seed=1
        ),
    }


@contextmanager
def clocked(times: list[tuple[float, float]]) -> Iterator[None]:
    """Adds the elapsed seconds and the processor's seconds to a list."""
    elapsed = time.perf_counter()
    processor = time.process_time()
    yield
    times.append((time.perf_counter() - elapsed, time.process_time() - processor))


def measure(work: Work, rounds: int) -> NDArray[np.float64]:
    """Times the loop, the graph and the client in turns, as [way, round, clock], after a round that warms up.

    The client lives only for its own turn, so that its idle work costs the others nothing. Its start is not counted.
    """
    loop_times = []
    graph_times = []
    client_times = []

    def on_loop() -> None:
        with clocked(loop_times):
            work(workers=THREADS)

    def on_graph() -> None:
        with patch.object(Threads, "run", run_as_graph), clocked(graph_times):
            work(workers=THREADS)

    def on_client() -> None:
        with Client(**IN_PROCESS) as client, clocked(client_times):
            work(workers=THREADS, client=client)

    ways = [on_loop, on_graph, on_client]
    random = np.random.default_rng(1)
    for _ in range(rounds + 1):
        for way in random.permutation(len(ways)):  # No way always follows the same other one.
            ways[way]()
    return np.array([loop_times, graph_times, client_times])[:, 1:]


def extra_time(times: NDArray[np.float64], loop_times: NDArray[np.float64]) -> str:
    """Words the median of the rounds' extra time over the loop's, with its 95 % interval by the bootstrap."""
    extra = 100 * (times / loop_times - 1)
    resampled = np.random.default_rng(1).choice(extra, (2000, len(extra)))
    lower, upper = np.quantile(np.median(resampled, axis=1), [0.025, 0.975])
    return f"{np.median(extra):+.0f} % ({lower:+.0f} to {upper:+.0f})"


def client_start_seconds() -> float:
    """Measures what importing `distributed`, and starting and closing a client, add to a new process."""
    without_client = "import numba, xarray, netCDF4, dask.system"
    with_client = (
        f"{without_client}, distributed.comm.inproc; distributed.comm.inproc.global_manager._ip = '127.0.0.1'; "
        f"distributed.Client(**{IN_PROCESS!r}).close()"
    )
    python = partial(command, sys.executable, "-c")
    times_without, times_with = in_turns(partial(python, without_client), partial(python, with_client))
    return float(np.median(times_with - times_without))


def main(rounds: int) -> None:
    warnings.simplefilter("ignore", seston.SestonWarning)
    # Otherwise Dask looks for a route to the internet, only to name the addresses within this process.
    inproc.global_manager._ip = "127.0.0.1"
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, work in cases(Path(folder)).items():
            loop, graph, client = measure(work, rounds)
            extras = [extra_time(rival[:, clock], loop[:, clock]) for rival in (graph, client) for clock in (0, 1)]
            rows.append((name, duration(np.median(loop[:, 0])), *extras))
            print(*rows[-1], sep=" | ", flush=True)
    header = ["Work", "The loop", "Graph: elapsed", "Graph: processor", "Client: elapsed", "Client: processor"]
    start = f"To import `distributed` and start the client takes another {duration(client_start_seconds())}."
    text = f"{markdown(header, rows)}\n\n{start}\n{machine('dask')}"
    publish("guides/cluster.md", "schedulers", text)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else ROUNDS)
