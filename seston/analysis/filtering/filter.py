"""Takes one ensemble through the visits, on this machine's threads, and says how well that went."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from seston.analysis.filtering.groups import Groups
from seston.analysis.filtering.kalman import Kalman
from seston.analysis.filtering.samples import Sample, Visit, describe
from seston.analysis.filtering.updates import Resampling, Update, Updated
from seston.analysis.variants import noise_kinds
from seston.arrays import Floats
from seston.ensembles.planning.plan import Plan
from seston.ensembles.scheduling.threads import Threads
from seston.errors import InputError, suggest, warn
from seston.model.distributions import SAMPLE_KINDS
from seston.stochastic.methods import seconds_per_step, solver_of
from seston.stochastic.particles import Particles
from seston.stochastic.solvers.base import Solver

UPDATES: dict[str, type[Update]] = {update.name: update for update in (Resampling, Kalman)}
# Below this effective number of particles, a band's ends rest on single ones.
FEW, FEW_IN_A_GROUP = 25, 4
# A Kalman update that finds a sample further off than this many standard deviations has lost the lake.
FAR = 6
# Work that is quicker than this is not worth starting threads for.
THREAD_SECONDS = 2e-3
# A group that goes on from an earlier result needs this many particles.
LEAST_GROUP = 16


def update_named(name: str) -> type[Update]:
    if name not in list(UPDATES):
        raise InputError(f"--update: cannot be {name!r}. {suggest(str(name), UPDATES)}")
    return UPDATES[name]


class Filter:
    """A posterior has learnt from the samples already, and resampling would soon leave only one of its rows.

    So each of some rows gets a group of particles, and the groups keep their equal weights.
    """

    def __init__(self, plan: Plan, update: type[Update], threads: Threads) -> None:
        self._plan, self._threads, simulation = plan, threads, plan.simulation
        self._cost = seconds_per_step(simulation, len(plan.replicates))
        self.particles, self._groups = _started(plan)
        held = simulation.model.inferred if len(self._groups) > 1 else ()
        self._update = update(simulation, self._groups, held)
        self._distinct = self._distinct_parameters()
        self.history: list[tuple[Visit, Updated]] = []
        # Why no particle could give a sample, by its visit's time.
        self._causes: dict[Fraction, str] = {}

    def record(self, until: Fraction, saves: Sequence[float]) -> Floats:
        """As `Particles.record`."""
        particles, threads = self.particles, self._threads
        size = self.job_size(until, threads.threads, threads.task_seconds)
        if size >= len(particles):
            return particles.record(until, saves)
        places = [slice(first, first + size) for first in range(0, len(particles), size)]
        done: list[tuple[Particles, Floats]] = []
        jobs = (
            partial(record_part, particles.copy(each), until, saves, particles.solver, threads.stop) for each in places
        )
        threads.run(jobs, done.append)
        particles.rejoin([(each, part) for each, (part, _) in zip(places, done, strict=True)])
        return np.concatenate([recorded for _, recorded in done], axis=2)

    def job_size(self, until: Fraction, threads: int, task_seconds: float) -> int:
        """How many particles one job should take to that time."""
        simulation, count = self._plan.simulation, len(self.particles)
        seconds = self._cost * count * float((until - self.particles.instant.time) / simulation.schedule.step)
        jobs = threads * math.ceil(seconds / threads / task_seconds) if seconds > THREAD_SECONDS else 1
        return math.ceil(count / jobs / simulation.method.block) * simulation.method.block

    def take(self, visit: Visit, recorded: Floats) -> NDArray[np.int64] | None:
        """`recorded` is [quantity, particle], at the visit. Gives the particles' parents, if they were only copied."""
        updated = self._update(self.particles, visit, recorded)
        self.history.append((visit, updated._replace(parents=None)))
        if (lost := updated.log_densities == -np.inf).all():
            self._causes[visit.time] = self._cause(updated.hardest, recorded)
        elif lost.any():  # Groups that cannot give the samples take the particles of others.
            parents, edges, others = np.arange(len(self.particles)), self._groups.edges, np.flatnonzero(~lost)
            for number, group in enumerate(np.flatnonzero(lost)):
                donor = others[number % len(others)]
                parents[edges[group] : edges[group + 1]] = np.resize(
                    np.arange(*edges[donor : donor + 2]), self._groups.sizes[group]
                )
            self.particles.resample(parents)
            return None
        return updated.parents

    def log_density(self, updated: Updated) -> float:
        """Of a visit's samples, given the earlier ones."""
        if len(self._groups) == 1:
            return float(updated.log_densities[0])
        return float(special.logsumexp(updated.log_densities, b=self._groups.sizes / len(self.particles)))

    def warn(self, since: float = -math.inf) -> None:
        """Of what went wrong at the visits after that time."""
        simulation, count = self._plan.simulation, len(self.particles)
        history, model = [each for each in self.history if each[0].time > since], simulation.model
        if not noise_kinds(simulation):
            warn(
                "All replicates are alike, so the samples cannot move them, and the forecast has no spread but that of "
                "the samples. Give a process `noise`, a forcing `noise`, or a parameter a `distribution`."
            )
        if lost := [(visit, updated) for visit, updated in history if visit.time in self._causes]:
            warn(
                f"No replicate could give {describe(model, lost[0][1].hardest)}{_others(len(lost))}. "
                f"{self._causes[lost[0][0].time]} The filter went on without it, and the likelihood is zero."
            )
        found = [updated for visit, updated in history if visit.time not in self._causes]
        least = min(max(FEW, FEW_IN_A_GROUP * len(self._groups)), count / 5)
        if thin := [updated for updated in found if updated.effective.sum() < least]:
            worst = min(thin, key=lambda updated: updated.effective.sum())
            warn(
                f"The filter collapsed at {describe(model, worst.hardest)}{_others(len(thin))}: an effective "
                f"{worst.effective.sum():.3g} of the {count:,} replicates were left. Its band is too narrow after "
                "that, and its likelihood too low. For precise or frequent samples, use --update kalman. For an "
                "outlier, check the sample, or use student_t or log_student_t. Otherwise use more --replicates, or "
                "give the model more noise."
            )
        if far := [updated for updated in found if updated.surprise > FAR]:
            worst = max(far, key=lambda updated: updated.surprise)
            warn(
                f"The ensemble missed {describe(model, worst.hardest)} by {worst.surprise:.3g} standard deviations"
                f"{_others(len(far))}. Check the sample. If it is right, the model has too little noise, and its "
                "band is too narrow."
            )
        if (left := self._distinct_parameters()) < min(FEW, self._distinct / 5):
            warn(
                f"Resampling has left only {left} of the {self._distinct:,} sets of drawn parameters, so the forecast "
                "is too sure of them. Calibrate them with `seston infer -o FILE` and use that file, or use "
                "--update kalman."
            )

    def _distinct_parameters(self) -> int:
        """The sets of those that still act, unlike one that only gave an initial state."""
        model = self._plan.simulation.model
        formulas = [*model.rate_formulas, *model.event_formulas, *model.noisy_rates.values()]
        formulas += [observation.distribution for observation in model.observations.values()]
        used = model.sources(name for formula in formulas for name in formula.names)
        values = [values for name, values in self.particles.parameters.items() if name in used]
        return len(set(zip(*(each.tolist() for each in values), strict=True)))

    def _cause(self, sample: Sample, recorded: Floats) -> str:
        density, arguments = self._update.law_of(sample, recorded)
        observation = self._plan.simulation.model.observations[sample.observation]
        roles, rule = SAMPLE_KINDS[observation.kind]
        given = ", ".join(f"{role} = {values[0]:.4g}" for role, values in zip(roles, arguments, strict=True))
        if not density.is_valid(arguments).any():
            return f"At {observation.place}, {observation.kind} needs {rule}, but the first replicate has {given}."
        return (
            f"The first replicate has {given}. Check the sample. If a population has died out in every replicate, "
            "give it a process by which it comes back, or use more --replicates."
        )


def record_part(
    part: Particles, until: Fraction, saves: Sequence[float], solver: Solver, stop: NDArray[np.int64]
) -> tuple[Particles, Floats]:
    """A job for a thread or a worker."""
    part = part.carried_by(solver, stop)
    return part, part.record(until, saves)


def _others(count: int) -> str:
    return f" (and likewise at {count - 1} other time{'s' * (count > 2)})" * (count > 1)


def _started(plan: Plan) -> tuple[Particles, Groups]:
    simulation, count = plan.simulation, len(plan.replicates)
    solver, names = solver_of(simulation), simulation.model.inferred
    particles = Particles.start(solver, np.array(plan.replicates))
    if not names or count < 2 * LEAST_GROUP:
        return particles, Groups([count])
    # As the ensemble grows, so do both the number of rows and the particles for each.
    groups = Groups(np.diff(np.linspace(0, count, max(2, round(math.sqrt(count) / 3)) + 1).round()))
    rows = np.array([particles.parameters[name] for name in names])
    if not (simulation.initial and ("constant", names[0]) in simulation.initial.rows):
        given = dict(zip(names, groups.each(rows[:, : len(groups)]), strict=True))
        return Particles.start(solver, particles.indices, parameters=given), groups
    # The states belong to the rows that they were found with.
    if (rows == groups.each(rows[:, groups.edges[:-1]])).all():
        return particles, groups
    _, labels, sizes = np.unique(rows, axis=1, return_inverse=True, return_counts=True)
    if sizes.mean() < LEAST_GROUP:
        return particles, Groups([count])
    particles.resample(np.argsort(labels.ravel(), kind="stable"))
    return particles, Groups(sizes)
