"""The options that say how a problem's samples and weather are read, and reminders of those that were left out."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from seston.analysis.filtering.selection import read_samples_of_run
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.reminders import Precedent
from seston.io.results.final_state import FinalState
from seston.io.tables.reader import Reader
from seston.io.tables.samples import Data, Samples
from seston.io.tables.weather import Weather, WeatherSeries
from seston.model.definition import Model
from seston.model.reading.plain import as_plain
from seston.stochastic.simulation import Simulation

# By keyword, the field of `Data` or of `Weather` that holds the option.
_OF_TIMES = {"time_column": "time_column", "date_order": "date_order"}
_OF_SAMPLES = {"data_units": "units", "data_where": "where", "weights": "weights", **_OF_TIMES}
_OF_WEATHER = {"weather_units": "units", "weather_where": "where", **_OF_TIMES}


def reading_options(data: Data, weather: Weather | None) -> dict[str, Any]:
    """Gives these options by keyword, as text. One that was not given is None."""
    options = {keyword: getattr(data, field) for keyword, field in _OF_SAMPLES.items()}
    if weather:
        options |= {keyword: getattr(weather, field) for keyword, field in _OF_WEATHER.items()}
    return {keyword: _as_text(as_plain(value)) for keyword, value in options.items()}


def _as_text(value: object) -> dict[str, str] | str | None:
    if not value:
        return None
    if isinstance(value, Mapping):
        return {str(name): f"{part:.15g}" if isinstance(part, float) else str(part) for name, part in value.items()}
    return str(value)


def digest_of(samples: Samples) -> str:
    """Gives a digest of the samples as they count, whatever files and options they came from."""
    lines = (
        f"{each.time:.12g} {each.observation} {each.value:.12g} {each.limit:.12g} {each.weight:.12g} {each.series}"
        for each in samples
    )
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


def remind_of_samples(
    precedent: Precedent, model: Model, options: Options, data: Data, earlier: FinalState | None, *, of_fit: bool
) -> None:
    """Names the options with which an earlier command read its samples, if they bear on the present ones."""

    def read(field: str, value: Any) -> str:
        return digest_of(read_samples_of_run(model, options, replace(data, **{field: value}), earlier, implied=of_fit))

    for keyword, field in _OF_SAMPLES.items():
        if of_fit or keyword != "weights":  # No other command takes them.
            precedent.remind_of_reading(keyword, as_plain(getattr(data, field)), "the samples", partial(read, field))


def remind_of_weather(precedent: Precedent, simulation: Simulation, weather: Weather) -> None:
    """Does the same for the weather of the days ahead."""
    if not weather.given:
        return
    reader = Reader()

    def read(field: str, value: Any) -> list[bytes]:
        forcing = replace(weather, **{field: value}).read(simulation.model, simulation.schedule, reader)
        members = [each for one in forcing.values() if isinstance(one, WeatherSeries) for each in one.members.values()]
        return [member.times.tobytes() + member.values.tobytes() for member in members]

    for keyword, field in _OF_WEATHER.items():
        precedent.remind_of_reading(keyword, as_plain(getattr(weather, field)), "the weather", partial(read, field))
