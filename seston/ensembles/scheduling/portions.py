"""The portions in which a result is made, and what it keeps of each. No split into portions changes a bit of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.ensembles.planning.plan import Plan
from seston.ensembles.statistics.moments import Moments, joined_groups, moments_of
from seston.ensembles.statistics.quantiles import Sketch, SketchLevel
from seston.errors import InputError
from seston.messages import option
from seston.model.entries import flat_name
from seston.stochastic.incidents import Incidents
from seston.stochastic.simulation import Simulation

# A variable of the result, and the index of one of its members.
Member = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class Portion:
    """Some neighbouring replicates of one scenario, in one window of time."""

    scenario: int
    # Boundaries between steps.
    window: range
    replicates: range
    # How many of its replicates keep their trajectories.
    kept: int
    # The position of its first replicate among the run's.
    position: int
    # How many replicates the run has, if values are gathered for the quantiles, and otherwise zero.
    sketched: int
    # The quantities whose trajectories are kept, and their precision.
    rows: tuple[int, ...]
    dtype: str


def portion_of(plan: Plan, scenario: int, window: range, first: int, last: int) -> Portion:
    """Gives the portion of the replicates from position `first` up to, but without, position `last`."""
    replicates = plan.replicates[first:last]
    kept = min(max(plan.kept - first, 0), len(replicates))
    sketched = len(plan.replicates) if plan.sketched else 0
    return Portion(scenario, window, replicates, kept, first, sketched, plan.path_rows, plan.path_dtype)


@dataclass(frozen=True)
class PortionResult:
    """The result of one portion, or of several neighbouring portions that have been joined."""

    portion: Portion
    # For each block, or for each whole group of blocks; [save, quantity].
    moments: list[Moments]
    # [quantity, replicate, save], of the portion's `rows`.
    paths: NDArray[np.floating]
    # [row, replicate], after the window. After the last one, it is only of the replicates that are kept.
    state: Floats
    # After the last window: the values [..., replicate] of each variable that has one for each replicate.
    final_values: dict[Member, Floats]
    # The values for the quantiles; [save, quantity, value].
    sketch_levels: tuple[SketchLevel, ...]
    incidents: Incidents


class BlockReducer:
    """Reduces a portion's blocks as they arise, so that its memory does not grow with their number."""

    def __init__(self, portion: Portion, simulation: Simulation) -> None:
        self._portion = portion
        self._simulation = simulation
        self._replicates_done = 0
        self._moments: list[Moments] = []
        self._sketch = Sketch(portion.sketched, first=portion.position)
        saves = len(simulation.schedule.saves_in(portion.window))
        self._paths = np.empty((len(portion.rows), portion.kept, saves), portion.dtype)

    def add(self, saved: Floats) -> None:
        """Adds the saved values of the next replicates, which are [save, quantity, replicate]."""
        self._keep_paths(saved)
        self._moments = joined_groups([*self._moments, moments_of(saved)], self._portion.position)
        if self._portion.sketched:
            self._sketch = self._sketch.plus(SketchLevel(0, saved))
        self._replicates_done += saved.shape[-1]

    def _keep_paths(self, saved: Floats) -> None:
        """Copies the trajectories that are kept, in the portion's precision."""
        first = self._replicates_done
        kept = min(self._portion.kept - first, saved.shape[-1])
        if kept <= 0:
            return
        for path, row in zip(self._paths, self._portion.rows, strict=True):
            try:
                with np.errstate(over="raise"):
                    path[first : first + kept] = saved[:, row, :kept].T
            except FloatingPointError:
                name = list(self._simulation.model.outputs)[row]
                raise InputError(
                    f"{option('single_precision', True)}: {name!r} passes 3.4e38, the most that it can hold. "
                    "Run without it."
                ) from None

    def result(self, state: Floats, incidents: Incidents) -> PortionResult:
        """Gives the portion's result, given the state of its replicates after the window."""
        portion = self._portion
        final_values = {}
        if portion.window.stop > self._simulation.schedule.steps:
            # These are copies, so that the whole state can be freed.
            for member, values in _final_values(self._simulation, portion.scenario, state):
                final_values[member] = values.copy()
            state = state[:, : portion.kept].copy()
        return PortionResult(portion, self._moments, self._paths, state, final_values, self._sketch.pieces, incidents)


def _final_values(simulation: Simulation, scenario: int, state: Floats) -> Iterator[tuple[Member, Floats]]:
    """Reads the outcomes' times, the measures, the counts of cuts and the drawn parameters from the final state.

    What is per year has an axis of years.
    """
    model = simulation.model
    rows = simulation.layout.rows
    accumulator = simulation.accumulator(scenario)
    for name, outcome in model.outcomes.items():
        if outcome.window:
            times = accumulator.first_times(name, state, simulation.schedule.end)
        else:
            times = state[[rows["outcome", name]]]
        times = np.where(np.isinf(times), np.nan, times)
        yield (f"{outcome.family}_time", outcome.index), times if outcome.yearly else times[0]
    for name, measure in model.measures.items():
        values = accumulator.measured(name, state)
        yield (measure.family, measure.index), values if measure.window.yearly else values[0]
    for declared in model.declared:
        yield (f"{declared.family}_cuts", declared.index), state[rows["cuts", declared.name]]
    for name in model.drawn:
        yield (flat_name(name), ()), state[rows["constant", name]]
