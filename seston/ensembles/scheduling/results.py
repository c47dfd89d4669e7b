"""Does a task, and joins what neighbouring tasks found. No split and no join changes a bit of the result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.ensembles.scheduling.tasks import Task
from seston.ensembles.statistics.moments import Moments, joined_groups, moments_of
from seston.ensembles.statistics.quantiles import Sketch, SketchLevel
from seston.errors import InputError
from seston.messages import option
from seston.model.definition import flat_name
from seston.stochastic.incidents import Incidents
from seston.stochastic.observing import outputs_of
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Replicates, Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.timeline import Instant

# A variable of the result, and the index of one of its members.
Member = tuple[str, tuple[int, ...]]


@dataclass(frozen=True)
class TaskResult:
    """The result of one task, or of several neighbouring tasks that have been joined."""

    task: Task
    # For each block, or for each whole group of blocks; [save, quantity].
    moments: list[Moments]
    # [quantity, replicate, save], of the task's `rows`.
    paths: NDArray[np.floating]
    # [row, replicate], after the window. After the last one, it is only of the replicates that are kept.
    state: Floats
    # After the last window: the values [..., replicate] of each variable that has one for each replicate.
    final_values: dict[Member, Floats]
    # The values for the quantiles; [save, quantity, value].
    sketch_levels: tuple[SketchLevel, ...]
    incidents: Incidents


class BlockReducer:
    """Reduces a task's blocks as they arise, so that its memory does not grow with their number."""

    def __init__(self, task: Task, simulation: Simulation) -> None:
        self._task = task
        self._simulation = simulation
        self._replicates_done = 0
        self._moments: list[Moments] = []
        self._sketch = Sketch(task.sketched, first=task.position)
        saves = len(simulation.schedule.saves_in(task.window))
        self._paths = np.empty((len(task.rows), task.kept, saves), task.dtype)

    def add(self, saved: Floats) -> None:
        """Adds the saved values of the next replicates, which are [save, quantity, replicate]."""
        self._keep_paths(saved)
        self._moments = joined_groups([*self._moments, moments_of(saved)], self._task.position)
        if self._task.sketched:
            self._sketch = self._sketch.plus(SketchLevel(0, saved))
        self._replicates_done += saved.shape[-1]

    def _keep_paths(self, saved: Floats) -> None:
        """Copies the trajectories that are kept, in the task's precision."""
        first = self._replicates_done
        kept = min(self._task.kept - first, saved.shape[-1])
        if kept <= 0:
            return
        for path, row in zip(self._paths, self._task.rows, strict=True):
            try:
                with np.errstate(over="raise"):
                    path[first : first + kept] = saved[:, row, :kept].T
            except FloatingPointError:
                name = list(self._simulation.model.outputs)[row]
                raise InputError(
                    f"{option('single_precision', True)}: {name!r} passes 3.4e38, the most that it can hold. "
                    "Run without it."
                ) from None

    def result(self, state: Floats, incidents: Incidents) -> TaskResult:
        """Gives the task's result, given the state of its replicates after the window."""
        task = self._task
        final_values = {}
        if task.window.stop > self._simulation.schedule.steps:
            # These are copies, so that the whole state can be freed.
            for member, values in _final_values(self._simulation, task.scenario, state):
                final_values[member] = values.copy()
            state = state[:, : task.kept].copy()
        return TaskResult(task, self._moments, self._paths, state, final_values, self._sketch.pieces, incidents)


def simulate_task(task: Task, state: Floats | None, solver: Solver, stop: NDArray[np.int64]) -> TaskResult:
    """Advances a task's replicates through its window. `state` is where they stood after the window before, if any."""
    simulation = solver.simulation
    schedule = simulation.schedule
    indices = np.arange(task.replicates.start, task.replicates.stop, dtype=np.uint64)
    if state is None:
        particles = Particles.start(solver, indices, scenario=task.scenario, stop=stop)
    else:
        instant = Instant(schedule.time_of(task.window.start), events_applied=False)
        particles = Particles(solver, task.scenario, Replicates(indices, state, stop, Incidents()), instant)

    saves = schedule.saved_times(schedule.saves_in(task.window)).tolist()
    until = schedule.time_of(task.window.stop)
    is_last_window = task.window.stop > schedule.steps
    reducer = BlockReducer(task, simulation)
    states = []
    for block in particles.blocks():
        recorded = block.record(until, saves, apply_events=is_last_window)
        reducer.add(outputs_of(simulation, recorded, saves, block.indices))
        states.append(block.state)
    return reducer.result(np.hstack(states), particles.incidents)


def join_results(results: Sequence[TaskResult]) -> TaskResult:
    """Joins the results of tasks that follow each other in one scenario and window, and that keep no trajectories."""
    first = results[0]
    replicates = range(first.task.replicates.start, results[-1].task.replicates.stop)
    task = replace(first.task, replicates=replicates)

    moments: list[Moments] = []
    sketch = Sketch(task.sketched, first=task.position)
    incidents = Incidents()
    for result in results:
        moments += result.moments
        for level in result.sketch_levels:
            sketch = sketch.plus(level)
        incidents.include(result.incidents)

    state = np.hstack([result.state for result in results])
    final_values = {
        member: np.concatenate([result.final_values[member] for result in results], axis=-1)
        for member in first.final_values
    }
    groups = joined_groups(moments, task.position)
    return TaskResult(task, groups, first.paths, state, final_values, sketch.pieces, incidents)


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
