"""Splits a run into tasks, and gathers those in batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from seston.ensembles.planning.plan import Plan
from seston.ensembles.scheduling.threads import TaskSizing
from seston.ensembles.statistics.quantiles import EXACT, LEVEL_SIZE, values_held
from seston.stochastic.methods import seconds_per_step
from seston.stochastic.simulation import Simulation

# No task's trajectories or states, and no batch's states, take more than this.
TASK_BYTES, BATCH_BYTES = 2**23, 2**27
LONGEST_WINDOW = 2**16
# A window is so short that the values which wait for its quantiles take no more than this. They may take up to
# the second figure where that saves holding a still larger state between windows.
SKETCH_BYTES, MOST_SKETCH_BYTES = 2**26, 2**29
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
    # That of its first replicate, among the run's.
    position: int
    # How many replicates the run has, if the task gathers values for the quantiles, and otherwise zero.
    sketched: int
    # The quantities whose trajectories are kept, and their precision.
    rows: tuple[int, ...]
    dtype: str


def task_of(plan: Plan, scenario: int, window: range, first: int, last: int) -> Task:
    replicates, sketched = plan.replicates[first:last], len(plan.replicates) * plan.sketched
    kept = min(max(plan.kept - first, 0), len(replicates))
    return Task(scenario, window, replicates, kept, first, sketched, plan.path_rows, plan.path_dtype)


@dataclass(frozen=True)
class Partition:
    """Time is cut in windows, and replicates in blocks; a task is some blocks of one scenario in one window."""

    plan: Plan
    window: int
    seconds_per_step: float

    def window_from(self, boundary: int) -> range:
        return range(boundary, min(boundary + self.window, self.plan.simulation.schedule.steps + 1))

    def batches(self, band: range, window: range, done: int, pace: Callable[[], TaskSizing]) -> Iterator[list[Task]]:
        """The tasks of a window, after the first `done` replicates, counted through the band's scenarios."""
        count = len(self.plan.replicates)
        while done < count * len(band):
            (scenario, first), now = divmod(done, count), pace()
            size = self._task_size(window, first, count * len(band) - done, count * len(band), now)
            together = now.batch if first >= self.plan.kept else 1
            last = min(_end(first, max(size, min(size * together, BATCH_BYTES // _state_bytes(self.plan)))), count)
            batch = []
            while first < last:
                end = min(_end(first, size), last)
                batch.append(task_of(self.plan, band[scenario], window, first, end))
                done, first = done + end - first, end
            yield batch

    def _task_size(self, window: range, first: int, left: int, total: int, pace: TaskSizing) -> int:
        plan, block = self.plan, self.plan.simulation.method.block
        path_bytes = 8 * (len(plan.simulation.schedule.saves_in(window)) * len(plan.simulation.model.outputs) + 1)
        if first < plan.kept or (plan.sketched and len(plan.replicates) <= EXACT):
            by_memory = TASK_BYTES / path_bytes
        else:  # The task reduces its own values.
            by_memory = TASK_BYTES / _state_bytes(plan)
        seconds = self.seconds_per_step * len(window) + 2e-7
        # Tasks shrink towards the end, so that all threads finish together.
        least = min(pace.least_seconds / seconds, total / pace.threads)
        by_share = max(left / (2 * pace.threads), least) if pace.threads > 1 else total + block
        size = block * max(1, int(min(pace.seconds / seconds, by_memory, by_share) / block))
        return size if size < LEVEL_SIZE else _power_below(size)


def _state_bytes(plan: Plan) -> int:
    """Of one replicate."""
    return 8 * len(plan.simulation.layout.rows)


def _end(first: int, size: int) -> int:
    """Large ranges end on multiples of a power of two, since only such can be reduced by themselves."""
    return first + size if size < LEVEL_SIZE else (first // (unit := _power_below(size)) + 1) * unit


def _power_below(number: int) -> int:
    return 1 << (number.bit_length() - 1)


def band_from(plan: Plan, scenario: int) -> range:
    return range(len(plan.simulation.scenarios))[scenario : scenario + max(1, BAND_REPLICATES // len(plan.replicates))]


def split_plan(plan: Plan, window: int | None = None) -> Partition:
    """A run that is resumed keeps the `window` that it began with."""
    simulation, method = plan.simulation, plan.simulation.method
    cost = seconds_per_step(simulation, len(plan.replicates))
    by_memory = simulation.schedule.stride * saves_at_once(simulation)
    if plan.sketched:
        values = values_held(len(plan.replicates)) * len(simulation.model.outputs)
        carried = 3 * _state_bytes(plan) * len(plan.replicates)  # With its copies for the checkpoint.
        allowed = min(max(SKETCH_BYTES, carried), MOST_SKETCH_BYTES)
        by_memory = min(by_memory, simulation.schedule.stride * max(1, allowed // (8 * values)))
    steps = int(min(1 / (method.block * cost), by_memory, LONGEST_WINDOW))
    pause = method.pause_steps(simulation.schedule)
    return Partition(plan, window or max(steps // pause, 1) * pause, cost)


def saves_at_once(simulation: Simulation) -> int:
    """How many saves of one block may be held in memory."""
    return max(1, 4 * TASK_BYTES // (8 * simulation.method.block * len(simulation.model.outputs)))
