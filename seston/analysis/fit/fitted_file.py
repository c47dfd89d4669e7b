"""Writes the fitted model, which has the fit's uncertainty as distributions."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from seston.analysis.calibrated_model import calibrated_document
from seston.analysis.filtering.problem import Problem
from seston.analysis.fit.bounds import Box
from seston.analysis.fit.findings import Identifiability
from seston.analysis.fit.solution import Solution
from seston.arrays import Floats
from seston.ensembles.planning.options import Options
from seston.messages import option, worded
from seston.model.definition import Model
from seston.model.entries import flat_name
from seston.model.study import study_text


def fitted_text(
    base: Model,
    problem: Problem,
    options: Options,
    log: bool,
    entries: Mapping[str, Mapping[str, object]],
    identifiability: Identifiability,
    output: Path,
) -> str:
    """Gives the text of a file that extends the model with these entries, and keeps the options of the fit."""
    samples = problem.samples
    doubts = dict.fromkeys(identifiability["on_bound"], "on_bound")
    doubts |= dict.fromkeys(identifiability["unconstrained"], "unconstrained")
    doubts |= dict.fromkeys(identifiability["held"], "held")
    document = calibrated_document("fit", base, problem, options, {"log": bool(log)}, entries, doubts)
    comment = f"Fitted by Seston to {len(samples)} observations of {', '.join(samples.columns)}."
    if problem.plan.simulation.initial:
        comment += worded(f" Run it with the same {option('initial')} as the fit.")
    return study_text(base.document, document, output, comment)


def fitted_entries(model: Model, box: Box, solution: Solution) -> dict[str, dict[str, object]]:
    """Gives the entries of the fitted parameters, each with a distribution unless it is held.

    Each parameter is drawn given those before it, which keeps their correlations. A draw that later ones depend on has
    a parameter of its own, so that setting a fitted one moves no other.
    """
    best = dict(zip(box.names, box.values(solution.point).tolist(), strict=True))
    held = [box.names[number] for number in solution.uncertainty.held]
    scales = box.slopes(solution.point)
    covariance = solution.uncertainty.forecast_covariance * np.outer(scales, scales)
    is_free = np.array([name not in held for name in best])
    names = [name for name in best if name not in held]
    slopes, remaining_sds = _regressions(covariance[np.ix_(is_free, is_free)])
    draws = {name: _unused_name(model, f"{flat_name(name)}_draw") for name in names[:-1]}
    entries: dict[str, dict[str, object]] = {name: {"value": best[name], "distribution": None} for name in held}
    for number, name in enumerate(names):
        mean = repr(best[name])
        for slope, earlier in zip(slopes[number], names[:number], strict=False):
            mean += f" + {slope:.9g} * ({draws[earlier]} - {best[earlier]!r})"
        low, high = box.bounds[name]
        distribution = f"truncated_normal({mean}, {remaining_sds[number]:.6g}, {low!r}, {high!r})"
        if name in draws:
            entries[draws[name]] = {"value": best[name], "distribution": distribution}
            distribution = f"normal({draws[name]}, 0)"
        entries[name] = {"value": best[name], "distribution": distribution}
    return entries


def _regressions(covariance: Floats) -> tuple[Floats, Floats]:
    """Regresses each parameter on those before it. Gives the slopes, and the standard deviations that remain."""
    sds = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    root = np.linalg.cholesky(covariance / np.outer(sds, sds) + 1e-12 * np.eye(len(sds)))
    slopes = -np.diag(root)[:, None] * np.linalg.inv(root) * np.outer(sds, 1 / sds)
    return slopes, sds * np.diag(root)


def _unused_name(model: Model, wish: str) -> str:
    while wish in (*model.uses, *model.states, *model.outcomes, *model.processes, *model.dimensions):
        wish += "_"
    return wish
