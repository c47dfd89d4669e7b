"""Keeps two live runs off one output, and lets a run take over from a dead one, on any file system."""

import errno
import os
import secrets
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

# How Lustre, NFS and others say that they have no locks.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
BEAT_SECONDS = 0.5
# A lease that has not changed for so many beats belongs to a run that has died.
DEAD_BEATS = 12


def has_locks(path: Path) -> bool:
    """Tells whether the disk that holds this file can lock it."""
    if sys.platform != "win32":
        import fcntl

        try:
            with path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


class Lock:
    """The system's own lock, which ends with its process."""

    lost = False

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = FileLock(path, timeout=0, thread_local=False)

    def acquire(self) -> bool:
        with suppress(Timeout):
            return bool(self._lock.acquire())
        return False

    def release(self, remove: bool) -> None:
        """Frees the lock, and with `remove` also deletes its file."""
        if remove:
            with suppress(OSError):
                self._path.unlink()
        self._lock.release()
        if remove and sys.platform == "win32":  # There, an open file cannot be removed.
            with suppress(OSError):
                self._path.unlink()


class Lease:
    """A file that its owner keeps changing. Nothing depends on the clocks or the process numbers of other machines."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._token = secrets.token_hex(8)
        self._released = threading.Event()
        self._beats = threading.Thread(target=self._beat, name="seston", daemon=True)

    @property
    def lost(self) -> bool:
        """Whether another run took this one for dead, as may happen while a job is suspended."""
        return not (self._read() or "").startswith(self._token)

    def acquire(self) -> bool:
        """Tells whether the lease could be taken. One that exists is watched for a while, to see if its owner lives."""
        seen = self._read()
        if seen is not None:
            for _ in range(DEAD_BEATS):
                time.sleep(BEAT_SECONDS)
                if self._read() != seen:
                    return False
            self._path.unlink(missing_ok=True)
        try:
            with self._path.open("x") as file:
                file.write(self._token)
        except FileExistsError:
            return False
        if seen is not None:  # Two runs may have found the same dead one.
            time.sleep(BEAT_SECONDS)
        if self.lost:
            return False
        self._beats.start()
        return True

    def release(self, remove: bool) -> None:
        self._released.set()
        self._beats.join()
        if not self.lost:
            self._path.unlink(missing_ok=True)

    def _read(self) -> str | None:
        with suppress(FileNotFoundError):
            return self._path.read_text(errors="replace")
        return None

    def _beat(self) -> None:
        """Changes the file again and again, until it is released or another run has taken it."""
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError), self._path.open("r+") as file:
                if file.read(len(self._token)) != self._token:
                    return
                file.seek(0)
                file.write(self._token + secrets.token_hex(8))


def lock_in(folder: Path) -> Lock | Lease:
    """Gives the kind of lock that this folder's disk allows. It is not yet acquired."""
    probe = folder / f"probe-{secrets.token_hex(4)}"
    probe.touch()
    try:
        return Lock(folder / "lock") if has_locks(probe) else Lease(folder / "lease")
    finally:
        os.unlink(probe)
