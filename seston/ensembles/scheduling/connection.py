"""Finds the client of a dask.distributed cluster, and checks that the cluster runs this release of Seston."""

import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from seston.ensembles.planning.options import Options
from seston.ensembles.scheduling.machine import in_dask_task
from seston.ensembles.scheduling.worker import RELEASE, describe_mismatch
from seston.errors import InputError
from seston.messages import option

logger = logging.getLogger("seston")
CONNECT_SECONDS = 15


@contextmanager
def client_of(options: Options) -> Iterator[Any | None]:
    """Gives the client of the cluster that was named, or else the active client, or else None.

    The active client is not used if a number of threads was asked for.
    """
    if options.scheduler is not None:
        with _connect(os.fspath(options.scheduler)) as client, _seceded():
            yield client
        return
    client = options.client
    if client is None and options.workers is None:
        client = _active_client()
    if client is None:
        yield None
        return
    with _seceded():
        yield client


def check_releases(client: Any) -> None:
    """Refuses a cluster whose scheduler lacks Seston, or one of whose workers has another release than this."""
    if client.run_on_scheduler(_release_finder()) is None:
        raise InputError(
            f"The scheduler {client.scheduler.address} has no Seston, so it cannot read the tasks. "
            "Install Seston where `dask scheduler` runs."
        )
    for address, release in client.run(_release_finder(), on_error="ignore").items():
        if release != RELEASE:
            raise InputError(describe_mismatch(address, release, RELEASE))


def _active_client() -> Any | None:
    """Gives Dask's default client, if there is one. A run inside a task of Dask's stays in that task's thread."""
    if "distributed" not in sys.modules or in_dask_task():
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


@contextmanager
def _seceded() -> Iterator[None]:
    """Gives up the worker's thread, if this is a task of Dask's. Otherwise the tasks it waits for may never start."""
    from distributed import worker_client

    if in_dask_task():
        with worker_client():
            yield
    else:
        yield


def _connect(scheduler: str) -> Any:
    """Opens a client, given a scheduler's address or the path of its scheduler file."""
    from distributed import Client

    is_address = not os.path.isfile(scheduler) and re.search(r"://|:\d+$", scheduler)
    where = {"address": scheduler} if is_address else {"scheduler_file": _wait_for_file(scheduler)}
    try:
        return Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        if re.search("TLS|SSL|encryption", repr(error) + repr(error.__cause__)):
            raise InputError(
                f"{option('scheduler')}: {scheduler} uses TLS, and no certificate that it accepts was given. In Dask's "
                "configuration, set ca-file, client.cert and client.key under distributed.comm.tls."
            ) from None
        raise InputError(
            f"{option('scheduler')}: cannot reach {scheduler} ({error}). Is `dask scheduler` running?"
        ) from None


def _wait_for_file(scheduler_file: str) -> str:
    """Waits for a scheduler file as long as Dask waits to connect, and gives its path.

    A job script often starts the scheduler and the run together.
    """
    import dask.config
    from dask.utils import parse_timedelta

    path = os.path.expanduser(scheduler_file)
    seconds = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    deadline = time.monotonic() + seconds
    if not os.path.isfile(path):
        logger.info(f"Waiting for {scheduler_file}.")
    while not os.path.isfile(path):
        if time.monotonic() > deadline:
            raise InputError(
                f"{option('scheduler')}: {scheduler_file!r} is neither a scheduler file nor an address, such as "
                f"tcp://host:8786. No such file appeared within {seconds:g} seconds."
            )
        time.sleep(0.2)
    return path


def _release_finder() -> Callable[[], str | None]:
    """Gives a function that tells which release a process has, or None if it has no Seston.

    A local function is pickled with its code, so it also runs where Seston is missing.
    """

    def release() -> str | None:
        try:
            from seston import version
            from seston.stochastic.sampling import streams
        except ImportError:
            return None
        return f"{version.__version__} (streams {streams.STREAM_VERSION})"

    return release
