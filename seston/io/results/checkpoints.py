"""Saves how far some work has got, beside its unfinished file, and reads that back."""

import json
import os
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seston.errors import InputError
from seston.io.results.settings import Settings
from seston.io.results.store import writing
from seston.io.results.upgrades import upgraded_checkpoint
from seston.messages import option

CHECKPOINT_VERSION = 2
# The time from one checkpoint to the next is this share of the time that the work has taken so far, within these
# limits. So a kill loses little, and the main process of a long run on a large cluster is seldom held up.
INTERVAL_SHARE = 0.02
SHORTEST_INTERVAL_SECONDS = 0.2
LONGEST_INTERVAL_SECONDS = 8.0

# Arrays, numbers and texts by name: all that the work needs to go on.
State = Mapping[str, Any]


@dataclass(frozen=True)
class Checkpoint:
    """A record of how far some work had got."""

    settings: Settings
    # The number of steps in each of a run's windows of time. It is zero for work that has none.
    window: int
    state: State


def read_checkpoint(path: Path) -> Checkpoint:
    with _opened(path) as archive:
        settings = Settings.from_json(str(archive["settings"]))
        return Checkpoint(settings, int(archive["window"]), upgraded_checkpoint(dict(archive)))


def read_checkpoint_settings(path: Path) -> Settings:
    """Reads only the settings, which is quick even if the state is large."""
    with _opened(path) as archive:
        return Settings.from_json(str(archive["settings"]))


@contextmanager
def _opened(path: Path) -> Iterator[Mapping[str, Any]]:
    """Opens a checkpoint, and explains any failure to read it."""
    try:
        with np.load(path) as archive:
            if archive["version"] > CHECKPOINT_VERSION:
                raise InputError(f"{path.parent}: written by a later Seston. Upgrade Seston to resume it.")
            yield archive
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path.parent}: the checkpoint is damaged ({error}). "
            f"Start again with {option('overwrite', True)} and no {option('resume')}."
        ) from None


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """Writes a checkpoint, whole or not at all."""
    draft = path.with_suffix(".new")
    settings = json.dumps(checkpoint.settings.as_record())
    with writing(path):
        with draft.open("wb") as file:
            np.savez(file, version=CHECKPOINT_VERSION, settings=settings, window=checkpoint.window, **checkpoint.state)
            file.flush()
            os.fsync(file.fileno())
        # On Windows, another program may have the last checkpoint open. That one stays valid until the next try.
        with suppress(PermissionError):
            draft.replace(path)


class Checkpointer:
    """A saver of checkpoints. It waits for the disk in a thread of its own, so that the work does not."""

    def __init__(self, path: Path, current: Callable[[], Checkpoint | None], sync: Callable[[], None]) -> None:
        """Prepares to save what `current` gives, unless that is None. `sync` puts the work's own data on the disk."""
        self._path = path
        self._current = current
        self._sync = sync
        self._began = time.monotonic()
        self._due = self._began + SHORTEST_INTERVAL_SECONDS
        self._thread = ThreadPoolExecutor(1, "seston")
        self._saving: Future[None] | None = None

    def save_if_due(self) -> None:
        """Starts to save a checkpoint, if it is time for one and the last one is written."""
        if time.monotonic() < self._due:
            return
        if self._saving is None or self._saving.done():
            self.wait()
            self._saving = self._thread.submit(self._write, self._current())

    def save(self) -> None:
        """Saves a checkpoint at once."""
        self.wait()
        self._write(self._current())

    def wait(self) -> None:
        """Waits for the last save, and raises its error if it failed."""
        if self._saving is not None:
            self._saving.result()

    def close(self) -> None:
        self._thread.shutdown()

    def _write(self, checkpoint: Checkpoint | None) -> None:
        """Writes the data first and the checkpoint after it, so that this never claims more than the file holds."""
        if checkpoint is None:
            return
        self._sync()
        before = time.monotonic()
        write_checkpoint(self._path, checkpoint)
        now = time.monotonic()
        interval = min(max(INTERVAL_SHARE * (now - self._began), SHORTEST_INTERVAL_SECONDS), LONGEST_INTERVAL_SECONDS)
        # A large checkpoint on a slow disk must not become the main work.
        self._due = now + max(interval, 4 * (now - before))
