"""Runs tasks on dask.distributed. Workers need Seston, but none of the user's files."""

import logging
import os
import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from seston.ensembles.planning.options import Options
from seston.ensembles.scheduling.threads import Job, JobRunner, Threads
from seston.errors import InputError, ResumableError, SestonError
from seston.stochastic.sampling.streams import STREAM_VERSION
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.version import __version__

logger = logging.getLogger("seston")
RELEASE = f"{__version__} (streams {STREAM_VERSION})"
CONNECT_SECONDS = 15


@contextmanager
def cluster_of(options: Options) -> Iterator["Cluster | None"]:
    """The cluster that was named, or else the active one, unless a number of threads was asked for."""
    client = options.client
    if options.scheduler is not None:
        with _connect(os.fspath(options.scheduler)) as client:
            yield Cluster(client)
        return
    if client is None and options.workers is None and "distributed" in sys.modules:
        try:
            client = sys.modules["distributed"].default_client()
        except ValueError:
            client = None
    yield client and Cluster(client)


def _connect(scheduler: str) -> Any:
    from distributed import Client

    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise InputError(f"--scheduler: {scheduler!r} is neither a scheduler file nor an address, as tcp://host:8786.")
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        return Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"--scheduler: cannot reach {scheduler} ({error}). Is `dask scheduler` running?") from None


class Cluster:
    task_seconds = 1.0

    def __init__(self, client: Any) -> None:
        self._client, self._counted, self._threads = client, -np.inf, 0
        if not client.nthreads():
            logger.info("Waiting for the cluster's first worker.")
            client.wait_for_workers(1)
        for address, release in client.run(_release_finder()).items():
            if release != RELEASE:
                raise InputError(_mismatch(address, release, RELEASE))

    @property
    def threads(self) -> int:
        """Counted again now and then, since a queue's workers come and go."""
        if time.monotonic() > self._counted + 2:
            self._counted, self._threads = time.monotonic(), sum(self._client.nthreads().values())
        return max(self._threads, 1)

    def job_runner(self, simulation: Simulation) -> JobRunner:
        # As a task's result it reaches each worker once, and unlike scattered data it outlives them all.
        parcel = self._client.submit(bytes, pickle.dumps(simulation), pure=False)

        def run_jobs(work: Iterable[Job], take: Callable[[Any], None]) -> None:
            flying: deque[Any] = deque()
            # Signals strike the main thread, so another takes the results: none is ever half taken.
            taker = ThreadPoolExecutor(1, "seston")
            try:
                for order, job in enumerate(work):
                    parts = pickle.dumps(job)
                    flying.append(self._client.submit(_run_job, RELEASE, parcel, parts, pure=False, priority=-order))
                    while len(flying) > 2 * self.threads:
                        taker.submit(take, _result(flying.popleft())).result()
                while flying:
                    taker.submit(take, _result(flying.popleft())).result()
            finally:
                taker.shutdown()
                for future in flying:
                    future.release()

        return run_jobs


Scheduler = Cluster | Threads


@contextmanager
def scheduler_of(options: Options) -> Iterator[Scheduler]:
    with cluster_of(options) as cluster:
        yield cluster or Threads(options.workers)


def _result(future: Any) -> Any:
    try:
        result = future.result()
    except Exception as error:
        raise ResumableError(f"The cluster failed ({error!r}). Restart it, and run again with --resume.") from None
    if isinstance(result, SestonError):
        raise result
    return result


def _mismatch(worker: str, theirs: str | None, ours: str) -> str:
    has = f"has Seston {theirs}" if theirs else "has no Seston"
    return f"The worker {worker} {has}, but this is {ours}. Install the same version on every worker."


def _release_finder() -> Callable[[], str | None]:
    def release() -> str | None:  # A local function travels whole, so it runs where Seston is missing.
        try:
            from seston import version
            from seston.stochastic.sampling import streams
        except ImportError:
            return None
        return f"{version.__version__} (streams {streams.STREAM_VERSION})"

    return release


_unpacking = threading.Lock()


@lru_cache(maxsize=4)
def _solver(parcel: bytes) -> Solver:
    simulation = pickle.loads(parcel)
    return simulation.method.solver(simulation)


def _run_job(release: str, parcel: bytes, parts: bytes) -> Any:
    """Runs on a worker, which may have joined after the first check."""
    if release != RELEASE:
        return ResumableError(_mismatch(sys.modules["distributed"].get_worker().address, RELEASE, release))
    with _unpacking:
        solver = _solver(parcel)
    try:
        return pickle.loads(parts)(solver, np.zeros(1, np.int64))
    except SestonError as fault:
        return fault
