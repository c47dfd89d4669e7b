"""Keeps a cluster's workers busy, and gives their results in order, although workers may be slow or may die."""

import pickle
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from seston.ensembles.scheduling.threads import Job
from seston.errors import ResumableError, SestonError
from seston.stochastic.methods import solver_of
from seston.stochastic.sampling.streams import STREAM_VERSION
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.version import __version__

RELEASE = f"{__version__} (streams {STREAM_VERSION})"
# A wave is one job for each thread. So many are handed out, so that the others have work while one is late.
WAVES_AHEAD = 8
# A job is also given to another worker once so many later waves are done.
WAVES_LATE = 2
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
class _Flight:
    order: int
    batch: Batch
    # One for each copy of the batch. The first that finishes is taken.
    futures: list[Any] = field(default_factory=list)
    keys: set[str] = field(default_factory=set)
    changed: threading.Event = field(default_factory=threading.Event)
    attempts: int = 0

    def finished(self) -> Any:
        return next((future for future in self.futures if future.done()), None)


class Dispatcher:
    def __init__(self, client: Any, simulation: Simulation, threads: Callable[[], int]) -> None:
        self._client, self._threads, self._pickled = client, threads, pickle.dumps(simulation)
        self._parcel: Any = None

    def results(self, work: Iterable[Job | Batch]) -> Generator[Any, None, None]:
        flying: deque[_Flight] = deque()
        batches = (each if isinstance(each, Batch) else Batch([each], list) for each in work)
        began, patience, ahead = time.monotonic(), np.inf, 0
        try:
            for order, batch in enumerate(batches):
                flying.append(flight := _Flight(order, batch))
                self._launch(flight)
                ahead += len(batch.jobs)
                while ahead > WAVES_AHEAD * self._threads():
                    patience, ahead = self._wait(flying, began, patience), ahead - len(flying[0].batch.jobs)
                    yield _result(flying.popleft().finished())
            while flying:
                patience = self._wait(flying, began, patience)
                yield _result(flying.popleft().finished())
        finally:
            for future in (future for flight in flying for future in flight.futures):
                future.release()

    def _wait(self, flying: deque[_Flight], began: float, patience: float) -> float:
        """Until the first is done. It gives the patience, which is twice the time until any job was first done."""
        from distributed import KilledWorker

        first, since = flying[0], time.monotonic()
        while True:
            if future := first.finished():
                killed = future.status == "error" and isinstance(future.exception(), KilledWorker)
                if not killed or first.attempts >= MOST_ATTEMPTS:
                    return min(patience, 1 + 2 * (time.monotonic() - began))
                first.futures, first.changed = [], threading.Event()
                self._launch(first)
            elif not first.changed.wait(0.5) and len(first.futures) == 1:
                done = sum(len(each.batch.jobs) for each in flying if each.finished())
                patience = min(patience, 1 + 2 * (time.monotonic() - began)) if done else patience
                idle = sum(len(each.batch.jobs) for each in flying) - done < self._threads()
                if done >= WAVES_LATE * self._threads() or (idle and time.monotonic() - since > patience):
                    self._copy(first)

    def _copy(self, late: _Flight) -> None:
        busy = self._client.processing()
        if others := [worker for worker, keys in busy.items() if late.keys.isdisjoint(keys)]:
            self._launch(late, workers=others, allow_other_workers=True)

    def _launch(self, flight: _Flight, **where: Any) -> None:
        client, keywords = self._client, {"pure": False, "priority": -flight.order, **where}
        if self._parcel is None or self._parcel.status == "error":
            # As a task's result it reaches each worker once, and unlike scattered data it outlives them all.
            self._parcel = client.submit(bytes, self._pickled, pure=False)
        jobs = [pickle.dumps(job) for job in flight.batch.jobs]
        futures = client.map(_run_job, [RELEASE] * len(jobs), [self._parcel] * len(jobs), jobs, **keywords)
        flight.keys |= {future.key for future in futures}
        while len(futures) > 1:
            groups = [futures[first : first + FAN_IN] for first in range(0, len(futures), FAN_IN)]
            futures = client.map(_join, [flight.batch.join] * len(groups), groups, **keywords)
            flight.keys |= {future.key for future in futures}
        changed = flight.changed
        futures[0].add_done_callback(lambda _: changed.set())
        flight.futures, flight.attempts = flight.futures + futures, flight.attempts + 1


def _result(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        result = future.result()
    except KilledWorker:
        raise ResumableError(
            f"In {MOST_ATTEMPTS} attempts, each worker that took one part of the run died. The workers may have too "
            "little memory or time. Read their logs, and run again with --resume."
        ) from None
    except ImportError as error:
        raise ResumableError(
            f"A worker lacks a package ({error}). Install Seston on every worker, and run again with --resume."
        ) from None
    except Exception as error:
        raise ResumableError(f"The cluster failed ({error!r}). Restart it, and run again with --resume.") from None
    if isinstance(result, SestonError):
        raise result
    return result


def mismatch(worker: str, theirs: str | None, ours: str) -> str:
    has = f"has Seston {theirs}" if theirs else "has no Seston"
    return f"The worker {worker} {has}, but this is {ours}. Install the same version on every worker."


_unpacking = threading.Lock()


@lru_cache(maxsize=4)
def _solver(parcel: bytes) -> Solver:
    simulation = pickle.loads(parcel)
    return solver_of(simulation)


def _run_job(release: str, parcel: bytes, job: bytes) -> Any:
    """Runs on a worker, which may have joined after the first check."""
    if release != RELEASE:
        return ResumableError(mismatch(sys.modules["distributed"].get_worker().address, RELEASE, release))
    try:
        with _unpacking:
            solver = _solver(parcel)
        return pickle.loads(job)(solver, np.zeros(1, np.int64))
    except SestonError as fault:
        return fault


def _join(join: Callable[[list[Any]], Any], results: list[Any]) -> Any:
    """Runs on a worker. Of several faults, the first in order is the one reported."""
    return next((each for each in results if isinstance(each, SestonError)), None) or join(results)
