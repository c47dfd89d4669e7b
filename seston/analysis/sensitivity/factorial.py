"""Montague's regression on a two-level factorial with its centre point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from seston.arrays import Floats


def corners(factors: int) -> Floats:
    """Gives the corners as [factor, corner], coded -1 and 1, with the first factor changing fastest."""
    bits = np.arange(2**factors) >> np.arange(factors)[:, None] & 1
    return bits * 2.0 - 1


def _effects(responses: Floats, factors: int) -> Floats:
    """Gives the mean and each term's effect, by Yates's method. A term's number has a bit for each of its factors."""
    effects = responses.reshape((2,) * factors)
    for axis in range(factors):
        low, high = np.split(effects, 2, axis)
        effects = np.concatenate([high + low, high - low], axis) / 2
    return effects.ravel()


def regression(names: Sequence[str], at_corners: Floats, at_centre: float) -> dict[str, Any]:
    """Regresses the response on the terms. As many of them enter as give the greatest overall F.

    The terms are orthogonal, so each explains its own share.
    """
    count = len(at_corners)
    scale = np.abs(at_corners - at_centre).max()
    effects = _effects((at_corners - at_centre) / scale, len(names))
    terms = 1 + np.argsort(-np.abs(effects[1:]), kind="stable")
    squares = count * effects[terms] ** 2
    entered = np.arange(1, count)
    curvature = effects[0] ** 2 * count / (count + 1)
    total = squares.sum() + curvature
    # The rest is summed from its own parts, since a difference would be rounding where the fit is perfect.
    rest = np.append(squares[:0:-1].cumsum()[::-1], 0) + curvature
    mean_square = np.maximum(rest, 1e-24 * total) / (count - entered)
    overall = squares.cumsum() / entered / mean_square
    best = int(np.argmax(overall))
    freedom = count - 1 - best
    ratios = squares / mean_square[best]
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
