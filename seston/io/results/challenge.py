"""A result in the format of the Ecological Forecasting Initiative."""

import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from seston.errors import InputError, suggest
from seston.io.results.frames import Columns, kept_members, trajectories
from seston.io.results.reading import Result
from seston.io.results.spreadsheet import as_text
from seston.model.reading.document import parse_toml
from seston.model.times import SECONDS


def challenge_pieces(result: Result, labels: Mapping[str, str], variables: Mapping[str, str]) -> Iterator[Columns]:
    """The challenge scores samples, so an observation's simulated samples stand for it."""
    contents, settings = result.record("contents"), result.record("settings")
    if not settings["start"]:
        raise InputError(f"--efi: {result.label} has no dates. Run it again with --start.")
    if any(result[name].dimensions for name in contents["varied"]):
        raise InputError(
            f"--efi: {result.label} has scenarios, but that format holds one forecast. Run it without --vary."
        )
    tables = parse_toml(result.attributes["model_text"], Path("."), result.label).tables
    columns = {name: name for name, _, _ in kept_members(result)}
    sampled = {
        name.replace("_observed", "", 1): name
        for name in columns
        if name.partition("[")[0].removesuffix("_observed") in tables.get("observations", ()) and "_observed" in name
    }
    for name in variables.keys() - (known := columns | sampled).keys():
        raise InputError(f"--variable {name}: the result has no such quantity. {suggest(name, known)}")
    chosen = {known[name]: label for name, label in (variables or {name: name for name in sampled or columns}).items()}
    unit, elapsed = SECONDS[result.attributes["time_unit"]], result.read("elapsed")
    issued = result.record("forecast")["last_sample"] if "forecast" in result.attributes else elapsed[0]
    zero = np.datetime64(settings["start"], "s") - np.timedelta64(round(3600 * tables.get("utc_offset", 0)), "s")

    def in_utc(times: Any) -> Any:
        return np.char.add(np.datetime_as_string(zero + np.rint(times * unit).astype("timedelta64[s]")), "Z")

    for found in trajectories(result, ()):
        ahead = found["elapsed"] >= issued
        for column, label in chosen.items():
            yield {
                "project_id": as_text(labels["project_id"]),
                "model_id": as_text(labels["model_id"]),
                "datetime": in_utc(found["elapsed"][ahead]),
                "reference_datetime": str(in_utc(issued)),
                "duration": _period(settings, unit),
                "site_id": as_text(labels["site_id"]),
                "family": "ensemble",
                "parameter": found["realization"][ahead] + 1,
                "variable": as_text(label),
                "prediction": found[column][ahead],
            }


def _period(settings: Mapping[str, Any], unit: int) -> str:
    """The time from one save to the next, as ISO 8601 writes it."""
    if months := re.match(
        r"(\d+) calendar (month|year)", settings.get("calendar_save_every") or settings.get("calendar_step", "")
    ):
        return f"P{months[1]}{months[2][0].upper()}"
    seconds = Fraction(settings["save_every"]) * unit
    for length, form in ((604_800, "P{}W"), (86_400, "P{}D"), (3600, "PT{}H"), (60, "PT{}M")):
        if seconds % length == 0:
            return form.format(seconds // length)
    return f"PT{float(seconds):g}S"
