"""Runs many sets of parameters as replicates, and keeps of them only what an analysis measures."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.ensembles.planning.overrides import check_parameter
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.scheduling.threads import Job
from seston.errors import InputError, warn
from seston.model.definition import Model
from seston.model.expressions.trees import evaluate
from seston.model.reading.build import build
from seston.stochastic.incidents import Incidents
from seston.stochastic.methods import seconds_per_step
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver

# It advances particles from the start, and gives an array with a row for each. For a cluster, it is pickled.
Measure = Callable[[Particles], NDArray[Any]]

MAX_RUNS = 10**8
MOST_BLOCKS_IN_A_JOB = 16
# Below this count, rounding is over a tenth of a 10 % change.
FEW = 50


class Sweep:
    """It is compiled once, for any values of its parameters."""

    def __init__(self, simulation: Simulation, names: Iterable[str], replicates: range, scheduler: Scheduler) -> None:
        self.simulation = replace(simulation, given=tuple(names))
        self._replicates, self._scheduler = replicates, scheduler
        # Of the latest design.
        self.incidents = Incidents()
        self._run_jobs = scheduler.job_runner(self.simulation)

    def run(
        self,
        design: Mapping[str, Floats],
        measure: Measure,
        show: Callable[[float], None] = lambda _: None,
        replicates: int | None = None,
    ) -> NDArray[Any]:
        """[point, replicate, ...], of all replicates or of the first ones. All points get the same random numbers."""
        points, repeats = len(next(iter(design.values()))), len(self._replicates[:replicates])
        if (count := points * repeats) > MAX_RUNS:
            raise InputError(f"That makes {count:,} runs, past the limit of {MAX_RUNS:,}. Use fewer --replicates.")
        size, found, self.incidents = self._job_size(count), [], Incidents()

        def job(first: int) -> Job:
            point, replicate = np.divmod(np.arange(first, min(first + size, count)), repeats)
            parameters = {name: values[point] for name, values in design.items()}
            return partial(_measure_runs, measure, self._replicates.start + replicate, parameters)

        def take(done: tuple[Floats, Incidents]) -> None:
            found.append(done[0])
            self.incidents.include(done[1])
            show(min(len(found) * size / count, 1))

        self._run_jobs(map(job, range(0, count, size)), take)
        return np.concatenate(found).reshape(points, repeats, *found[0].shape[1:])

    def _job_size(self, count: int) -> int:
        method, scheduler = self.simulation.method, self._scheduler
        seconds = seconds_per_step(self.simulation, count) * self.simulation.schedule.steps * method.block
        by_share = count / (method.block * scheduler.threads)
        return method.block * max(1, int(min(scheduler.task_seconds / seconds, by_share, MOST_BLOCKS_IN_A_JOB)))


def _measure_runs(
    measure: Measure,
    indices: NDArray[np.int64],
    parameters: Mapping[str, Floats],
    solver: Solver,
    stop: NDArray[np.int64],
) -> tuple[Floats, Incidents]:
    particles = Particles.start(solver, indices, parameters=parameters, stop=stop)
    return measure(particles), particles.incidents


def check_design(model: Model, names: Collection[str], flag: str) -> None:
    """These parameters must be able to differ from one replicate to the next."""
    for name in names:
        check_parameter(model, name, f"{flag} {name}")


def warn_of_rounding(simulation: Simulation, names: Collection[str]) -> None:
    model, values = simulation.model, simulation.constants(0)
    for state in (state for state in model.declared if state.population and not simulation.initial):
        if (moved := model.sources(state.initial.names) & {*names}) and evaluate(state.initial.tree, values) < FEW:
            warn(
                f"{state.name!r} starts as a small whole number, and is rounded. "
                f"So small changes of {min(moved)!r} may have no effect."
            )


def with_saved_let(model: Model, formula: str, flag: str) -> tuple[Model, str]:
    """The model with one more saved let, and its name."""
    name = "watched"
    while any(
        known.startswith(name)
        for known in (*model.uses, *model.states, *model.outcomes, *model.measures, *model.dimensions)
    ):
        name += "_"
    built = build(model.document.with_setting(("let", name), {"value": formula, "save": True}, flag))
    return replace(built, parameters=model.parameters, order=model.order), name
