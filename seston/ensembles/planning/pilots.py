"""Pilots: small runs of a simulation at shorter steps, from which the error of its own step is judged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.ensembles.scheduling.threads import Threads
from seston.stochastic.jit.sizes import WIDE
from seston.stochastic.methods import seconds_per_step, solver_in_pieces_of, solver_of
from seston.stochastic.methods.euler import Euler
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.stepper import Stepper

# The pilots run no more than this many of the scenarios.
MOST_SCENARIOS = 16
# A job has this many replicates, and holds no more than this many saves at once.
REPLICATES_IN_A_JOB = 512
SAVES_AT_ONCE = 1024
# Random pilots keep each replicate's values, and so look at no more than this many of the saves.
MOST_RANDOM_SAVES = 48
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

    @property
    def scenarios(self) -> list[int]:
        evenly_spread = np.linspace(0, len(self.simulation.scenarios) - 1, MOST_SCENARIOS)
        return list(self.only) or np.unique(evenly_spread.round().astype(int)).tolist()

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
        return len(self.scenarios) * len(self._times(noise=True)) * len(self.simulation.model.saved)

    def with_order(self, order: int) -> "Pilots":
        return replace(self, simulation=replace(self.simulation, model=replace(self.simulation.model, order=order)))

    def seconds(self, parts: int, replicates: int, *, noise: bool) -> float:
        """Estimates what a run costs with each step cut in parts. It does not depend on the machine."""
        simulation = self.simulation if noise else replace(self.simulation, method=Euler())
        steps = parts * (simulation.schedule.steps - simulation.schedule.boundary_before(self._first_time))
        clocks = replicates if simulation.layout.per_replicate_timing else 1
        in_kernel = seconds_per_step(simulation, 1) * (1 + simulation.order) / 2 * max(replicates, WIDE)
        values = replicates * len(self._times(noise)) * len(simulation.model.saved)
        return len(self.scenarios) * (steps * (PER_STEP * clocks + in_kernel) + values * PER_VALUE)

    def without_noise(self, parts: int, replicates: int) -> PilotRun:
        """Runs with every count at its mean and no noise, and with each step cut in parts."""
        simulation = replace(in_parts(self.simulation, parts), method=Euler(), nan_on_failure=True)
        (run,) = self._run([Stepper(simulation, random=False, noise_off=True)], range(replicates), noise=False)
        return run

    def in_pairs(self, parts: int, pieces: int, replicates: range) -> list[PilotRun]:
        """Runs with each step cut in parts, and with each part cut in pieces. Both have nearly the same events."""
        simulation = in_parts(replace(self.simulation, nan_on_failure=True), parts)
        coarse = solver_in_pieces_of(simulation, pieces)
        fine = solver_of(
            in_parts(simulation, pieces).rescheduled(earlier_steps=pieces * simulation.schedule.earlier_steps)
        )
        return self._run([coarse, fine], replicates, noise=True)

    @property
    def _first_time(self) -> Fraction:
        return self.origin.instant.time if self.origin else self.simulation.schedule.origin

    def _times(self, noise: bool) -> list[float]:
        """Gives the saves at which the pilots are compared. The last is always among them."""
        schedule = self.simulation.schedule
        first = schedule.saves_before(schedule.boundary_before(self._first_time) + 1) if self.origin else 0
        first = min(first, schedule.saves - 1)
        if not noise or schedule.saves - first <= MOST_RANDOM_SAVES:
            return schedule.saved_times(range(first, schedule.saves)).tolist()
        chosen = np.linspace(first, schedule.saves - 1, MOST_RANDOM_SAVES).round().astype(int)
        return [float(schedule.saved_times(range(save, save + 1))[0]) for save in chosen]

    def _run(self, solvers: Sequence[Solver], replicates: range, *, noise: bool) -> list[PilotRun]:
        times = self._times(noise)
        chunks = [
            replicates[first : first + REPLICATES_IN_A_JOB] for first in range(0, len(replicates), REPLICATES_IN_A_JOB)
        ]
        jobs = (
            partial(self._job, solver, scenario, chunk, times, noise)
            for solver in solvers
            for scenario in self.scenarios
            for chunk in chunks
        )
        done: list[PilotRun] = []
        self.threads.run(jobs, done.append)
        in_order = iter(done)
        return [
            joined([joined([next(in_order) for _ in chunks], axis=-1) for _ in self.scenarios], axis=0) for _ in solvers
        ]

    def _job(self, solver: Solver, scenario: int, replicates: range, times: list[float], noise: bool) -> PilotRun:
        particles = self._start(solver, scenario, replicates)
        model = solver.simulation.model
        stretches = []
        for first in range(0, len(times), SAVES_AT_ONCE):
            saves = times[first : first + SAVES_AT_ONCE]
            saved = particles.advance(solver.simulation.schedule.meant_time(saves[-1]), saves)
            stretches.append(saved if noise else saved.mean(axis=2, keepdims=True))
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
