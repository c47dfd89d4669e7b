"""Runs jobs on the threads of this process, and hands on their results in order.

Dask plays no part here. Its schedulers cost over 5 % wherever the jobs are short, as benchmarks/schedulers.py measures.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import partial
from itertools import chain, islice
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from seston.ensembles.scheduling.machine import usable_cores
from seston.stochastic.methods import solver_of
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver

T = TypeVar("T")
# A job is given the solver, and a flag that tells it to stop. For a cluster, it is pickled.
Job = Callable[[Solver, NDArray[np.int64]], Any]
# `run_jobs(jobs, take)` does the jobs, and calls `take` with each result, one at a time and in the order of the jobs.
JobRunner = Callable[[Iterable[Any], Callable[[Any], None]], None]

# For each thread, at most this many jobs are started and not yet taken.
# So results cannot pile up behind a slow job or a slow disk.
JOBS_AHEAD = 3
# The calling thread wakes this often, since on Windows Ctrl-C does not end a wait.
WAKE_SECONDS = 0.1


class TaskSizing(NamedTuple):
    """The size that a scheduler wants its tasks to have."""

    threads: int
    seconds: float
    # Tasks shrink towards the end of a run, but not below this.
    least_seconds: float = 0.0
    # The workers join the results of this many tasks.
    batch: int = 1


class Threads:
    """The scheduler of one machine. It keeps its threads from one call to the next."""

    is_local = True
    task_seconds = 0.15

    def __init__(self, count: int | None) -> None:
        self.threads = count or usable_cores()
        # Kernels watch this flag, and give up when it is set.
        self.stop = np.zeros(1, np.int64)
        self._pool = ThreadPoolExecutor(self.threads, "seston")

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *_: object) -> None:
        self.end_threads()

    @property
    def local(self) -> "Threads":
        """The threads for work that cannot leave this process."""
        return self

    def task_sizing(self) -> TaskSizing:
        return TaskSizing(self.threads, self.task_seconds)

    def job_runner(self, simulation: Simulation) -> JobRunner:
        """Compiles the simulation, and gives the function that runs jobs on it."""
        solver = solver_of(simulation)

        def run_jobs(jobs: Iterable[Job], take: Callable[[Any], None]) -> None:
            self.run((partial(job, solver, self.stop) for job in jobs), take)

        return run_jobs

    def run(self, jobs: Iterable[Callable[[], T]], take: Callable[[T], None]) -> None:
        """Does the jobs, and calls `take` with each result in order. Of several faults, it raises the first in order.

        The calling thread only waits, so a signal never interrupts a `take`. When this returns or raises, no job and
        no `take` is still running. Neither of them may call this method, since it would wait for their own thread.
        """
        jobs = iter(jobs)
        first_jobs = list(islice(jobs, self.threads))
        queue = _OrderedJobs(chain(first_jobs, jobs), take, JOBS_AHEAD * self.threads)
        try:
            # In a copy of the caller's context, messages are worded and collected as the caller's own are.
            running = {self._pool.submit(copy_context().run, queue.work) for _ in first_jobs}
            while running:
                ended, running = wait(running, WAKE_SECONDS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
        except BaseException:
            queue.close()
            self.stop[0] = 1
            self.end_threads()
            self.stop[0] = 0
            raise

    def end_threads(self) -> None:
        """Waits for the threads to finish their work, and ends them. A later call of `run` starts new ones."""
        self._pool.shutdown()
        self._pool = ThreadPoolExecutor(self.threads, "seston")


class _Fault(NamedTuple):
    """The error of a job, in the place of its result."""

    error: Exception


class _OrderedJobs(Generic[T]):
    """A queue of jobs that several threads work through. Whichever thread finds the next result ready takes it."""

    def __init__(self, jobs: Iterator[Callable[[], T]], take: Callable[[T], None], most_ahead: int) -> None:
        self._jobs = jobs
        self._take = take
        self._most_ahead = most_ahead
        self._started = 0
        self._taken = 0
        self._closed = False
        # The results that wait for their turn, by the number of their job.
        self._ready: dict[int, T | _Fault] = {}
        self._changed = threading.Condition()

    def work(self) -> None:
        """Does jobs and takes results, until no job is left."""
        while self._do_next_job():
            self._take_ready_results()

    def close(self) -> None:
        """Lets no further job start, and no further result be taken."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _do_next_job(self) -> bool:
        """Does the next job in line, and tells whether there was one."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._started < self._taken + self._most_ahead)
            job = None if self._closed else next(self._jobs, None)
            if job is None:
                return False
            number = self._started
            self._started += 1
        try:
            self._ready[number] = job()
        except Exception as error:  # It waits for its turn, so that the error raised does not depend on timing.
            self._ready[number] = _Fault(error)
        return True

    def _take_ready_results(self) -> None:
        """Takes results for as long as the next one is ready.

        The count rises only after a result has been taken, so no other thread finds one to take meanwhile.
        """
        while True:
            with self._changed:
                if self._closed or self._taken not in self._ready:
                    return
                result = self._ready.pop(self._taken)
            if isinstance(result, _Fault):
                raise result.error
            self._take(result)
            with self._changed:
                self._taken += 1
                self._changed.notify_all()
