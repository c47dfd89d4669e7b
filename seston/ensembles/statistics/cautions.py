"""The warnings that arise in a run, and how a result stores them beside those of its plan."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from seston.io.results.reading import Result
from seston.io.results.store import Addition

MANY_CUTS = 0.01

# By site: the first incident, and its warning.
IncidentMessages = Mapping[str, tuple[Sequence[float], str]]


def stored_warnings(earlier: Iterable[str], told: IncidentMessages, result: Result) -> Addition:
    """The incidents are stored apart too, so that `merge` can find the first of each."""
    incidents = dict(sorted(told.items(), key=lambda item: (list(item[1][0]), item[0])))
    messages = dict.fromkeys((*earlier, *(message for _, message in incidents.values()), *result_warnings(result)))
    attributes = {"warnings": list(messages)} | ({"incidents": incidents} if incidents else {})
    return Addition({}, {key: json.dumps(value, ensure_ascii=False) for key, value in attributes.items()})


def joined_warnings(parts: Iterable[Result]) -> tuple[list[str], IncidentMessages]:
    """Of slices: the warnings that do not depend on the replicates, and the first incident at each site."""
    earlier: dict[str, None] = {}
    told: dict[str, tuple[Sequence[float], str]] = {}
    for part in parts:
        own = json.loads(part.attributes.get("incidents", "{}"))
        arisen = {*result_warnings(part), *(message for _, message in own.values())}
        earlier |= {message: None for message in part.record("warnings") if message not in arisen}
        told |= {site: min(tuple(found), told.get(site, tuple(found))) for site, found in own.items()}
    return list(earlier), told


def result_warnings(result: Result) -> list[str]:
    return _cut_warnings(result) + _nan_warnings(result)


def _nan_warnings(result: Result) -> list[str]:
    contents, found = result.record("contents"), []
    for name in (name for name in contents["saved"] if name not in contents["states"]):
        curves = (result.read(f"{name}_mean", index) for index in np.ndindex(result.shape(f"{name}_mean")[:-1]))
        if firsts := [int(np.isnan(curve).argmax()) for curve in curves if np.isnan(curve).any()]:
            time = float(result.read("elapsed", (min(firsts),)))
            found.append(
                f"{name!r} is not a number in some run, first at {result.attributes['time_unit']} {time:g}, so it has "
                "no mean there, and no comparison with it holds. Look for 0 / 0, or the root of a negative number."
            )
    return found


def _cut_warnings(result: Result) -> list[str]:
    settings, contents = result.record("settings"), result.record("contents")
    steps = math.ceil(Fraction(settings["duration"]) / Fraction(settings["step"]))
    found = []
    for state in contents["states"]:
        scenarios = np.ndindex(result.shape(f"{state}_cuts")[:-1])
        share = max(result.read(f"{state}_cuts", scenario).mean() for scenario in scenarios) / steps
        if share > MANY_CUTS:
            found.append(
                f"Withdrawals from {state!r} were cut back in {share:.1%} of the steps, to keep it from going "
                "negative. The step is too long (shorten --step), or a process takes from it even when it is empty."
            )
    return found
