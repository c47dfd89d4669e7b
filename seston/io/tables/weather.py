"""The forcing of the days ahead: the members of a weather ensemble, or the same dates of earlier years."""

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.errors import InputError, silenced, suggest, warn
from seston.io.paths import DataFiles
from seston.io.tables.forcing import ForcingSeries, Uncovered, fit_to_run, read_forcing, read_series
from seston.io.tables.later_years import moved_by_years
from seston.io.tables.reader import Reader, files_of
from seston.io.tables.reading import Reading
from seston.io.tables.sources import data_sources
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import Forcing, Source
from seston.model.in_memory import is_data
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.model.times import SECONDS, format_duration, format_time

PAST_YEARS = "past-years"
MAX_MEMBERS = 1000
# A file is out of date if it ends more than this many of its intervals, and of the run's steps, before the last sample.
USUAL_LAG = 2
_PAST_YEARS_OPTION = option("weather", PAST_YEARS)
_FORECAST_OPTION = option("weather", "met.csv")


@dataclass(frozen=True)
class WeatherSeries(ForcingSeries):
    """A forcing that has members for the days ahead. Its `series` is that of the first member."""

    # By their labels. Each has the observed data up to the last sample.
    members: Mapping[str, Series]
    # The checksum and the files of the weather forecast. Where earlier years stand for one, the checksum is PAST_YEARS.
    weather_checksum: str
    weather_files: tuple[Path, ...]


class _Timed(NamedTuple):
    """A reading, with its times as the run counts them."""

    reading: Reading
    times: Floats


@dataclass(frozen=True)
class Weather:
    """The options that say where the weather of the days ahead is."""

    given: DataFiles | None
    units: Mapping[str, str] | None
    where: Mapping[str, str] | None
    time_column: str | None
    date_order: str | None
    # The days ahead are those after this time.
    since: float

    def read(self, model: Model, schedule: Schedule, reader: Reader) -> dict[str, ForcingSeries]:
        """Reads the forcing as `read_forcing` does, but gives a `WeatherSeries` for each that has weather ahead."""
        repeated, files = self._split(model)
        sources = data_sources(
            model,
            model.forcing,
            "forcing",
            files,
            self.units,
            self.where,
            self.time_column,
            self.date_order,
            reader,
            keyword="weather",
        )
        names = [name for name in model.forcing if name in repeated or name in sources]
        for name in names:
            if not model.forcing[name].file:
                raise InputError(
                    f"{option('weather')}: no file gives {name!r} up to the last sample. "
                    f"Add {option('forcing')} for it."
                )

        observed = {name: _timed(model, read_series(model, model.forcing[name], reader)) for name in names}
        ahead = {name: _ensemble(model, name, source, reader) for name, source in sources.items()}
        ahead |= _past_years({name: observed[name] for name in names if name not in sources}, schedule, self.since)
        series = self._read_others(model, names, schedule, reader)
        for name, members in ahead.items():
            spliced: dict[str, ForcingSeries] = {}
            for label, member in members.items():
                with silenced() if spliced else nullcontext():  # All members would warn of the same gaps.
                    spliced[label] = self._spliced(model, model.forcing[name], observed[name], member, schedule, reader)
            series[name] = _weather_series(spliced, sources.get(name), reader)
        return series

    def _split(self, model: Model) -> tuple[list[str], DataFiles | None]:
        """Gives the forcings that repeat earlier years, and the files that were given for the others."""
        files: DataFiles
        if isinstance(self.given, Mapping) and not is_data(self.given):
            repeated = [str(name) for name, item in self.given.items() if isinstance(item, str) and item == PAST_YEARS]
            files = {str(name): item for name, item in self.given.items() if name not in repeated}
        else:
            repeated, files = _split_list(model, self.given)
        for name in repeated:
            if name not in model.forcing:
                place = option("weather", name=name)
                raise InputError(f"{place}: {model.name} has no forcing {name!r}. {suggest(name, model.forcing)}")
        return repeated, files

    def _read_others(
        self, model: Model, names: list[str], schedule: Schedule, reader: Reader
    ) -> dict[str, ForcingSeries]:
        """Reads the forcings that are not among the names. Their own files must cover the days ahead."""
        others = {name: forcing for name, forcing in model.forcing.items() if name not in names}
        try:
            return read_forcing(replace(model, forcing=others), schedule, reader)
        except Uncovered as error:
            if error.until < self.since:
                raise
            raise InputError(
                f"{error.facts} For the days ahead, add {_PAST_YEARS_OPTION}, or give a weather forecast with "
                f"{_FORECAST_OPTION}."
            ) from None

    def _spliced(
        self, model: Model, forcing: Forcing, observed: _Timed, member: _Timed, schedule: Schedule, reader: Reader
    ) -> ForcingSeries:
        """Joins what was observed to one member.

        What was observed holds until the last sample, or until the member begins if that is later.
        """
        assert forcing.file
        times = observed.times
        values = observed.reading.values
        cut = max(self.since, member.times[0])
        if times[-1] >= cut:
            # A held value lasts from the cut on, so it is the member's. A line must end at what was observed.
            at_cut = member if forcing.hold else observed
            value_at_cut = Series(at_cut.times, at_cut.reading.values, forcing.hold, np.inf).at(np.array([cut]))
            values = np.append(values[times < cut], value_at_cut)
            times = np.append(times[times < cut], cut)
        later = member.times > times[-1]
        values = np.append(values, member.reading.values[later])
        times = np.append(times, member.times[later])

        label = observed.reading.label
        if member.reading.label != label:
            label = f"{label} with {member.reading.label}"
        reading = replace(observed.reading, label=label, values=values)
        try:
            return fit_to_run(forcing, reading, times, schedule, reader.checksum(forcing.file), model.utc_offset)
        except Uncovered as error:
            if error.until < self.since:
                raise
            raise InputError(f"{error.facts} Shorten {option('horizon')}, which counts from the last sample.") from None


def weather_members(forcing: Mapping[str, ForcingSeries]) -> list[dict[str, Series]]:
    """Gives each member's series of all the forcings. A forcing with fewer members than another repeats them."""
    count = max((len(series.members) for series in _with_weather(forcing).values()), default=1)
    members = [{name: series.series for name, series in forcing.items()} for _ in range(count)]
    for name, series in _with_weather(forcing).items():
        choices = list(series.members.values())
        for number, member in enumerate(members):
            member[name] = choices[number % len(choices)]
    return members


def weather_labels(forcing: Mapping[str, ForcingSeries]) -> dict[str, list[str]]:
    """Gives the labels of the members, for each forcing that has any."""
    return {name: list(series.members) for name, series in _with_weather(forcing).items()}


def weather_checksums(forcing: Mapping[str, ForcingSeries]) -> dict[str, str]:
    return {name: series.weather_checksum for name, series in _with_weather(forcing).items()}


def weather_files(forcing: Mapping[str, ForcingSeries]) -> list[Path]:
    return [path for series in _with_weather(forcing).values() for path in series.weather_files]


def _with_weather(forcing: Mapping[str, ForcingSeries]) -> dict[str, WeatherSeries]:
    return {name: series for name, series in forcing.items() if isinstance(series, WeatherSeries)}


def _weather_series(members: Mapping[str, ForcingSeries], source: Source | None, reader: Reader) -> WeatherSeries:
    """Gathers the members of one forcing. They come from `source`, or if that is None from earlier years."""
    first = next(iter(members.values()))
    return WeatherSeries(
        first.series,
        first.checksum,
        first.facts,
        members={label: member.series for label, member in members.items()},
        weather_checksum=reader.checksum(source) if source else PAST_YEARS,
        weather_files=tuple(files_of(source)) if source else (),
    )


def _split_list(model: Model, given: Any) -> tuple[list[str], list[Any]]:
    """Takes "past-years" and "NAME=past-years" out of one or more files. It gives the forcings meant, and the rest."""
    if given is None:
        return [], []
    from_files = [name for name, forcing in model.forcing.items() if forcing.file]
    items = given if isinstance(given, list | tuple | Iterator) else [given]
    repeated = []
    files = []
    for item in items:
        name, _, word = item.rpartition("=") if isinstance(item, str) else ("", "", "")
        if word.strip() != PAST_YEARS:
            files.append(item)
        elif not from_files:
            raise InputError(f"{_PAST_YEARS_OPTION}: no forcing comes from a file. Add {option('forcing')}.")
        else:
            repeated += [name.strip()] if name else from_files
    return repeated, files


def _timed(model: Model, reading: Reading) -> _Timed:
    return _Timed(reading, reading.elapsed(model.time_unit, model.start, model.utc_offset))


def _ensemble(model: Model, name: str, source: Source, reader: Reader) -> dict[str, _Timed]:
    """Reads the members of a weather forecast, by their labels. A file without members is an ensemble of one."""
    forcing = model.forcing[name]
    place = option("weather_where", name=name)
    members = reader.members(source, place)
    if len(members) > MAX_MEMBERS:
        column, _ = members[0]
        raise InputError(f"{source.file}: {column!r} has more than the limit of {MAX_MEMBERS:,} members.")
    sources = {_label_text(label): replace(source, member=(column, label)) for column, label in members}

    readings: dict[str, _Timed] = {}
    for text, member_source in (sources or {"1": source}).items():
        # What is wrong with one member's column is wrong with all, so only the first may warn.
        with silenced() if readings else nullcontext():
            readings[text] = _timed(model, reader.read(member_source, forcing.units, place, hold=forcing.hold))
    return readings


def _label_text(label: float | str) -> str:
    return f"{label:g}" if isinstance(label, float) else label


def _past_years(observed: Mapping[str, _Timed], schedule: Schedule, since: float) -> dict[str, dict[str, _Timed]]:
    """Makes a member of each earlier year that all the files cover, so the forcings keep their weather together."""
    if not observed:
        return {}
    unit = schedule.time_unit
    year = SECONDS["year"] / SECONDS[unit]
    first = max(timed.times[0] for timed in observed.values())
    last = min(since, *(timed.times[-1] for timed in observed.values()))

    def earlier(time: Fraction, years: int) -> float:
        return float(schedule.later(time, -12 * years)) if schedule.start else float(time) - years * year

    # For each member, by how many years it must be moved to reach the days ahead.
    shifts = {}
    for years_back in range(1, min(int((since - first) / year) + 2, MAX_MEMBERS)):
        then = earlier(Fraction(since), years_back)
        if first <= then and earlier(schedule.end, years_back) <= last:
            label = format_time(then, unit, schedule.start)[:4] if schedule.start else f"{years_back} before"
            shifts[label] = years_back
    if not shifts:
        raise InputError(
            f"{_PAST_YEARS_OPTION}: no earlier year has {' and '.join(observed)} for the same dates as the days "
            f"ahead. Give longer files, or a weather forecast with {_FORECAST_OPTION}."
        )
    for timed in observed.values():
        _warn_if_out_of_date(timed, schedule, since)
    return {
        name: {label: _moved(timed, years, schedule) for label, years in shifts.items()}
        for name, timed in observed.items()
    }


def _moved(timed: _Timed, years: int, schedule: Schedule) -> _Timed:
    rows, times = moved_by_years(timed.times, years, schedule.start, schedule.time_unit)
    return _Timed(replace(timed.reading, values=timed.reading.values[rows]), times)


def _warn_if_out_of_date(observed: _Timed, schedule: Schedule, since: float) -> None:
    """Warns if an earlier year must also stand for days before the last sample."""
    reading, times = observed
    lag = since - times[-1]
    if lag > USUAL_LAG * max(float(np.median(np.diff(times))), float(schedule.step)):
        unit = schedule.time_unit
        warn(
            f"{reading.label}: column {reading.column!r} ends at {format_time(times[-1], unit, schedule.start)}, "
            f"{format_duration(lag, unit)} before the last sample. {_PAST_YEARS_OPTION} fills that time with the "
            "weather of a single earlier year, so the forecast may start from a wrong state. Extend the file to "
            f"{format_time(since, unit, schedule.start)}."
        )
