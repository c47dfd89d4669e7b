"""Montague's regression on a two-level factorial with its centre point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from seston.arrays import Floats


def corners(factors: int) -> Floats:
    """[factor, corner], coded -1 and 1, with the first factor changing fastest."""
    return (np.arange(2**factors) >> np.arange(factors)[:, None] & 1) * 2.0 - 1


def regression(names: Sequence[str], at_corners: Floats, at_centre: float) -> dict[str, Any]:
    """The terms are orthogonal, so each explains its own share. As many enter as give the greatest overall F."""
    count, scale = len(at_corners), np.abs(at_corners - at_centre).max()
    effects = ((at_corners - at_centre) / scale).reshape((2,) * len(names))
    for axis in range(len(names)):  # Yates's method.
        low, high = np.split(effects, 2, axis)
        effects = np.concatenate([high + low, high - low], axis) / 2
    effects = effects.ravel()
    terms = 1 + np.argsort(-np.abs(effects[1:]), kind="stable")
    squares, entered = count * effects[terms] ** 2, np.arange(1, count)
    curvature = effects[0] ** 2 * count / (count + 1)
    total = squares.sum() + curvature
    # The rest is summed from its own parts, since a difference would be rounding where the fit is perfect.
    rest = np.append(squares[:0:-1].cumsum()[::-1], 0) + curvature
    mean_square = np.maximum(rest, 1e-24 * total) / (count - entered)
    overall = squares.cumsum() / entered / mean_square
    best = int(np.argmax(overall))
    freedom, ratios = count - 1 - best, squares / mean_square[best]
    return {
        "effects": [
            {
                "term": "*".join(name for bit, name in enumerate(names) if term >> bit & 1),
                "percent_explained": float(100 * squares[rank] / total),
                "sign": int(np.sign(effects[term])),
                "effect": float(effects[term] * scale),
                "F": float(ratios[rank]),
                "p": float(special.fdtrc(1, freedom, ratios[rank])),
                "entered": rank <= best,
            }
            for rank, term in enumerate(terms.tolist())
        ],
        "overall_F": float(overall[best]),
        "overall_p": float(special.fdtrc(best + 1, freedom, overall[best])),
        "percent_curvature": float(100 * curvature / total),
    }
