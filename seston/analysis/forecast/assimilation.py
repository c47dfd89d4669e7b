"""Takes a forecast through its samples and on through the days ahead, with every save on the way."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from seston.analysis.filtering.filter import Collector, Filter, Passage
from seston.analysis.filtering.route import Leg
from seston.analysis.filtering.sampling_times import SamplingTime
from seston.analysis.forecast.lineage import Lineage
from seston.analysis.forecast.writer import ForecastWriter
from seston.arrays import Floats
from seston.model.schedule import Schedule
from seston.model.series import Series


def last_save_until(schedule: Schedule, time: Fraction) -> int:
    """Finds the boundary of the last save up to a time. The run's end counts only if a whole step leads to it."""
    whole_steps = schedule.steps if schedule.duration % schedule.step == 0 else schedule.steps - 1
    boundary = min(schedule.boundary_before(time), whole_steps)
    saves = schedule.saves_before(boundary + 1)
    last_two = schedule.saved_boundaries(range(max(saves - 2, 0), saves))
    return int(last_two[last_two <= boundary][-1])


class Assimilation:
    """The legs of a forecast, and the collector that hands its saves to the writer.

    A save at a sampling time shows the particles after their update.
    """

    def __init__(self, ensemble: Filter, writer: ForecastWriter, show: Callable[[float], None]) -> None:
        self._ensemble = ensemble
        self._particles = ensemble.particles
        self._schedule = ensemble.particles.solver.simulation.schedule
        self._writer = writer
        self._show = show

    def through_samples(
        self, sampling_times: Sequence[SamplingTime], pause: Fraction, lineage: Lineage, collect: Collector
    ) -> Floats:
        """Takes all the samples. It gives what the particles carried at the time `pause`, and then their lineage."""
        stops = {pause: SamplingTime(pause)} | {stop.time: stop for stop in sampling_times}
        last_time = max(stops)
        carried = self._particles.solver.simulation.layout.carried
        paused = []

        def keep(passage: Passage) -> None:
            self._save(passage, copy_updated=passage.leg.until < last_time)
            if passage.leg.sampling_times and passage.leg.until == pause:
                paused.append(np.vstack([self._particles.state[:carried], *lineage.rows().values()]))

        legs = (leg for time in sorted(stops) for leg in self._legs_to(stops[time]))
        self._ensemble.run(legs, collect, lineage.collect, keep)
        return paused[0]

    def begin_days_ahead(self, places: NDArray[np.intp]) -> None:
        """Keeps only the particles at these places, as the result's replicates. Their outcomes count from here."""
        self._particles.resample(places)
        self._particles.restart_outcomes()

    def through_days_ahead(self, weather: Sequence[Mapping[str, Series]]) -> None:
        """Runs on to the end. The members of the weather are dealt out in turn."""
        self._ensemble.run(self._legs_to_end(weather), self._save)

    def _legs_to(self, stop: SamplingTime) -> Iterator[Leg]:
        """Gives the legs to a sampling time. There are several if the saves on the way would not fit in memory."""
        time = self._schedule.as_float(stop.time)
        while len(self._writer.times_before(time)) > self._writer.most_at_once:
            yield self._leg_of_saves(time, ())
        yield Leg(stop.time, [*self._writer.times_before(time).tolist(), time], [stop])

    def _legs_to_end(self, weather: Sequence[Mapping[str, Series]]) -> Iterator[Leg]:
        while len(self._writer.times_before(math.inf)):
            yield self._leg_of_saves(math.inf, weather)

    def _leg_of_saves(self, before: float, weather: Sequence[Mapping[str, Series]]) -> Leg:
        times = self._writer.times_before(before)[: self._writer.most_at_once].tolist()
        return Leg(self._schedule.meant_time(times[-1]), times, weather=weather)

    def _save(self, passage: Passage, *, copy_updated: bool = False) -> None:
        """Hands on the saves of a leg.

        A save at its sampling time is left to the next leg. With `copy_updated`, it is made at once if the update has
        only copied the particles, which spares working it out again.
        """
        leg = passage.leg
        self._writer.add(passage.recorded[: len(leg.times) - len(leg.sampling_times)])
        for _, recorded, updated in passage.assimilated:
            if copy_updated and updated.parents is not None and self._writer.is_next(leg.times[-1]):
                self._writer.add(recorded.take(updated.parents, axis=1)[None])
        self._show(float((leg.until - self._schedule.origin) / self._schedule.duration))
