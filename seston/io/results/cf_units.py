"""Turns the units that people write into attributes that CF tools understand."""

import re

# UDUNITS has these words, and means by them what a limnologist does.
_PREFIXED = r"[pnuµμmcdhkMG]?(?:g|L|l|m|s|mol|W|J|Pa|K)"
_WORDS = (
    r"(?:second|minute|hour|day|week|lit(?:er|re)|met(?:er|re)|gram|mole|langley|acre|hectare|tonne|inch|count)s?"
    r"|degC|degree_C|celsius|degF|kelvin|percent|%|ppm|ppb|min|h|hr|d|ft|feet|foot|ha|cal|kcal"
)
_SPELLINGS = {
    **dict.fromkeys(("°C", "ºC", "C", "deg C", "degrees C"), "degC"),
    **dict.fromkeys(("month", "months"), "(730 hour)"),
    **dict.fromkeys(("year", "years", "yr"), "(365 day)"),
    **dict.fromkeys(("cell", "cells", "individual", "individuals", "ind", "animal", "animals"), "count"),
    **dict.fromkeys(("ly", "Ly"), "langley"),
}
_FACTOR = re.compile(r"([^\W\d²³]+|%)(?:(?:\^|\*\*)?(-?\d+)|([²³]))?")


def time_units(time_unit: str) -> str:
    """Spelled out for a month and a year, since other tools' years are longer."""
    return {"month": "730 hour", "year": "365 day", "week": "7 day"}.get(time_unit, time_unit)


def unit_attributes(units: str) -> dict[str, str]:
    """Units that UDUNITS would refuse or misread go in a comment instead."""
    if not units:
        return {}
    known = _translate(_SPELLINGS.get(units.strip(), units.strip()))
    if known is None:
        return {"comment": f"in {units}"}
    if known in ("degC", "degree_C", "celsius", "degF", "K", "kelvin"):
        return {"units": known, "units_metadata": "temperature: on_scale"}
    return {"units": known}


def _translate(units: str) -> str | None:
    if units.startswith("(") and units in _SPELLINGS.values():
        return units[1:-1]
    pieces = re.split(r"(\s*/\s*|\s+per\s+|\s+|(?<!\*)\*(?!\*))", units)
    for index in range(0, len(pieces), 2):
        if pieces[index] == "1":
            continue
        if not (factor := _FACTOR.fullmatch(pieces[index])):
            return None
        word, power, superscript = factor.groups()
        if word == "C" or not (word in _SPELLINGS or re.fullmatch(f"{_PREFIXED}|{_WORDS}", word)):
            return None
        word = _SPELLINGS.get(word, word.replace("µ", "u").replace("μ", "u"))
        if power or superscript:
            pieces[index] = (
                word + "^" * (word[-1] == ")" or "^" in pieces[index]) + (power or "23"["²³".index(superscript)])
            )
        else:
            pieces[index] = word
    return "".join(pieces)
