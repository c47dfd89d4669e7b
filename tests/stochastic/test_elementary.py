import mpmath
import numpy as np
import pytest
from scipy import special
from vectors import apply, uniform_of

from seston.stochastic.sampling import poisson


def worst_ulps(results, arguments, function):
    with mpmath.workdps(50):
        errors = [abs(mpmath.mpf(y) - function(mpmath.mpf(x))) for x, y in zip(arguments, results, strict=True)]
    return (np.array(errors, float) / np.spacing(np.abs(results))).max()


def test_exp_is_within_one_ulp():
    x = np.random.default_rng(1).uniform(-1, 1, 6000) * np.resize([1e-3, 1, 30, 709], 6000)
    assert worst_ulps(apply("exp(x)", x), x, mpmath.exp) <= 1


def test_log_is_within_three_ulps():
    x = np.exp(np.random.default_rng(2).uniform(-1, 1, 6000) * np.resize([1e-6, 1, 30, 709], 6000))
    x = np.append(x, [5e-324, 1e-310])
    assert worst_ulps(apply("log(x)", x), x, mpmath.log) <= 3


@pytest.mark.parametrize(("name", "ulps"), [("sin", 2), ("cos", 2), ("tanh", 3)])
def test_sin_cos_and_tanh_are_within_their_ulps(name, ulps):
    x = np.random.default_rng(6).uniform(-1, 1, 6000) * np.resize([1e-9, 0.5, 2, 30, 1e6, 1e12], 6000)
    x = np.concatenate([x, np.arange(1, 300) * np.pi / 2, [1e13, 1e300]])
    assert worst_ulps(apply(f"{name}(x)", x), x, getattr(mpmath, name)) <= ulps
    special = np.array([np.inf, -np.inf, np.nan, 0])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(apply(f"{name}(x)", special), getattr(np, name)(special))


def exponents_up_to(reach):
    return np.random.default_rng(7).uniform(-reach, reach, 3000) * np.resize([1, 0.01], 3000)


@pytest.mark.parametrize(("base", "reach"), [(1.07, 1000), (1.4, 50)])
def test_power_is_within_two_ulps_over_its_exponent(base, reach):
    x = exponents_up_to(reach)
    assert worst_ulps(apply(f"power(double({base}), x)", x), x, lambda exponent: mpmath.mpf(base) ** exponent) <= 2


@pytest.mark.parametrize(("exponent", "reach"), [(0.75, 700), (-31.3, 20)])
def test_power_is_within_two_ulps_over_its_base(exponent, reach):
    x = apply("exp(x)", exponents_up_to(reach))
    assert worst_ulps(apply(f"power(x, double({exponent}))", x), x, lambda base: base ** mpmath.mpf(exponent)) <= 2


@pytest.mark.parametrize("exponent", [0.75, -2.5, 5.0, 0.0])
def test_unusual_powers_are_numpys(exponent):
    x = np.array([np.inf, -np.inf, np.nan, 0, -2, 1, 1e-320, 1e300, 1e-300])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply(f"power(x, double({exponent}))", x), x**exponent, rtol=5e-16)


@pytest.mark.parametrize(("name", "more"), [("exp", [800, 1e300, -745]), ("log", [1, -1])])
def test_special_values_are_numpys(name, more):
    x = np.array([np.inf, -np.inf, np.nan, 0, -0.0, -800, -1e300, *more])
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(apply(f"{name}(x)", x), getattr(np, name)(x))


def test_the_normal_quantile_is_within_eight_ulps():
    bits = np.floor(2 ** np.random.default_rng(3).uniform(0, 52, 1000))
    bits = np.concatenate([[0], bits, 2**52 - 1 - bits, np.random.default_rng(4).integers(2**52, size=1000)])
    u = uniform_of(bits)
    assert worst_ulps(apply("normal_quantile(x)", u), u, lambda u: mpmath.sqrt(2) * mpmath.erfinv(2 * u - 1)) <= 8


def test_the_single_precision_quantile_keeps_within_the_samplers_bound():
    coarse = np.random.default_rng(5).integers(2**32, size=2_000_000).astype(np.uint32)
    z = apply("where(normal_quantile_single(x)[1], 99.0, double(normal_quantile_single(x)[0]))", coarse)
    used = z < 99
    assert used.mean() > 0.999
    for rest in (0.0, 1.0):  # Whatever the uniform's other bits are.
        assert np.abs(z - special.ndtri((coarse + rest) / 2**32))[used].max() < poisson.SINGLE_ERROR * 0.75


def test_floor_division_is_pythons():
    x = np.round(np.random.default_rng(6).uniform(-50, 50, 5000), 1)
    for index, expected in enumerate(np.divmod(x, 0.1)):
        np.testing.assert_allclose(apply(f"divide_down(x, double(0.1))[{index}]", x), expected, atol=1e-16, rtol=0)
