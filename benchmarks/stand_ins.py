"""A simulated cluster. The scheduler and the main process are real, but the workers only wait, and replay results.

Each task takes as long as it would on this machine. What reaches the main process has its true size and shape. What
the workers send each other does not, since two cores could not move it.
"""

import json
import resource
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
from distributed import Client, Worker

import seston
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.scheduling import driver
from seston.ensembles.scheduling.dispatch import Batch
from seston.ensembles.scheduling.portions import Portion, PortionResult, portion_of
from seston.ensembles.scheduling.results import simulate_task
from seston.ensembles.statistics.moments import GROUP_SIZE
from seston.ensembles.statistics.quantiles import LEVEL_SIZE, SketchLevel
from seston.stochastic.methods import solver_of

WORKERS = 64
BLOCK = 128


@cache
def prepared() -> tuple[PortionResult, float]:
    """Gives the true result of one group of replicates, and the processor's seconds for each."""
    plan = make_plan("lake", Options(replicates=10**6, keep=0, seed=1))
    solver = solver_of(plan.simulation)
    steps = range(plan.simulation.schedule.steps + 1)
    for count in (BLOCK, GROUP_SIZE):  # The first loads the compiled code.
        began = time.process_time()
        result = simulate_task(portion_of(plan, 0, steps, 0, count), None, solver, np.zeros(1, np.int64))
    return result, (time.process_time() - began) / GROUP_SIZE


def parts_of(replicates: range) -> Iterator[int]:
    """Gives the sizes of the parts to which a worker would have reduced them."""
    sizes = (BLOCK, LEVEL_SIZE, *(GROUP_SIZE << doublings for doublings in range(20)))
    first = replicates.start
    while first < replicates.stop:
        left = replicates.stop - first
        fitting = [size for size in sizes if first % size == 0 and size <= left]
        size = max(fitting, default=left)
        yield size
        first += size


def replayed(portion: Portion) -> PortionResult:
    """Makes a result of the true size and shape from the prepared one."""
    true_result, _ = prepared()
    true_values = true_result.sketch_levels[0].values
    true_moments = true_result.moments[0]
    levels = []
    moments = []
    for size in parts_of(portion.replicates):
        level = (size // GROUP_SIZE).bit_length() + (1 if size >= LEVEL_SIZE else 0)
        values = true_values if level > 1 else true_values[..., ::4][..., :size].copy()
        levels.append(SketchLevel(level, values))
        count = GROUP_SIZE if size >= GROUP_SIZE else min(size, BLOCK)
        for _ in range(size // count):
            mean = true_moments.mean.copy()
            moments.append(replace(true_moments, count=count, mean=mean, squares=true_moments.squares.copy()))
    final_values = {key: np.resize(values, len(portion.replicates)) for key, values in true_result.final_values.items()}
    return replace(
        true_result, portion=portion, sketch_levels=tuple(levels), moments=moments, final_values=final_values
    )


def wait(portion: Portion, *_: Any) -> Portion:
    """Sleeps for as long as the task would take."""
    time.sleep(len(portion.replicates) * prepared()[1])
    return portion


def alone(portion: Portion, *arguments: Any) -> PortionResult:
    """Stands for a task that is in no batch. One that keeps trajectories is really done."""
    return simulate_task(portion, *arguments) if portion.kept else replayed(wait(portion))


def join(count: int, portions: list[Portion]) -> Portion | PortionResult:
    """Joins neighbouring tasks. Only the last join, which has all `count` replicates, makes a result."""
    portion = replace(portions[0], replicates=range(portions[0].replicates.start, portions[-1].replicates.stop))
    return replayed(portion) if len(portion.replicates) == count else portion


class Waiting(Batch):
    """A batch whose jobs only wait."""

    def __init__(self, jobs: list[Any], _: Any) -> None:
        portions = [job.args[0] for job in jobs]
        count = sum(len(portion.replicates) for portion in portions)
        super().__init__([partial(wait, portion) for portion in portions], partial(join, count))


async def serve(scheduler_file: str, threads: int) -> None:
    """Runs all the workers in this process, until it is killed."""
    prepared()
    quiet = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0", "memory_limit": None}
    workers = [
        await Worker(scheduler_file=scheduler_file, nthreads=threads // WORKERS, **quiet) for _ in range(WORKERS)
    ]
    await workers[0].finished()


def drive(scheduler_file: str, replicates: int, output: str) -> None:
    """Does the run, and prints the seconds of the work, the clock, this process and the scheduler, and peak bytes."""
    with Client(scheduler_file=scheduler_file, timeout=120) as client:
        client.wait_for_workers(WORKERS)
        seston.run("lake", replicates=1, workers=1)
        scheduler = psutil.Process(client.run_on_scheduler(lambda: psutil.Process().pid))
        worker = next(iter(client.nthreads()))
        replicate_seconds = client.run(lambda: sys.modules["stand_ins"].prepared()[1], workers=[worker])[worker]

        def clocks() -> np.ndarray:
            return np.array([time.perf_counter(), time.process_time(), sum(scheduler.cpu_times()[:2])])

        with patch.multiple(driver, simulate_task=alone, Batch=Waiting):
            began = clocks()
            seston.run("lake", replicates=replicates, keep=100, seed=1, output=output, overwrite=True, client=client)
            taken = clocks() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(json.dumps([replicate_seconds * replicates, *taken, peak]))
