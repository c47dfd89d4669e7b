"""Reads a user's samples into one table, for every command that sets a model beside data."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError
from seston.io.paths import DataFiles
from seston.io.tables.reader import Reader, Reading, files_of
from seston.io.tables.sources import data_sources
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import Entry, Source
from seston.model.reading.plain import as_plain
from seston.model.times import format_time

# By column of samples: a number, or the name of another column of the same file.
Weights = Mapping[str, float | str]


@dataclass(frozen=True)
class Data:
    """The options that say where the samples are, and how to read them."""

    files: DataFiles | None
    units: Mapping[str, str] | None = None
    where: Mapping[str, str] | None = None
    time_column: str | None = None
    date_order: str | None = None
    weights: Weights | None = None


class Sample(NamedTuple):
    """One measured value."""

    # In the model's time unit, since time zero.
    time: float
    observation: str
    # In the observation's units. Below a detection limit it is half of that limit, which no likelihood uses.
    value: float
    # The detection limit that the sample was below, and otherwise NaN.
    limit: float = math.nan
    weight: float = 1.0
    # The label of the jar or the lake. It is empty if the table holds only one series.
    series: str = ""
    # Whether the value may also equal the limit. It matters only for a count.
    at_most: bool = False

    @property
    def detected(self) -> bool:
        return math.isnan(self.limit)


class SampledColumn(NamedTuple):
    """Where the samples of one observation came from."""

    # The file and the column, in words.
    place: str
    units: str
    # Whether the column matches a plain state or let, so that its observation is implied and not stated by the model.
    implied: bool
    checksum: str
    files: list[Path]


@dataclass(frozen=True)
class Samples:
    """A table of samples, in the order of their times."""

    rows: tuple[Sample, ...]
    columns: Mapping[str, SampledColumn]
    time_unit: str
    # The date of time zero, if there is one.
    start: datetime | None

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Sample]:
        return iter(self.rows)

    @property
    def times(self) -> Floats:
        return np.array([sample.time for sample in self])

    @property
    def values(self) -> Floats:
        return np.array([sample.value for sample in self])

    @property
    def limits(self) -> Floats:
        return np.array([sample.limit for sample in self])

    @property
    def weights(self) -> Floats:
        return np.array([sample.weight for sample in self])

    @property
    def files(self) -> list[Path]:
        return [path for column in self.columns.values() for path in column.files]

    @property
    def has_stated_columns(self) -> bool:
        """Whether any column is of one of the model's own observations."""
        return not all(column.implied for column in self.columns.values())

    def with_rows(self, rows: Iterable[Sample]) -> "Samples":
        return replace(self, rows=tuple(rows))

    def of(self, observation: str) -> "Samples":
        return self.with_rows(sample for sample in self if sample.observation == observation)

    def between(self, first: float, last: float) -> "Samples":
        """Gives the samples from one time up to and including another."""
        return self.with_rows(sample for sample in self if first <= sample.time <= last)

    def by_series(self) -> dict[str, "Samples"]:
        rows: dict[str, list[Sample]] = {}
        for sample in self:
            rows.setdefault(sample.series, []).append(sample)
        return {label: self.with_rows(series) for label, series in rows.items()}

    def moment(self, time: float | Fraction) -> str:
        """Writes a time as a message gives it."""
        return format_time(float(time), self.time_unit, self.start)

    def describe(self, sample: Sample) -> str:
        """Names one sample, for a message."""
        value = f"= {sample.value:.6g}" if sample.detected else f"< {sample.limit:.6g}"
        return f"the sample {sample.observation} {value} at {self.moment(sample.time)}"


def read_samples(
    model: Model,
    data: Data,
    start: datetime | None,
    *,
    implied: bool = False,
    averaged: bool = False,
    may_choose_start: bool = False,
) -> Samples:
    """Reads the columns that match the model's observations. With `implied`, its states and lets are matched too.

    With `averaged`, those columns are prepared for least squares: repeats at one time are averaged, and a value below a
    detection limit counts as half of that limit. With `may_choose_start`, dated samples need no `start`, and time zero
    is then the midnight before the first one.
    """
    quantities: dict[str, Entry] = {**model.lets, **model.saved} if implied else {}
    quantities |= model.observations
    kind = "observation, state or let" if implied else "observation"
    reader = Reader()
    sources = data_sources(
        model, quantities, kind, data.files, data.units, data.where, data.time_column, data.date_order, reader
    )
    weights = as_plain(data.weights) or {}
    if unknown := sorted(weights.keys() - sources.keys()):
        raise InputError(
            f"{option('weights', name=unknown[0])}: there are no samples of it. They are of {', '.join(sources)}."
        )
    readings: dict[str, Reading] = {}
    columns = {}
    for name, source in sources.items():
        is_stated = name in model.observations
        units = quantities[name].units
        reading = reader.read(source, units, option("data_where", name=name), samples=is_stated or not averaged)
        place = f"{reading.label}, column {reading.column!r}"
        readings[name] = reading
        columns[name] = SampledColumn(place, units, not is_stated, reader.checksum(source), files_of(source))
    if start is None and may_choose_start:
        start = _midnight_before(readings.values(), model.utc_offset)

    rows = []
    for name, reading in readings.items():
        times = reading.elapsed(model.time_unit, start, model.utc_offset)
        row_weights = _read_weights(model, start, name, sources[name], times, weights.get(name, 1), reader)
        numbers = np.transpose([times, reading.values, reading.limits, row_weights]).tolist()
        for (time, value, limit, weight), at_most in zip(numbers, reading.at_most.tolist(), strict=True):
            rows.append(Sample(time, name, value, limit, weight, at_most=at_most))
    rows.sort(key=lambda sample: (sample.time, sample.observation))
    return Samples(tuple(rows), columns, model.time_unit, start)


def _midnight_before(readings: Iterable[Reading], utc_offset: float) -> datetime | None:
    """Finds the beginning of the first sample's day on the run's clock, if the samples have dates."""
    dates = []
    for reading in readings:
        if reading.first_date:
            dates.append(reading.first_date + timedelta(hours=utc_offset if reading.zone else 0))
    return datetime.combine(min(dates), datetime.min.time()) if dates else None


def _read_weights(
    model: Model, start: datetime | None, name: str, source: Source, times: Floats, given: float | str, reader: Reader
) -> Floats:
    """Gives a weight for each of the `times` of one column, from a number or from another column of its file."""
    place = option("weights", name=name)
    try:
        weights = np.full(len(times), float(given))
    except (TypeError, ValueError):
        weight_source = replace(source, column=str(given), file_units="")
        reading = reader.read(weight_source, "", place, samples=len(np.unique(times)) < len(times))
        weights = _aligned(reading.values, reading.elapsed(model.time_unit, start, model.utc_offset), times)
        if not (weights >= 0).all():
            when = format_time(times[np.argmin(weights >= 0)], model.time_unit, start)
            raise InputError(
                f"{reading.label}: the sample of {name!r} at {when} has no weight of zero or more in the column "
                f"{given!r}. Give it one; 0 leaves it out."
            ) from None
    if not np.all((weights >= 0) & (weights < np.inf)):
        raise InputError(f"{place}: every sample needs a weight of zero or more.")
    return weights


def _aligned(weights: Floats, weight_times: Floats, times: Floats) -> Floats:
    """Gives each sample the weight of its time, or NaN. Repeats at one time take its weights in their order."""
    by_time: dict[float, list[float]] = {}
    for time, weight in zip(weight_times.tolist(), weights.tolist(), strict=True):
        by_time.setdefault(time, []).append(weight)
    aligned = []
    for time, repeats in zip(*np.unique(times, return_counts=True), strict=True):
        candidates = by_time.get(time, [])
        # With a gap among the repeats, only equal weights can still be told to belong to them.
        if len(candidates) < repeats or (len(candidates) > repeats and len(set(candidates)) > 1):
            candidates = [math.nan] * repeats
        aligned += candidates[:repeats]
    return np.array(aligned)
