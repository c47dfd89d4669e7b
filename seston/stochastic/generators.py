"""Random numbers on vectors. Each is a function of a stream's key and a counter, so none needs a history.

The counter is (replicate, step or group of four steps, part of the step, use).
"""

from seston.stochastic.elementary import normal_quantile
from seston.stochastic.lanes import Pointer, Vector, double_of_bits, inlined, load, long, store
from seston.stochastic.sizes import WIDTH
from seston.stochastic.streams import INCREMENT_0, INCREMENT_1, LOW, MULTIPLIER_0, MULTIPLIER_1, ROUNDS

FourVectors = tuple[Vector, Vector, Vector, Vector]


@inlined
def philox(key: int, a: Vector, step: int, part: int, use: int) -> FourVectors:
    """Philox4x32-10. Words sit in 64-bit lanes, where the vector multiplier wants them; only the low half counts."""
    b, c, d = long(step), long(part), long(use)
    for turn in range(ROUNDS):
        first, second = (a & LOW) * MULTIPLIER_0, (c & LOW) * MULTIPLIER_1
        a = (second >> 32) ^ b ^ (key + turn * INCREMENT_0)
        c = (first >> 32) ^ d ^ ((key >> 32) + turn * INCREMENT_1)
        b, d = second, first
    return a & LOW, b & LOW, c & LOW, d & LOW


@inlined
def uniform_of(bits: Vector) -> Vector:
    """(k + ½) / 2⁵² from the top 52 of 64 bits: never 0 or 1, and 1 - u is exact."""
    return double_of_bits((bits >> 12) | (1023 << 52)) - (1 - 2.0**-53)


@inlined
def seed_xoshiro(key: int, replicates: Vector, step: int, part: int) -> FourVectors:
    a, b, c, d = philox(key, replicates, step, part, 0)
    e, f, g, h = philox(key, replicates, step, part, 1)
    return a << 32 | b, c << 32 | d, e << 32 | f, g << 32 | h


@inlined
def xoshiro(state: FourVectors) -> tuple[Vector, FourVectors]:
    """xoshiro256++ (Blackman and Vigna 2021): a third of Philox's cost, for the many events within a step."""
    a, b, c, d = state
    total = a + d
    c, d = c ^ a, d ^ b
    return (total << 23 | total >> 41) + a, (a ^ d, b ^ c, c ^ (b << 17), d << 45 | d >> 19)


def draw_normals(normals: Pointer, replicates: Pointer, lanes: int, key: int, step: int, part: int) -> int:
    for i in range(0, lanes, WIDTH):
        high, low, _, _ = philox(key, load(replicates, 0, i), step, part, 0)
        store(normals, 0, i, normal_quantile(uniform_of(high << 32 | low)))
    return 0
