"""`seston.compare`: what randomness changes, where it comes from, and whether to trust the step."""

import json
import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from seston.analysis.variants import noise_kinds, variant, with_half_step
from seston.ensembles.cluster import Cluster
from seston.ensembles.execution import execute, run_in_memory
from seston.ensembles.options import Options
from seston.ensembles.plan import Plan
from seston.ensembles.schema import labels
from seston.ensembles.summary import number, outcome_statistics
from seston.io.results import Result, open_result
from seston.io.store import Annex, Variable
from seston.model.catalog import ModelSource
from seston.model.checks import GROUP
from seston.model.definition import families
from seston.model.errors import InputError, ResumableError, SimulationError, noting, warn
from seston.model.series import Floats

# The chance that any of a scenario's many differences is called real when none is.
FALSE_ALARMS = 0.01
# A whole lake has next to no Monte Carlo error, so a difference must also reach this share of the peak.
NEGLIGIBLE = 0.005
SPREAD_REPLICATES = 1024
_CURVES = {"euler": "under euler", "ode": "under ode", "half_step": "as the mean at half the step"}


def compare(model: ModelSource, **options: Any) -> dict[str, Any]:
    """Sets an ensemble against `euler`, `ode` and itself at half the step. It takes the keywords of `run`.

    Gives what `seston compare --json` prints. With `output`, that file holds the ensemble and the curves too.
    """
    chosen = Options.of(options)
    with open_result(execute(model, chosen, partial(_comparison, chosen))) as result:
        if "comparison" not in result.attributes:
            raise InputError(f"{result.label}: is a run without a comparison. Choose another output.")
        return result.record("comparison")


def _comparison(options: Options, plan: Plan, ensemble: Result, seconds: float, cluster: Cluster | None) -> Annex:
    simulation, kinds = plan.simulation, noise_kinds(plan)
    plans = {method: variant(plan, f"{method}, without noise", method, (), 1) for method in ("euler", "ode")}
    plans["half_step"] = with_half_step(plan)
    for kind in kinds if len(kinds) > 1 else ():
        method = simulation.method if kind == "demographic" else "euler"
        plans[kind] = variant(plan, f"{kind} noise alone", method, [kind], SPREAD_REPLICATES)

    with ExitStack() as stack, noting() as warnings:
        runs, timing = {"ensemble": ensemble} | dict.fromkeys(kinds[: len(kinds) == 1], ensemble), {"ensemble": seconds}
        for name, side in plans.items():
            try:
                store, timing[name] = run_in_memory(side, options, cluster)
                runs[name] = stack.enter_context(open_result(store))
            except ResumableError:
                raise
            except SimulationError as fault:
                warn(f"The comparison goes without the run {side.title!r}. {fault}")
        grid = [len(values) for values in plan.varied.values()]
        scenarios = [
            {"parameters": dict(fixed), **_Scenario(plan, runs, index).findings()}
            for fixed, index in zip(simulation.scenarios, np.ndindex(*grid), strict=True)
        ]
        findings = {
            "model": simulation.model.name,
            "method": simulation.method,
            "baseline": _baseline(plan),
            "seed": simulation.seed,
            "replicates": len(plan.replicates),
            "time_unit": simulation.model.time_unit,
            "start": plan.settings["start"],
            "duration": float(simulation.schedule.duration),
            "step": float(simulation.schedule.step),
            **({"scenarios": scenarios} if grid else {k: v for k, v in scenarios[0].items() if k != "parameters"}),
            "seconds": {name: timing[name] for name in ("ensemble", "euler", "ode") if name in timing},
            "warnings": plan.warnings + warnings,
        }
        return Annex(_curves(plan, runs), {"comparison": json.dumps(findings, ensure_ascii=False)})


def _baseline(plan: Plan) -> str:
    """The run without noise that has the ensemble's own error of the step."""
    return "ode" if plan.simulation.method in ("exact", "ode") else "euler"


def _curves(plan: Plan, runs: Mapping[str, Result]) -> dict[str, tuple[Variable, Floats]]:
    curves = {}
    for name, entry in families(plan.simulation.model.saved.values()).items():
        dimensions = (*plan.grid, *entry.over, "time")
        for run in _CURVES.keys() & runs.keys():
            described = labels(entry) | {"long_name": f"{name} {_CURVES[run]}"}
            curves[f"{GROUP}/{name}_{run}"] = Variable(dimensions, described), runs[run].read(f"{name}_mean")
        error = runs["ensemble"].read(f"{name}_sd") / math.sqrt(len(plan.replicates))
        curves[f"{GROUP}/{name}_standard_error"] = Variable(dimensions, labels(entry, "standard error of ")), error
    return dict(sorted(curves.items()))


@dataclass
class _Scenario:
    plan: Plan
    runs: Mapping[str, Result]
    index: tuple[int, ...]

    def __post_init__(self) -> None:
        self.model, self.count = self.plan.simulation.model, len(self.plan.replicates)
        self.elapsed = self.runs["ensemble"].read("elapsed")
        tests = len(self.model.saved) * len(self.elapsed) + len(self.model.outcomes)
        self.threshold = -special.stdtrit(max(self.count - 1, 1), FALSE_ALARMS / 2 / tests)

    def read(self, run: str, name: str, suffix: str) -> Floats:
        """NaN where a run failed."""
        entry = (self.model.saved if suffix in ("mean", "sd") else self.model.outcomes)[name]
        if run not in self.runs:
            return np.full(self.runs["ensemble"].shape(f"{entry.family}_{suffix}")[-1], np.nan)
        return self.runs[run].read(f"{entry.family}_{suffix}", self.index + entry.index)

    def findings(self) -> dict[str, Any]:
        # One replicate does not tell how large chance is.
        checkable = "half_step" in self.runs and (self.count > 1 or not noise_kinds(self.plan))
        return {
            "states": {name: self._state(name) for name in self.model.saved},
            "outcomes": {name: self._outcome(name) for name in self.model.outcomes},
            "step_check": self._step_check() if checkable else None,
        }

    def _gap(self, name: str, one: str, other: str) -> tuple[Floats, Floats, float]:
        """The difference of two runs' means, its standard error, and the peak of both."""
        means = [self.read(run, name, "mean") for run in (one, other)]
        noisy = [run for run in (one, other) if run not in ("euler", "ode") and noise_kinds(self.plan)]
        variance = sum((self.read(run, name, "sd") ** 2 / self.count for run in noisy), np.zeros(len(self.elapsed)))
        return means[0] - means[1], np.sqrt(variance), float(np.nan_to_num(np.abs(means), posinf=0).max())

    def _excess(self, gap: Floats, error: Floats, peak: float) -> Floats:
        """The difference over what chance, or else negligence, allows."""
        return np.nan_to_num(np.abs(gap) / np.maximum(self.threshold * error, NEGLIGIBLE * peak or np.inf))

    def _difference(self, name: str, one: str, other: str) -> dict[str, Any]:
        gap, error, peak = self._gap(name, one, other)
        worst = int(np.argmax(np.nan_to_num(np.abs(gap))))
        return {
            "final": number(gap[-1]),
            "final_error": number(error[-1]),
            "largest": number(gap[worst]),
            "largest_error": number(error[worst]),
            "largest_time": float(self.elapsed[worst]),
            "share_of_peak": number(gap[worst] / (peak or 1)),
            "significant": bool(self._excess(gap, error, peak).max() > 1),
        }

    def _state(self, name: str) -> dict[str, Any]:
        spreads = {kind: self.read(kind, name, "sd") for kind in noise_kinds(self.plan)}
        variances = {kind: float(np.mean(sd**2)) for kind, sd in spreads.items()}
        total = sum(variances.values()) or math.nan
        return {
            "units": self.model.saved[name].units,
            "final": {run: number(self.read(run, name, "mean")[-1]) for run in ("ensemble", "euler", "ode")},
            "noise_effect": self._difference(name, "ensemble", _baseline(self.plan)),
            "step_error": self._difference(name, "euler", "ode"),
            "spread": {
                kind: {"share": number(variances[kind] / total), "final_sd": number(sd[-1])}
                for kind, sd in spreads.items()
            },
        }

    def _outcome(self, name: str) -> dict[str, Any]:
        found = outcome_statistics(self.read("ensemble", name, "time"))
        times = {f"{run}_time": number(self.read(run, name, "time")[0]) for run in ("euler", "ode")}
        never = any(run in self.runs and times[f"{run}_time"] is None for run in ("euler", "ode"))
        return found | times | {"missed": bool(found["count"] and never)}

    def _step_check(self) -> dict[str, Any]:
        """All stepped methods are of first order, so the whole error is twice what halving the step removes."""
        excess = {name: self._excess(*self._gap(name, "half_step", "ensemble")).max() for name in self.model.saved}
        outcomes = {}
        for name in self.model.outcomes:
            whole, half = (float(self.read(run, name, "probability")[-1]) for run in ("ensemble", "half_step"))
            error = math.sqrt((whole + half) * (2 - whole - half) / (2 * self.count))
            outcomes[name] = {"probability": half, "change": half - whole, "error": error}
            excess[name] = max(excess.get(name, 0), abs(half - whole) / max(self.threshold * error, NEGLIGIBLE))
        worst, step = max(excess.values()), self.plan.simulation.schedule.step
        return {
            "moves": bool(worst > 1),
            "moved": [name for name, ratio in excess.items() if ratio > 1],
            "suggested_step": float(step / 2 ** math.ceil(math.log2(2 * worst))) if worst > 1 else None,
            "states": {name: self._difference(name, "half_step", "ensemble") for name in self.model.saved},
            "outcomes": outcomes,
        }
