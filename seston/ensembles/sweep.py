"""Runs many sets of parameters as replicates, and keeps of them only what an analysis measures."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.ensembles.planning.overrides import check_parameter
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.scheduling.sizing import split_into_jobs
from seston.ensembles.scheduling.threads import Job
from seston.errors import InputError, warn
from seston.messages import option
from seston.model.definition import Model
from seston.model.expressions.trees import evaluate
from seston.model.reading.build import build
from seston.model.values import check_dates
from seston.stochastic.incidents import Incidents
from seston.stochastic.methods import seconds_per_step
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver

# The values of some parameters at each of several points.
Design = Mapping[str, Floats]
# It advances particles from the start, and gives an array with a row for each. For a cluster, it is pickled.
Evaluator = Callable[[Particles], NDArray[Any]]

MAX_RUNS = 10**8
# Below this count, rounding is over a tenth of a 10 % change.
FEW = 50


class SweepResult(NamedTuple):
    """What an evaluator gave for some runs, and the incidents that they met."""

    values: NDArray[Any]
    incidents: Incidents


class Sweep:
    """A simulation that is compiled once, for any values of some of its parameters."""

    def __init__(self, simulation: Simulation, names: Iterable[str], replicates: range, scheduler: Scheduler) -> None:
        self.simulation = replace(simulation, given=tuple(names))
        self._replicates = replicates
        self._scheduler = scheduler
        self._run_jobs = scheduler.job_runner(self.simulation)

    def evaluate(
        self,
        design: Design,
        evaluator: Evaluator,
        show: Callable[[float], None] = lambda _: None,
        replicates: int | None = None,
    ) -> SweepResult:
        """Runs all replicates, or the first ones, at each point. All points get the same random numbers.

        The values are [point, replicate, ...].
        """
        points = count_points(design)
        repeats = len(self._replicates[:replicates])
        count = points * repeats
        if count > MAX_RUNS:
            raise InputError(
                f"That makes {count:,} runs, past the limit of {MAX_RUNS:,}. Use fewer {option('replicates')}."
            )
        seconds_each = seconds_per_step(self.simulation, count) * self.simulation.schedule.steps
        slices = split_into_jobs(count, seconds_each, self._scheduler, self.simulation.method.block)
        parts: list[NDArray[Any]] = []
        incidents = Incidents()

        def job_of(runs: slice) -> Job:
            point, replicate = np.divmod(np.arange(runs.start, runs.stop), repeats)
            parameters = {name: values[point] for name, values in design.items()}
            return partial(_evaluate_runs, evaluator, self._replicates.start + replicate, parameters)

        def take(part: SweepResult) -> None:
            parts.append(part.values)
            incidents.include(part.incidents)
            show(len(parts) / len(slices))

        self._run_jobs(map(job_of, slices), take)
        return SweepResult(np.concatenate(parts).reshape(points, repeats, *parts[0].shape[1:]), incidents)


def _evaluate_runs(
    evaluator: Evaluator, indices: NDArray[np.int64], parameters: Design, solver: Solver, stop: NDArray[np.int64]
) -> SweepResult:
    particles = Particles.start(solver, indices, parameters=parameters, stop=stop)
    return SweepResult(evaluator(particles), particles.incidents)


def count_points(design: Design) -> int:
    return len(next(iter(design.values())))


def check_design(model: Model, names: Collection[str], keyword: str) -> None:
    """Refuses any of the parameters in an option that cannot differ from one replicate to the next."""
    for name in names:
        check_parameter(model, name, option(keyword, name=name))


def warn_of_rounding(simulation: Simulation, names: Collection[str]) -> None:
    """Warns if one of these parameters sets a small initial count, which then moves in jumps."""
    if simulation.initial:
        return
    model = simulation.model
    constants = simulation.constants(0)
    for state in model.declared:
        moved = model.sources(state.initial.names).intersection(names)
        if state.population and moved and evaluate(state.initial.tree, constants) < FEW:
            warn(
                f"{state.name!r} starts as a small whole number, and is rounded. "
                f"So small changes of {min(moved)!r} may have no effect."
            )


def with_saved_let(model: Model, formula: str, place: str) -> tuple[Model, str]:
    """Gives the model with one more saved let, and the name of that let."""
    return with_entry(model, "let", {"value": formula, "save": True}, place)


def with_entry(model: Model, section: str, entry: Mapping[str, object], place: str) -> tuple[Model, str]:
    """Gives the model with one more entry in a section, and the unused name that the entry was given."""
    taken = (*model.uses, *model.states, *model.outcomes, *model.measures, *model.observations, *model.dimensions)
    name = "watched"
    while any(known.startswith(name) for known in taken):
        name += "_"
    built = build(model.document.with_setting((section, name), entry, place))
    check_dates(built)
    return replace(built, parameters=model.parameters, order=model.order), name
