"""A result in the format of the Ecological Forecasting Initiative."""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from seston.errors import InputError, suggest
from seston.io.results.frames import Columns, kept_members, trajectories
from seston.io.results.reading import Result
from seston.io.results.settings import Settings
from seston.io.results.spreadsheet import as_text
from seston.messages import option
from seston.model.reading.document import parse_toml
from seston.model.times import SECONDS

# The seconds in a week, a day, an hour and a minute, with the way in which ISO 8601 writes a number of them.
_PERIODS = ((604_800, "P{}W"), (86_400, "P{}D"), (3600, "PT{}H"), (60, "PT{}M"))


def challenge_pieces(result: Result, labels: Mapping[str, str], variables: Mapping[str, str]) -> Iterator[Columns]:
    """Gives the table in pieces. Of a forecast, it holds only the times from the last sample on.

    `labels` has the names of the project, the model and the site. `variables` has the quantities to write, each with
    its name in the table. If it is empty, the observations are written, or else all quantities.
    """
    efi = option("efi", True)
    if not result.settings.start:
        raise InputError(f"{efi}: {result.label} has no dates. Run it again with {option('start')}.")
    if any(result[name].dimensions for name in result.contents.varied):
        raise InputError(
            f"{efi}: {result.label} has scenarios, but that format holds one forecast. Run it without {option('vary')}."
        )
    tables = parse_toml(result.attributes["model_text"], Path("."), result.label).tables
    chosen = _chosen_columns(result, tables.get("observations", ()), variables)
    unit_seconds = SECONDS[result.attributes["time_unit"]]
    issued = result.read("elapsed")[0] if result.forecast is None else result.forecast["last_sample"]
    utc_offset = np.timedelta64(round(3600 * tables.get("utc_offset", 0)), "s")
    start_in_utc = np.datetime64(result.settings.start, "s") - utc_offset

    def in_utc(times: Any) -> Any:
        dates = start_in_utc + np.rint(times * unit_seconds).astype("timedelta64[s]")
        return np.char.add(np.datetime_as_string(dates), "Z")

    for piece in trajectories(result, ()):
        ahead = piece["elapsed"] >= issued
        for column, variable in chosen.items():
            yield {
                "project_id": as_text(labels["project_id"]),
                "model_id": as_text(labels["model_id"]),
                "datetime": in_utc(piece["elapsed"][ahead]),
                "reference_datetime": str(in_utc(issued)),
                "duration": _period(result.settings, unit_seconds),
                "site_id": as_text(labels["site_id"]),
                "family": "ensemble",
                "parameter": piece["realization"][ahead] + 1,
                "variable": as_text(variable),
                "prediction": piece[column][ahead],
            }


def _chosen_columns(result: Result, observations: Collection[str], variables: Mapping[str, str]) -> dict[str, str]:
    """Gives the columns of the trajectories that are written, each with its name in the table.

    The challenge scores samples, so an observation's simulated samples stand for it.
    """
    quantities = {}
    sampled = {}
    for name, family, _ in kept_members(result):
        quantities[name] = name
        if family.endswith("_observed") and family.removesuffix("_observed") in observations:
            sampled[name.replace("_observed", "", 1)] = name
    known = quantities | sampled
    for name in variables:
        if name not in known:
            raise InputError(
                f"{option('variables', name=name)}: the result has no such quantity. {suggest(name, known)}"
            )
    wanted = variables or {name: name for name in sampled or quantities}
    return {known[name]: variable for name, variable in wanted.items()}


def _period(settings: Settings, unit_seconds: int) -> str:
    """Gives the time from one save to the next, as ISO 8601 writes it."""
    calendar_length = settings.calendar_save_every or settings.calendar_step or ""
    match = re.match(r"(\d+) calendar (month|year)", calendar_length)
    if match:
        count, unit = match.groups()
        return f"P{count}{unit[0].upper()}"
    seconds = settings.save_every * unit_seconds
    for length, form in _PERIODS:
        if seconds % length == 0:
            return form.format(seconds // length)
    return f"PT{float(seconds):g}S"
