"""Splits a run into tasks, and does one. No split changes a bit of the result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seston.ensembles.planning.plan import Plan
from seston.ensembles.statistics.moments import Moments, moments_of
from seston.ensembles.statistics.quantiles import EXACT, FIRST_THINNING, LEVEL_SIZE, Piece, pieces_of, values_held
from seston.model.series import Floats
from seston.stochastic.incidents import Incidents
from seston.stochastic.observing import outputs_of
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Replicates, Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.timeline import Instant

# No task runs much longer than a second, so that little is lost with it, or holds more than this many bytes.
TASK_BYTES = 2**23
LONGEST_WINDOW = 2**16
# A window is so short that the values which wait for its quantiles take no more than this.
SKETCH_BYTES = 2**26
# Scenarios go through time in bands of about this many replicates, which bounds what waits between windows.
BAND_REPLICATES = 2**16


@dataclass(frozen=True)
class Task:
    scenario: int
    # Boundaries between steps.
    window: range
    replicates: range
    # How many of its replicates keep their trajectories.
    kept: int
    # If it gathers values for the quantiles: the position of its first replicate, and how many the run has.
    sketch: tuple[int, int] | None = None


@dataclass(frozen=True)
class TaskResult:
    task: Task
    # For each block; [save, quantity].
    moments: list[Moments]
    # [quantity, replicate, save]
    paths: Floats
    # [row, replicate], after the window.
    state: Floats
    # [save, quantity, value]
    pieces: list[Piece]
    incidents: Incidents


@dataclass(frozen=True)
class Partition:
    """Time is cut in windows, and replicates in blocks; a task is some blocks of one scenario in one window."""

    plan: Plan
    window: int
    seconds_per_step: float

    def window_from(self, boundary: int) -> range:
        return range(boundary, min(boundary + self.window, self.plan.simulation.schedule.steps + 1))

    def tasks(
        self, band: range, window: range, done: int, threads: Callable[[], int], seconds: float
    ) -> Iterator[Task]:
        """Those of a window, after the first `done` replicates, counted through the band's scenarios."""
        plan, schedule, size = self.plan, self.plan.simulation.schedule, self.plan.simulation.method.block
        count, scenarios = len(plan.replicates), len(band)
        saves = len(schedule.saves_in(window))
        path_bytes = 8 * (saves * len(plan.simulation.model.outputs) + 1)
        by_time = seconds / (size * (self.seconds_per_step * len(window) + 2e-7))
        while done < count * scenarios:
            scenario, first = divmod(done, count)
            by_memory = TASK_BYTES / (path_bytes * (size if first < plan.kept or plan.sketched else 2))
            thinned = plan.sketched and first >= plan.kept and count > EXACT
            by_memory *= FIRST_THINNING if thinned else 1
            # Tasks shrink towards the end, so that all threads finish together.
            by_share = (count * scenarios - done) / (size * threads() * 2) if threads() > 1 else by_time
            last = first + size * max(1, int(min(by_time, by_memory, by_share)))
            if thinned and last // LEVEL_SIZE * LEVEL_SIZE > first:  # So that the task itself can do the thinning.
                last -= last % LEVEL_SIZE
            replicates, sketch = plan.replicates[first:last], (first, count) if plan.sketched else None
            yield Task(band[scenario], window, replicates, min(max(plan.kept - first, 0), len(replicates)), sketch)
            done += len(replicates)


def band_from(plan: Plan, scenario: int) -> range:
    return range(len(plan.simulation.scenarios))[scenario : scenario + max(1, BAND_REPLICATES // len(plan.replicates))]


def split_plan(plan: Plan, window: int | None = None) -> Partition:
    """A run that is resumed keeps the `window` that it began with."""
    simulation, method = plan.simulation, plan.simulation.method
    cost = method.seconds_per_step(simulation, len(plan.replicates))
    by_memory = simulation.schedule.stride * saves_at_once(simulation)
    if plan.sketched:
        values = values_held(len(plan.replicates)) * len(simulation.model.outputs)
        by_memory = min(by_memory, simulation.schedule.stride * max(1, SKETCH_BYTES // (8 * values)))
    steps = int(min(1 / (method.block * cost), by_memory, LONGEST_WINDOW))
    pause = method.pause_steps(simulation.schedule)
    return Partition(plan, window or max(steps // pause, 1) * pause, cost)


def saves_at_once(simulation: Simulation) -> int:
    """How many saves of one block may be held in memory."""
    return max(1, 4 * TASK_BYTES // (8 * simulation.method.block * len(simulation.model.outputs)))


def simulate_task(task: Task, state: Floats | None, solver: Solver, stop: NDArray[np.int64]) -> TaskResult:
    """`state` is where the replicates stood after the window before, if there was one."""
    schedule, window = solver.simulation.schedule, task.window
    indices = np.arange(task.replicates.start, task.replicates.stop, dtype=np.uint64)
    if state is None:
        particles = Particles.start(solver, indices, scenario=task.scenario, stop=stop)
    else:
        instant = Instant(schedule.time_of(window.start), settled=False)
        particles = Particles(solver, task.scenario, Replicates(indices, state, stop, Incidents()), instant)
    saves = schedule.saved_times(schedule.saves_in(window)).tolist()
    moments, states, paths = [], [], np.empty((len(solver.simulation.model.outputs), task.kept, len(saves)))

    def advanced() -> Iterator[Floats]:
        for number, block in enumerate(particles.blocks()):
            recorded = block.record(schedule.time_of(window.stop), saves, settle=window.stop > schedule.steps)
            saved = outputs_of(solver.simulation, recorded, saves, block.indices)
            first = number * solver.simulation.method.block
            paths[:, first : first + len(block)] = saved[:, :, : max(task.kept - first, 0)].transpose(1, 2, 0)
            moments.append(moments_of(saved))
            states.append(block.state)
            if task.sketch:
                yield saved

    pieces = list(pieces_of(advanced(), *task.sketch or (0, 0)))
    return TaskResult(task, moments, paths, np.hstack(states), pieces, particles.incidents)
