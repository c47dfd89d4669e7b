"""Runs jobs on Dask's threaded scheduler, and hands on their results in order."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

import dask.threaded
import numpy as np
from numpy.typing import NDArray

from seston.ensembles.scheduling.machine import usable_cores
from seston.errors import SestonError
from seston.stochastic.methods import solver_of
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver

T = TypeVar("T")
# A job is given the solver, and a flag that calls it off. For a cluster, it is pickled.
Job = Callable[[Solver, NDArray[np.int64]], Any]
JobRunner = Callable[[Iterable[Any], Callable[[Any], None]], None]

# A graph holds this many jobs, so that its size does not grow with the run.
GRAPH_JOBS = 1000


class TaskSizing(NamedTuple):
    """How large a scheduler wants its tasks."""

    threads: int
    seconds: float
    # Tasks shrink towards the end of a run, but not below this.
    least_seconds: float = 0.0
    # The workers join the results of this many tasks.
    batch: int = 1


class Threads:
    task_seconds = 0.15

    def __init__(self, count: int | None) -> None:
        self.threads = count or usable_cores()
        self.stop = np.zeros(1, np.int64)

    def pace(self) -> TaskSizing:
        return TaskSizing(self.threads, self.task_seconds)

    def job_runner(self, simulation: Simulation) -> JobRunner:
        solver = solver_of(simulation)
        return lambda work, take: self.run((partial(job, solver, self.stop) for job in work), take)

    def run(self, jobs: Iterable[Callable[[], T]], take: Callable[[T], None]) -> None:
        """When it returns or raises, no job and no `take` is still running."""
        jobs = iter(jobs)
        with ThreadPoolExecutor(self.threads, "seston") as pool:
            while some := list(islice(jobs, GRAPH_JOBS)):
                ordered = _OrderedJobs(some, take, 3 * self.threads)
                try:
                    graph = {("turns", n): (ordered.work,) for n in range(min(len(some), self.threads))}
                    dask.threaded.get(graph, list(graph), pool=pool)
                except BaseException:
                    self.stop[0] = 1
                    ordered.close()
                    raise


class _OrderedJobs(Generic[T]):
    """Each thread does the next job in line, since Dask would start the newest first and leave threads waiting."""

    def __init__(self, jobs: list[Callable[[], T]], take: Callable[[T], None], ahead: int) -> None:
        self._jobs, self._take, self._ahead = jobs, take, ahead
        self._started, self._taken, self._closed = 0, 0, False
        self._done: dict[int, T | SestonError] = {}
        self._changed = threading.Condition()

    def work(self) -> None:
        while self._turn():
            self._hand_on()

    def _turn(self) -> bool:
        with self._changed:
            # So that results cannot pile up behind a slow job or a slow disk.
            self._changed.wait_for(lambda: self._closed or self._started < self._taken + self._ahead)
            if self._closed or self._started == len(self._jobs):
                return False
            number, self._started = self._started, self._started + 1
        try:
            self._done[number] = self._jobs[number]()
        except SestonError as fault:  # It waits its turn, so that the one reported does not depend on timing.
            self._done[number] = fault
        return True

    def _hand_on(self) -> None:
        while True:
            with self._changed:
                if self._closed or self._taken not in self._done:
                    return
                result = self._done.pop(self._taken)
            if isinstance(result, SestonError):
                raise result
            self._take(result)
            with self._changed:
                self._taken += 1
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
