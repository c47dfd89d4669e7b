"""Saves how far a run has got, beside its unfinished file."""

import json
import os
import time
import zipfile
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seston.errors import InputError
from seston.io.results.destination import Destination
from seston.io.results.store import FileStore, writing

CHECKPOINT_VERSION = 2
# From one checkpoint to the next: on a laptop, and on a large cluster, whose main process has little time to spare.
INTERVAL_SECONDS, LONGEST_INTERVAL_SECONDS = 0.2, 8.0


@dataclass(frozen=True)
class Checkpoint:
    settings: dict[str, Any]
    window: int
    state: Mapping[str, Any]


def read_checkpoint(destination: Destination) -> Checkpoint | None:
    if not destination.unfinished:
        return None
    try:
        with np.load(destination.checkpoint) as archive:
            state = dict(archive)
        if state["version"] > CHECKPOINT_VERSION:
            raise InputError(f"{destination.folder}: written by a later Seston. Upgrade Seston to resume it.")
        return Checkpoint(json.loads(str(state["settings"])), int(state["window"]), state)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{destination.folder}: the checkpoint is damaged ({error}). Start again with --overwrite and no --resume."
        ) from None


def write_checkpoint(path: Path, settings: Mapping[str, Any], window: int, state: Mapping[str, Any]) -> None:
    """Whole or not at all."""
    draft = path.with_suffix(".new")
    with writing(path):
        with draft.open("wb") as file:
            np.savez(file, version=CHECKPOINT_VERSION, settings=json.dumps(settings), window=window, **state)
            file.flush()
            os.fsync(file.fileno())
        # On Windows, another program may have the last checkpoint open. That one stays valid until the next try.
        with suppress(PermissionError):
            draft.replace(path)


class Checkpointer:
    """It waits for the disk in a thread of its own, so that the run does not."""

    def __init__(
        self,
        destination: Destination,
        store: FileStore,
        settings: Mapping[str, Any],
        window: int,
        threads: Callable[[], int],
    ) -> None:
        self._destination, self._store, self._threads = destination, store, threads
        self._settings, self._window = settings, window
        self._due, self._interval = time.monotonic() + INTERVAL_SECONDS, INTERVAL_SECONDS
        self._thread = ThreadPoolExecutor(1, "seston")
        self._saving: Future[None] | None = None

    def save_if_due(self, state: Callable[[], Mapping[str, Any]]) -> None:
        if time.monotonic() >= self._due and (self._saving is None or self._saving.done()):
            self.wait()
            self._interval = min(INTERVAL_SECONDS * max(1, self._threads() / 8), LONGEST_INTERVAL_SECONDS)
            self._saving = self._thread.submit(self._write, state())

    def save(self, state: Mapping[str, Any]) -> None:
        self.wait()
        self._write(state)

    def wait(self) -> None:
        """Raises what the last save did, if it failed."""
        if self._saving:
            self._saving.result()

    def close(self) -> None:
        self._thread.shutdown()

    def _write(self, state: Mapping[str, Any]) -> None:
        """The data reaches the disk first, so that a checkpoint never claims more than the file holds."""
        self._destination.require_lock()
        self._store.sync()
        began = time.monotonic()
        write_checkpoint(self._destination.checkpoint, self._settings, self._window, state)
        # A large checkpoint on a slow disk must not become the main work.
        self._due = time.monotonic() + max(self._interval, 4 * (time.monotonic() - began))
