"""Observations as a fit uses them: within the run, weighted, and on their scale."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.observations import Observed
from seston.io.tables.reader import Reader
from seston.model.definition import Model
from seston.model.schedule import Schedule
from seston.model.times import format_time
from seston.stochastic.simulation import Simulation

Weights = Mapping[str, float | str]


@dataclass(frozen=True)
class Target:
    times: Floats
    values: Floats
    # Each multiplies a squared residual.
    weights: Floats
    # On a log scale, what is added first; else None.
    offset: float | None

    def scaled(self, values: Floats) -> Floats:
        return values if self.offset is None else np.log(np.maximum(values + self.offset, 1e-100))

    def residuals(self, modelled: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (self.scaled(modelled) - self.scaled(self.values)) * np.sqrt(self.weights)


def targets_of(
    simulation: Simulation, observed: Mapping[str, Observed], weights: Weights, log: bool
) -> dict[str, Target]:
    for name in weights.keys() - observed.keys():
        raise InputError(f"--weight {name}: there are no observations of it. They are of {', '.join(observed)}.")
    model, targets = simulation.model, {}
    for name, points in observed.items():
        weight = _weights(model, name, points, weights.get(name, 1))
        if not (used := _within_run(simulation.schedule, name, points) & (weight > 0)).any():
            continue
        values, offset = points.values[used], None
        if log:
            if values.min() < 0 or values.max() == 0:
                raise InputError(f"--log: the observations of {name!r} are negative or all zero. Leave out --log.")
            offset = 0.0 if values.min() > 0 else values[values > 0].min() / 2
        target = Target(points.times[used], values, weight[used], offset)
        # So that series in different units count alike.
        scale = np.var(target.scaled(values)) or np.mean(target.scaled(values) ** 2) or 1
        targets[name] = target if name in weights else replace(target, weights=target.weights / scale)
    return targets


def _within_run(schedule: Schedule, name: str, points: Observed) -> NDArray[np.bool_]:
    start, end = float(schedule.origin), float(schedule.end)
    inside = (points.times >= start * (1 - 1e-12)) & (points.times <= end * (1 + 1e-12))
    if not inside.any():
        first, last, *run = (
            format_time(t, schedule.time_unit, schedule.start) for t in (*points.times[[0, -1]], start, end)
        )
        raise InputError(
            f"{points.source.file}: {name!r} is observed from {first} to {last}, but the run lasts from "
            f"{' to '.join(run)}. Change --start, --end or --duration."
        )
    if not inside.all():
        warn(f"{(~inside).sum()} of the {len(inside)} observations of {name!r} lie outside the run, and are left out.")
    return inside


def _weights(model: Model, name: str, points: Observed, given: float | str) -> Floats:
    try:
        weights = np.full(len(points.times), float(given))
    except ValueError:
        column = Reader().read(replace(points.source, column=str(given), file_units=""), "", f"--weight {name}")
        known = dict(zip(column.elapsed(model.time_unit, model.start), column.values, strict=True))
        weights = np.array([known.get(time, np.nan) for time in points.times])
        for time in points.times[~(weights >= 0)]:
            when = format_time(time, model.time_unit, model.start)
            raise InputError(
                f"{points.source.file}: the observation of {name!r} at {when} has no weight of zero or more in the "
                f"column {given!r}. Give it one; 0 leaves it out."
            ) from None
    if not np.all((weights >= 0) & (weights < np.inf)):
        raise InputError(f"--weight {name}: every observation needs a weight of zero or more.")
    return weights
