"""The routines that are compiled once for all models, and the arrays that compiled code works on."""

import math

import numpy as np
from numpy.typing import NDArray

from seston.model.series import Floats
from seston.stochastic.compiler import Routine, shared_routine
from seston.stochastic.layout import Layout
from seston.stochastic.sizes import BLOCK, BUCKET_BITS


def draw_counts() -> Routine:
    tables = ("float64*", "float64*", "uint32*", "uint64*", "uint64*")
    return shared_routine("poisson", "draw_counts", (*tables, *["int64"] * 4, "float64"))


def draw_normals() -> Routine:
    return shared_routine("generators", "draw_normals", ("float64*", "uint64*", "int64", "uint64", "int64", "int64"))


def draw_events() -> Routine:
    return shared_routine("generators", "draw_events", ("float64*", "uint64*", "uint64*", "uint64", *["int64"] * 3))


def sort_lanes() -> Routine:
    arguments = ("float64*", "int64", "uint64*", "float64*", "int64", "float64*", "float64")
    return shared_routine("sorting", "sort_lanes", arguments)


def draw_binomials() -> Routine:
    return shared_routine("binomial", "draw_binomials", (*["float64*"] * 5, "uint64*", "uint64"))


def cut_back() -> Routine:
    tables = ("float64*", "float64*", "float64*", "int64*", "float64*", "uint64*")
    return shared_routine("cuts", "cut_back", (*tables, "int64", "uint64", "int64", "int64"))


def order_statistics(columns: Floats, ranks: NDArray[np.int64]) -> Floats:
    """As `np.sort(columns, axis=0)[ranks]`, for columns without NaN."""

    def flipped(bits: NDArray[np.int64]) -> NDArray[np.int64]:  # So that floats are in order as integers.
        return bits ^ (bits >> 63 & (2**63 - 1)) if bits.min() < 0 else bits

    count, keys = len(columns), flipped(columns.T.copy().view(np.int64))
    select = shared_routine("selection", "select_rows", ("int64*", "int64", "int64", "int64*", "int64*"))
    wanted = np.searchsorted(np.sort(ranks), np.arange(count + 1))
    select(keys, len(keys), count, wanted, np.empty(count + 64 * 2**BUCKET_BITS, np.int64))
    return flipped(keys[:, ranks]).view(np.float64).T


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size].reshape(shape)


def new_block(layout: Layout) -> Floats:
    block = aligned(len(layout.rows), BLOCK)
    for row, value in layout.literals.items():
        block[row] = value
    return block


def new_work(layout: Layout) -> Floats:
    """Scratch space for the routines above."""
    return aligned(4 * BLOCK + 6 * max(len(layout.model.states), len(layout.processes), len(layout.pulses)))
