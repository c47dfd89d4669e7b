"""Reads the samples of a model's observations, and lays them out in time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seston.errors import InputError, warn
from seston.io.paths import DataFiles
from seston.io.tables.observations import data_sources
from seston.io.tables.reader import Reader, Reading, files_of
from seston.model.definition import Model
from seston.model.schedule import Schedule
from seston.model.times import as_fraction, format_time
from seston.stochastic.densities import DENSITIES

MAX_SAMPLES = 200_000
# Times that differ by less than this share are the same, since a file's times have been rounded.
SAME_TIME = 1e-12


class Sample(NamedTuple):
    time: float
    observation: str
    # Of a sample below its detection limit, this is half the limit, and serves only to draw it.
    value: float
    # The detection limit of such a sample, and otherwise NaN.
    limit: float


class Visit(NamedTuple):
    """The samples of one instant."""

    time: Fraction
    samples: tuple[Sample, ...]


@dataclass(frozen=True)
class Data:
    """What --data and its companions say."""

    files: DataFiles | None
    units: Mapping[str, str] | None
    where: Mapping[str, str] | None


class SampleFiles:
    def __init__(self, model: Model, data: Data, time_column: str | None, date_order: str | None) -> None:
        if not model.observations:
            example = next(reversed(model.saved))
            raise InputError(
                f"{model.document.place()}: the model has no [observations], which say how a sample scatters about "
                f"its state. Add that section, with a line such as {example.partition('[')[0]} = "
                f'"lognormal(log({example}), 0.3)".'
            )
        reader, details = Reader(), (data.files, data.units, data.where, time_column, date_order)
        if not (sources := data_sources(model, model.observations, "observation", *details, reader)):
            raise InputError("Name the samples, with --data FILE or --data NAME=FILE:COLUMN.")
        self._readings = {
            name: reader.read(source, model.observations[name].units, f"--data-where {name}", samples=True)
            for name, source in sources.items()
        }
        self._model = model
        self.paths: list[Path] = [path for source in sources.values() for path in files_of(source)]
        self.checksums = {name: reader.checksum(source) for name, source in sources.items()}

    @property
    def first_day(self) -> datetime | None:
        """The midnight before the first sample, if they have dates."""
        offset = timedelta(hours=self._model.utc_offset)
        dates = [each.first_date + offset * bool(each.zone) for each in self._readings.values() if each.first_date]
        return datetime.combine(min(dates), datetime.min.time()) if dates else None

    def samples(self, start: datetime | None) -> list[Sample]:
        """By time."""
        model, found = self._model, list[Sample]()
        for name, reading in self._readings.items():
            times = reading.elapsed(model.time_unit, start, model.utc_offset).tolist()
            found += map(Sample, times, [name] * len(times), reading.values.tolist(), reading.limits.tolist())
        return sorted(found, key=lambda sample: sample[:2])

    def possible(self, samples: list[Sample], start: datetime | None) -> list[Sample]:
        """Without those that no state of the model could give."""
        if len(samples) > MAX_SAMPLES:
            raise InputError(f"--data: past the limit of {MAX_SAMPLES:,} samples. Give hourly or daily means.")
        model, left_out = replace(self._model, start=start), set()
        for name, reading in self._readings.items():
            detected = [sample for sample in samples if sample.observation == name and np.isnan(sample.limit)]
            left_out |= {id(sample) for sample in _impossible(model, name, reading, detected)}
        return [_as_counted(model, sample) for sample in samples if id(sample) not in left_out]


def _impossible(model: Model, name: str, reading: Reading, samples: list[Sample]) -> list[Sample]:
    kind = model.observations[name].kind
    density, place = DENSITIES[kind], f"{reading.label}, column {reading.column!r}"
    for sample in samples if density.counts else ():
        if sample.value < 0 or abs(sample.value - round(sample.value)) > 1e-9 * max(sample.value, 1):
            raise InputError(
                f"{place}: {describe(model, sample)} is impossible, since a {kind} sample is a whole number of zero "
                "or more. Correct it, or give the counts themselves. For a concentration, use lognormal."
            )
    found = [sample for sample in samples if density.positive and sample.value <= 0]
    if found:
        others = f" and {len(found) - 1} more like it" * (len(found) > 1)
        warn(
            f"{place}: {describe(model, found[0])} is impossible, since a {kind} sample is above zero. That sample"
            f"{others} had to be left out. If it was below a detection limit, write that limit, as in <0.1."
        )
    return found


def _as_counted(model: Model, sample: Sample) -> Sample:
    """A conversion of units may have left a count with a rounding error."""
    whole = DENSITIES[model.observations[sample.observation].kind].counts and np.isnan(sample.limit)
    return sample._replace(value=float(round(sample.value))) if whole else sample


def describe(model: Model, sample: Sample) -> str:
    value = f"= {sample.value:.6g}" if np.isnan(sample.limit) else f"< {sample.limit:.6g}"
    return f"the sample {sample.observation} {value} at {format_time(sample.time, model.time_unit, model.start)}"


def visits_of(samples: Iterable[Sample], schedule: Schedule) -> list[Visit]:
    by_time: dict[Fraction, list[Sample]] = {}
    for sample in samples:
        before = sample.time < schedule.origin * (1 - SAME_TIME)
        by_time.setdefault(as_fraction(sample.time) if before else schedule.meant_time(sample.time), []).append(sample)
    return [Visit(time, tuple(found)) for time, found in by_time.items()]
