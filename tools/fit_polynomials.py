"""Prints the polynomial coefficients of `seston/stochastic/jit/coefficients.py`: Chebyshev fits in 60 digits."""

import mpmath as mp

mp.mp.dps = 60


def quantile_ratio(depth):
    """Gives the normal quantile of u over 2u - 1, at depth = -log(4u(1 - u))."""
    x = mp.sqrt(1 - mp.exp(-depth))
    return mp.sqrt(2) * mp.erfinv(x) / x


def exp_remainder(r):
    return (mp.expm1(r) - r) / r**2


def log_remainder(square):
    s = mp.sqrt(square)
    return 2 * (mp.atanh(s) - s) / s**3


HALF_LOG_2 = mp.log(2) / 2
ROOT_2 = mp.sqrt(2)

# Name, meaning, function, interval, number of terms, and the known terms that stand before the fitted ones.
FITS = [
    ("EXP", "exp(r) for |r| <= log(2) / 2", exp_remainder, (-HALF_LOG_2, HALF_LOG_2), 10, [1, 1]),
    ("EXP_SINGLE", "The same in single precision", exp_remainder, (-HALF_LOG_2, HALF_LOG_2), 4, [1, 1]),
    ("LOG", "log((1 + s) / (1 - s)) / s in powers of s²", log_remainder, (0, (3 - 2 * ROOT_2) ** 2), 7, [2]),
    ("LOG_SINGLE", "log(1 + f) / f for 1 + f from √½ to √2", lambda f: mp.log1p(f) / f,
     (ROOT_2 / 2 - 1, ROOT_2 - 1), 8, []),
    ("QUANTILE_CENTRE", "The normal quantile of u over 2u - 1, at depth -log(4u(1 - u)) = 3 + x <= 6",
     lambda x: quantile_ratio(3 + x), (-3, 3), 23, []),
    ("QUANTILE_TAIL", "The same at √depth = 4.25 + x, for depths of 6 to 36",
     lambda x: quantile_ratio((4.25 + x) ** 2), (-1.81, 1.75), 28, []),
    ("QUANTILE_SINGLE", "The same in single precision, at depth = 3.5 + x <= 7",
     lambda x: quantile_ratio(3.5 + x), (-3.5, 3.5), 10, []),
]  # fmt: skip


def print_fit(name, meaning, function, interval, terms, known):
    """Fits one polynomial, and prints its coefficients with its largest error."""
    fitted = mp.chebyfit(function, interval, terms)
    points = mp.linspace(interval[0] + 1e-9, interval[1], 200)
    error = max(abs(function(x) - mp.polyval(fitted, x)) for x in points)
    numbers = [repr(float(value)) for value in (*known, *reversed(fitted))]
    print(f"\n# {meaning}; the fit is within {float(error):.0e}.\n{name} = (")
    for first in range(0, len(numbers), 4):
        print("    " + ", ".join(numbers[first : first + 4]) + ",")
    print(")")


if __name__ == "__main__":
    print('"""Fitted polynomial coefficients, lowest power first. `tools/fit_polynomials.py` writes this file."""')
    print("\n# fmt: off")
    for fit in FITS:
        print_fit(*fit)
