"""The forcing of the days ahead: the members of a weather ensemble, or the same dates of earlier years."""

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, silenced, suggest
from seston.io.paths import DataFiles
from seston.io.tables.forcing import ForcingSeries, Uncovered, fit_to_run, read_forcing, read_series
from seston.io.tables.reader import Reader, Reading, files_of
from seston.io.tables.sources import data_sources
from seston.model.definition import Model, Source
from seston.model.reading.held import is_data
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.model.times import SECONDS, format_time

PAST_YEARS = "past-years"
MAX_MEMBERS = 1000
# A reading, with its times as the run counts them.
Timed = tuple[Reading, Floats]


@dataclass
class Weather:
    """Its `read` stands in for `read_forcing`, and gives the first member. It keeps all of them in `members`."""

    given: DataFiles | None
    units: Mapping[str, str] | None
    where: Mapping[str, str] | None
    time_column: str | None
    date_order: str | None
    # The days ahead are those after this time.
    since: float

    def __post_init__(self) -> None:
        self.members: list[dict[str, Series]] = []
        # For each forcing that has members, their labels.
        self.labels: dict[str, list[str]] = {}
        self.sources: dict[str, Source] = {}
        self.checksums: dict[str, str] = {}

    @property
    def files(self) -> list[Path]:
        return [path for source in self.sources.values() for path in files_of(source)]

    def read(self, model: Model, schedule: Schedule, reader: Reader) -> dict[str, ForcingSeries]:
        repeated, others = self._split(model)
        details = self.units, self.where, self.time_column, self.date_order
        self.sources = data_sources(model, model.forcing, "forcing", others, *details, reader, "weather")
        names = [name for name in model.forcing if name in (*repeated, *self.sources)]
        for name in names:
            if not model.forcing[name].file:
                raise InputError(f"--weather: no file gives {name!r} up to the last sample. Add --forcing for it.")
        self.checksums = dict.fromkeys(repeated, PAST_YEARS) | {n: reader.checksum(s) for n, s in self.sources.items()}
        observed = {name: _timed(model, read_series(model, model.forcing[name], reader)) for name in names}
        ahead = {name: _ensemble(model, name, source, reader) for name, source in self.sources.items()}
        ahead |= _past_years({name: observed[name] for name in names if name not in ahead}, schedule, self.since)
        rest = replace(model, forcing={name: each for name, each in model.forcing.items() if name not in names})
        try:
            shared = read_forcing(rest, schedule, reader)
        except Uncovered as error:
            if error.until < self.since:
                raise
            raise InputError(
                f"{error.facts} For the days ahead, add --weather {PAST_YEARS}, or give a weather forecast with "
                "--weather met.csv."
            ) from None
        forced: dict[str, list[ForcingSeries]] = {}
        for name, members in ahead.items():
            self.labels[name], forced[name] = list(members), []
            for member in members.values():
                with silenced() if forced[name] else nullcontext():  # All members would warn of the same gaps.
                    forced[name].append(self._spliced(model, name, observed[name], member, schedule, reader))
        self.members = [
            {name: each.series for name, each in shared.items()}
            | {name: each[number % len(each)].series for name, each in forced.items()}
            for number in range(max(map(len, forced.values()), default=1))
        ]
        return shared | {name: each[0] for name, each in forced.items()}

    def _split(self, model: Model) -> tuple[list[str], DataFiles | None]:
        """The forcings that repeat earlier years, and the files that were given."""
        given = self.given
        if isinstance(given, Mapping) and not is_data(given):
            repeated = [str(name) for name, source in given.items() if isinstance(source, str) and source == PAST_YEARS]
            others: DataFiles = {str(name): source for name, source in given.items() if name not in repeated}
        else:
            items: list[Any] = (
                [] if given is None else list(given) if isinstance(given, list | tuple | Iterator) else [given]
            )
            words = {item: item.rpartition("=") for item in items if isinstance(item, str)}
            words = {item: parts for item, parts in words.items() if parts[2].strip() == PAST_YEARS}
            from_files = [name for name, forcing in model.forcing.items() if forcing.file]
            if words and not from_files:
                raise InputError(f"--weather {PAST_YEARS}: no forcing comes from a file. Add --forcing.")
            repeated = [name for named, _, _ in words.values() for name in ([named.strip()] if named else from_files)]
            others = [item for item in items if not (isinstance(item, str) and item in words)]
        for name in set(repeated) - model.forcing.keys():
            raise InputError(f"--weather {name}: {model.name} has no forcing {name!r}. {suggest(name, model.forcing)}")
        return repeated, others

    def _spliced(
        self, model: Model, name: str, observed: Timed, ahead: Timed, schedule: Schedule, reader: Reader
    ) -> ForcingSeries:
        """What was observed holds until the last sample, or until the member begins if that is later."""
        (past, past_times), (member, times), forcing = observed, ahead, model.forcing[name]
        assert forcing.file
        cut, values = max(self.since, times[0]), past.values
        if past_times[-1] >= cut:
            whose = (
                Series(times, member.values, True, np.inf)
                if forcing.hold
                else Series(past_times, values, False, np.inf)
            )
            values = np.append(values[past_times < cut], whose.at(np.array([cut])))
            past_times = np.append(past_times[past_times < cut], cut)
        later = times > past_times[-1]
        label = past.label if member.label == past.label else f"{past.label} with {member.label}"
        joined = replace(past, label=label, values=np.append(values, member.values[later]))
        times = np.append(past_times, times[later])
        try:
            return fit_to_run(forcing, joined, times, schedule, reader.checksum(forcing.file), model.utc_offset)
        except Uncovered as error:
            if error.until < self.since:
                raise
            raise InputError(f"{error.facts} Shorten --horizon, which counts from the last sample.") from None


def _timed(model: Model, reading: Reading) -> Timed:
    return reading, reading.elapsed(model.time_unit, model.start, model.utc_offset)


def _ensemble(model: Model, name: str, source: Source, reader: Reader) -> dict[str, Timed]:
    """A file without members is an ensemble of one."""
    forcing, place = model.forcing[name], f"--weather-where {name}"
    if len(members := reader.members(source, place)) > MAX_MEMBERS:
        raise InputError(f"{source.file}: {members[0][0]!r} has more than the limit of {MAX_MEMBERS:,} members.")
    sources = {f"{m[1]:g}" if isinstance(m[1], float) else m[1]: replace(source, member=m) for m in members}
    found: dict[str, Timed] = {}
    for label, each in (sources or {"1": source}).items():
        # What is wrong with one member's column is wrong with all, so only the first may warn.
        with silenced() if found else nullcontext():
            found[label] = _timed(model, reader.read(each, forcing.units, place, hold=forcing.hold))
    return found


def _past_years(observed: Mapping[str, Timed], schedule: Schedule, since: float) -> dict[str, dict[str, Timed]]:
    """A member for each earlier year that all the files cover, so that the forcings keep their weather together."""
    if not observed:
        return {}
    unit, now, length = schedule.time_unit, Fraction(since), float(schedule.end) - since
    year, first = SECONDS["year"] / SECONDS[unit], max(times[0] for _, times in observed.values())
    last, shifts = min(since, *(times[-1] for _, times in observed.values())), {}
    for back in range(1, min(int((since - first) / year) + 2, MAX_MEMBERS)):
        then = float(schedule.later(now, -12 * back)) if schedule.start else since - back * year
        if first <= then and then + length <= last:
            label = format_time(then, unit, schedule.start)[:4] if schedule.start else f"{back} before"
            shifts[label] = since - then
    if not shifts:
        raise InputError(
            f"--weather {PAST_YEARS}: no earlier year has {' and '.join(observed)} for the same dates as the days "
            "ahead. Give longer files, or a weather forecast with --weather met.csv."
        )
    return {
        name: {label: (reading, times + shift) for label, shift in shifts.items()}
        for name, (reading, times) in observed.items()
    }
