"""Calls the kernel's vector functions and its sampler on NumPy arrays."""

import numpy as np

from seston.stochastic.jit import routines
from seston.stochastic.jit.compiler import compile_routine
from seston.stochastic.jit.sizes import BLOCK, WIDTH, WORD_ROWS

_SOURCE = """
from seston.stochastic.jit.elementary import *
from seston.stochastic.sampling.generators import *
from seston.stochastic.jit.lanes import *
def routine(given, found, length):
    for i in range(0, length, WIDTH):
        x = load(given, 0, i)
        store(found, 0, i, {})
    return 0
"""


def apply(formula, values, gives="float64"):
    """A formula of `x`."""
    given = np.resize(values, -(-len(values) // WIDTH) * WIDTH)
    found = np.zeros(len(given), gives)
    compile_routine(_SOURCE.format(formula), (f"{given.dtype}*", f"{gives}*", "int64"))(given, found, len(given))
    return found[: len(values)]


def uniform_of(bits):
    return (bits + 0.5) / 2.0**52


def sample(means, bits, normal_above=np.inf):
    """The sampler's counts at chosen 52-bit uniforms, which it finds in its scratch rows as if it had drawn them."""
    means, bits = np.broadcast_arrays(means, bits)
    rows = -(-len(bits) // BLOCK)
    table, padded = np.resize(means.astype(float), (rows, BLOCK)), np.resize(bits.astype(np.uint64), (rows, BLOCK))
    words = np.zeros((rows, WORD_ROWS, BLOCK), np.uint32)
    words[:, 0], words[:, 4], words[:, 8, ::2] = padded >> 20, (padded & 0xFFFFF) << 12, 1
    replicates, keys = np.zeros(BLOCK, np.uint64), np.zeros(rows, np.uint64)
    routines.draw_counts()(table, np.zeros(4 * BLOCK), words, replicates, keys, rows, BLOCK, 0, 0, normal_above)
    return table.ravel()[: len(bits)]
