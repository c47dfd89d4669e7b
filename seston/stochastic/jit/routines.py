"""The routines that are compiled once for all models, and the arrays that compiled code works on."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seston.arrays import Floats
from seston.stochastic.jit.compiler import Routine, shared_routine
from seston.stochastic.jit.sizes import BUCKET_BITS, WIDTH


def draw_counts() -> Routine:
    tables = ("float64*", "float64*", "uint32*", "uint64*", "uint64*")
    return shared_routine("sampling.poisson", "draw_counts", (*tables, *["int64"] * 4, "float64"))


def draw_normals() -> Routine:
    return shared_routine(
        "sampling.generators", "draw_normals", ("float64*", "uint64*", "int64", "uint64", "int64", "int64")
    )


def draw_events() -> Routine:
    return shared_routine(
        "sampling.generators", "draw_events", ("float64*", "uint64*", "uint64*", "uint64", *["int64"] * 3)
    )


def sort_lanes() -> Routine:
    arguments = ("float64*", "int64", "uint64*", "float64*", "int64", "float64*", "float64")
    return shared_routine("jit.sorting", "sort_lanes", arguments)


def draw_binomials() -> Routine:
    return shared_routine("sampling.binomial", "draw_binomials", (*["float64*"] * 5, "uint64*", "uint64"))


def draw_factors() -> Routine:
    return shared_routine(
        "sampling.gamma", "draw_factors", ("float64*", "uint64*", "int64", "uint64", "int64", "int64")
    )


def variates(
    kind: int, key: int, times: ArrayLike, indices: NDArray[np.uint64], given: ArrayLike = 0.0, trials: ArrayLike = 0.0
) -> Floats:
    """[time, replicate]: random numbers that depend only on the key, the time and the replicate's index."""
    instants, count = np.array(times, float, ndmin=1), len(indices)
    lanes = -(-count // WIDTH) * WIDTH
    values, replicates = np.zeros((2, len(instants), lanes)), np.zeros(lanes, np.uint64)
    values[0, :, :count], values[1, :, :count], replicates[:count] = given, trials, indices
    tables = ("int64", "float64*", "float64*", "int64*", "int64", "uint64*", "int64", "uint64", "float64*")
    draw = shared_routine("sampling.sample_draws", "draw_variates", tables)
    draw(kind, values[0], values[1], instants, len(instants), replicates, lanes, key, np.empty(3 * WIDTH))
    return values[0, :, :count]


def resample_groups(
    log_weights: Floats, edges: NDArray[np.int64], uniforms: Floats
) -> tuple[NDArray[np.int64], Floats, Floats]:
    """The parents; and for each group between two `edges`, its log mean weight and its effective size."""
    tables = ("float64*", "int64*", "int64", "float64*", "int64*", "float64*")
    parents, found = np.zeros(len(log_weights) + 1, np.int64), np.empty((2, len(uniforms)))
    resample = shared_routine("jit.resampling", "resample_groups", tables)
    resample(np.append(log_weights, np.zeros(WIDTH)), edges, len(uniforms), uniforms.copy(), parents, found)
    return parents[:-1], found[0], found[1]


def cut_back() -> Routine:
    tables = ("float64*", "float64*", "float64*", "int64*", "float64*", "uint64*")
    return shared_routine("jit.cuts", "cut_back", (*tables, "int64", "uint64", *["int64"] * 3))


def judge_overdraws() -> Routine:
    tables = ("float64*", "float64*", "float64*", "float64*", "int64*", "float64*")
    return shared_routine("jit.cuts", "judge_overdraws", (*tables, "int64"))


def limit_flows() -> Routine:
    return shared_routine("jit.limits", "limit_flows", (*["float64*"] * 4, "int64*", "float64*", "int64"))


def solve_ode() -> Routine:
    return shared_routine("jit.ode_driver", "solve", ("int64*", *["float64*"] * 5, "int64*", "float64", "float64"))


def order_statistics(columns: Floats, ranks: NDArray[np.int64]) -> Floats:
    """As `np.sort(columns, axis=0)[ranks]`, for columns without NaN."""

    def flipped(bits: NDArray[np.int64]) -> NDArray[np.int64]:  # So that floats are in order as integers.
        return bits ^ (bits >> 63 & (2**63 - 1)) if bits.min() < 0 else bits

    count, keys = len(columns), flipped(columns.T.copy().view(np.int64))
    select = shared_routine("jit.selection", "select_rows", ("int64*", "int64", "int64", "int64*", "int64*"))
    wanted = np.searchsorted(np.sort(ranks), np.arange(count + 1))
    select(keys, len(keys), count, wanted, np.empty(count + 64 * 2**BUCKET_BITS, np.int64))
    return flipped(keys[:, ranks]).view(np.float64).T


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size].reshape(shape)


def run_blocks() -> Routine:
    replicates, buffers = ("float64*", "uint64*", "int64", "int64"), ("float64*", "uint64*", "uint32*", "int64")
    return shared_routine("jit.blocks", "run_blocks", ("int64", "int64*", *replicates, *buffers, "float64*", "int64"))
