"""Compiles routines with Numba, and keeps their machine code on disk.

Numba's own cache trusts its files and needs somewhere to write. This one checks each file's digest and
replaces files atomically, so a missing, read-only, damaged or contended cache costs only time.
"""

import ctypes
import hashlib
import logging
import os
import pickle
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import platformdirs

logger = logging.getLogger("seston")

# Compiled code may inline any module in this folder or below it, and no other.
SOURCES = Path(__file__).parents[1]

_C_TYPES: dict[str, Any] = {"int64": ctypes.c_int64, "uint64": ctypes.c_uint64, "float64": ctypes.c_double}
_lock = threading.Lock()
_loaded: dict[str, "Routine"] = {}


class Routine:
    """Machine code that Python can call without the GIL, and that other routines can call by address."""

    def __init__(self, library: Any, symbol: str, arguments: Sequence[str]) -> None:
        self._library = library  # It owns the code.
        self.address: int = library.get_pointer_to_function(symbol)
        kinds = [_C_TYPES.get(kind, ctypes.c_void_p) for kind in arguments]
        self.call = ctypes.CFUNCTYPE(ctypes.c_int64, *kinds)(self.address)

    def __call__(self, *arguments: Any) -> int:
        """Arrays, which must be contiguous, are passed by address."""
        return self.call(*map(address, arguments))


def address(value: Any) -> Any:
    """Of an array; a number stays as it is."""
    return value.ctypes.data if hasattr(value, "ctypes") else value


def compile_routine(source: str, arguments: Sequence[str]) -> Routine:
    """The function that `source` binds to `routine`. Arguments are Numba's type names, with * for a pointer."""
    with _lock:
        digest = hashlib.sha256(repr((source, arguments, _environment())).encode()).hexdigest()[:40]
        if digest not in _loaded:
            path = cache_directory() / f"{digest}.bin"
            _loaded[digest] = _read(path, arguments) or _compile(source, arguments, path)
        return _loaded[digest]


@cache
def shared_routine(module: str, name: str, arguments: tuple[str, ...]) -> Routine:
    """A routine of `seston.stochastic`. Its module is imported only if it has to be compiled."""
    return compile_routine(f"from seston.stochastic.{module} import {name} as routine", arguments)


def cache_directory() -> Path:
    chosen = os.environ.get("SESTON_CACHE_DIR")
    if not chosen and "NUMBA_CACHE_DIR" in os.environ:
        return Path(os.environ["NUMBA_CACHE_DIR"]) / "seston"
    return Path(chosen or platformdirs.user_cache_dir("seston", appauthor=False))


@cache
def _codegen() -> Any:
    return import_module("numba.core.registry").cpu_target.target_context.codegen()


@cache
def _environment() -> str:
    """All that machine code depends on besides its own source: what it inlines, the compiler, the processor."""
    inlined = b"".join(path.read_bytes() for path in sorted(SOURCES.rglob("*.py")))
    versions = [import_module(name).__version__ for name in ("numba", "llvmlite")]
    return repr((hashlib.sha256(inlined).hexdigest(), versions, sys.version_info[:2], _codegen().magic_tuple()))


def _read(path: Path, arguments: Sequence[str]) -> Routine | None:
    from numba.core.compiler_lock import global_compiler_lock

    try:
        content = path.read_bytes()
    except OSError:
        return None
    if content[:32] != _seal(path, content[32:]):
        return None
    symbol, code = pickle.loads(content[32:])
    with global_compiler_lock:
        return Routine(_codegen().unserialize_library(code), symbol, arguments)


def _seal(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _compile(source: str, arguments: Sequence[str], path: Path) -> Routine:
    from numba import types
    from numba.core.ccallback import CFunc

    logger.info("Compiling. This is done once for a model, and takes some seconds.")
    namespace: dict[str, Any] = {"__name__": f"seston_{path.stem}"}
    exec(source, namespace)
    function: Callable[..., int] = namespace["routine"]
    kinds = [types.CPointer(getattr(types, k[:-1])) if k[-1] == "*" else getattr(types, k) for k in arguments]
    compiled = CFunc(function, (kinds, types.int64), {}, {"error_model": "numpy", "_nrt": False})
    compiled.compile()
    library = compiled._library
    payload = pickle.dumps((compiled.native_name, library.serialize_using_object_code()))
    with suppress(OSError):
        _write(path, _seal(path, payload) + payload)
    return Routine(library, compiled.native_name, arguments)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as private:
        draft = Path(private) / path.name
        draft.write_bytes(content)
        draft.replace(path)
