"""Elementary functions and the normal quantile on vectors, as polynomials. The C library would not vectorise."""

import math

from seston.stochastic.jit import coefficients as fitted
from seston.stochastic.jit.lanes import (
    Vector,
    bits_of_double,
    bits_of_single,
    double_of_bits,
    fabs,
    flags,
    floor,
    fma,
    from_libm,
    maximum,
    minimum,
    polynomial,
    single,
    single_of_bits,
    sqrt,
    where,
)
from seston.stochastic.jit.pipeline import inlined

LOG_2 = math.log(2)
# What log(2) has beyond its nearest double, and the same split for single precision.
LOG_2_REST = 2.3190468138462996e-17
LOG_2_SINGLE = 0.693359375
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
ROOT_HALF_BITS_SINGLE = 0x3F3504F3
# Adding this rounds a number to a whole one, and leaves that in the low bits.
ROUNDER = 1.5 * 2.0**52
ROUNDER_SINGLE = 1.5 * 2.0**23
# How far from the centre, as -log(4u(1 - u)), the two central polynomials reach.
CENTRE_DEPTH = 6.0
SINGLE_DEPTH = 7.0
# The first 40 bits of log(2), so that a product with any exponent is exact.
LOG_2_SHORT = math.floor(LOG_2 * 2**40) / 2**40
# Pi as a sum of three numbers.
PI_PARTS = (math.pi, 1.2246467991473532e-16, -2.9947698097183397e-33)
LARGEST_ANGLE = 1e12
# Taylor series, each without its first term.
SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(1, 11))
EXPM1 = tuple(1 / math.factorial(n) for n in range(2, 18))
ATANH = tuple(2 / (2 * n + 1) for n in range(1, 12))
# The C library takes the arguments that are seldom met.
_library_sin = from_libm("sin")
_library_cos = from_libm("cos")
_library_power = from_libm("pow")


@inlined
def exp(x: Vector) -> Vector:
    x = minimum(maximum(x, -750.0), 710.0)
    rounded = fma(x, 1 / LOG_2, ROUNDER)
    doublings = rounded - ROUNDER
    rest = fma(doublings, -LOG_2_REST, fma(doublings, -LOG_2, x))
    # The power of two comes as two factors, so that results under- and overflow as they should.
    exponents = bits_of_double(rounded) + 2 * 1023
    half = exponents >> 1
    return polynomial(rest, fitted.EXP) * double_of_bits(half << 52) * double_of_bits((exponents - half) << 52)


@inlined
def exp_single(x: Vector) -> Vector:
    """Gives the exponential in single precision, for |x| < 80."""
    rounded = fma(x, 1 / LOG_2, ROUNDER_SINGLE)
    doublings = rounded - ROUNDER_SINGLE
    rest = fma(doublings, LOG_2_SINGLE - LOG_2, fma(doublings, -LOG_2_SINGLE, x))
    factor = polynomial(rest, fitted.EXP_SINGLE)
    return single_of_bits(bits_of_single(factor) + (bits_of_single(rounded) << 23))


@inlined
def _split(x: Vector) -> tuple[Vector, Vector]:
    """Splits a number into an exponent of two, and a factor between the roots of a half and of two."""
    shifted = bits_of_double(x) + ((1023 << 52) - ROOT_HALF_BITS)
    doublings = double_of_bits((shifted >> 52) | (1075 << 52)) - (2.0**52 + 1023)
    mantissa = double_of_bits((shifted & (2**52 - 1)) + ROOT_HALF_BITS)
    return doublings, mantissa


@inlined
def log_ordinary(x: Vector) -> Vector:
    """Gives the logarithm of a number that is positive, finite and not subnormal."""
    doublings, mantissa = _split(x)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(doublings, LOG_2, ratio * polynomial(ratio * ratio, fitted.LOG))


@inlined
def log(x: Vector) -> Vector:
    tiny = x < 2.0**-1022
    result = log_ordinary(where(tiny, x * 2.0**54, x)) - where(tiny, 54 * LOG_2, 0.0)
    return where(x > 0.0, where(x < math.inf, result, x), where(x == 0.0, -math.inf, math.nan))


@inlined
def _sine_beyond(x: Vector, half_turns: Vector, odd: Vector) -> Vector:
    """Gives the sine of what `x` has beyond some multiples of pi. The sign turns where the low bit of `odd` is set."""
    rest = fma(half_turns, -PI_PARTS[2], fma(half_turns, -PI_PARTS[1], fma(half_turns, -PI_PARTS[0], x)))
    square = rest * rest
    sine = fma(rest * square, polynomial(square, SINE), rest)
    return double_of_bits(bits_of_double(sine) ^ (odd << 63))


@inlined
def sin(x: Vector) -> Vector:
    rounded = fma(x, 1 / math.pi, ROUNDER)
    result = _sine_beyond(x, rounded - ROUNDER, bits_of_double(rounded))
    far = fabs(x) > LARGEST_ANGLE
    if flags(far):
        return where(far, _library_sin(x), result)
    return result


@inlined
def cos(x: Vector) -> Vector:
    rounded = fma(x, 1 / math.pi, 0.5) + ROUNDER
    result = _sine_beyond(x, rounded - ROUNDER - 0.5, bits_of_double(rounded))
    far = fabs(x) > LARGEST_ANGLE
    if flags(far):
        return where(far, _library_cos(x), result)
    return result


@inlined
def tanh(x: Vector) -> Vector:
    size = fabs(x)
    # exp(2|x|) - 1, from a series where the subtraction would lose digits.
    series = fma(4.0 * size * size, polynomial(2.0 * size, EXPM1), 2.0 * size)
    expm1 = where(size < 0.35, series, exp(2.0 * minimum(size, 20.0)) - 1.0)
    magnitude = expm1 / (expm1 + 2.0)
    sign_bit = bits_of_double(x) >> 63 << 63
    return double_of_bits(bits_of_double(magnitude) | sign_bit)


@inlined
def power(x: Vector, y: Vector) -> Vector:
    """Gives exp(y log x). The logarithm and the product are each a sum of two numbers, since exp magnifies errors."""
    doublings, mantissa = _split(x)
    below = mantissa - 1.0
    above = mantissa + 1.0
    ratio = below / above
    # What the rounding of the sum and of the division have lost.
    lost = (fma(-ratio, above, below) - ratio * (mantissa - (above - 1.0))) * fma(ratio, -0.5, 0.5)
    square = ratio * ratio
    whole = doublings * LOG_2_SHORT
    high = fma(ratio, 2.0, whole)
    low = fma(ratio, 2.0, whole - high) + fma(doublings, LOG_2 - LOG_2_SHORT + LOG_2_REST, 2.0 * lost * (1.0 + square))
    low = fma(ratio * square, polynomial(square, ATANH), low)
    logarithm = high + low
    product = y * logarithm
    rough = exp(product)
    product_error = fma(y, low - (logarithm - high), fma(y, logarithm, -product))
    result = fma(rough, product_error, rough)
    zero = (x == 0.0) & (y > 0.0)
    ordinary = (x >= 2.0**-1022) & (x < math.inf) & (fabs(product) < 700.0)
    unusual = ~(zero | ordinary)
    result = where(zero, 0.0, result)
    if flags(unusual):
        return where(unusual, _library_power(x, y), result)
    return result


@inlined
def normal_quantile(uniform: Vector) -> Vector:
    """Gives the standard normal quantile of uniforms from 2⁻⁵³ to 1 - 2⁻⁵³.

    In terms of the depth, one polynomial serves 99.9 % of draws, so that most vectors skip the tail.
    """
    centred = fma(uniform, 2.0, -1.0)
    depth = -log_ordinary(fma(centred, -centred, 1.0))
    ratio = polynomial(depth - 3.0, fitted.QUANTILE_CENTRE)
    in_tail = depth > CENTRE_DEPTH
    if flags(in_tail):
        ratio = where(in_tail, polynomial(sqrt(depth) - 4.25, fitted.QUANTILE_TAIL), ratio)
    return ratio * centred


@inlined
def normal_quantile_single(coarse: Vector) -> tuple[Vector, Vector]:
    """Gives the normal quantile from a uniform's first 32 bits, and the lanes that are too far in the tail for it."""
    # As signed integers these are u - ½ and, for its relative precision in the tails, u or u - 1.
    centred = single(coarse ^ 2**31) * 2.0**-31
    from_edge = fma(single(coarse), 2.0**-30, 2.0**-31)
    from_edge = single_of_bits(bits_of_single(from_edge) & (2**31 - 1))
    product = from_edge * fma(from_edge, -0.25, 1.0)
    shifted = bits_of_single(product) + ((127 << 23) - ROOT_HALF_BITS_SINGLE)
    excess = single_of_bits((shifted & (2**23 - 1)) + ROOT_HALF_BITS_SINGLE) - 1.0
    doublings = single((shifted >> 23) - 127)
    offset = fma(-excess, polynomial(excess, fitted.LOG_SINGLE), fma(doublings, -LOG_2, -3.5))
    return polynomial(offset, fitted.QUANTILE_SINGLE) * centred, offset > SINGLE_DEPTH - 3.5


@inlined
def divide_down(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """Does what Python's `divmod` does. The rounded quotient can be one too high; the exact remainder shows when."""
    quotient = floor(a / b)
    quotient = where(fma(-quotient, b, a) / b < 0.0, quotient - 1.0, quotient)
    return quotient, fma(-quotient, b, a)
