"""The differences between the runs of a comparison, in one scenario."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from seston.analysis.compare.findings import (
    Difference,
    OutcomeChange,
    OutcomeComparison,
    ScenarioComparison,
    StateComparison,
    StepCheck,
)
from seston.analysis.variants import noise_kinds
from seston.ensembles.planning.plan import Plan
from seston.ensembles.statistics.summary import json_number, outcome_statistics
from seston.io.results.reading import Result
from seston.model.series import Floats
from seston.stochastic.methods.euler import Euler
from seston.stochastic.methods.ode import Ode

# The probability that any of a scenario's many differences is called real when none is.
FALSE_ALARMS = 0.01
# A whole lake has next to no Monte Carlo error, so a difference must also reach this share of the peak.
NEGLIGIBLE = 0.005
# The runs without any noise, which are named after their methods.
DETERMINISTIC = (Euler.name, Ode.name)


def baseline_of(plan: Plan) -> str:
    """The run without noise that has the ensemble's own error of the step."""
    return Euler.name if plan.simulation.method.leaps else Ode.name


@dataclass
class ScenarioRuns:
    plan: Plan
    runs: Mapping[str, Result]
    index: tuple[int, ...]

    def __post_init__(self) -> None:
        self.model, self.count = self.plan.simulation.model, len(self.plan.replicates)
        self.kinds = noise_kinds(self.plan.simulation)
        self.elapsed = self.runs["ensemble"].read("elapsed")
        tests = len(self.model.saved) * len(self.elapsed) + len(self.model.outcomes)
        self.threshold = -special.stdtrit(max(self.count - 1, 1), FALSE_ALARMS / 2 / tests)

    def read(self, run: str, name: str, suffix: str) -> Floats:
        """NaN where a run failed."""
        entry = (self.model.saved if suffix in ("mean", "sd") else self.model.outcomes)[name]
        if run not in self.runs:
            return np.full(self.runs["ensemble"].shape(f"{entry.family}_{suffix}")[-1], np.nan)
        return self.runs[run].read(f"{entry.family}_{suffix}", self.index + entry.index)

    def findings(self, parameters: Mapping[str, float]) -> ScenarioComparison:
        # One replicate does not tell how large chance is.
        checkable = "half_step" in self.runs and (self.count > 1 or not self.kinds)
        return {
            "parameters": dict(parameters),
            "states": {name: self._state(name) for name in self.model.saved},
            "outcomes": {name: self._outcome(name) for name in self.model.outcomes},
            "step_check": self._step_check() if checkable else None,
        }

    def _gap(self, name: str, one: str, other: str) -> tuple[Floats, Floats, float]:
        """The difference of two runs' means, its standard error, and the peak of both."""
        means = [self.read(run, name, "mean") for run in (one, other)]
        noisy = [run for run in (one, other) if run not in DETERMINISTIC and self.kinds]
        variance = sum((self.read(run, name, "sd") ** 2 / self.count for run in noisy), np.zeros(len(self.elapsed)))
        return means[0] - means[1], np.sqrt(variance), float(np.nan_to_num(np.abs(means), posinf=0).max())

    def _excess(self, gap: Floats, error: Floats, peak: float) -> Floats:
        """The difference over what chance, or else negligence, allows."""
        return np.nan_to_num(np.abs(gap) / np.maximum(self.threshold * error, NEGLIGIBLE * peak or np.inf))

    def _difference(self, name: str, one: str, other: str) -> Difference:
        gap, error, peak = self._gap(name, one, other)
        worst = int(np.argmax(np.nan_to_num(np.abs(gap))))
        return {
            "final": json_number(gap[-1]),
            "final_error": json_number(error[-1]),
            "largest": json_number(gap[worst]),
            "largest_error": json_number(error[worst]),
            "largest_time": float(self.elapsed[worst]),
            "share_of_peak": json_number(gap[worst] / (peak or 1)),
            "significant": bool(self._excess(gap, error, peak).max() > 1),
        }

    def _state(self, name: str) -> StateComparison:
        spreads = {kind: self.read(kind, name, "sd") for kind in self.kinds}
        variances = {kind: float(np.mean(sd**2)) for kind, sd in spreads.items()}
        total = sum(variances.values()) or math.nan
        return {
            "units": self.model.saved[name].units,
            "final": {run: json_number(self.read(run, name, "mean")[-1]) for run in ("ensemble", *DETERMINISTIC)},
            "noise_effect": self._difference(name, "ensemble", baseline_of(self.plan)),
            "step_error": self._difference(name, *DETERMINISTIC),
            "spread": {
                kind: {"share": json_number(variances[kind] / total), "final_sd": json_number(sd[-1])}
                for kind, sd in spreads.items()
            },
        }

    def _outcome(self, name: str) -> OutcomeComparison:
        found = outcome_statistics(self.read("ensemble", name, "time"))
        times = {run: json_number(self.read(run, name, "time")[0]) for run in DETERMINISTIC}
        never = any(run in self.runs and times[run] is None for run in DETERMINISTIC)
        missed = bool(found["count"] and never)
        return {**found, "euler_time": times[Euler.name], "ode_time": times[Ode.name], "missed": missed}

    def _step_check(self) -> StepCheck:
        """All stepped methods are of first order, so the whole error is twice what halving the step removes."""
        excess = {name: self._excess(*self._gap(name, "half_step", "ensemble")).max() for name in self.model.saved}
        outcomes: dict[str, OutcomeChange] = {}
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
