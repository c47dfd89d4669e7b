"""The operations of the expression language on NumPy arrays."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from seston.model.expressions.curves import Curve
from seston.model.expressions.operations import FUNCTIONS, OPERATORS
from seston.model.expressions.trees import Call, Tree, evaluate

# The functions that NumPy has under another name.
_RENAMED = {
    "pow": "power", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2",
    "min": "minimum", "max": "maximum", "round": "rint",
}  # fmt: skip
_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **OPERATORS,
    **{name: getattr(np, _RENAMED.get(name, name)) for name in FUNCTIONS},
    "/": np.divide,
    "not": np.logical_not,
    "and": lambda a, b: np.where(a, b, a),
    "or": lambda a, b: np.where(a, a, b),
    "if": np.where,
}


def on_arrays(operation: str | Curve) -> Callable[..., Any]:
    """Gives NumPy's function for an operation. Its last bit may depend on the processor."""
    return partial(_look_up, operation) if isinstance(operation, Curve) else _ON_ARRAYS[operation]


def _look_up(curve: Curve, x: Any) -> Any:
    if not curve.hold:
        return np.interp(x, curve.x, curve.y)
    point_before = np.maximum(np.searchsorted(curve.x, x, "right") - 1, 0)
    return np.where(np.isnan(x), x, np.take(curve.y, point_before))


def evaluate_arrays(tree: Tree, values: Mapping[str, Any]) -> Any:
    """Works out a tree on arrays, with the same bits as `evaluate` gives for each element.

    NumPy's own functions are not used, since they would depend on the processor.
    """
    if not isinstance(tree, Call):
        return values[tree] if isinstance(tree, str) else tree
    operation = tree.operation
    arguments = [evaluate_arrays(argument, values) for argument in tree.arguments]
    if not any(isinstance(argument, np.ndarray) for argument in arguments):
        return evaluate(Call(operation, tuple(arguments)), {})
    with np.errstate(all="ignore"):
        if operation in OPERATORS:
            return on_arrays(operation)(*arguments) * 1.0
        function = operation if isinstance(operation, Curve) else FUNCTIONS[operation]
        return np.frompyfunc(function, len(arguments), 1)(*arguments).astype(float)
