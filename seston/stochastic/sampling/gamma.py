"""Gamma numbers, by the method of Marsaglia and Tsang (2000)."""

from seston.stochastic.jit.elementary import exp, log_ordinary, normal_quantile
from seston.stochastic.jit.lanes import Pointer, Vector, double, flags, load, maximum, sqrt, store, where
from seston.stochastic.jit.pipeline import inlined
from seston.stochastic.jit.sizes import WIDTH
from seston.stochastic.sampling.generators import philox, uniform_of

# Past this shape, a rejection is less likely than the rounding of its test would make it.
ALWAYS_ACCEPTED = 1e9


@inlined
def gamma_factor(variance: Vector, replicates: Vector, key: int, step: int, part: int) -> Vector:
    """Draws a gamma number with a mean of one. It is exactly one where the variance is not positive and finite."""
    varies = (variance > 1e-40) & (variance < 1e300)
    variance = where(varies, variance, 1.0)
    # A shape below one is raised by one, and a power of a uniform takes it down again.
    lifted = variance > 1.0
    centre = 1.0 / variance + where(lifted, 2 / 3, -1 / 3)
    spread = 1.0 / sqrt(9.0 * centre)
    factor = double(-1.0)  # It is negative until a draw is accepted.
    for attempt in range(100):
        a, b, c, d = philox(key, replicates, step, part, attempt)
        z = normal_quantile(uniform_of(a << 32 | b))
        root = 1.0 + spread * z
        cube = maximum(root * root * root, 1e-300)
        limit = 0.5 * z * z + centre * (1.0 - cube + log_ordinary(cube))
        accepted = (log_ordinary(uniform_of(c << 32 | 2**31)) < limit) | (centre > ALWAYS_ACCEPTED)
        value = centre * cube * variance
        if flags(lifted):
            value = where(lifted, value * exp(log_ordinary(uniform_of(d << 32 | 2**31)) * variance), value)
        factor = where((factor < 0.0) & accepted, value, factor)
        if not flags(factor < 0.0):
            break
    return where(varies, factor, 1.0)


def draw_factors(variances: Pointer, replicates: Pointer, lanes: int, key: int, step: int, part: int) -> int:
    """Replaces a row of variances by the factors that white noise gives a rate in one step."""
    for i in range(0, lanes, WIDTH):
        store(variances, 0, i, gamma_factor(load(variances, 0, i), load(replicates, 0, i), key, step, part))
    return 0
