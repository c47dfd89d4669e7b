"""Pilots: small runs of a simulation at shorter steps, from which the error of its own step is judged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.ensembles.scheduling.threads import Threads
from seston.model.series import Series
from seston.stochastic.jit.sizes import WIDE
from seston.stochastic.methods import seconds_per_step, solver_in_pieces_of, solver_of
from seston.stochastic.methods.euler import Euler
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.stepper import Stepper

# The pilots run no more than this many of the scenarios.
MOST_SCENARIOS = 16
# The same for the members of a forecast's weather.
MOST_MEMBERS = 8
# A job has this many replicates, and holds no more than this many saves at once.
REPLICATES_IN_A_JOB = 512
SAVES_AT_ONCE = 1024
# Random pilots keep each replicate's values, and so look only at some of many saves: these are evenly spread, and
# up to that many more are where a quantity peaks or changes fastest.
EVEN_SAVES = 48
EVENTFUL_SAVES = 24
# Rough costs in seconds, inferred from the benchmarks: of laying out a step, and of keeping and comparing a value.
PER_STEP = 5e-7
PER_VALUE = 3e-8


class PilotRun(NamedTuple):
    """What the pilots gave with one length of step. A replicate that has failed gives NaN."""

    # [scenario, save, quantity, replicate]. Pilots without noise keep only the mean of their replicates.
    saved: Floats
    # By name, [scenario, period, replicate]: each measure, and 1 where each outcome is met and otherwise 0.
    measures: dict[str, Floats]
    outcomes: dict[str, Floats]
    overdrew: bool


@dataclass(frozen=True)
class Pilots:
    """The way in which the pilots of one simulation start and run."""

    simulation: Simulation
    threads: Threads
    # Values for some parameters, of which the replicates take one after another.
    parameters: Mapping[str, Floats] = field(default_factory=dict)
    # Particles that the replicates go on from, in place of the simulation's start.
    origin: Particles | None = None
    # The scenarios to run. By default they are spread evenly over all.
    only: Sequence[int] = ()
    # The members of a forecast's weather. Each is judged as a scenario of its own.
    weather: Sequence[Mapping[str, Series]] = ()

    @property
    def scenarios(self) -> list[int]:
        return list(self.only) or _evenly_spread(len(self.simulation.scenarios), MOST_SCENARIOS)

    @property
    def cases(self) -> int:
        """How many scenarios and members of the weather are run."""
        return len(self.scenarios) * len(self._members)

    @property
    def _members(self) -> list[Mapping[str, Series]]:
        members = self.weather or [self.simulation.series]
        return [members[member] for member in _evenly_spread(len(members), MOST_MEMBERS)]

    @property
    def steps(self) -> int:
        """How many of the simulation's steps lie ahead of the pilots."""
        schedule = self.simulation.schedule
        return schedule.steps - schedule.boundary_before(self._first_time)

    @property
    def starts_differ(self) -> bool:
        simulation = self.simulation
        has_own_values = simulation.model.drawn or any(len(values) > 1 for values in self.parameters.values())
        return bool(has_own_values or self.origin or (simulation.initial and simulation.initial.differs))

    @property
    def are_random(self) -> bool:
        """Whether the replicates differ in any way, so that they have a spread and their outcomes a probability."""
        return self.starts_differ or self.simulation.has_random_events or self.simulation.has_environmental_noise

    @property
    def values_of_a_replicate(self) -> int:
        """How many saved values each replicate of a random pilot keeps, in all scenarios."""
        return self.cases * self._count_saves(noise=True) * len(self.simulation.model.saved)

    def seconds(self, parts: int, replicates: int, *, noise: bool) -> float:
        """Estimates what a run costs with each step cut in parts. It does not depend on the machine."""
        simulation = self.simulation if noise else replace(self.simulation, method=Euler())
        steps = parts * self.steps
        clocks = replicates if simulation.layout.per_replicate_timing else 1
        in_kernel = seconds_per_step(simulation, 1) * (1 + simulation.order) / 2 * max(replicates, WIDE)
        values = replicates * self._count_saves(noise) * len(simulation.model.saved)
        return self.cases * (steps * (PER_STEP * clocks + in_kernel) + values * PER_VALUE)

    def without_noise(self, parts: int, replicates: int) -> PilotRun:
        """Runs with every count at its mean and no noise, and with each step cut in parts."""
        simulation = replace(in_parts(self.simulation, parts), method=Euler())
        return self._run(simulation, partial(Stepper, random=False, noise_off=True), range(replicates), noise=False)

    def in_pairs(self, parts: int, pieces: int, replicates: range) -> list[PilotRun]:
        """Runs with each step cut in parts, and with each part cut in pieces. Both have nearly the same events."""
        coarse = in_parts(self.simulation, parts)
        fine = in_parts(coarse, pieces).rescheduled(earlier_steps=pieces * coarse.schedule.earlier_steps)
        return [
            self._run(coarse, partial(solver_in_pieces_of, pieces=pieces), replicates, noise=True),
            self._run(fine, solver_of, replicates, noise=True),
        ]

    @property
    def _first_time(self) -> Fraction:
        return self.origin.instant.time if self.origin else self.simulation.schedule.origin

    @cached_property
    def saves(self) -> range:
        """The saves that lie ahead of the pilots."""
        schedule = self.simulation.schedule
        first = schedule.saves_before(schedule.boundary_before(self._first_time) + 1) if self.origin else 0
        return range(min(first, schedule.saves - 1), schedule.saves)

    def _count_saves(self, noise: bool) -> int:
        return min(len(self.saves), EVEN_SAVES + EVENTFUL_SAVES) if noise else len(self.saves)

    @cached_property
    def _random_times(self) -> list[float]:
        """The times at which random pilots are compared. The end is always among them."""
        times = self.simulation.schedule.saved_times(self.saves)
        if len(times) == self._count_saves(noise=True):
            return times.tolist()
        means = np.nan_to_num(self.without_noise(1, 1).saved[..., 0])
        peaks = np.abs(means).argmax(axis=1)
        after_fastest_changes = np.abs(np.diff(means, axis=1)).argmax(axis=1) + 1
        eventful = list(dict.fromkeys(np.stack([peaks, after_fastest_changes], axis=-1).ravel().tolist()))
        return times[np.union1d(_evenly_spread(len(times), EVEN_SAVES), eventful[:EVENTFUL_SAVES])].tolist()

    def _run(
        self, simulation: Simulation, solver_for: Callable[[Simulation], Solver], replicates: range, *, noise: bool
    ) -> PilotRun:
        times = self._random_times if noise else self.simulation.schedule.saved_times(self.saves).tolist()
        solvers = [solver_for(replace(simulation, series=member, nan_on_failure=True)) for member in self._members]
        firsts = range(0, len(replicates), REPLICATES_IN_A_JOB)
        jobs = (
            partial(self._job, solver, scenario, replicates[first : first + REPLICATES_IN_A_JOB], times, noise)
            for solver, scenario, first in product(solvers, self.scenarios, firsts)
        )
        done: list[PilotRun] = []
        self.threads.run(jobs, done.append)
        by_case = [joined(done[first : first + len(firsts)], axis=-1) for first in range(0, len(done), len(firsts))]
        return joined(by_case, axis=0)

    def _job(self, solver: Solver, scenario: int, replicates: range, times: list[float], noise: bool) -> PilotRun:
        particles = self._start(solver, scenario, replicates)
        model = solver.simulation.model
        # A replicate whose drawn parameters are not sound says nothing of the step.
        sound = ~particles.failed | particles.failed.all()
        stretches = []
        for first in range(0, len(times), SAVES_AT_ONCE):
            saves = times[first : first + SAVES_AT_ONCE]
            saved = particles.advance(solver.simulation.schedule.meant_time(saves[-1]), saves)
            stretches.append(saved if noise else saved[:, :, sound].mean(axis=2, keepdims=True))
        failed = np.where(particles.failed, np.nan, 0.0)
        return PilotRun(
            np.concatenate(stretches)[None],
            {name: (particles.measured(name) + failed)[None] for name in model.measures},
            {name: (np.isfinite(particles.times_by_period(name)) + failed)[None] for name in model.outcomes},
            bool(particles.state[solver.layout.cuts].any()),
        )

    def _start(self, solver: Solver, scenario: int, replicates: range) -> Particles:
        indices = np.array(replicates)
        if self.origin:
            return self.origin.moved_to(solver, indices, self.threads.stop)
        parameters = {name: values[indices % len(values)] for name, values in self.parameters.items()}
        return Particles.start(solver, indices, scenario=scenario, parameters=parameters, stop=self.threads.stop)


def _evenly_spread(count: int, most: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()


def joined(runs: Sequence[PilotRun], axis: int) -> PilotRun:
    """Joins runs of other scenarios along the first axis, or of other replicates along the last."""
    first = runs[0]
    return PilotRun(
        np.concatenate([run.saved for run in runs], axis),
        {name: np.concatenate([run.measures[name] for run in runs], axis) for name in first.measures},
        {name: np.concatenate([run.outcomes[name] for run in runs], axis) for name in first.outcomes},
        any(run.overdrew for run in runs),
    )


def in_parts(simulation: Simulation, parts: int) -> Simulation:
    """Cuts each step in parts, and keeps the times of the saves."""
    return simulation.rescheduled(step=simulation.schedule.step / parts, stride=simulation.schedule.stride * parts)


def with_order(simulation: Simulation, order: int) -> Simulation:
    return replace(simulation, model=replace(simulation.model, order=order))
