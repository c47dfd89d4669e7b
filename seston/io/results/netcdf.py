"""Opens NetCDF files, from any thread, under any name, and on disks that have no locks."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from seston.io.results.locks import has_locks

if TYPE_CHECKING:
    import xarray

_LOCK = threading.RLock()


@contextmanager
def netcdf_lock() -> Iterator[None]:
    """Keeps other threads out of the NetCDF library, which is not safe for them.

    Once xarray can read files, its lock is held too.
    """
    with _LOCK:
        xarray_backend = sys.modules.get("xarray.backends.netCDF4_")
        with getattr(xarray_backend, "NETCDF4_PYTHON_LOCK", None) or nullcontext():
            yield


def open_netcdf(path: Path, mode: Literal["r", "r+", "w"] = "r") -> Any:
    """Opens a file, which must exist even to be written anew. The caller holds the lock."""
    disk_has_locks = _allow_for_locks(path)
    import netCDF4

    name = _library_name(path)
    if name:
        try:
            return netCDF4.Dataset(name, mode)
        except OSError:
            if disk_has_locks:
                raise
            remedy = "set the environment variable HDF5_USE_FILE_LOCKING to FALSE before Python starts"
            raise OSError(0, f"this disk has no file locks; {remedy}") from None
    # The library cannot take the full path, so other ways to the file are tried.
    if mode == "r":
        return netCDF4.Dataset("file", memory=path.read_bytes())
    with suppress(ValueError):
        relative = os.path.relpath(path)
        if relative.isascii():
            return netCDF4.Dataset(relative, mode)
    try:
        return netCDF4.Dataset(str(path), mode, encoding="mbcs")
    except UnicodeError:
        raise OSError(0, "on this disk, the NetCDF library needs a path with only English letters") from None


def open_dataset(path: Path, **decoding: Any) -> "xarray.Dataset":
    """Opens a file with xarray. `decoding` holds keywords of `xarray.open_dataset`."""
    with _LOCK:  # xarray takes its own lock, but not for all of the opening.
        _allow_for_locks(path)
        import xarray

        name = _library_name(path)
        if name:
            return xarray.open_dataset(name, engine="netcdf4", **decoding)
        dataset = xarray.open_dataset(xarray.backends.NetCDF4DataStore(open_netcdf(path)), **decoding)
        dataset.encoding["source"] = str(path)
        return dataset


def _allow_for_locks(path: Path) -> bool:
    """Tells whether the disk has locks, and switches off those of HDF5 if it has none.

    HDF5 refuses a file that it cannot lock, unless it is told otherwise before it starts.
    """
    if has_locks(path):
        return True
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    return False


def _library_name(path: Path) -> str | None:
    """Gives a name by which the NetCDF library can open the file, or None if there is none.

    On Windows, netCDF4 passes a name in UTF-8, which its C library reads in the code page. Only ASCII is safe.
    """
    name = str(path.absolute())
    if sys.platform == "win32" and not name.isascii():
        path.stat()  # So that a missing file is reported as missing.
        short = ctypes.create_unicode_buffer(2**15)
        length = ctypes.windll.kernel32.GetShortPathNameW(name, short, len(short))
        return short.value if length and short.value.isascii() else None
    return name
