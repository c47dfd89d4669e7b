"""Keeps a cluster's workers busy, and gives their results in order, although workers may be slow or may die."""

import math
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import cycle, islice, repeat
from typing import Any
from uuid import uuid4

from seston.ensembles.scheduling.backlog import Backlog
from seston.ensembles.scheduling.threads import Job
from seston.ensembles.scheduling.worker import RELEASE, join_or_first_fault, run_job
from seston.errors import ResumableError, SestonError
from seston.messages import option
from seston.stochastic.simulation import Simulation

# A wave is one job for each thread. This many are handed out, so that the others have work while one job is late.
WAVES_AHEAD = 8
# Dask shares tasks out evenly only once there are more than two for each thread. It would give the earlier ones all
# to the worker that has the simulation, so Seston chooses the workers of these first waves.
PLACED_WAVES = 2
# A job is also given to another worker once this many later waves are done.
WAVES_LATE = 2
# How often to look whether the oldest job is late.
CHECK_SECONDS = 0.5
# A worker joins at most this many results at once, which bounds its memory.
FAN_IN = 8
# Dask gives up on a job that four workers died with. On a queue with pre-emption, that is no fault of the job.
MOST_ATTEMPTS = 10


@dataclass(frozen=True)
class Batch:
    """Jobs whose results the workers join. How `join` is nested must not change what it gives."""

    jobs: list[Job]
    join: Callable[[list[Any]], Any]


@dataclass
class PendingBatch:
    """A batch that has been handed out, and whose result has not been taken yet."""

    # Its place in the order of the work.
    number: int
    batch: Batch
    # One for each copy of the batch. The first that finishes is taken.
    futures: list[Any] = field(default_factory=list)
    # The keys of all of Dask's tasks that work on it.
    keys: set[Hashable] = field(default_factory=set)
    # It is set when a copy finishes, to wake whoever waits.
    finished: threading.Event = field(default_factory=threading.Event)
    attempts: int = 0

    @property
    def job_count(self) -> int:
        return len(self.batch.jobs)

    def finished_future(self) -> Any | None:
        """Gives the future of a copy that has finished, if there is one."""
        return next((future for future in self.futures if future.done()), None)


class _Patience:
    """The time to wait for a job while threads are idle: a second, plus twice the time until the first job was done."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self.seconds = math.inf

    def note_finished_job(self) -> None:
        self.seconds = min(self.seconds, 1 + 2 * (time.monotonic() - self._began))


class Dispatcher:
    """Hands out the jobs of one simulation as tasks of Dask's. `count_threads` gives the cluster's present size."""

    def __init__(self, client: Any, simulation: Simulation, count_threads: Callable[[], int]) -> None:
        self._client = client
        self._count_threads = count_threads
        # Workers need only the series that were read, and not the user's whole table.
        self._pickled_simulation = pickle.dumps(replace(simulation, model=simulation.model.without_data()))
        self._simulation_future: Any = None
        self._job_group = _new_group("run_job")

    def results(self, work: Iterable[Job | Batch]) -> Generator[Any, None, None]:
        """Gives the result of each job or batch, in order. Closing the generator calls off those that are pending."""
        pending: deque[PendingBatch] = deque()
        patience = _Patience()
        backlog = Backlog(self._client)
        places = self._first_places()
        jobs_ahead = 0
        try:
            for number, item in enumerate(work):
                batch = item if isinstance(item, Batch) else Batch([item], list)
                pending.append(PendingBatch(number, batch))
                self._launch(pending[-1], places)
                jobs_ahead += len(batch.jobs)
                while jobs_ahead > max(WAVES_AHEAD * self._count_threads(), backlog.jobs):
                    jobs = pending[0].job_count
                    jobs_ahead -= jobs
                    began = time.monotonic()
                    result = self._pop_result(pending, patience)
                    backlog.note_result(jobs, waited=time.monotonic() - began)
                    yield result
            while pending:
                yield self._pop_result(pending, patience)
        finally:
            for abandoned in pending:
                for future in abandoned.futures:
                    future.release()

    def _first_places(self) -> Iterator[list[str]]:
        """Gives the workers that the jobs of the first waves prefer, or none if every thread has other work.

        Only the free threads take turns, since a job behind someone's long task would hold up every round of a filter.
        """
        keys_by_worker = self._client.processing()
        free_threads = []
        for worker, threads in self._client.nthreads().items():
            busy_threads = len(keys_by_worker.get(worker, ()))
            free_threads += [(thread, worker) for thread in range(busy_threads, threads)]
        turns = cycle([worker] for _, worker in sorted(free_threads))
        return islice(turns, PLACED_WAVES * self._count_threads())

    def _pop_result(self, pending: deque[PendingBatch], patience: _Patience) -> Any:
        """Waits for the oldest batch, removes it, and gives its result.

        The batch is launched again if its workers died, and is copied to another worker if it is late.
        """
        oldest = pending[0]
        waiting_since = time.monotonic()
        while True:
            # A result that is lost with its worker is made again, and no callback tells of that. The event would stay
            # set meanwhile, and the wait would not sleep.
            oldest.finished.clear()
            future = oldest.finished_future()
            if future is None:
                has_finished = oldest.finished.wait(CHECK_SECONDS)
                has_copy = len(oldest.futures) > 1
                if not (has_finished or has_copy) and self._oldest_is_late(pending, patience, waiting_since):
                    self._launch_copy(oldest)
            elif _was_killed(future) and oldest.attempts < MOST_ATTEMPTS:
                oldest.futures = []
                self._launch(oldest, places=iter([]))
            else:
                patience.note_finished_job()
                pending.popleft()
                return _result_of(future)

    def _oldest_is_late(self, pending: deque[PendingBatch], patience: _Patience, waiting_since: float) -> bool:
        """Tells whether many later jobs are done, or threads are idle and the patience has run out."""
        threads = self._count_threads()
        jobs = sum(batch.job_count for batch in pending)
        jobs_done = sum(batch.job_count for batch in pending if batch.finished_future() is not None)
        if jobs_done:
            patience.note_finished_job()
        if jobs_done >= WAVES_LATE * threads:
            return True
        some_are_idle = jobs - jobs_done < threads
        return some_are_idle and time.monotonic() - waiting_since > patience.seconds

    def _launch_copy(self, late: PendingBatch) -> None:
        """Gives a batch also to the workers that have no part of it, if there are any."""
        keys_by_worker = self._client.processing()
        other_workers = [worker for worker, keys in keys_by_worker.items() if late.keys.isdisjoint(keys)]
        if other_workers:
            self._launch(late, repeat(other_workers))

    def _launch(self, pending: PendingBatch, places: Iterator[list[str]]) -> None:
        """Submits one copy of a batch: a task for each job, and a tree of tasks that join their results.

        Each job takes from `places` the workers that it prefers. When there are no more, Dask chooses.
        """
        client = self._client
        priority = -pending.number
        futures = []
        for job in pending.batch.jobs:
            workers = next(places, None)
            placement = {"workers": workers, "allow_other_workers": True} if workers else {}
            key = (self._job_group, uuid4().hex)
            arguments = (RELEASE, self._shared_simulation(), pickle.dumps(job))
            futures.append(client.submit(run_job, *arguments, key=key, priority=priority, **placement))
        pending.keys.update(future.key for future in futures)
        while len(futures) > 1:
            groups = [futures[first : first + FAN_IN] for first in range(0, len(futures), FAN_IN)]
            joins = [pending.batch.join] * len(groups)
            futures = client.map(join_or_first_fault, joins, groups, pure=False, priority=priority)
            pending.keys.update(future.key for future in futures)
        finished = pending.finished  # A callback that held the batch would keep its jobs in memory.
        futures[0].add_done_callback(lambda _: finished.set())
        pending.futures.append(futures[0])
        pending.attempts += 1

    def _shared_simulation(self) -> Any:
        """Gives a future of the pickled simulation.

        As a task's result it is not sent with every job, and unlike scattered data it outlives all workers.
        """
        if self._simulation_future is None or self._simulation_future.status == "error":
            key = (_new_group("simulation"), 0)
            self._simulation_future = self._client.submit(bytes, self._pickled_simulation, key=key)
        return self._simulation_future


def _new_group(kind: str) -> str:
    """Gives a new name for a group of Dask's tasks, which is the first part of their keys.

    Dask stops sharing a group's tasks out evenly once the groups that it depends on have had five tasks in all. So each
    run needs groups of its own, for its jobs and for its simulation.
    """
    return f"{kind}-{uuid4().hex}"


def _was_killed(future: Any) -> bool:
    """Tells whether Dask gave up on a task because too many workers died with it."""
    from distributed import KilledWorker

    return future.status == "error" and isinstance(future.exception(), KilledWorker)


def _result_of(future: Any) -> Any:
    """Gives a finished future's result, or raises the job's fault, or explains how the cluster failed."""
    from distributed import KilledWorker

    resume = option("resume", True)
    try:
        result = future.result()
    except KilledWorker:
        raise ResumableError(
            f"In {MOST_ATTEMPTS} attempts, each worker that took one part of the run died. The workers may have too "
            f"little memory or time. Read their logs, and run again with {resume}."
        ) from None
    except ImportError as error:
        raise ResumableError(
            f"A worker lacks a package ({error}). Install Seston on every worker, and run again with {resume}."
        ) from None
    except Exception as error:
        raise ResumableError(f"The cluster failed ({error!r}). Restart it, and run again with {resume}.") from None
    if isinstance(result, SestonError):
        raise result
    return result
