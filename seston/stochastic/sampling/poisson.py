"""Poisson counts by inversion: each count is the quantile of one 52-bit uniform.

Three tiers find it, and each answers only where its error bound leaves no doubt. So the count is the same
whichever tier finds it, and the choice may depend on a lane's neighbours.

1. Single precision, from the uniform's first 32 bits: summed terms for small means, else the expansion.
2. The expansion in double precision, from all 52 bits. The first tier's doubtful lanes are packed together for it.
3. The distribution function itself, one lane at a time.

The expansion is that of Giles (2016), "Algorithm 955". Above `normal_above` it is cut short to the rounded
normal approximation.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from seston.stochastic.jit.elementary import exp_single, normal_quantile, normal_quantile_single
from seston.stochastic.jit.lanes import (
    Pointer,
    Vector,
    at,
    bits_of_single,
    double,
    flags,
    floor,
    fma,
    long,
    maximum,
    minimum,
    single,
    single_of_bits,
    sqrt,
    table_operations,
    where,
)
from seston.stochastic.jit.pipeline import compiled, inlined
from seston.stochastic.jit.sizes import BLOCK, WIDE, WORD_ROWS
from seston.stochastic.sampling.exact_quantile import exact_quantile
from seston.stochastic.sampling.generators import COARSE, FINE, fine_word, refresh_words, uniform_of

_, load, store, _ = table_operations(WIDE, BLOCK)
# Double precision takes a vector in two parts.
PART = WIDE // 2
_, load_part, store_part, _ = table_operations(PART, BLOCK)

# These three limits of the mean are fitted for speed, and change no count. Terms may be summed up to this one.
SUMMED_UP_TO = 32.0
# From this one on, the expansion is seldom in doubt.
EXPANDED_FROM = 22.0
# Above this one, single precision is in doubt too often.
SINGLE_UP_TO = 3e8
# Past this mean, the expansion's error is below a uniform's last bit, and nothing is left to check.
CHECKED_BELOW = 1e11
# Bounds on rounding, each above the worst that the tests find: in the summed probability,
# and in the count for each unit of √mean in single and in double precision.
SUM_ERROR = 8e-6
SINGLE_ERROR = 3e-6
DOUBLE_ERROR = 1e-14

RECIPROCALS = (1 / np.arange(1, 121)).astype(np.float32)
# The rows of the queue of doubtful lanes.
MEAN, UNIFORM, PLACE, GUESS = range(4)


@inlined
def _summed(mean: Vector, coarse: Vector) -> tuple[Vector, Vector]:
    """Adds up the distribution until every lane has passed its uniform. Gives counts, and where in doubt.

    Read as unsigned integers, negative numbers are the largest, so the least is the first sum to have passed.
    """
    term = exp_single(-mean)
    excess = term + fma(single(coarse >> 1), -(2.0**-31), SUM_ERROR)
    first_past = bits_of_single(excess)
    count = coarse & 0
    terms = 0
    while flags(excess < 0.0) and terms < len(RECIPROCALS):
        for _ in range(3):  # Fewer branches.
            count = count + (bits_of_single(excess) >> 31)
            # The small addend keeps terms from becoming subnormal, which some processors are slow at.
            term = fma(term, mean * RECIPROCALS[terms], 1e-30)
            excess = excess + term
            first_past = minimum(first_past, bits_of_single(excess))
            terms += 1
    return double(count), single_of_bits(first_past) < 2 * SUM_ERROR


@inlined
def _expanded(
    root: Vector, inverse: Vector, fraction: Vector, z: Vector, error: float, mean: Vector, normal_above: float
) -> tuple[Vector, Vector]:
    """Gives the count less the mean's whole part, which is added last to keep the digits, and the lanes in doubt.

    `root` is √mean, `inverse` is its reciprocal, and `fraction` is what the mean has beyond its whole part.
    """
    square = z * z
    skew = fma(z * inverse, fma(square, -1 / 72, -1 / 36), fma(square, 1 / 6, 1 / 3))
    bound = fma(fma(square, 1 / 160, 1 / 80), square, 1 / 40) * (inverse * inverse)
    if normal_above < np.inf:
        skew = where(mean > normal_above, 0.5, skew)
        bound = where(mean > normal_above, error, bound)
    value = fma(root, z, fraction + skew)
    bound = fma(root, error, bound)
    count = floor(value + bound)
    return count, value - bound < count


@inlined
def _in_single(mean: Vector, rough: Vector, coarse: Vector, normal_above: float) -> tuple[Vector, Vector]:
    """Gives the expansion's counts, and the lanes in doubt. `rough` is the mean in single precision."""
    whole = floor(mean)
    root = sqrt(rough)
    z, in_tail = normal_quantile_single(coarse)
    offset, doubt = _expanded(root, 1.0 / root, single(mean - whole), z, SINGLE_ERROR, mean, normal_above)
    return whole + double(offset), doubt | in_tail | (rough + offset < 11.0)


@compiled
def _in_double(counts: Pointer, mean: Vector, uniform: Vector, normal_above: float) -> int:
    """Stores a vector of counts, and gives the lanes in doubt."""
    whole = floor(mean)
    root = sqrt(mean)
    inverse = double(1.0 / single(root))  # It only scales small terms, and the divider is the busiest unit here.
    offset, doubt = _expanded(root, inverse, mean - whole, normal_quantile(uniform), DOUBLE_ERROR, mean, normal_above)
    count = whole + offset
    store_part(counts, 0, 0, where(mean > 0.0, maximum(count, 0.0), 0.0))
    if not flags(mean < CHECKED_BELOW):
        return 0
    unsure = doubt | (count < 10.0) | (mean < 4.0)
    return flags(unsure & (mean > 0.0) & (mean <= min(normal_above, CHECKED_BELOW)))


@compiled
def _empty_queue(table: Pointer, queue: Pointer, waiting: int, normal_above: float) -> None:
    """Finds the counts of the lanes that wait in the queue, by the second tier or else by the third."""
    for first in range(0, waiting, PART):
        part = at(queue, 0, first)
        doubt = _in_double(at(part, GUESS, 0), load_part(part, MEAN, 0), load_part(part, UNIFORM, 0), normal_above)
        for lane in range(min(PART, waiting - first)):
            count = part[GUESS * BLOCK + lane]
            mean = part[MEAN * BLOCK + lane]
            if doubt >> lane & 1:
                uniform = part[UNIFORM * BLOCK + lane]
                guess = count if mean >= 4 else 0.0
                count = exact_quantile(uniform, mean, np.inf, guess)
            table[int(part[PLACE * BLOCK + lane])] = count


def draw_counts(
    table: Pointer,
    queue: Pointer,
    scratch: Pointer,
    replicates: Pointer,
    keys: Pointer,
    processes: int,
    lanes: int,
    step: int,
    part: int,
    normal_above: float,
) -> int:
    """Replaces each row of means in the table, which are finite and not negative, by counts."""
    waiting = 0
    # A little lower, so that no mean above `normal_above` is rounded down into the sums.
    summed_up_to = min(SUMMED_UP_TO, normal_above * (1 - 1e-6))
    for process in range(processes):
        words = at(scratch, process * WORD_ROWS, 0)
        key = keys[process]
        for i in range(0, lanes, WIDE):
            mean = load(table, process, i)
            rough = single(mean)
            if not flags(rough > 0.0):  # As at night, or after an extinction.
                store(table, process, i, 0.0)
                continue
            refresh_words(words, COARSE, replicates, i, key, step, part)
            coarse = at(words, COARSE + step % 4, i)
            fine = at(words, FINE + step % 4, i)
            # The counts overwrite the means, which doubtful lanes will need. The row of guesses is free until then.
            store(queue, GUESS, 0, mean)
            if flags(rough > SINGLE_UP_TO):
                refresh_words(words, FINE, replicates, i, key, step, part)
                doubtful = 0
                for n in range(0, WIDE, PART):
                    uniform = uniform_of(long(load_part(coarse, 0, n)) << 32 | long(load_part(fine, 0, n)))
                    means = at(table, process, i + n)
                    doubtful |= _in_double(means, load_part(means, 0, 0), uniform, normal_above) << n
            else:
                large = rough > summed_up_to
                if flags(large):
                    count, doubt = _in_single(mean, rough, load(coarse, 0, 0), normal_above)
                    doubtful = flags(doubt)
                    if flags(rough <= min(EXPANDED_FROM, summed_up_to)):
                        summed, unsure = _summed(where(large, 0.0, rough), load(coarse, 0, 0))
                        count = where(large, count, summed)
                        doubtful = (doubtful & flags(large)) | (flags(unsure) & ~flags(large))
                else:
                    count, doubt = _summed(rough, load(coarse, 0, 0))
                    doubtful = flags(doubt)
                store(table, process, i, count)
            # Each doubtful lane joins the queue, with all 52 bits of its uniform.
            while doubtful:
                lane = trailing_zeros(doubtful)
                doubtful &= doubtful - 1
                queue[MEAN * BLOCK + waiting] = queue[GUESS * BLOCK + lane]
                last_bits = fine_word(words, replicates, i, lane, key, step, part)
                queue[UNIFORM * BLOCK + waiting] = (coarse[lane] * 2.0**20 + (last_bits >> 12) + 0.5) * 2.0**-52
                queue[PLACE * BLOCK + waiting] = process * BLOCK + i + lane
                waiting += 1
            if waiting > BLOCK - WIDE:
                _empty_queue(table, queue, waiting, normal_above)
                waiting = 0
    _empty_queue(table, queue, waiting, normal_above)
    return 0
