"""Reads a model's forcing files into series that cover its run."""

from dataclasses import dataclass, replace

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.findings import ForcingFacts
from seston.io.tables.reader import Reader
from seston.io.tables.reading import Reading
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import Forcing
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.model.times import format_duration, format_time
from seston.model.units.converting import Conversion

# A gap is long at this many times the usual interval.
LONG_GAP = 5


class Uncovered(InputError):
    """A series does not cover the run, but only its part `until` some time. `facts` is the message less its remedy."""

    def __init__(self, facts: str, remedy: str, until: float) -> None:
        super().__init__(f"{facts} {remedy}")
        self.facts = facts
        self.until = until


@dataclass(frozen=True)
class ForcingSeries:
    """The data of one forcing, as far as a run needs it."""

    series: Series
    checksum: str
    # What was read, for the check of a model to show.
    facts: ForcingFacts


def read_forcing(model: Model, schedule: Schedule, reader: Reader) -> dict[str, ForcingSeries]:
    """Reads each forcing that comes from a file. It is an error if one has neither a file nor a default."""
    series = {}
    for name, forcing in model.forcing.items():
        if forcing.file:
            reading = read_series(model, forcing, reader)
            times = reading.elapsed(model.time_unit, model.start, model.utc_offset)
            checksum = reader.checksum(forcing.file)
            series[name] = fit_to_run(forcing, reading, times, schedule, checksum, model.utc_offset)
        elif not forcing.default:
            remedy = option("forcing", "FILE:COLUMN", name=name)
            raise InputError(f"{forcing.place}: has no `default` and no file. Try {remedy}.")
    return series


def read_series(model: Model, forcing: Forcing, reader: Reader) -> Reading:
    """Reads the whole column of a forcing, in the model's units."""
    assert forcing.file
    place = model.document.place("forcing", forcing.name, "where")
    return reader.read(forcing.file, forcing.units, place, hold=forcing.hold)


def fit_to_run(
    forcing: Forcing, reading: Reading, times: Floats, schedule: Schedule, checksum: str, utc_offset: float
) -> ForcingSeries:
    """Checks that a reading covers the run, and cuts it to that. `times` are the reading's, as the run counts them."""
    coverage = _RunCoverage(forcing, reading, times, schedule)
    coverage.check()
    coverage.warn_of_gaps()

    series = Series(times, reading.values, forcing.hold, coverage.end)
    if forcing.average_over:
        series = series.averaged(float(forcing.average_over))
    needed = _needed(series.times, float(schedule.origin), float(schedule.end) + float(schedule.step))
    series = replace(series, times=series.times[needed], values=series.values[needed])
    return ForcingSeries(series, checksum, _facts(coverage, utc_offset))


class _RunCoverage:
    """The way in which the times of a reading cover a run."""

    def __init__(self, forcing: Forcing, reading: Reading, times: Floats, schedule: Schedule) -> None:
        self.forcing = forcing
        self.reading = reading
        self.times = times
        self.schedule = schedule
        self.intervals = np.diff(times)
        self.usual_interval = float(np.median(self.intervals)) if len(self.intervals) else 0.0
        # The last held value lasts as long as the others, which may be calendar months.
        about_usual = self.intervals[self.intervals < 1.1 * self.usual_interval]
        self.end_if_held = float(times[-1] + max(self.usual_interval, about_usual.max(initial=0)))
        self.end = self.end_if_held if forcing.hold else float(times[-1])

        # The rows after which there is a long gap within the run.
        within_run = (times[1:] > float(schedule.origin)) & (times[:-1] < float(schedule.end))
        is_long = self.intervals > max(LONG_GAP * self.usual_interval, 2 * float(schedule.step))
        self.gaps = np.flatnonzero(within_run & is_long)

    def moment(self, time: float) -> str:
        """Writes a time as a date, if the file has dates."""
        has_dates = self.reading.time_unit in ("date", "day of year")
        return format_time(time, self.schedule.time_unit, self.schedule.start if has_dates else None)

    def check(self) -> None:
        """Refuses a series that begins after the run, or ends before it."""
        run_begins = float(self.schedule.origin)
        run_ends = float(self.schedule.end)
        begins_late = self.times[0] > run_begins + 1e-9 * run_ends
        ends_early = self.end < run_ends * (1 - 1e-9)
        if not (begins_late or ends_early):
            return
        remedy = f"Change {option('start')}, {option('end')} or {option('duration')}, or extend the file."
        if self.times[0] <= run_begins < run_ends <= self.end_if_held:
            remedy = f'Add a row for {self.moment(run_ends)}, shorten the run, or set interpolation = "hold" for means.'
        facts = (
            f"{self.reading.label}: column {self.reading.column!r} (forcing {self.forcing.name!r}) covers "
            f"{self.moment(self.times[0])} to {self.moment(self.end)}, "
            f"but the run lasts from {self.moment(run_begins)} to {self.moment(run_ends)}."
        )
        raise Uncovered(facts, remedy, -np.inf if begins_late else self.end)

    def warn_of_gaps(self) -> None:
        if not len(self.gaps):
            return
        row = self.gaps[np.argmax(self.intervals[self.gaps])]
        length = format_duration(self.intervals[row], self.schedule.time_unit)
        among = f", the longest of {len(self.gaps)}" if len(self.gaps) > 1 else ""
        bridge = "The last value is held" if self.forcing.hold else "A straight line is drawn"
        warn(
            f"{self.reading.label}: column {self.reading.column!r} has a gap of {length}, "
            f"from {self.moment(self.times[row])} to {self.moment(self.times[row + 1])}{among}. {bridge} across it."
        )


def _facts(coverage: _RunCoverage, utc_offset: float) -> ForcingFacts:
    """Describes what was read."""
    reading = coverage.reading
    times = coverage.times
    moment = coverage.moment
    zone = "no zone is stated, so the times are on the run's clock as they stand"
    if reading.zone:
        zone = f"taken from {reading.zone} to the run's clock, which is UTC{utc_offset:+g} (`utc_offset` sets that)"
    return {
        "file": reading.label,
        "column": reading.column,
        "file_units": reading.file_units,
        "units": coverage.forcing.units,
        "conversions": [
            {"units": units, "factor": conversion.factor, "offset": conversion.offset, "facts": list(conversion.facts)}
            for units, conversion in reading.conversions.items()
            if conversion != Conversion()
        ],
        "time_column": reading.time_column,
        "zone": zone,
        "non_detects": int((reading.limits > 0).sum()),
        "rows": len(times),
        "missing": reading.missing,
        "first": moment(times[0]),
        "last": moment(times[-1]),
        "min": float(reading.values.min()),
        "max": float(reading.values.max()),
        "usual_interval": coverage.usual_interval,
        "gaps": [
            {"from": moment(times[row]), "to": moment(times[row + 1]), "length": float(coverage.intervals[row])}
            for row in coverage.gaps
        ],
    }


def _needed(times: Floats, start: float, end: float) -> slice:
    """Gives the rows from the last one at or before `start` to the first one at or after `end`."""
    first = max(int(np.searchsorted(times, start, "right")) - 1, 0)
    last = int(np.searchsorted(times, end))
    return slice(first, last + 1)
