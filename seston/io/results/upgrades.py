"""Brings what earlier releases stored into today's form, as it is read. No other code knows of the old forms."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from seston.errors import warn
from seston.messages import command, option
from seston.model.reading.document import Document


def upgraded_settings(record: Mapping[str, Any]) -> dict[str, Any]:
    """Adds the order of the step, which the first release did not record, since it had only one."""
    return {"order": 1, **record}


def upgraded_contents(record: Mapping[str, Any]) -> dict[str, Any]:
    """Marks the rows of the final state as unknown in a result of the first release, which did not store it."""
    return {"final_state": None, **record}


def upgraded_step_error(record: dict[str, Any], *, random: bool, scenarios: int) -> dict[str, Any]:
    """Completes an estimate of the step's error from a release that looked only at means, in up to 16 scenarios."""
    only_means = {"statistic": "mean", "shown": True, "bounds": {"mean": record["share"]}, "unjudged": [], "pairs": 0}
    return only_means | {"random": random, "scenarios": min(scenarios, 16)} | record


def upgraded_comparison(record: dict[str, Any]) -> dict[str, Any]:
    """Completes each check of the step that the first release stored, in place.

    That release did not test the deterministic runs. It also did not know its own power, so its verdict is None.
    """
    for scenario in record.get("scenarios", [record]):
        check = scenario["step_check"]
        if check is not None and "verdict" not in check:
            check.update(verdict=None, deterministic=[], unresolved=[], suggested_replicates=None)
    return record


# The number of replicates in a group of moments, when groups were brought in.
_GROUP_SIZE = 8192


def upgraded_checkpoint(state: Mapping[str, Any]) -> dict[str, Any]:
    """Adds to the checkpoint of a run what earlier releases did not gather: groups of moments, quantiles, incidents.

    Their white noise had no bursts.
    """
    upgraded = dict(state)
    is_of_a_run = "count" in state
    if not is_of_a_run:
        return upgraded
    if "open_count" not in state:
        no_moments = {"count": 0, "mean": np.zeros(0), "squares": np.zeros(0)}
        is_in_first_group = state["count"] < _GROUP_SIZE
        for key, nothing in no_moments.items():
            if is_in_first_group:
                upgraded[f"open_{key}"] = state[key]
                upgraded[key] = nothing
            else:
                upgraded[f"open_{key}"] = nothing
    return {"bursts": False, "quantiles": False, "levels": [], "incidents": "{}", **upgraded}


def warn_of_partial_quantiles(sample_size: int) -> None:
    """Warns a user who resumes a run whose checkpoint has gathered no quantiles."""
    warn(
        f"An earlier Seston began this run, so its quantiles are those of only {sample_size} "
        "replicates. Run it again from the start for those of all."
    )


# A flag, with any value that belongs to it: a number, a choice, a text in quotes, or a name with its value.
_FLAG = re.compile(
    r"""
    (?<![^\s(]) -{2} (?P<flag>[a-z]+(?:-[a-z]+)*)
    (?:
        [ ] (?:(?P<name>[\w\[\],]+)=)?
        (?P<value> -?\d(?:[\d.e+-]*\d)? | "[^"]*" | (?:poisson|exact|euler|kalman)\b )
    )?
    """,
    re.VERBOSE,
)
_COMMAND = re.compile(r"`seston[ ](\w+)`")
_KEYWORDS_OF_FLAGS = {"set": "parameters", "total": "totals"}


def recovered_templates(sentences: Iterable[str]) -> dict[str, str]:
    """Gives the template of each warning of a result that stores none. Earlier releases always spelled out flags."""

    def option_of(match: re.Match[str]) -> str:
        keyword = _KEYWORDS_OF_FLAGS.get(match["flag"], match["flag"].replace("-", "_"))
        value = match["value"].strip('"') if match["value"] else None
        return option(keyword, value, name=match["name"])

    templates = {}
    for sentence in sentences:
        with_commands = _COMMAND.sub(lambda match: command(match[1]), sentence)
        templates[sentence] = _FLAG.sub(option_of, with_commands)
    return templates


# The entries of library models that gained their `units` after the first release, by section. This list never changes,
# since stored digests depend on it.
_ENTRIES_WITH_LATER_UNITS = {
    "parameters": """
        alewife_electivity alewife_factor algal_electivity ammonia_preference animal_electivity brood_factor buried
        chlorophyll_ratio cladoceran_efficiency corrected_filtering corrected_growth deep_makeup deep_share efficiency
        female_share hatch_day heating latitude layers least_filtering light_penetration light_scale load_factor made_of
        maturation_factor max_eating max_eating[cyclops] max_eating[leptodora] nitrogen_ratio nutrient_ratio
        organic_share phosphorus_factor phosphorus_ratio predation raptor_efficiency runoff_variability
        selective_efficiency silicon_ratio solids temperature_scale
    """,
    "tables": """
        adults_feeding alewife_warmth blue_green_warmth brood brood_days capacity_share cyclops_warmth daylight_cycle
        diatom_warmth evaporation_share extinction_cycle filterer_warmth green_warmth hatching_days hatching_share
        leptodora_warmth level life_days light_factor maturing_days sinking_cycle sunlight_cycle surface
        temperature_cycle warmth_factor winter_share
    """,
    "let": "algal_ratio animal_ratio awake ripe silicon_limit",
    "forcing": "daylight sinking",
}
# The factor with which rates of library models were given their units.
_LATER_FACTOR = " * 1 [1/day]"


def tables_as_first_released(document: Document) -> dict[str, Any]:
    """Gives a model's tables without the units that the library has gained since the first release.

    A checkpoint or a slice knows its model by a digest of these tables. A digest cannot be upgraded, so the model is
    taken back instead. The units change no number. What a user's own file says is left as it is.
    """

    def is_from_library(*key: str) -> bool:
        return document.origins.get(key, "").startswith("library/")

    tables = dict(document.tables)
    for section, names in _ENTRIES_WITH_LATER_UNITS.items():
        entries = dict(tables.get(section, {}))
        labelled = [name for name in names.split() if name in entries and is_from_library(section, name, "units")]
        for name in labelled:
            entries[name] = {key: value for key, value in entries[name].items() if key != "units"}
        if labelled:
            # An entry that held only its units did not exist at all.
            tables[section] = {name: entry for name, entry in entries.items() if entry}
    if "processes" in tables:
        processes = tables["processes"] = dict(tables["processes"])
        for name, process in processes.items():
            if is_from_library("processes", name, "rate"):
                processes[name] = process | {"rate": process["rate"].replace(_LATER_FACTOR, "")}
    return tables
