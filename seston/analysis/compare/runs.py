"""Reads the runs of a comparison in one scenario, and tells which of their differences are real."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from seston.analysis.compare.findings import MeanDifference
from seston.analysis.variants import noise_kinds
from seston.arrays import Floats
from seston.ensembles.planning.plan import Plan
from seston.ensembles.statistics.groups import stored_groups
from seston.ensembles.statistics.moments import moments_of
from seston.ensembles.statistics.summary import json_number
from seston.io.results.reading import Result
from seston.io.results.store import Index
from seston.stochastic.methods.euler import Euler
from seston.stochastic.methods.ode import Ode

# The probability that any of a scenario's many differences is called real when none is.
FALSE_ALARMS = 0.01
# A whole lake has next to no Monte Carlo error, so a difference must also reach this share of the peak.
NEGLIGIBLE = 0.005
# Fewer replicates than this do not show how large chance is.
LEAST_REPLICATES = 30
# The trajectories that are compared in pairs hold about this many values at most.
PAIRED_VALUES = 2**24
# The runs without any noise, which are named after their methods.
DETERMINISTIC = (Euler.name, Ode.name)


def baseline_of(plan: Plan) -> str:
    """Names the run without noise that has the ensemble's own error of the step."""
    return Euler.name if plan.simulation.method.leaps else Ode.name


def count_pairs(plan: Plan) -> int:
    """Gives how many replicates are set beside themselves at half the step, to find the error of the difference."""
    simulation = plan.simulation
    values = simulation.schedule.saves * len(simulation.model.saved) * len(simulation.scenarios)
    return min(len(plan.replicates), max(LEAST_REPLICATES, PAIRED_VALUES // values))


class MeanGap(NamedTuple):
    """The difference between two runs' means of one quantity, at every save."""

    values: Floats
    # The standard errors of the values.
    errors: Floats
    # The largest size that either mean reaches.
    peak: float


class ScenarioRuns:
    """The runs of a comparison by name, in the scenario at this index of the grid. A run that failed is missing."""

    def __init__(self, plan: Plan, runs: Mapping[str, Result], index: tuple[int, ...]) -> None:
        self.plan = plan
        self.model = plan.simulation.model
        self.replicates = len(plan.replicates)
        self.noise_kinds = noise_kinds(plan.simulation)
        self.groups = stored_groups(runs["ensemble"])
        self._runs = runs
        self._index = index
        self._elapsed = runs["ensemble"].read("elapsed")
        # A difference is beyond chance at this many standard errors, by Bonferroni's rule for all the tests.
        tests = len(self.model.saved) * len(self._elapsed) + len(self.model.outcomes)
        degrees_of_freedom = max(count_pairs(plan) - 1, 1)
        self.critical_t = -special.stdtrit(degrees_of_freedom, FALSE_ALARMS / 2 / tests)

    def has(self, run: str) -> bool:
        return run in self._runs

    def statistic(self, run: str, name: str, statistic: Literal["mean", "sd"]) -> Floats:
        """Reads a quantity's mean or sd at every save."""
        entry = self.model.saved[name]
        return self._read(run, f"{entry.family}_{statistic}", entry.index)

    def outcome_times(self, run: str, name: str) -> Floats:
        """Reads when each replicate met an outcome. It is NaN for one that never did."""
        entry = self.model.outcomes[name]
        return self._read(run, f"{entry.family}_time", entry.index)

    def gap(self, name: str, one: str, other: str) -> MeanGap:
        """Gives the mean of a quantity in one run, minus that in the other."""
        means = [self.statistic(run, name, "mean") for run in (one, other)]
        peak = float(np.nan_to_num(np.abs(means), posinf=0).max())
        return MeanGap(means[0] - means[1], np.sqrt(self._variance_of_gap(name, one, other)), peak)

    def excess(self, gap: MeanGap) -> float:
        """Gives the largest ratio of a gap to what is allowed. It is above 1 if the gap is real and matters."""
        allowed = np.maximum(self.critical_t * gap.errors, NEGLIGIBLE * gap.peak or np.inf)
        return np.nan_to_num(np.abs(gap.values) / allowed).max()

    def difference(self, name: str, one: str, other: str) -> MeanDifference:
        """Describes a gap for the findings."""
        gap = self.gap(name, one, other)
        largest = int(np.argmax(np.nan_to_num(np.abs(gap.values))))
        return {
            "final": json_number(gap.values[-1]),
            "final_error": json_number(gap.errors[-1]),
            "largest": json_number(gap.values[largest]),
            "largest_error": json_number(gap.errors[largest]),
            "largest_time": float(self._elapsed[largest]),
            "share_of_peak": json_number(gap.values[largest] / (gap.peak or 1)),
            "significant": bool(self.excess(gap) > 1),
        }

    def _read(self, run: str, variable: str, member: tuple[int, ...]) -> Floats:
        """Reads one member of a variable in this scenario. It is all NaN if the run failed."""
        if run not in self._runs:
            return np.full(self._runs["ensemble"].shape(variable)[-1], np.nan)
        return self._runs[run].read(variable, self._index + member)

    def _variance_of_gap(self, name: str, one: str, other: str) -> Floats:
        noisy_runs = [run for run in (one, other) if self.noise_kinds and run not in DETERMINISTIC]
        if len(noisy_runs) == 2 and "pairs" in self._runs:
            # A replicate has the same drawn parameters at both steps, so much of its randomness cancels.
            entry = self.model.saved[name]
            index: Index = (*self._index, *entry.index, slice(count_pairs(self.plan)))
            at_whole_step = self._runs["pairs"].read(entry.family, index)
            at_half_step = self._runs["half_step"].read(entry.family, index)
            return moments_of((at_half_step - at_whole_step).T).sd ** 2 / self.replicates
        variance = np.zeros(len(self._elapsed))
        for run in noisy_runs:
            variance += self.statistic(run, name, "sd") ** 2 / self.replicates
        return variance
