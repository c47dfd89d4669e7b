"""Splits a run into tasks, each of which simulates one portion of the result, and gathers those in batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from seston.ensembles.planning.plan import Plan
from seston.ensembles.scheduling.portions import Portion, portion_of
from seston.ensembles.scheduling.threads import TaskSizing
from seston.ensembles.statistics.quantiles import EXACT, LEVEL_SIZE, values_held
from seston.stochastic.methods import seconds_per_step
from seston.stochastic.simulation import Simulation

# No task's trajectories or states take more than this.
TASK_BYTES = 2**23
# No batch's states take more than this.
BATCH_BYTES = 2**27
# In steps.
LONGEST_WINDOW = 2**16
# A window is so short that the values which wait for its quantiles take no more than this.
SKETCH_BYTES = 2**26
# They may take up to this much where that saves holding a still larger state between windows.
MOST_SKETCH_BYTES = 2**29
# Scenarios go through time in bands of about this many replicates, which bounds what waits between windows.
BAND_REPLICATES = 2**16
# What one replicate costs in a task, apart from its steps.
REPLICATE_SECONDS = 2e-7


@dataclass(frozen=True)
class Partition:
    """A plan whose time is cut into windows, and whose replicates are cut into tasks of whole blocks."""

    plan: Plan
    # The number of steps in a window.
    window: int
    # Of one replicate.
    seconds_per_step: float

    def window_from(self, boundary: int) -> range:
        return range(boundary, min(boundary + self.window, self.plan.simulation.schedule.steps + 1))

    def batches(
        self, band: range, window: range, done: int, task_sizing: Callable[[], TaskSizing]
    ) -> Iterator[list[Portion]]:
        """Gives a window's tasks in batches, after the first `done` replicates, counted through the band's scenarios.

        The sizing is asked for anew for each batch, since a cluster may grow or shrink.
        """
        plan = self.plan
        count = len(plan.replicates)
        total = count * len(band)
        while done < total:
            scenario, first = divmod(done, count)
            sizing = task_sizing()
            task_size = self._task_size(window, first, total - done, total, sizing)
            # Results that hold trajectories are not joined.
            task_count = sizing.batch if first >= plan.kept else 1
            batch_size = max(task_size, min(task_size * task_count, BATCH_BYTES // _state_bytes(plan)))
            batch_end = min(_aligned_end(first, batch_size), count)
            done += batch_end - first
            batch = []
            while first < batch_end:
                task_end = min(_aligned_end(first, task_size), batch_end)
                batch.append(portion_of(plan, band[scenario], window, first, task_end))
                first = task_end
            yield batch

    def _task_size(self, window: range, first: int, left: int, total: int, sizing: TaskSizing) -> int:
        """Gives the number of replicates for a task at position `first`, when `left` of the band's `total` remain."""
        block = self.plan.simulation.method.block
        replicate_seconds = self.seconds_per_step * len(window) + REPLICATE_SECONDS
        by_time = sizing.seconds / replicate_seconds
        by_memory = TASK_BYTES / self._replicate_bytes(window, first)
        if sizing.threads > 1:
            # Tasks shrink towards the end, so that all threads finish together.
            least = min(sizing.least_seconds / replicate_seconds, total / sizing.threads)
            by_share = max(left / (2 * sizing.threads), least)
        else:
            by_share = total + block
        size = block * max(1, int(min(by_time, by_memory, by_share) / block))
        return size if size < LEVEL_SIZE else power_of_two_below(size)

    def _replicate_bytes(self, window: range, first: int) -> int:
        """Gives the memory that each replicate takes in the result of a task at position `first`."""
        plan = self.plan
        holds_all_values = first < plan.kept or (plan.sketched and len(plan.replicates) <= EXACT)
        if not holds_all_values:  # The task reduces its own values.
            return _state_bytes(plan)
        saves = len(plan.simulation.schedule.saves_in(window))
        return 8 * (saves * len(plan.simulation.model.outputs) + 1)


def _state_bytes(plan: Plan) -> int:
    """Gives the size of one replicate's state."""
    return 8 * len(plan.simulation.layout.rows)


def _aligned_end(first: int, size: int) -> int:
    """Gives the end of a range of at most `size` replicates.

    A large range ends on a multiple of a power of two, since only such a range can be reduced by itself.
    """
    if size < LEVEL_SIZE:
        return first + size
    unit = power_of_two_below(size)
    return (first // unit + 1) * unit


def power_of_two_below(number: int) -> int:
    """Gives the largest power of two that is not above a positive number."""
    return 1 << (number.bit_length() - 1)


def band_from(plan: Plan, scenario: int) -> range:
    """Gives the scenarios that go through time together, from this one on. After the last one, it is empty."""
    width = max(1, BAND_REPLICATES // len(plan.replicates))
    return range(len(plan.simulation.scenarios))[scenario : scenario + width]


def split_plan(plan: Plan, window: int | None = None) -> Partition:
    """Chooses the length of a plan's windows. A run that is resumed keeps the `window` that it began with."""
    simulation = plan.simulation
    step_seconds = seconds_per_step(simulation, len(plan.replicates))
    # One block goes through a window in at most a second.
    by_time = 1 / (simulation.method.block * step_seconds)
    by_memory = simulation.schedule.stride * _saves_in_window(plan)
    steps = int(min(by_time, by_memory, LONGEST_WINDOW))
    pause = simulation.method.pause_steps(simulation.schedule)
    return Partition(plan, window or max(steps // pause, 1) * pause, step_seconds)


def _saves_in_window(plan: Plan) -> int:
    """Gives how many saves a window may have, so that its values fit in memory."""
    saves = saves_at_once(plan.simulation)
    if not plan.sketched:
        return saves
    bytes_per_save = 8 * values_held(len(plan.replicates)) * len(plan.simulation.model.outputs)
    carried_bytes = 3 * _state_bytes(plan) * len(plan.replicates)  # With its copies for the checkpoint.
    allowed_bytes = min(max(SKETCH_BYTES, carried_bytes), MOST_SKETCH_BYTES)
    return min(saves, max(1, allowed_bytes // bytes_per_save))


def saves_at_once(simulation: Simulation) -> int:
    """Gives how many saves of one block may be held in memory."""
    return max(1, 4 * TASK_BYTES // (8 * simulation.method.block * len(simulation.model.outputs)))
