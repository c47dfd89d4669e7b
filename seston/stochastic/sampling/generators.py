"""Random numbers on vectors. Each is a function of a stream's key and a counter, so none needs a history.

The counter is (replicate, step or group of four steps, part of the step, use).
"""

from seston.stochastic.jit.elementary import log_ordinary, normal_quantile
from seston.stochastic.jit.lanes import Pointer, Vector, at, double_of_bits, load, store, table_operations, word
from seston.stochastic.jit.pipeline import compiled, inlined
from seston.stochastic.jit.sizes import BLOCK, EVENT_BATCH, WIDE, WIDTH
from seston.stochastic.sampling.philox_constants import (
    INCREMENT_0,
    INCREMENT_1,
    LOW,
    MULTIPLIER_0,
    MULTIPLIER_1,
    ROUNDS,
)

_, _load_half, _store_half, _ = table_operations(WIDE // 2, BLOCK)
_, _load_one, _store_one, _ = table_operations(1, BLOCK)
TwoVectors = tuple[Vector, Vector]
# Where a process's scratch rows hold the first and the last bits of its uniforms, and their labels.
COARSE = 0
FINE = 4
LABELS = 8


@inlined
def philox(key: int, a: Vector, step: int, part: int, use: int) -> tuple[Vector, Vector, Vector, Vector]:
    """Gives the four words of Philox4x32-10 for the counter (a, step, part, use).

    Words sit in 64-bit lanes, where the vector multiplier wants them. Only the low half counts.
    """
    zeros = a & 0
    b = zeros | step
    c = zeros | part
    d = zeros | use
    for turn in range(ROUNDS):
        first = (a & LOW) * MULTIPLIER_0
        second = (c & LOW) * MULTIPLIER_1
        a = (second >> 32) ^ b ^ (key + turn * INCREMENT_0)
        c = (first >> 32) ^ d ^ ((key >> 32) + turn * INCREMENT_1)
        b = second
        d = first
    return a & LOW, b & LOW, c & LOW, d & LOW


@compiled
def _fill_words(words: Pointer, replicates: Pointer, key: int, group: int, part: int, use: int) -> None:
    """Fills four scratch rows of one wide vector, one row for each step of a group."""
    for i in range(0, WIDE, WIDE // 2):  # Philox's four words fill the registers quickly.
        a, b, c, d = philox(key, _load_half(replicates, 0, i), group, part, use)
        _store_half(words, 0, i, word(a))
        _store_half(words, 1, i, word(b))
        _store_half(words, 2, i, word(c))
        _store_half(words, 3, i, word(d))


@inlined
def refresh_words(words: Pointer, kind: int, replicates: Pointer, i: int, key: int, step: int, part: int) -> None:
    """Makes the scratch rows hold this step's words. One Philox call serves four steps, and a label says which."""
    label = at(words, LABELS, i + kind)
    if label[0] != step // 4 + 1 or label[1] != part:
        label[0] = step // 4 + 1
        label[1] = part
        _fill_words(at(words, kind, i), at(replicates, 0, i), key, step // 4, part, kind)


@compiled
def fine_word(words: Pointer, replicates: Pointer, i: int, lane: int, key: int, step: int, part: int) -> int:
    """Gives the last bits of one lane's uniform. Few lanes need them, so they are not found for the whole vector."""
    label = at(words, LABELS, i + FINE)
    held = at(words, FINE, i + lane)
    if label[0] != step // 4 + 1 or label[1] != part:
        four_words = philox(key, _load_one(replicates, 0, i + lane), step // 4, part, FINE)
        _store_one(held, step % 4, 0, word(four_words[step % 4]))
    return held[step % 4 * BLOCK]


@inlined
def uniform_of(bits: Vector) -> Vector:
    """Gives (k + ½) / 2⁵², where k is the top 52 of 64 bits. That is never 0 or 1, and 1 - u is exact."""
    return double_of_bits((bits >> 12) | (1023 << 52)) - (1 - 2.0**-53)


@inlined
def xoroshiro(state: TwoVectors) -> tuple[Vector, TwoVectors]:
    """Gives the output and the next state of xoroshiro128+ (Blackman and Vigna 2021).

    It serves the many events within a step. Its weak low bits go unused.
    """
    a, b = state
    mixed = a ^ b
    output = a + b
    next_a = (a << 24 | a >> 40) ^ mixed ^ (mixed << 16)
    next_b = mixed << 37 | mixed >> 27
    return output, (next_a, next_b)


@inlined
def _next_uniform(state: TwoVectors) -> tuple[Vector, TwoVectors]:
    bits, state = xoroshiro(state)
    return uniform_of(bits), state


def draw_events(table: Pointer, state: Pointer, replicates: Pointer, key: int, step: int, part: int, done: int) -> int:
    """Draws the random numbers of one vector's next batch of events.

    Each event gets a row of exponential waits, and a row of uniforms that pick the process.
    Two waits share a logarithm, the dearest part: -log(u₁u₂), split at a uniform point, is two independent ones.
    Apart from the model's loop, the generator keeps its state in registers.
    """
    if done:
        generator = load(state, 0, 0), load(state, 1, 0)
    else:
        a, b, c, d = philox(key, load(replicates, 0, 0), step, part, 0)
        generator = a << 32 | b, c << 32 | d
    for n in range(0, 2 * EVENT_BATCH * WIDTH, 4 * WIDTH):
        first, generator = _next_uniform(generator)
        second, generator = _next_uniform(generator)
        both = log_ordinary(first * second)
        for offset in (WIDTH, 3 * WIDTH):
            pick, generator = _next_uniform(generator)
            store(table, 0, n + offset, pick)
        split, generator = _next_uniform(generator)
        store(table, 0, n, both * -split)
        store(table, 0, n + 2 * WIDTH, both * (split - 1.0))
    store(state, 0, 0, generator[0])
    store(state, 1, 0, generator[1])
    return 0


def draw_normals(normals: Pointer, replicates: Pointer, lanes: int, key: int, step: int, part: int) -> int:
    """Fills a row with standard normal numbers."""
    for i in range(0, lanes, WIDTH):
        high, low, _, _ = philox(key, load(replicates, 0, i), step, part, 0)
        store(normals, 0, i, normal_quantile(uniform_of(high << 32 | low)))
    return 0
