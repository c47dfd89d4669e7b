"""Finds a dask.distributed cluster, and checks it. Workers need Seston, but none of the user's files."""

import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

from seston.ensembles.planning.options import Options
from seston.ensembles.scheduling.dispatch import RELEASE, Batch, Dispatcher, mismatch
from seston.ensembles.scheduling.machine import in_dask_task
from seston.ensembles.scheduling.threads import Job, JobRunner, TaskSizing, Threads
from seston.errors import InputError
from seston.stochastic.simulation import Simulation

logger = logging.getLogger("seston")
CONNECT_SECONDS = 15
# An interruption loses a few waves of tasks, so even the largest cluster's are short.
LONGEST_TASK_SECONDS = 3.0
# About twice what a task costs the scheduler.
SCHEDULER_SECONDS = 0.004
# The main process takes about this many results of each wave of tasks. The workers join the rest.
RESULTS_IN_A_WAVE = 4


@contextmanager
def cluster_of(options: Options) -> Iterator["Cluster | None"]:
    """The cluster that was named, or else the active one, unless a number of threads was asked for."""
    client = options.client
    if options.scheduler is not None:
        with _connect(os.fspath(options.scheduler)) as client, _seceded():
            yield Cluster(client)
        return
    if client is None and options.workers is None and "distributed" in sys.modules and not in_dask_task():
        try:
            client = sys.modules["distributed"].default_client()
        except ValueError:
            client = None
    if client is None:
        yield None
        return
    with _seceded():
        yield Cluster(client)


@contextmanager
def _seceded() -> Iterator[None]:
    """A task that waits for other tasks must give up its worker's thread, or they may never start."""
    from distributed import worker_client

    if in_dask_task():
        with worker_client():
            yield
    else:
        yield


def _connect(scheduler: str) -> Any:
    from distributed import Client

    is_address = not os.path.isfile(scheduler) and re.search(r"://|:\d+$", scheduler)
    where = {"address": scheduler} if is_address else {"scheduler_file": _once_written(scheduler)}
    try:
        return Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        if re.search("TLS|SSL|encryption", repr(error) + repr(error.__cause__)):
            raise InputError(
                f"--scheduler: {scheduler} uses TLS, and no certificate that it accepts was given. In Dask's "
                "configuration, set ca-file, client.cert and client.key under distributed.comm.tls."
            ) from None
        raise InputError(f"--scheduler: cannot reach {scheduler} ({error}). Is `dask scheduler` running?") from None


def _once_written(scheduler_file: str) -> str:
    """A job script often starts the scheduler and the run together. It waits as long as Dask waits to connect."""
    import dask.config
    from dask.utils import parse_timedelta

    path, seconds = os.path.expanduser(scheduler_file), dask.config.get("distributed.comm.timeouts.connect")
    deadline = time.monotonic() + (seconds := parse_timedelta(seconds))
    if not os.path.isfile(path):
        logger.info(f"Waiting for {scheduler_file}.")
    while not os.path.isfile(path):
        if time.monotonic() > deadline:
            raise InputError(
                f"--scheduler: {scheduler_file!r} is neither a scheduler file nor an address, such as "
                f"tcp://host:8786. No such file appeared within {seconds:g} seconds."
            )
        time.sleep(0.2)
    return path


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._counted, self._threads = client, -float("inf"), 0
        if client.run_on_scheduler(_release_finder()) is None:
            raise InputError(
                f"The scheduler {client.scheduler.address} has no Seston, so it cannot read the tasks. "
                "Install Seston where `dask scheduler` runs."
            )
        if not client.nthreads():  # The tasks go out all the same, since an adaptive cluster grows only for them.
            logger.info("Waiting for the cluster's first worker.")
        for address, release in client.run(_release_finder(), on_error="ignore").items():
            if release != RELEASE:
                raise InputError(mismatch(address, release, RELEASE))

    @property
    def threads(self) -> int:
        """Counted again now and then, since a queue's workers come and go."""
        if time.monotonic() > self._counted + 2:
            self._counted, self._threads = time.monotonic(), sum(self._client.nthreads().values())
        return max(self._threads, 1)

    @property
    def task_seconds(self) -> float:
        return min(max(1.0, self.threads / 16), LONGEST_TASK_SECONDS)

    def pace(self) -> TaskSizing:
        threads, seconds = self.threads, self.task_seconds
        batch = 2 ** (max(1, threads // RESULTS_IN_A_WAVE).bit_length() - 1)
        return TaskSizing(threads, seconds, min(threads * SCHEDULER_SECONDS, seconds), batch)

    def job_runner(self, simulation: Simulation) -> JobRunner:
        dispatcher = Dispatcher(self._client, simulation, lambda: self.threads)

        def run_jobs(work: Iterable[Job | Batch], take: Callable[[Any], None]) -> None:
            # Signals strike the main thread, so another takes the results: none is ever half taken.
            with ThreadPoolExecutor(1, "seston") as taker, closing(dispatcher.results(work)) as results:
                for result in results:
                    taker.submit(take, result).result()

        return run_jobs


Scheduler = Cluster | Threads


@contextmanager
def scheduler_of(options: Options) -> Iterator[Scheduler]:
    with cluster_of(options) as cluster:
        yield cluster or Threads(options.workers)


def _release_finder() -> Callable[[], str | None]:
    def release() -> str | None:  # A local function travels whole, so it runs where Seston is missing.
        try:
            from seston import version
            from seston.stochastic.sampling import streams
        except ImportError:
            return None
        return f"{version.__version__} (streams {streams.STREAM_VERSION})"

    return release
