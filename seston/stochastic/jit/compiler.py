"""Compiles routines with Numba. It uses parts of Numba that are not public, and says so if they have changed."""

import ctypes
import hashlib
import logging
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from seston.errors import InputError, warn
from seston.stochastic.jit.cache import read_cached, write_cached

logger = logging.getLogger("seston")

# Compiled code may inline the modules of these folders, and no others.
INLINED = [Path(__file__).parents[1] / folder for folder in ("jit", "sampling")]

UNTESTED_NUMBA = "0.69"
# The names that NUMBA_CPU_NAME may give to such processors.
_WITHOUT_FMA = ("generic", "x86-64", "x86-64-v2", "core2", "nehalem", "westmere", "sandybridge", "ivybridge")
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
    with _lock, _usable_numba():
        digest = hashlib.sha256(repr((source, arguments, _environment())).encode()).hexdigest()[:40]
        if digest not in _loaded:
            if not _loaded:
                _warn_of_processor()
            _loaded[digest] = _load(digest, arguments) or _compile(source, arguments, digest)
        return _loaded[digest]


@cache
def shared_routine(module: str, name: str, arguments: tuple[str, ...]) -> Routine:
    """A routine of `seston.stochastic`. Its module is imported only if it has to be compiled."""
    return compile_routine(f"from seston.stochastic.{module} import {name} as routine", arguments)


@contextmanager
def _usable_numba() -> Iterator[None]:
    import numba

    if numba.config.DISABLE_JIT:
        raise InputError("Seston needs Numba's compiler, which NUMBA_DISABLE_JIT turns off. Unset that variable.")
    try:
        yield
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"Seston cannot work with Numba {numba.__version__} ({error}). Upgrade Seston, or install the Numba that "
            f'it was tested with: pip install "numba<{UNTESTED_NUMBA}".'
        ) from error


@cache
def _codegen() -> Any:
    return import_module("numba.core.registry").cpu_target.target_context.codegen()


@cache
def _environment() -> str:
    """All that machine code depends on besides its own source: what it inlines, the compiler, the processor."""
    inlined = b"".join(path.read_bytes() for path in sorted(path for folder in INLINED for path in folder.glob("*.py")))
    versions = [import_module(name).__version__ for name in ("numba", "llvmlite")]
    return repr((hashlib.sha256(inlined).hexdigest(), versions, sys.version_info[:2], _codegen().magic_tuple()))


def _warn_of_processor() -> None:
    """Without the instruction, each fused multiply-add is a slow call. Leaving it unfused would change the results."""
    triple, name, features = _codegen().magic_tuple()
    if triple.startswith("x86") and ("+fma" not in features.split(",") if features else name in _WITHOUT_FMA):
        warn(
            "This processor has no FMA instructions, so Seston may be 100 times slower than usual. The results are the "
            "same. In a virtual machine, let it use the host's processor type. On a Mac with an Apple chip, install "
            "the ARM build of Python."
        )


def _load(digest: str, arguments: Sequence[str]) -> Routine | None:
    from numba.core.compiler_lock import global_compiler_lock

    if not (payload := read_cached(digest)):
        return None
    symbol, code = pickle.loads(payload)
    with global_compiler_lock:
        return Routine(_codegen().unserialize_library(code), symbol, arguments)


def _compile(source: str, arguments: Sequence[str], digest: str) -> Routine:
    from numba import types
    from numba.core.ccallback import CFunc

    logger.info("Compiling. This is done once for a model, and takes some seconds.")
    namespace: dict[str, Any] = {"__name__": f"seston_{digest}"}
    exec(source, namespace)
    function: Callable[..., int] = namespace["routine"]
    kinds = [types.CPointer(getattr(types, k[:-1])) if k[-1] == "*" else getattr(types, k) for k in arguments]
    compiled = CFunc(function, (kinds, types.int64), {}, {"error_model": "numpy", "_nrt": False})
    compiled.compile()
    library = compiled._library
    write_cached(digest, pickle.dumps((compiled.native_name, library.serialize_using_object_code())))
    return Routine(library, compiled.native_name, arguments)
