"""The units that the library's entries and rates have gained since the first release.

A checkpoint knows its model by a digest, which leaves these out, so that one of that release still resumes.
"""

from typing import Any

from seston.model.reading.document import Document

_LABELLED = """
    let.awake let.silicon_limit let.ripe let.animal_ratio let.algal_ratio
    parameters.latitude parameters.nutrient_ratio parameters.chlorophyll_ratio parameters.efficiency
    parameters.load_factor parameters.layers parameters.light_penetration parameters.light_scale
    parameters.temperature_scale parameters.heating parameters.maturation_factor parameters.brood_factor
    parameters.corrected_growth parameters.corrected_filtering tables.light_factor tables.warmth_factor
    tables.winter_share tables.brood_days tables.hatching_days tables.maturing_days tables.life_days
    parameters.predation parameters.female_share tables.hatching_share tables.capacity_share tables.brood
    parameters.runoff_variability parameters.solids tables.surface tables.level tables.evaporation_share
    parameters.phosphorus_factor parameters.alewife_factor parameters.deep_share parameters.silicon_ratio
    parameters.ammonia_preference parameters.least_filtering parameters.raptor_efficiency
    parameters.selective_efficiency parameters.cladoceran_efficiency parameters.nitrogen_ratio
    parameters.phosphorus_ratio parameters.organic_share parameters.deep_makeup parameters.buried
    parameters.algal_electivity parameters.animal_electivity parameters.alewife_electivity parameters.made_of
    parameters.hatch_day parameters.max_eating tables.temperature_cycle tables.sunlight_cycle
    tables.extinction_cycle tables.daylight_cycle tables.sinking_cycle tables.adults_feeding tables.diatom_warmth
    tables.green_warmth tables.blue_green_warmth tables.leptodora_warmth tables.cyclops_warmth
    tables.filterer_warmth tables.alewife_warmth forcing.daylight forcing.sinking parameters.max_eating[leptodora]
    parameters.max_eating[cyclops]
"""


def without_later_labels(document: Document) -> dict[str, Any]:
    tables = {key: value for key, value in document.tables.items() if key != "highlight"}  # It changes no data.
    for section, name in (key.split(".") for key in _LABELLED.split()):
        if document.origins.get((section, name, "units"), "").startswith("library/") and name in tables.get(
            section, {}
        ):
            entry = {key: value for key, value in tables[section][name].items() if key != "units"}
            tables[section] = {key: value for key, value in (tables[section] | {name: entry}).items() if value}
    for name, entry in tables.get("processes", {}).items():
        if document.origins.get(("processes", name, "rate"), "").startswith("library/"):
            tables["processes"] = tables["processes"] | {
                name: entry | {"rate": entry["rate"].replace(" * 1 [1/day]", "")}
            }
    return tables
