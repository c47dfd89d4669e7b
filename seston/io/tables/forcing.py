"""Reads a model's forcing files into series that cover its run."""

from dataclasses import dataclass, replace

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.findings import ForcingFacts
from seston.io.tables.reader import Reader, Reading
from seston.model.definition import Forcing, Model
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.model.times import format_duration, format_time
from seston.model.units.converting import Conversion

# A gap is long at this many times the usual interval.
LONG_GAP = 5


class Uncovered(InputError):
    """A series does not cover the run, but only its part `until` some time."""

    def __init__(self, facts: str, remedy: str, until: float) -> None:
        super().__init__(f"{facts} {remedy}")
        self.facts, self.until = facts, until


@dataclass(frozen=True)
class ForcingSeries:
    series: Series
    checksum: str
    # What was read, for `seston check`.
    facts: ForcingFacts


def read_forcing(model: Model, schedule: Schedule, reader: Reader) -> dict[str, ForcingSeries]:
    found = {}
    for name, forcing in model.forcing.items():
        if forcing.file:
            reading = read_series(model, forcing, reader)
            times = reading.elapsed(model.time_unit, model.start, model.utc_offset)
            found[name] = fit_to_run(forcing, reading, times, schedule, reader.checksum(forcing.file), model.utc_offset)
        elif not forcing.default:
            raise InputError(f"{forcing.place}: has no `default` and no file. Try --forcing {name}=FILE:COLUMN.")
    return found


def read_series(model: Model, forcing: Forcing, reader: Reader) -> Reading:
    assert forcing.file
    place = model.document.place("forcing", forcing.name, "where")
    return reader.read(forcing.file, forcing.units, place, hold=forcing.hold)


def fit_to_run(
    forcing: Forcing, reading: Reading, times: Floats, schedule: Schedule, checksum: str, utc_offset: float
) -> ForcingSeries:
    """`times` are the reading's, as the run counts them."""
    unit, begins, ends = schedule.time_unit, float(schedule.origin), float(schedule.end)
    intervals = np.diff(times)
    usual = float(np.median(intervals)) if len(intervals) else 0.0
    # The last held value lasts as long as the others, which may be calendar months.
    last = max(usual, intervals[intervals < 1.1 * usual].max(initial=0))
    end = float(times[-1] + last * forcing.hold)

    def moment(time: float) -> str:
        return format_time(time, unit, schedule.start if reading.time_unit in ("date", "day of year") else None)

    if times[0] > begins + 1e-9 * ends or end < ends * (1 - 1e-9):
        remedy = "Change --start, --end or --duration, or extend the file."
        if times[0] <= begins < ends <= times[-1] + last:
            remedy = f'Add a row for {moment(ends)}, shorten the run, or set interpolation = "hold" for means.'
        raise Uncovered(
            f"{reading.label}: column {reading.column!r} (forcing {forcing.name!r}) covers {moment(times[0])} to "
            f"{moment(end)}, but the run lasts from {moment(begins)} to {moment(ends)}.",
            remedy,
            end if times[0] <= begins + 1e-9 * ends else -np.inf,
        )
    within = (times[1:] > begins) & (times[:-1] < ends)
    gaps = np.flatnonzero(within & (intervals > max(LONG_GAP * usual, 2 * float(schedule.step))))
    longest = int(np.argmax(intervals * within)) if len(intervals) else 0
    if len(gaps):
        warn(
            f"{reading.label}: column {reading.column!r} has a gap of {format_duration(intervals[longest], unit)}, "
            f"from {moment(times[longest])} to {moment(times[longest + 1])}"
            f"{f', the longest of {len(gaps)}' * (len(gaps) > 1)}. "
            f"{'The last value is held' if forcing.hold else 'A straight line is drawn'} across it."
        )
    series = Series(times, reading.values, forcing.hold, end)
    series = series.averaged(float(forcing.average_over)) if forcing.average_over else series
    needed = _needed(series.times, begins, ends + float(schedule.step))
    facts: ForcingFacts = {
        "file": reading.label,
        "column": reading.column,
        "file_units": reading.file_units,
        "units": forcing.units,
        "conversions": [
            {"units": units, "factor": found.factor, "offset": found.offset, "facts": list(found.facts)}
            for units, found in reading.conversions.items()
            if found != Conversion()
        ],
        "time_column": reading.time_column,
        "zone": (
            f"taken from {reading.zone} to the run's clock, which is UTC{utc_offset:+g} (`utc_offset` sets that)"
            if reading.zone
            else "no zone is stated, so the times are on the run's clock as they stand"
        ),
        "non_detects": int((reading.limits > 0).sum()),
        "rows": len(times),
        "missing": reading.missing,
        "first": moment(times[0]),
        "last": moment(times[-1]),
        "min": float(reading.values.min()),
        "max": float(reading.values.max()),
        "usual_interval": usual,
        "gaps": [{"from": moment(times[n]), "to": moment(times[n + 1]), "length": float(intervals[n])} for n in gaps],
    }
    return ForcingSeries(replace(series, times=series.times[needed], values=series.values[needed]), checksum, facts)


def _needed(times: Floats, start: float, end: float) -> slice:
    return slice(max(int(np.searchsorted(times, start, "right")) - 1, 0), int(np.searchsorted(times, end)) + 1)
