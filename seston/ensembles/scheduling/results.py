"""Does a task, and joins what neighbouring tasks found. No split and no join changes a bit of the result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.ensembles.scheduling.tasks import Task
from seston.ensembles.statistics.moments import Moments, joined_groups, moments_of
from seston.ensembles.statistics.quantiles import Sketch, SketchLevel
from seston.errors import InputError
from seston.model.definition import flat_name
from seston.stochastic.incidents import Incidents
from seston.stochastic.observing import outputs_of
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Replicates, Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.timeline import Instant


@dataclass(frozen=True)
class TaskResult:
    task: Task
    # For each block, or for each whole group of blocks; [save, quantity].
    moments: list[Moments]
    # [quantity, replicate, save], of the task's `rows`.
    paths: NDArray[np.floating]
    # [row, replicate], after the window. After the last one, it is only of the replicates that are kept.
    state: Floats
    # After the last window: the values [..., replicate] of each variable that has one for each replicate.
    endings: dict[tuple[str, tuple[int, ...]], Floats]
    # [save, quantity, value]
    pieces: tuple[SketchLevel, ...]
    incidents: Incidents


class BlockReducer:
    """Reduces a task's blocks as they arise, so that its memory does not grow with their number."""

    def __init__(self, task: Task, simulation: Simulation) -> None:
        self._task, self._simulation, self._done = task, simulation, 0
        self._moments, self._sketch = list[Moments](), Sketch(task.sketched, first=task.position)
        self._paths = np.empty((len(task.rows), task.kept, len(simulation.schedule.saves_in(task.window))), task.dtype)

    def add(self, saved: Floats) -> None:
        """`saved` is [save, quantity, replicate]."""
        if (kept := min(self._task.kept - self._done, saved.shape[-1])) > 0:
            for path, row in zip(self._paths, self._task.rows, strict=True):
                self._keep(path[self._done : self._done + kept], saved[:, row, :kept].T, row)
        self._moments = joined_groups([*self._moments, moments_of(saved)], self._task.position)
        self._sketch = self._sketch.plus(SketchLevel(0, saved)) if self._task.sketched else self._sketch
        self._done += saved.shape[-1]

    def _keep(self, place: NDArray[np.floating], values: Floats, row: int) -> None:
        try:
            with np.errstate(over="raise"):
                place[...] = values
        except FloatingPointError:
            name = list(self._simulation.model.outputs)[row]
            raise InputError(
                f"--single-precision: {name!r} passes 3.4e38, the most that it can hold. Run without it."
            ) from None

    def result(self, state: Floats, incidents: Incidents) -> TaskResult:
        task, endings = self._task, {}
        if task.window.stop > self._simulation.schedule.steps:
            found = _endings(self._simulation, task.scenario, state)
            endings, state = {(name, index): each.copy() for name, index, each in found}, state[:, : task.kept].copy()
        return TaskResult(task, self._moments, self._paths, state, endings, self._sketch.pieces, incidents)


def simulate_task(task: Task, state: Floats | None, solver: Solver, stop: NDArray[np.int64]) -> TaskResult:
    """`state` is where the replicates stood after the window before, if there was one."""
    schedule, window = solver.simulation.schedule, task.window
    indices = np.arange(task.replicates.start, task.replicates.stop, dtype=np.uint64)
    if state is None:
        particles = Particles.start(solver, indices, scenario=task.scenario, stop=stop)
    else:
        instant = Instant(schedule.time_of(window.start), events_applied=False)
        particles = Particles(solver, task.scenario, Replicates(indices, state, stop, Incidents()), instant)
    saves = schedule.saved_times(schedule.saves_in(window)).tolist()
    gatherer, states = BlockReducer(task, solver.simulation), []
    for block in particles.blocks():
        recorded = block.record(schedule.time_of(window.stop), saves, apply_events=window.stop > schedule.steps)
        gatherer.add(outputs_of(solver.simulation, recorded, saves, block.indices))
        states.append(block.state)
    return gatherer.result(np.hstack(states), particles.incidents)


def join_results(results: Sequence[TaskResult]) -> TaskResult:
    """Of tasks that follow each other in one scenario and window, and that keep no trajectories."""
    first, incidents = results[0], Incidents()
    task = replace(first.task, replicates=range(first.task.replicates.start, results[-1].task.replicates.stop))
    pieces = (piece for each in results for piece in each.pieces)
    for each in results:
        incidents.include(each.incidents)
    return TaskResult(
        task,
        joined_groups([moments for each in results for moments in each.moments], task.position),
        first.paths,
        np.hstack([each.state for each in results]),
        {key: np.concatenate([each.endings[key] for each in results], axis=-1) for key in first.endings},
        reduce(Sketch.plus, pieces, Sketch(task.sketched, first=task.position)).pieces,
        incidents,
    )


def _endings(simulation: Simulation, scenario: int, state: Floats) -> Iterator[tuple[str, tuple[int, ...], Floats]]:
    """Each has its variable, and its member's index. What is per year has an axis of years."""
    model, rows, tally = simulation.model, simulation.layout.rows, simulation.accumulator(scenario)
    for name, outcome in model.outcomes.items():
        end = simulation.schedule.end
        times = tally.first_times(name, state, end) if outcome.window else state[[rows["outcome", name]]]
        times = np.where(np.isinf(times), np.nan, times)
        yield f"{outcome.family}_time", outcome.index, times if outcome.yearly else times[0]
    for name, measure in model.measures.items():
        values = tally.measured(name, state)
        yield measure.family, measure.index, values if measure.window.yearly else values[0]
    for declared in model.declared:
        yield f"{declared.family}_cuts", declared.index, state[rows["cuts", declared.name]]
    for name in model.drawn:
        yield flat_name(name), (), state[rows["constant", name]]
