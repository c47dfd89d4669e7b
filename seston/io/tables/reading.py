"""A reading: one column of a user's data, as values in time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.dates import EPOCH, day_seconds
from seston.io.tables.time_axis import YEAR_APART
from seston.messages import option
from seston.model.times import DAY, SECONDS
from seston.model.units.converting import Conversion


@dataclass(frozen=True)
class Reading:
    """One column: rising times, and a value for each. The times of samples may repeat."""

    # What messages call its file.
    label: str
    column: str
    # By the units that the file has them in.
    conversions: Mapping[str, Conversion]
    time_column: str
    # These three are as in TimeAxis.
    times: Floats
    time_unit: str
    zone: str
    values: Floats
    # The detection limit where a value is a non-detect, and NaN elsewhere.
    limits: Floats
    # Where a sample may also equal its limit, as "<=2" may.
    at_most: NDArray[np.bool_]
    # How many rows were left out for lack of a value or a time.
    missing: int

    @property
    def file_units(self) -> str:
        return ", ".join(self.conversions)

    @property
    def first_date(self) -> datetime | None:
        return EPOCH + timedelta(seconds=self.times[0]) if self.time_unit == "date" else None

    def elapsed(self, time_unit: str, start: datetime | None, utc_offset: float = 0) -> Floats:
        """Gives the times as a run counts them, whose clock is `utc_offset` hours ahead of UTC."""
        if self.time_unit == "date":
            return self._seconds_from_dates(start, utc_offset) / SECONDS[time_unit]
        if self.time_unit == "day of year":
            return self._seconds_from_days_of_year(start) / SECONDS[time_unit]
        if self.time_unit:
            return self.times * SECONDS[self.time_unit] / SECONDS[time_unit]
        warn(
            f"{self.label}: its times name no unit, and were taken as {time_unit}s. "
            f'Name the column "time ({time_unit})".'
        )
        return self.times

    def _seconds_from_dates(self, start: datetime | None, utc_offset: float) -> Floats:
        if start is None:
            example = option("start", f"{self.first_date:%Y-%m-%d}")
            raise InputError(f"{self.label}: has dates, but the model has no start date. Give one, as in {example}.")
        on_the_runs_clock = self.times + 3600 * utc_offset if self.zone else self.times
        return on_the_runs_clock - (start - EPOCH).total_seconds()

    def _seconds_from_days_of_year(self, start: datetime | None) -> Floats:
        years = (self.times + 1) // YEAR_APART
        days = self.times - YEAR_APART * years
        if start is None:
            return (days + 365 * years) * DAY
        warn(f"{self.label}: its days of the year were taken as those of {start.year}. Add a column `year`.")
        new_years = np.array([day_seconds(start.year + year, 1, 1) for year in years])
        return new_years + days * DAY - (start - EPOCH).total_seconds()


def joined(parts: list[Reading], *, samples: bool) -> Reading:
    """Joins the readings of several files that follow each other.

    Where they overlap, they must agree, unless they hold samples.
    """
    parts = sorted(parts, key=lambda part: part.times[0])
    for before, after in pairwise(parts):
        if before.time_unit != after.time_unit or bool(before.zone) != bool(after.zone):
            raise InputError(
                f"{before.label} and {after.label} give their times or zones in different ways. Make them alike."
            )
        if not samples and not _agree(before, after):
            raise InputError(
                f"{before.label} and {after.label} both give {after.column!r} for the same times, with different "
                "values. Name one file, as in NAME=FILE:COLUMN, or cut them so that they follow each other."
            )

    times = np.concatenate([part.times for part in parts])
    if samples:
        distinct = _distinct_samples(parts)
        kept = distinct[np.argsort(times[distinct], kind="stable")]
    else:
        _, kept = np.unique(times, return_index=True)
    return replace(
        parts[0],
        label=f"{parts[0].label} and {len(parts) - 1} more",
        conversions={units: conversion for part in parts for units, conversion in part.conversions.items()},
        times=times[kept],
        values=np.concatenate([part.values for part in parts])[kept],
        limits=np.concatenate([part.limits for part in parts])[kept],
        at_most=np.concatenate([part.at_most for part in parts])[kept],
        missing=sum(part.missing for part in parts),
    )


def _agree(before: Reading, after: Reading) -> bool:
    """Tells whether two series have the same values where they overlap. One shared time does not count."""
    overlap = after.times <= before.times[-1]
    if overlap.sum() <= 1:
        return True
    expected = np.interp(after.times[overlap], before.times, before.values)
    return np.allclose(expected, after.values[overlap], rtol=1e-6, atol=0)


def _distinct_samples(parts: list[Reading]) -> NDArray[np.intp]:
    """Gives the positions, among all the files' samples, of those that no earlier file has too."""
    seen: set[tuple[float, float]] = set()
    is_new = []
    for part in parts:
        samples = list(zip(part.times.tolist(), part.values.tolist(), strict=True))
        is_new += [sample not in seen for sample in samples]
        seen.update(samples)
    return np.flatnonzero(is_new)
