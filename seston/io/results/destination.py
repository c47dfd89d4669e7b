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

    Entering it takes the lock. Leaving it removes the folder, unless that holds a checkpoint. Unfinished work that
    is to be replaced is only set aside, and comes back unless the new work leaves a file or a checkpoint.
    """

    def __init__(self, output: str | PathLike[str]) -> None:
        self.name = os.fspath(output)
        # Through a link, the file that it points to is the one replaced.
        self.path = Path(os.path.realpath(os.path.expanduser(output)))
        self.folder = self.path.parent / f"{self.path.name}.partial"
        self.draft = self.folder / "draft"
        self.checkpoint = self.folder / "checkpoint"
        self.compressed = self.folder / "compressed"
        self._aside_draft = self.folder / "earlier-draft"
        self._aside_checkpoint = self.folder / "earlier-checkpoint"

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
        try:
            self._settle_earlier_work()  # The work that set it aside may have been killed.
        except ResumableError:
            self._lock.release(remove=False)
            raise
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with suppress(ResumableError):
            self._settle_earlier_work()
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

    @property
    def checkpoint_to_resume(self) -> Path | None:
        """The checkpoint of any unfinished work, also of work that is set aside. It can be read without the lock."""
        if self.unfinished:
            return self.checkpoint
        return self._aside_checkpoint if os.path.exists(self._aside_checkpoint) else None

    def set_aside(self) -> None:
        """Makes room for new work, and keeps any unfinished work in case that fails."""
        self.require_lock()
        if self.unfinished:
            try:
                # The checkpoint moves first and comes back last, so it never stands beside another draft.
                self.checkpoint.replace(self._aside_checkpoint)
                self.draft.replace(self._aside_draft)
            except OSError:  # On Windows, a file that another program has open cannot be moved.
                self._drop_earlier_work()
        self.discard()

    def _settle_earlier_work(self) -> None:
        """Brings back the work that was set aside, unless newer work has a checkpoint."""
        self.require_lock()
        if self._aside_checkpoint.exists() and not self.unfinished:
            with writing(self.checkpoint):
                if self._aside_draft.exists():
                    self._aside_draft.replace(self.draft)
                self._aside_checkpoint.replace(self.checkpoint)
        self._drop_earlier_work()

    def _drop_earlier_work(self) -> None:
        with suppress(OSError):
            self._aside_checkpoint.unlink(missing_ok=True)
            self._aside_draft.unlink()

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
        """Removes all unfinished work that is not set aside."""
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
        self._drop_earlier_work()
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
