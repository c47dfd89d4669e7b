"""The functions that run on a cluster's workers. They return a `SestonError` as a result, and do not raise it."""

import pickle
import sys
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from seston.errors import ResumableError, SestonError
from seston.stochastic.methods import solver_of
from seston.stochastic.sampling.streams import STREAM_VERSION
from seston.stochastic.solvers.base import Solver
from seston.version import __version__

RELEASE = f"{__version__} (streams {STREAM_VERSION})"

# Only one of a worker's threads unpickles and compiles a simulation.
_unpickling = threading.Lock()


def run_job(release: str, pickled_simulation: bytes, pickled_job: bytes) -> Any:
    """Does one job. It checks the release again, since this worker may have joined after the first check."""
    if release != RELEASE:
        address = sys.modules["distributed"].get_worker().address
        return ResumableError(describe_mismatch(address, RELEASE, release))
    try:
        with _unpickling:
            solver = _solver(pickled_simulation)
        job = pickle.loads(pickled_job)
        never_stop = np.zeros(1, np.int64)
        return job(solver, never_stop)
    except SestonError as fault:
        return fault


def join_or_first_fault(join: Callable[[list[Any]], Any], results: list[Any]) -> Any:
    """Joins the results of neighbouring jobs. If some are faults, it gives the first of those."""
    for result in results:
        if isinstance(result, SestonError):
            return result
    return join(results)


def describe_mismatch(address: str, worker_release: str | None, main_release: str) -> str:
    has = f"has Seston {worker_release}" if worker_release else "has no Seston"
    return f"The worker {address} {has}, but this is {main_release}. Install the same version on every worker."


@lru_cache(maxsize=4)
def _solver(pickled_simulation: bytes) -> Solver:
    return solver_of(pickle.loads(pickled_simulation))
