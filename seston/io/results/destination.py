"""An output path while its file is being made: a locked folder beside it, and one rename at the end."""

import os
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from os import PathLike
from pathlib import Path
from types import TracebackType

from seston.errors import InputError, ResumableError
from seston.io.results.locks import lock_in
from seston.io.results.store import WriteError, writing
from seston.messages import option


class Destination:
    """The files and the lock of one output, which only `output.py` uses.

    Entering it takes the lock. Leaving it removes the folder, unless that holds a checkpoint.
    """

    def __init__(self, output: str | PathLike[str]) -> None:
        self.name = os.fspath(output)
        # Through a link, the file that it points to is the one replaced.
        self.path = Path(os.path.realpath(os.path.expanduser(output)))
        self.folder = self.path.parent / f"{self.path.name}.partial"
        self.draft = self.folder / "draft"
        self.checkpoint = self.folder / "checkpoint"
        self.compressed = self.folder / "compressed"

    def __enter__(self) -> "Destination":
        try:
            if self.path.exists() and not self.path.is_file():
                example = option("output", "lake.nc")
                raise InputError(f"{self.name}: is not a file. Name the file to write, as in {example}.")
            if not self.path.parent.is_dir():
                raise InputError(f"{self.name}: cannot be written, since its folder does not exist. Make it first.")
            self.folder.mkdir(exist_ok=True)
            self._lock = lock_in(self.folder)
            if not self._lock.acquire():
                raise InputError(f"{self.name}: another run is writing it. Wait for it, or choose another output.")
        except InputError:
            raise
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{self.name}: cannot be written ({reason}). Choose another output.") from None
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        unfinished = self.unfinished
        if not unfinished:
            with suppress(ResumableError):
                self.discard()
        self._lock.release(remove=not unfinished)
        with suppress(OSError):
            self.folder.rmdir()

    @property
    def unfinished(self) -> bool:
        """Whether there is work to resume."""
        with suppress(OSError):
            return self.checkpoint.stat().st_size > 0 and self.draft.exists()
        return False

    def require_lock(self) -> None:
        if self._lock.lost:
            raise ResumableError(f"{self.name}: another run took it over while this one was suspended.")

    def require_space(self, size: int, remedy: str) -> None:
        free = shutil.disk_usage(self.folder).free
        if size > free:
            raise InputError(
                f"{self.name}: would take {megabytes(size)}, but the disk has {megabytes(free)} free. {remedy}"
            )

    def drop_checkpoint(self) -> None:
        """Removes the checkpoint, or empties it: on Windows, a file that another program has open cannot be removed."""
        self.require_lock()
        with writing(self.checkpoint):
            try:
                self.checkpoint.unlink(missing_ok=True)
            except PermissionError:
                _patiently(lambda: self.checkpoint.write_bytes(b""))

    def discard(self) -> None:
        """Removes all unfinished work."""
        self.drop_checkpoint()
        for path in (self.checkpoint.with_suffix(".new"), self.draft, self.compressed):
            with suppress(OSError):
                path.unlink()

    def publish(self, draft: Path | None = None) -> None:
        """Gives the draft, or a copy of it, the final name. A reader that has the earlier file open keeps that one."""
        self.require_lock()
        try:
            _patiently(lambda: (draft or self.draft).replace(self.path))
        except OSError as error:
            failure = f"{self.name}: cannot be replaced ({error.strerror})"
            raise WriteError(failure, "Close what has it open, and try again") from None
        self.discard()


def _patiently(change: Callable[[], object]) -> None:
    """Tries a change several times, since virus scanners and synchronising programs briefly hold a new file open."""
    for pause in (0.05, 0.15, 0.3, 0.5, 1.0):
        with suppress(PermissionError):
            change()
            return
        time.sleep(pause)
    change()


def megabytes(size: float) -> str:
    """Writes a number of bytes in megabytes, or in a larger unit."""
    if size >= 1e12:
        return f"{size / 1e12:,.1f} TB"
    if size >= 1e9:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:,.1f} MB"
