"""Splits a run into tasks, and does one. No split changes a bit of the result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seston.ensembles.moments import Moments, moments_of
from seston.ensembles.plan import Plan
from seston.model.series import Floats
from seston.stochastic.methods import Method
from seston.stochastic.sizes import BLOCK, ODE_WINDOW
from seston.stochastic.workload import seconds_per_step

# No task runs much longer than a second, so that little is lost with it, or holds more than this many bytes.
TASK_BYTES = 2**23
LONGEST_WINDOW = 2**16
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


@dataclass(frozen=True)
class Piece:
    task: Task
    # For each block; [save, quantity].
    moments: list[Moments]
    # [quantity, replicate, save]
    paths: Floats
    carried: Floats


@dataclass(frozen=True)
class Division:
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
        plan, schedule, size = (self.plan, self.plan.simulation.schedule, block_size(self.plan.simulation.method))
        count, scenarios = len(plan.replicates), len(band)
        saves = schedule.saves_in(window)
        path_bytes = 8 * (saves * len(plan.simulation.model.saved) + 1)
        by_time = seconds / (size * (self.seconds_per_step * len(window) + 2e-7))
        while done < count * scenarios:
            scenario, first = divmod(done, count)
            by_memory = TASK_BYTES / (path_bytes * (size if first < plan.kept else 2))
            # Tasks shrink towards the end, so that all threads finish together.
            by_share = (count * scenarios - done) / (size * threads() * 2) if threads() > 1 else by_time
            replicates = plan.replicates[first : first + size * max(1, int(min(by_time, by_memory, by_share)))]
            yield Task(band[scenario], window, replicates, min(max(plan.kept - first, 0), len(replicates)))
            done += len(replicates)


def band_from(plan: Plan, scenario: int) -> range:
    return range(len(plan.simulation.scenarios))[scenario : scenario + max(1, BAND_REPLICATES // len(plan.replicates))]


def block_size(method: str) -> int:
    return 1 if method == "ode" else BLOCK


def divide(plan: Plan, window: int | None = None) -> Division:
    simulation, size = plan.simulation, block_size(plan.simulation.method)
    cost = seconds_per_step(simulation, len(plan.replicates))
    by_memory = simulation.schedule.stride * (4 * TASK_BYTES // (8 * size * len(simulation.model.saved)))
    steps = max(1, int(min(1 / (size * cost), by_memory, LONGEST_WINDOW)))
    if simulation.method == "ode":
        steps = max(steps // ODE_WINDOW, 1) * ODE_WINDOW
    return Division(plan, window or steps, cost)


def perform(task: Task, carried: Floats | None, method: Method, stop: NDArray[np.int64]) -> Piece:
    simulation, size = method.simulation, block_size(method.simulation.method)
    carried = simulation.start(method.layout, task.scenario, task.replicates) if carried is None else carried.copy()
    saves = simulation.schedule.saves_in(task.window)
    moments, paths = [], np.empty((len(simulation.model.saved), task.kept, saves))
    for first in range(0, len(task.replicates), size):
        block = slice(first, first + size)
        saved = method.advance(task.scenario, task.replicates[block], task.window, carried[:, block], stop)
        moments.append(moments_of(saved))
        paths[:, block] = saved[:, :, : max(task.kept - first, 0)].transpose(1, 2, 0)
    return Piece(task, moments, paths, carried)
