"""The operators and functions of the expression language, and what each means for single numbers."""

import math
import operator
from collections.abc import Callable

import numpy as np


def _ieee(function: Callable[..., float], fallback: Callable[..., float]) -> Callable[..., float]:
    """Wraps a function of Python's, so that it gives infinity or NaN where it would raise, as the kernel does.

    NumPy alone would not do: its last bit depends on the processor's vector instructions.
    """

    def apply(*arguments: float) -> float:
        try:
            return function(*arguments)
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return fallback(*arguments)

    return apply


COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
OPERATORS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _ieee(operator.truediv, np.divide),
    "//": _ieee(operator.floordiv, np.floor_divide),
    "%": _ieee(operator.mod, np.mod),
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "negate": operator.neg,
    "not": operator.not_,
    "and": lambda a, b: a and b,
    "or": lambda a, b: a or b,
    "if": lambda condition, a, b: a if condition else b,
}

FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
    "sign": np.sign,
    "clip": lambda x, low, high: min(max(x, low), high),
    **{
        name: _ieee(getattr(math, name), getattr(np, name))
        for name in (
            *("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "pow"),
            *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
        )
    },
}

# All others take one argument; min and max take two or more.
ARGUMENT_COUNTS = {"pow": 2, "atan2": 2, "clip": 3}
SYNONYMS = {
    "ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2",
    "minimum": "min", "maximum": "max",
}  # fmt: skip
