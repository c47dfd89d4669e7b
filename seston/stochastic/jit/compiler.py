"""Compiles routines with Numba. It uses parts of Numba that are not public, and says so if they have changed."""

import ctypes
import gc
import hashlib
import logging
import pickle
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

from seston.errors import InputError, warn
from seston.stochastic.jit.cache import read_cached, write_cached
from seston.stochastic.jit.keys import digest_of_code
from seston.stochastic.jit.sizes import WIDTH

logger = logging.getLogger("seston")

UNTESTED_NUMBA = "0.69"
# The names that NUMBA_CPU_NAME may give to such processors.
_WITHOUT_FMA = ("generic", "x86-64", "x86-64-v2", "core2", "nehalem", "westmere", "sandybridge", "ivybridge")
# Those of Numba's settings that change machine code, beside the processor's name and features.
_NUMBA_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
_C_TYPES: dict[str, Any] = {"int64": ctypes.c_int64, "uint64": ctypes.c_uint64, "float64": ctypes.c_double}
_lock = threading.Lock()
_loaded: dict[tuple[str, tuple[str, ...]], "Routine"] = {}


class Routine:
    """Machine code that Python can call without the GIL, and that other routines can call by address."""

    def __init__(self, library: Any, symbol: str, arguments: Sequence[str]) -> None:
        self._library = library  # It owns the code.
        self.address: int = library.get_pointer_to_function(symbol)
        kinds = [_C_TYPES.get(kind, ctypes.c_void_p) for kind in arguments]
        self.call = ctypes.CFUNCTYPE(ctypes.c_int64, *kinds)(self.address)

    def __call__(self, *arguments: Any) -> int:
        """Calls the routine. Arrays, which must be contiguous, are passed by address."""
        return self.call(*map(address, arguments))


def address(value: Any) -> Any:
    """Gives the address of an array. A number stays as it is."""
    return value.ctypes.data if hasattr(value, "ctypes") else value


def compile_routine(source: str, arguments: Sequence[str]) -> Routine:
    """Compiles the function that `source` binds to `routine`, or loads it from the cache.

    `arguments` has Numba's name for the type of each, with * for a pointer.
    """
    arguments = tuple(arguments)
    with _lock, _usable_numba():
        if (source, arguments) not in _loaded:
            key = cache_key(source, arguments)
            if not _loaded:
                _warn_of_processor()
            _loaded[source, arguments] = _load(key, arguments) or _compile(source, arguments, key)
        return _loaded[source, arguments]


def cache_key(source: str, arguments: tuple[str, ...]) -> str:
    """Gives a digest of all that a routine's machine code depends on."""
    ingredients = (digest_of_code(source), arguments, _environment())
    return hashlib.sha256(repr(ingredients).encode()).hexdigest()[:40]


@contextmanager
def _usable_numba() -> Iterator[None]:
    """Explains the failure if Numba is turned off, or lacks a part that is used here."""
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
    """Describes the compiler and the processor.

    The width of the vectors follows the real processor, also where Numba is told to compile for another.
    """
    versions = [import_module(name).__version__ for name in ("numba", "llvmlite", "numpy")]
    llvm_version = import_module("llvmlite.binding").llvm_version_info
    settings = [getattr(import_module("numba").config, name, None) for name in _NUMBA_SETTINGS]
    return repr((versions, llvm_version, settings, sys.version_info[:2], _codegen().magic_tuple(), WIDTH))


def _warn_of_processor() -> None:
    """Warns if the processor has no fused multiply-add.

    Each is then a slow call, since leaving it unfused would change the results.
    """
    triple, name, features = _codegen().magic_tuple()
    has_fma = "+fma" in features.split(",") if features else name not in _WITHOUT_FMA
    if triple.startswith("x86") and not has_fma:
        warn(
            "This processor has no FMA instructions, so Seston may be 100 times slower than usual. The results are the "
            "same. In a virtual machine, let it use the host's processor type. On a Mac with an Apple chip, install "
            "the ARM build of Python."
        )


def _load(key: str, arguments: Sequence[str]) -> Routine | None:
    from numba.core.compiler_lock import global_compiler_lock

    payload = read_cached(key)
    if not payload:
        return None
    symbol, code = pickle.loads(payload)
    with global_compiler_lock:
        return Routine(_codegen().unserialize_library(code), symbol, arguments)


def _compile(source: str, arguments: Sequence[str], key: str) -> Routine:
    from seston.stochastic.jit.pipeline import compile_source  # It imports Numba, which is slow to import.

    logger.info("Compiling. This is done once for a model, and takes some seconds.")
    with _garbage_collection_paused():
        library, symbol = compile_source(source, arguments, f"seston_{key}")
    write_cached(key, pickle.dumps((symbol, library.serialize_using_object_code())))
    return Routine(library, symbol, arguments)


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Pauses Python's search for cycles, which takes a tenth of a compile, since Numba makes so many objects."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
