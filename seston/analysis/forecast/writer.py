"""Puts a forecast's saves into a result, a window of time at once."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.ensembles.scheduling.portions import BlockReducer, PortionResult, portion_of
from seston.ensembles.scheduling.result_writer import ResultWriter
from seston.ensembles.scheduling.threads import Threads
from seston.ensembles.statistics.quantiles import GOLDEN_FRACTION, LEVEL_SIZE
from seston.stochastic.incidents import Incidents
from seston.stochastic.observing import outputs_of
from seston.stochastic.particles import Particles

# Saves wait in memory until they take this much.
WAITING_BYTES = 2**24


class ForecastWriter:
    """The saves of a filter's particles. All of them reach a save together, unlike the replicates of a run."""

    def __init__(self, writer: ResultWriter, particles: Particles, threads: Threads) -> None:
        self._writer = writer
        self._particles = particles
        self._threads = threads
        self._plan = writer.plan
        # The places of the particles that stand for the result's replicates, for as long as there are more of them.
        self._shown = picked(len(self._plan.replicates), np.ones(len(particles)))
        self._schedule = self._plan.simulation.schedule
        self._times = self._schedule.saved_times(range(self._schedule.saves))
        self._waiting: list[Floats] = []
        # How many saves have been written, and how many have been added.
        self._written = 0
        self._added = 0
        save_bytes = 8 * len(particles) * len(self._plan.simulation.model.recorded)
        # No more saves than this should be added at once.
        self.most_at_once = max(1, WAITING_BYTES // save_bytes)

    def times_before(self, time: float) -> Floats:
        """Gives the times of the saves that are still to be added, and that come before this time."""
        return self._times[self._added : np.searchsorted(self._times, time)]

    def is_next(self, time: float) -> bool:
        return bool(self._times[self._added] == time)

    def add(self, recorded: Floats) -> None:
        """Adds the next saves, as [save, quantity, particle]."""
        if not len(recorded):
            return
        if recorded.shape[2] > len(self._shown):
            recorded = recorded.take(self._shown, axis=2)
        self._waiting.append(recorded)
        self._added += len(recorded)
        if self._added - self._written >= self.most_at_once or self._added == len(self._times):
            self._write()

    def _write(self) -> None:
        """Writes the waiting saves. Their window of steps reaches up to the next save, or past the end."""
        schedule = self._schedule
        stop = schedule.steps + 1
        if self._added < len(self._times):
            (next_save,) = schedule.saved_boundaries(range(self._added, self._added + 1))
            stop = min(int(next_save), schedule.steps)
        window = range(self._writer.boundary, stop)
        firsts = range(0, len(self._shown), LEVEL_SIZE)
        self._threads.run((partial(self._reduce, window, first) for first in firsts), self._writer.take)
        self._waiting = []
        self._written = self._added

    def _reduce(self, window: range, first: int) -> PortionResult:
        """Simulates the samples of some neighbouring particles, and reduces their saves to what a result keeps."""
        simulation = self._plan.simulation
        places = slice(first, min(first + LEVEL_SIZE, len(self._shown)))
        recorded = np.concatenate([saves[:, :, places] for saves in self._waiting])
        times = self._times[self._written : self._added].tolist()
        reducer = BlockReducer(portion_of(self._plan, 0, window, places.start, places.stop), simulation)
        reducer.add(outputs_of(simulation, recorded, times, self._particles.indices[places]))
        return reducer.result(self._particles.state[:, places], Incidents())


def picked(count: int, weights: Floats) -> NDArray[np.intp]:
    """Picks places in proportion to their weights, one from each of `count` equal stretches of the total.

    The pick moves within its stretch, since resampling does not treat the first and the last places of a group alike.
    """
    within = np.arange(1, count + 1) * GOLDEN_FRACTION % 1
    cumulative = weights.cumsum()
    return np.searchsorted(cumulative, (np.arange(count) + within) * (cumulative[-1] / count), side="right")
