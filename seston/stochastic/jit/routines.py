"""The routines that are compiled once for all models, and the arrays that compiled code works on.

Each routine's arguments are listed here with their types, in the order in which it takes them.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seston.arrays import Floats
from seston.stochastic.jit.compiler import Routine, compile_routine
from seston.stochastic.jit.sizes import BUCKET_BITS, WIDTH

CACHE_LINE_BYTES = 64

_FLOATS = "float64*"
_INTEGERS = "int64*"
_UNSIGNED = "uint64*"
_WORDS = "uint32*"
_FLOAT = "float64"
_INTEGER = "int64"
_KEY = "uint64"


def _shared(module: str, name: str, /, **arguments: str) -> Routine:
    """Gives a function of `seston.stochastic` as a routine. Its module is imported only if it has to be compiled."""
    return compile_routine(f"from seston.stochastic.{module} import {name} as routine", tuple(arguments.values()))


def _counts_of(module: str) -> Routine:
    return _shared(
        module,
        "draw_counts",
        table=_FLOATS,
        queue=_FLOATS,
        scratch=_WORDS,
        replicates=_UNSIGNED,
        keys=_UNSIGNED,
        processes=_INTEGER,
        lanes=_INTEGER,
        step=_INTEGER,
        part=_INTEGER,
        normal_above=_FLOAT,
    )


@cache
def draw_counts() -> Routine:
    return _counts_of("sampling.poisson")


@cache
def draw_counts_in_pieces() -> Routine:
    return _counts_of("sampling.pieces")


def _normals_of(module: str) -> Routine:
    return _shared(
        module,
        "draw_normals",
        normals=_FLOATS,
        replicates=_UNSIGNED,
        lanes=_INTEGER,
        key=_KEY,
        step=_INTEGER,
        part=_INTEGER,
    )


@cache
def draw_normals() -> Routine:
    return _normals_of("sampling.generators")


@cache
def draw_normals_in_pieces() -> Routine:
    return _normals_of("sampling.pieces")


@cache
def draw_events() -> Routine:
    return _shared(
        "sampling.generators",
        "draw_events",
        table=_FLOATS,
        state=_UNSIGNED,
        replicates=_UNSIGNED,
        key=_KEY,
        step=_INTEGER,
        part=_INTEGER,
        done=_INTEGER,
    )


@cache
def draw_binomials() -> Routine:
    return _shared(
        "sampling.binomial",
        "draw_binomials",
        counts=_FLOATS,
        trials=_FLOATS,
        probabilities=_FLOATS,
        firings=_FLOATS,
        work=_FLOATS,
        replicates=_UNSIGNED,
        key=_KEY,
    )


def _factors_of(module: str) -> Routine:
    return _shared(
        module,
        "draw_factors",
        variances=_FLOATS,
        replicates=_UNSIGNED,
        lanes=_INTEGER,
        key=_KEY,
        step=_INTEGER,
        part=_INTEGER,
    )


@cache
def draw_factors() -> Routine:
    return _factors_of("sampling.gamma")


@cache
def draw_factors_in_pieces() -> Routine:
    return _factors_of("sampling.pieces")


@cache
def ode_sliding() -> Routine:
    return _shared("jit.ode_sliding", "answer", task=_INTEGER, block=_FLOATS, slide=_INTEGERS)


@cache
def sort_lanes() -> Routine:
    return _shared(
        "jit.sorting",
        "sort_lanes",
        block=_FLOATS,
        rows=_INTEGER,
        replicates=_UNSIGNED,
        keys=_FLOATS,
        lanes=_INTEGER,
        work=_FLOATS,
        worthwhile=_FLOAT,
    )


@cache
def cut_back() -> Routine:
    return _shared(
        "jit.cuts",
        "cut_back",
        block=_FLOATS,
        amounts=_FLOATS,
        cuts=_FLOATS,
        stoichiometry=_INTEGERS,
        work=_FLOATS,
        replicates=_UNSIGNED,
        overdrawn=_INTEGER,
        key=_KEY,
        step=_INTEGER,
        part=_INTEGER,
        stride=_INTEGER,
    )


@cache
def judge_overdraws() -> Routine:
    return _shared(
        "jit.cuts",
        "judge_overdraws",
        block=_FLOATS,
        amounts=_FLOATS,
        means=_FLOATS,
        verdicts=_FLOATS,
        stoichiometry=_INTEGERS,
        work=_FLOATS,
        overdrawn=_INTEGER,
    )


@cache
def limit_flows() -> Routine:
    return _shared(
        "jit.limits",
        "limit_flows",
        block=_FLOATS,
        amounts=_FLOATS,
        empty=_FLOATS,
        slopes=_FLOATS,
        stoichiometry=_INTEGERS,
        work=_FLOATS,
        lanes=_INTEGER,
    )


@cache
def solve_ode() -> Routine:
    return _shared(
        "jit.ode_driver",
        "solve",
        settings=_INTEGERS,
        block=_FLOATS,
        solver=_FLOATS,
        stops=_FLOATS,
        times=_FLOATS,
        saved=_FLOATS,
        progress=_INTEGERS,
        shortest_step=_FLOAT,
        duration=_FLOAT,
    )


@cache
def run_blocks() -> Routine:
    return _shared(
        "jit.blocks",
        "run_blocks",
        kernel=_INTEGER,
        arguments=_INTEGERS,
        state=_FLOATS,
        indices=_UNSIGNED,
        rows=_INTEGER,
        count=_INTEGER,
        block=_FLOATS,
        replicates=_UNSIGNED,
        words=_WORDS,
        processes=_INTEGER,
        saved=_FLOATS,
        saved_rows=_INTEGER,
    )


@cache
def _draw_variates() -> Routine:
    return _shared(
        "sampling.sample_draws",
        "draw_variates",
        kind=_INTEGER,
        values=_FLOATS,
        trials=_FLOATS,
        times=_INTEGERS,
        saves=_INTEGER,
        replicates=_UNSIGNED,
        lanes=_INTEGER,
        key=_KEY,
        work=_FLOATS,
    )


@cache
def _resample_groups() -> Routine:
    return _shared(
        "jit.resampling",
        "resample_groups",
        weights=_FLOATS,
        edges=_INTEGERS,
        groups=_INTEGER,
        uniforms=_FLOATS,
        parents=_INTEGERS,
        summaries=_FLOATS,
    )


@cache
def _select_rows() -> Routine:
    return _shared(
        "jit.selection",
        "select_rows",
        table=_INTEGERS,
        rows=_INTEGER,
        count=_INTEGER,
        wanted=_INTEGERS,
        spare=_INTEGERS,
    )


def variates(
    kind: int, key: int, times: ArrayLike, indices: NDArray[np.uint64], given: ArrayLike = 0.0, trials: ArrayLike = 0.0
) -> Floats:
    """Draws random numbers, as [time, replicate], that depend only on the key, the time and the replicate's index.

    `given` is each draw's argument: a variance, a mean, a probability or an exponent, according to the `kind`.
    """
    instants = np.array(times, float, ndmin=1)
    count = len(indices)
    lanes = math.ceil(count / WIDTH) * WIDTH
    values, padded_trials = np.zeros((2, len(instants), lanes))
    replicates = np.zeros(lanes, np.uint64)
    values[:, :count] = given
    padded_trials[:, :count] = trials
    replicates[:count] = indices
    work = np.empty(3 * WIDTH)
    _draw_variates()(kind, values, padded_trials, instants, len(instants), replicates, lanes, key, work)
    return values[:, :count]


def resample_groups(
    log_weights: Floats, edges: NDArray[np.int64], uniforms: Floats
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """Resamples each group of particles between two `edges`.

    Gives each place's parent, each group's log mean weight, and each group's effective size.
    """
    padded_weights = np.append(log_weights, np.zeros(WIDTH))
    parents = np.zeros(len(log_weights) + 1, np.int64)
    summaries = np.empty((2, len(uniforms)))
    _resample_groups()(padded_weights, edges, len(uniforms), uniforms.copy(), parents, summaries)
    return parents[:-1], summaries[0], summaries[1]


def order_statistics(columns: Floats, ranks: NDArray[np.int64]) -> Floats:
    """Gives `np.sort(columns, axis=0)[ranks]` without a whole sort. The columns must hold no NaN."""
    count = len(columns)
    keys = _flip_negatives(columns.T.copy().view(np.int64))
    wanted = np.searchsorted(np.sort(ranks), np.arange(count + 1))
    spare = np.empty(count + 64 * 2**BUCKET_BITS, np.int64)
    _select_rows()(keys, len(keys), count, wanted, spare)
    return _flip_negatives(keys[:, ranks]).view(np.float64).T


def _flip_negatives(bits: NDArray[np.int64]) -> NDArray[np.int64]:
    """Turns the bits of floats into integers that are in the same order, and back again."""
    if bits.min() >= 0:
        return bits
    return bits ^ (bits >> 63 & (2**63 - 1))


def aligned(*shape: int) -> Floats:
    """Gives zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + CACHE_LINE_BYTES // 8)
    first = -spare.ctypes.data % CACHE_LINE_BYTES // 8
    return spare[first : first + size].reshape(shape)
