"""Puts a forecast's saves into a store, as the tasks of an ordinary run would."""

from functools import partial

import numpy as np

from seston.arrays import Floats
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.ensembles.scheduling.results import BlockReducer, TaskResult
from seston.ensembles.scheduling.tasks import task_of
from seston.ensembles.scheduling.threads import Threads
from seston.ensembles.statistics.quantiles import LEVEL_SIZE
from seston.stochastic.incidents import Incidents
from seston.stochastic.observing import outputs_of
from seston.stochastic.particles import Particles

# Saves wait in memory until they take this much.
WAITING_BYTES = 2**24


class Recorder:
    def __init__(self, collector: ResultWriter, threads: Threads) -> None:
        self._collector, self._plan, self._threads = collector, collector.plan, threads
        self._schedule = schedule = self._plan.simulation.schedule
        self._times, self._waiting = schedule.saved_times(range(schedule.saves)), list[Floats]()
        # How many saves have been written, and how many have been added.
        self._written = self._added = 0
        row_bytes = 8 * len(self._plan.replicates) * len(self._plan.simulation.model.recorded)
        self._most = max(1, WAITING_BYTES // row_bytes)

    def due_before(self, time: float) -> tuple[list[float], bool]:
        """As many of the next saves as fit in memory, and whether they are all that come before this time."""
        count = int(np.searchsorted(self._times, time)) - self._added
        return self._times[self._added :][: min(count, self._most)].tolist(), count <= self._most

    def is_due(self, time: float) -> bool:
        return bool(self._times[self._added] == time)

    def add(self, recorded: Floats, particles: Particles) -> None:
        """`recorded` is [save, quantity, particle]."""
        self._waiting.append(recorded)
        self._added += len(recorded)
        if self._added - self._written >= self._most or (len(recorded) and self._added == len(self._times)):
            self._write(particles)

    def _write(self, particles: Particles) -> None:
        plan, schedule, times = self._plan, self._schedule, self._times[self._written : self._added].tolist()
        following = schedule.saved_boundaries(range(self._added, self._added + 1))
        stop = min(int(following[0]), schedule.steps) if self._added < len(self._times) else schedule.steps + 1
        window = range(self._collector.boundary, stop)

        def finished(first: int) -> TaskResult:
            places = slice(first, first + LEVEL_SIZE)
            recorded = np.concatenate([each[:, :, places] for each in self._waiting])
            saved = outputs_of(plan.simulation, recorded, times, particles.indices[places])
            gatherer = BlockReducer(task_of(plan, 0, window, places.start, places.stop), plan.simulation)
            gatherer.add(saved)
            return gatherer.result(particles.state[:, places], Incidents())

        self._threads.run((partial(finished, n) for n in range(0, len(particles), LEVEL_SIZE)), self._collector.take)
        self._waiting, self._written = [], self._added
