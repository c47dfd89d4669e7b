"""Calls the kernel's vector functions and its sampler on NumPy arrays."""

import math

import numpy as np

from seston.stochastic.jit import routines
from seston.stochastic.jit.compiler import compile_routine
from seston.stochastic.jit.sizes import BLOCK, WIDTH, WORD_ROWS
from seston.stochastic.sampling.generators import COARSE, FINE, LABELS

_SOURCE = """
from seston.stochastic.jit.elementary import *
from seston.stochastic.sampling.generators import *
from seston.stochastic.jit.lanes import *
def routine(given, results, length):
    for i in range(0, length, WIDTH):
        x = load(given, 0, i)
        store(results, 0, i, {})
    return 0
"""


def apply(formula, values, gives="float64"):
    """Evaluates a formula of `x` in compiled code, for each of the values."""
    given = np.resize(values, math.ceil(len(values) / WIDTH) * WIDTH)
    results = np.zeros(len(given), gives)
    compile_routine(_SOURCE.format(formula), (f"{given.dtype}*", f"{gives}*", "int64"))(given, results, len(given))
    return results[: len(values)]


def uniform_of(bits):
    return (bits + 0.5) / 2.0**52


def sample(means, bits, normal_above=np.inf):
    """Gives the sampler's counts at chosen 52-bit uniforms, which it finds in its scratch rows as if drawn."""
    means, bits = np.broadcast_arrays(means, bits)
    rows = math.ceil(len(bits) / BLOCK)
    table = np.resize(means.astype(float), (rows, BLOCK))
    padded = np.resize(bits.astype(np.uint64), (rows, BLOCK))
    words = np.zeros((rows, WORD_ROWS, BLOCK), np.uint32)
    words[:, COARSE] = padded >> 20
    words[:, FINE] = (padded & 0xFFFFF) << 12
    words[:, LABELS, ::2] = 1  # The rows are those of the first four steps.
    replicates = np.zeros(BLOCK, np.uint64)
    keys = np.zeros(rows, np.uint64)
    routines.draw_counts()(table, np.zeros(4 * BLOCK), words, replicates, keys, rows, BLOCK, 0, 0, normal_above)
    return table.ravel()[: len(bits)]
