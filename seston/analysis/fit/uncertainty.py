"""Writes a fit's uncertainty into its model, as distributions."""

from collections.abc import Collection, Mapping

import numpy as np

from seston.arrays import Floats
from seston.model.definition import Model, flat_name
from seston.model.reading.document import Document


def with_distributions(
    model: Model,
    best: Mapping[str, float],
    covariance: Floats,
    bounds: Mapping[str, tuple[float, float]],
    held: Collection[str],
) -> Document:
    """Each parameter is drawn given those before it, which keeps their correlations.

    A draw that later ones depend on has a parameter of its own, so that setting a fitted one moves no other.
    """
    free = np.array([name not in held for name in best])
    names, covariance = [name for name in best if name not in held], covariance[np.ix_(free, free)]
    sd = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    root = np.linalg.cholesky(covariance / np.outer(sd, sd) + 1e-12 * np.eye(len(sd)))
    slopes = -np.diag(root)[:, None] * np.linalg.inv(root) * np.outer(sd, 1 / sd)
    draws = {name: _new_name(model, f"{flat_name(name)}_draw") for name in names[:-1]}
    entries: dict[str, dict[str, object]] = {name: {"value": best[name], "distribution": None} for name in held}
    for n, name in enumerate(names):
        pulls = "".join(f" + {slopes[n, k]:.9g} * ({draws[o]} - {best[o]!r})" for k, o in enumerate(names[:n]))
        law = "truncated_normal({!r}{}, {:.6g}, {!r}, {!r})".format(
            best[name], pulls, sd[n] * root[n, n], *bounds[name]
        )
        if name in draws:
            entries[draws[name]] = {"value": best[name], "distribution": law}
            law = f"normal({draws[name]}, 0)"
        entries[name] = {"value": best[name], "distribution": law}
    document = model.document
    for name, entry in entries.items():
        document = document.with_setting(("parameters", name), entry, "--fit")
    return document


def _new_name(model: Model, wish: str) -> str:
    while wish in (*model.uses, *model.states, *model.outcomes, *model.processes, *model.dimensions):
        wish += "_"
    return wish
