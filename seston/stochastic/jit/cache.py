"""Keeps machine code on disk.

Numba's own cache trusts its files and needs somewhere to write. This one checks each file's owner and seal, and
replaces files atomically. So a missing, read-only, damaged, contended or shared folder costs only time.
"""

import hmac
import os
import secrets
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

# Each file begins with its seal.
SEAL_BYTES = 32


def cache_directory() -> Path:
    if chosen := os.environ.get("SESTON_CACHE_DIR"):
        return Path(chosen)
    if "NUMBA_CACHE_DIR" in os.environ:
        return Path(os.environ["NUMBA_CACHE_DIR"]) / "seston"
    return Path(platformdirs.user_cache_dir("seston", appauthor=False))


def read_cached(digest: str) -> bytes | None:
    """Reads what is kept under a digest. That will be run, so it is given only if this user wrote it."""
    path = _path(digest)
    try:
        if not path.is_file() or path.is_symlink():
            return None
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            seal = file.read(SEAL_BYTES)
            payload = file.read()
    except OSError:
        return None
    return payload if seal == _seal(path, payload) else None


def write_cached(digest: str, payload: bytes) -> None:
    path = _path(digest)
    with suppress(OSError):
        _write(path, _seal(path, payload) + payload)


def _path(digest: str) -> Path:
    """Gives the file for a digest. Each user of a shared folder has other names."""
    name = hmac.digest(_user(), digest.encode(), "sha256").hex()[:40]
    return cache_directory() / f"{name}.bin"


def _is_private(file: os.stat_result) -> bool:
    if sys.platform == "win32":
        return True
    return file.st_uid == os.getuid() and not file.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@cache
def _user() -> bytes:
    """Identifies the user.

    On Windows, Python cannot tell who owns a file. A secret in the user's own profile takes the owner's place.
    """
    if sys.platform != "win32":
        return str(os.getuid()).encode()
    path = Path(platformdirs.user_data_dir("seston", appauthor=False), "secret")
    secret = secrets.token_bytes(32)
    with suppress(OSError):
        if not path.exists():
            _write(path, secret)
        return path.read_bytes()
    return secret


def _seal(path: Path, payload: bytes) -> bytes:
    return hmac.digest(_user(), path.name.encode() + payload, "sha256")


def _write(path: Path, content: bytes) -> None:
    """Writes a file that only this user can read, in one atomic step."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as private:
        draft = Path(private) / path.name
        draft.write_bytes(content)
        draft.chmod(0o600)
        draft.replace(path)
