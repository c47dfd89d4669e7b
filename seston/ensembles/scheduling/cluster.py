"""The scheduler of a dask.distributed cluster, and the choice between that and the threads of one machine."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import copy_context
from typing import Any

from seston.ensembles.planning.options import Options
from seston.ensembles.scheduling.connection import check_releases, client_of
from seston.ensembles.scheduling.dispatch import Batch, Dispatcher
from seston.ensembles.scheduling.tasks import power_of_two_below
from seston.ensembles.scheduling.threads import Job, JobRunner, TaskSizing, Threads
from seston.stochastic.simulation import Simulation

logger = logging.getLogger("seston")
# An interruption loses a few waves of tasks, so even the largest cluster's tasks are short.
LONGEST_TASK_SECONDS = 3.0
# About twice what a task costs Dask's scheduler.
SCHEDULER_SECONDS = 0.004
# The main process takes about this many results of each wave of tasks. The workers join the rest.
RESULTS_IN_A_WAVE = 4
# The threads are counted again after this time, since a queue's workers come and go.
RECOUNT_SECONDS = 2


class Cluster:
    """The scheduler of a dask.distributed cluster. Its workers need Seston, but none of the user's files."""

    is_local = False

    def __init__(self, client: Any, local: Threads) -> None:
        check_releases(client)
        if not client.nthreads():  # The tasks go out all the same, since an adaptive cluster grows only for them.
            logger.info("Waiting for the cluster's first worker.")
        # The threads for work that cannot leave this process.
        self.local = local
        self._client = client
        self._threads = 0
        self._counted_at = -math.inf

    @property
    def threads(self) -> int:
        """The number of threads on all workers, or one while there is no worker."""
        if time.monotonic() > self._counted_at + RECOUNT_SECONDS:
            self._counted_at = time.monotonic()
            self._threads = sum(self._client.nthreads().values())
        return max(self._threads, 1)

    @property
    def task_seconds(self) -> float:
        """The time that a task should last. It grows with the cluster, so that Dask's scheduler can keep up."""
        return min(max(1.0, self.threads / 16), LONGEST_TASK_SECONDS)

    def task_sizing(self) -> TaskSizing:
        threads = self.threads
        seconds = self.task_seconds
        least_seconds = min(threads * SCHEDULER_SECONDS, seconds)
        batch = power_of_two_below(max(1, threads // RESULTS_IN_A_WAVE))
        return TaskSizing(threads, seconds, least_seconds, batch)

    def job_runner(self, simulation: Simulation) -> JobRunner:
        """Gives the function that runs jobs on this simulation. It takes batches of jobs too."""
        dispatcher = Dispatcher(self._client, simulation, lambda: self.threads)

        def run_jobs(work: Iterable[Job | Batch], take: Callable[[Any], None]) -> None:
            # Signals interrupt the main thread, so another thread takes the results. None is ever half taken.
            with ThreadPoolExecutor(1, "seston") as taker, closing(dispatcher.results(work)) as results:
                for result in results:
                    taker.submit(copy_context().run, take, result).result()

        return run_jobs


# Both have `threads`, `task_seconds`, `task_sizing`, `job_runner`, `is_local` and `local`.
# All work goes through those.
Scheduler = Cluster | Threads


@contextmanager
def scheduler_of(options: Options) -> Iterator[Scheduler]:
    """Gives the cluster that the options name or that is active, or else the threads of this machine."""
    with client_of(options) as client, Threads(options.workers) as threads:
        yield threads if client is None else Cluster(client, threads)
