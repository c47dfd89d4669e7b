"""A deterministic model's quantities at any times, for many sets of parameters at once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.sweep import Sweep, with_saved_let
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation


class Stop(NamedTuple):
    """A place at which the particles stop, on their way through the samples."""

    time: Fraction
    # The samples on the way there.
    saves: tuple[float, ...]
    # The samples within the next step. Copies go to them, so that a sample does not change the path.
    within: tuple[Fraction, ...]


class Sampler:
    def __init__(
        self, simulation: Simulation, parameters: Iterable[str], quantities: Iterable[str], scheduler: Scheduler
    ) -> None:
        model, self._rows = simulation.model, {}
        for name in quantities:
            model, saved = (model, name) if name in model.saved else with_saved_let(model, name, "--data")
            self._rows[name] = list(model.saved).index(saved)
        self._sweep = Sweep(replace(simulation, model=model, nan_on_failure=True), parameters, range(1), scheduler)
        self._route = cache(self._plan_route)

    def at(
        self, design: Mapping[str, Floats], times: Mapping[str, Floats], show: Callable[[float], None] = lambda _: None
    ) -> dict[str, Floats]:
        """[set, time] for each quantity, at its own times. It is NaN for a set under which the model fails."""
        every = np.unique(np.concatenate(list(times.values())))
        stops, places = self._route(tuple(every.tolist()))
        found = self._sweep.run(design, partial(_sample, stops, [self._rows[name] for name in times]), show)[:, 0]
        return {name: found[:, n, places[np.searchsorted(every, times[name])]] for n, name in enumerate(times)}

    def warn_of_incidents(self) -> None:
        """Those of the latest design."""
        warn_of_incidents(self._sweep.incidents, self._sweep.simulation)

    def _plan_route(self, times: tuple[float, ...]) -> tuple[list[Stop], NDArray[np.intp]]:
        """The stops for these rising times, and the place of each time among the values that they give."""
        simulation, schedule = self._sweep.simulation, self._sweep.simulation.schedule
        exact = [schedule.meant_time(time) for time in times]
        distinct, stops, saves = sorted(set(exact)), [], []
        for boundary, group in groupby(distinct, schedule.boundary_before):
            start, samples = schedule.time_of(boundary), list(group)
            within = tuple(time for time in samples if time > start and simulation.method.stepped)
            saves += [schedule.as_float(time) for time in samples if time not in within]
            if within or samples[-1] == distinct[-1]:
                stops.append(Stop(start if within else samples[-1], tuple(saves), within))
                saves = []
        place = {time: n for n, time in enumerate(distinct)}
        return stops, np.array([place[time] for time in exact])


def _sample(stops: Sequence[Stop], rows: list[int], particles: Particles) -> Floats:
    """[replicate, quantity, time]"""
    parts, failed = [], particles.failed
    for stop in stops:
        parts.append(particles.advance(stop.time, stop.saves)[:, rows])
        for time in stop.within:
            copy = particles.copy()
            parts.append(copy.advance(time, [float(time)])[:, rows])
            failed |= copy.failed
    return np.where(failed | particles.failed, np.nan, np.concatenate(parts)).T
