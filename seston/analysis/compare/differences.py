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
from seston.arrays import Floats
from seston.ensembles.planning.plan import Plan
from seston.ensembles.statistics.moments import moments_of
from seston.ensembles.statistics.summary import json_number, outcome_statistics
from seston.io.results.reading import Result
from seston.io.results.store import Index
from seston.stochastic.methods.euler import Euler
from seston.stochastic.methods.ode import Ode

# The probability that any of a scenario's many differences is called real when none is.
FALSE_ALARMS = 0.01
# A whole lake has next to no Monte Carlo error, so a difference must also reach this share of the peak.
NEGLIGIBLE = 0.005
# The step is short enough only if halving it is known to change no mean by this share of its peak, and no probability
# by this much. Fewer replicates than LEAST_REPLICATES do not show how large chance is.
RESOLUTION = 0.05
LEAST_REPLICATES = 30
PAIRED_VALUES = 2**24
# The runs without any noise, which are named after their methods.
DETERMINISTIC = (Euler.name, Ode.name)


def baseline_of(plan: Plan) -> str:
    """The run without noise that has the ensemble's own error of the step."""
    return Euler.name if plan.simulation.method.leaps else Ode.name


def pairs_of(plan: Plan) -> int:
    """How many replicates are set beside themselves at half the step, to find the error of the difference."""
    values = plan.simulation.schedule.saves * len(plan.simulation.model.saved) * len(plan.simulation.scenarios)
    return min(len(plan.replicates), max(LEAST_REPLICATES, PAIRED_VALUES // values))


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
        self.threshold = -special.stdtrit(max(pairs_of(self.plan) - 1, 1), FALSE_ALARMS / 2 / tests)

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
            "outcomes": {name: self._outcome(name) for name in self.model.single_outcomes},
            "step_check": self._step_check() if checkable else None,
        }

    def _gap(self, name: str, one: str, other: str) -> tuple[Floats, Floats, float]:
        """The difference of two runs' means, its standard error, and the peak of both."""
        means = [self.read(run, name, "mean") for run in (one, other)]
        noisy = [run for run in (one, other) if run not in DETERMINISTIC and self.kinds]
        variance = sum((self.read(run, name, "sd") ** 2 / self.count for run in noisy), np.zeros(len(self.elapsed)))
        if len(noisy) == 2 and "pairs" in self.runs:
            # A replicate has the same drawn parameters in both runs, so much of its chance cancels.
            entry = self.model.saved[name]
            index: Index = (*self.index, *entry.index, slice(pairs_of(self.plan)))
            whole, half = (self.runs[run].read(entry.family, index) for run in ("pairs", "half_step"))
            variance = moments_of((half - whole).T).sd ** 2 / self.count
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
        """The whole error is at most twice what halving the step removes."""
        # By name: the change over what is allowed, and the most that the change may be over the resolution.
        excess: dict[str, float] = {}
        doubt: dict[str, float] = {}
        for name in self.model.saved:
            gap, error, peak = self._gap(name, "half_step", "ensemble")
            excess[name] = self._excess(gap, error, peak).max()
            doubt[name] = np.nan_to_num(np.abs(gap) + 2 * error).max() / (RESOLUTION * peak or np.inf)
        outcomes = {name: self._outcome_change(name) for name in self.model.single_outcomes}
        for name, found in outcomes.items():
            change = abs(found["change"])
            excess[name] = max(excess.get(name, 0), change / max(self.threshold * found["error"], NEGLIGIBLE))
            # No difference among a few replicates does not show that there is none.
            most = change + max(2 * found["error"], 3 / self.count * bool(self.kinds))
            doubt[name] = max(doubt.get(name, 0), most / RESOLUTION)
        steady = {name: self._deterministic_excess(name) for name in self.model.saved}
        moved = [name for name, ratio in excess.items() if max(ratio, steady.get(name, 0)) > 1]
        worst, step = max(*excess.values(), *steady.values()), self.plan.simulation.schedule.step
        few = self.kinds and self.count < LEAST_REPLICATES
        unresolved = [name for name, ratio in doubt.items() if (ratio > 1 or few) and name not in moved]
        needed = max(2 * self.count * max(1, *doubt.values()) ** 2, LEAST_REPLICATES)
        return {
            "verdict": "too long" if moved else "cannot tell" if unresolved else "short enough",
            "moves": bool(moved),
            "moved": moved,
            "deterministic": [name for name, ratio in steady.items() if ratio > 1],
            "unresolved": unresolved,
            "suggested_step": float(step / 2 ** math.ceil(math.log2(2 * worst) / self.plan.simulation.order))
            if moved
            else None,
            "suggested_replicates": round(float(f"{min(needed, 1e9):.2g}")) if unresolved else None,
            "states": {name: self._difference(name, "half_step", "ensemble") for name in self.model.saved},
            "outcomes": outcomes,
        }

    def _outcome_change(self, name: str) -> OutcomeChange:
        whole, half = (~np.isnan(self.read(run, name, "time")) for run in ("ensemble", "half_step"))
        changes = half * 1.0 - whole
        error = float(changes.std() / math.sqrt(self.count))
        return {"probability": float(half.mean()), "change": float(changes.mean()), "error": error}

    def _deterministic_excess(self, name: str) -> float:
        """A method that leaps has the error of Euler's method, and that is known without any chance."""
        gap, error, peak = self._gap(name, *DETERMINISTIC)
        return self._excess(gap / 2, error, peak).max() if self.plan.simulation.method.leaps else 0.0
