"""Finds order statistics by sorting only the buckets that hold them.

A whole sort took a fifth of the lake's run on AMD processors, where NumPy's is slow.
"""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from seston.stochastic.jit.lanes import Pointer, at
from seston.stochastic.jit.pipeline import compiled
from seston.stochastic.jit.sizes import BUCKET_BITS


@compiled
def _select(keys: Pointer, count: int, wanted: Pointer, spare: Pointer, ends: Pointer) -> int:
    """Sorts the keys into buckets by their leading bits, and does the same in each bucket that has a wanted rank."""
    low = high = keys[0]
    for n in range(count):
        low = min(low, keys[n])
        high = max(high, keys[n])
    if low == high:
        return 0
    bits = min(BUCKET_BITS, 64 - leading_zeros(count))
    shift = np.uint64(max(64 - leading_zeros(high - low) - bits, 0))
    buckets = np.int64(np.uint64(high - low) >> shift) + 1
    # A counting sort. Until the keys are dealt out, `ends` holds where each bucket begins.
    for bucket in range(buckets + 1):
        ends[bucket] = 0
    for n in range(count):
        spare[n] = keys[n]
        ends[np.int64(np.uint64(keys[n] - low) >> shift) + 1] += 1
    for bucket in range(buckets):
        ends[bucket + 1] += ends[bucket]
    for n in range(count):
        target = np.int64(np.uint64(spare[n] - low) >> shift)
        keys[ends[target]] = spare[n]
        ends[target] += 1
    first = 0
    for bucket in range(buckets):
        if wanted[ends[bucket]] > wanted[first]:
            _select(at(keys, 0, first), ends[bucket] - first, at(wanted, 0, first), spare, at(ends, 0, buckets))
        first = ends[bucket]
    return 0


def select_rows(table: Pointer, rows: int, count: int, wanted: Pointer, spare: Pointer) -> int:
    """Puts the wanted ranks of each row in their places. `wanted[n]` is how many of them are below n."""
    for row in range(rows):
        _select(at(table, 0, row * count), count, wanted, spare, at(spare, 0, count))
    return 0
