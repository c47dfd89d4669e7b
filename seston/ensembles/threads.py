"""Runs jobs on Dask's threaded scheduler, and hands on their results in order."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeVar

import dask.threaded
import numpy as np
from dask.system import CPU_COUNT

from seston.ensembles.tasks import Piece, Task, perform
from seston.model.errors import SestonError
from seston.model.series import Floats
from seston.stochastic.methods import method_of
from seston.stochastic.simulation import Simulation

T = TypeVar("T")
Work = Iterable[tuple[Task, Floats | None]]

# A graph holds this many jobs, so that its size does not grow with the run.
GRAPH_JOBS = 1000


class Threads:
    task_seconds = 0.15

    def __init__(self, count: int | None) -> None:
        self.threads = count or CPU_COUNT
        self._stop = np.zeros(1, np.int64)

    def simulator(self, simulation: Simulation) -> Callable[[Work, Callable[[Piece], None]], None]:
        method = method_of(simulation)
        return lambda work, take: self.run((partial(perform, method, *item, self._stop) for item in work), take)

    def run(self, jobs: Iterable[Callable[[], T]], take: Callable[[T], None]) -> None:
        """When it returns or raises, no job and no `take` is still running."""
        jobs = iter(jobs)
        with ThreadPoolExecutor(self.threads, "seston") as pool:
            try:
                while some := list(islice(jobs, GRAPH_JOBS)):
                    dask.threaded.get(self._graph(some, take), ("take", len(some) - 1), pool=pool)
            except BaseException:
                self._stop[0] = 1
                raise

    def _graph(self, jobs: list[Callable[[], T]], take: Callable[[T], None]) -> dict[tuple[str, int], Any]:
        """Each job waits for an earlier one to be taken, so that results cannot pile up."""
        ahead, graph = 2 * self.threads, {}
        for n, job in enumerate(jobs):
            graph["job", n] = (partial(_attempt, job), *[("take", n - ahead)] * (n >= ahead))
            graph["take", n] = (partial(_hand_on, take), ("job", n), *[("take", n - 1)] * (n > 0))
        return graph


def _attempt(job: Callable[[], T], *_after: None) -> T | SestonError:
    """A fault waits its turn, so that the one reported does not depend on which thread was quicker."""
    try:
        return job()
    except SestonError as fault:
        return fault


def _hand_on(take: Callable[[T], None], result: T | SestonError, *_after: None) -> None:
    if isinstance(result, SestonError):
        raise result
    take(result)
