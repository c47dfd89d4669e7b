"""Gives a deterministic model's quantities at any times, for many sets of parameters at once."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from seston.analysis.filtering.batch import FilterBatch, Filters
from seston.analysis.filtering.route import MOST_IN_A_LEG, legs_through
from seston.analysis.filtering.sampling_times import SamplingTime
from seston.arrays import Floats
from seston.ensembles.scheduling.cluster import Scheduler
from seston.ensembles.sweep import Design
from seston.stochastic.simulation import Simulation


class Predictor:
    """Some saved quantities of a model, as a function of some of its parameters."""

    def __init__(
        self, simulation: Simulation, parameters: Iterable[str], quantities: Iterable[str], scheduler: Scheduler
    ) -> None:
        saved = list(simulation.model.saved)
        self._rows = {name: saved.index(name) for name in quantities}
        self._batch = FilterBatch(replace(simulation, given=tuple(parameters), nan_on_failure=True), scheduler)

    def at(
        self, design: Design, times: Mapping[str, Floats], show: Callable[[float], None] = lambda _: None
    ) -> dict[str, Floats]:
        """Gives each quantity at its own times, as [point, time]. It is NaN for a point at which the model fails."""
        every = np.unique(np.concatenate(list(times.values())))
        recorded = predict(self._batch, design, [self._rows[name] for name in times], every, show)
        return {name: recorded[:, row, np.searchsorted(every, times[name])] for row, name in enumerate(times)}


def predict(
    batch: FilterBatch,
    design: Design,
    rows: Sequence[int],
    times: Floats,
    show: Callable[[float], None] = lambda _: None,
) -> Floats:
    """Gives some rows of the recorded quantities, as [point, row, time], from filters that meet no samples."""
    exact = [batch.simulation.schedule.meant_time(time) for time in times.tolist()]
    places = {time: place for place, time in enumerate(sorted(set(exact)))}
    legs = legs_through(map(SamplingTime, places), batch.simulation, most_in_a_leg=MOST_IN_A_LEG)
    recorded = batch.run(design, legs, Filters(), rows, show).recorded
    return recorded[:, :, [places[time] for time in exact]]
