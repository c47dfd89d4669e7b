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
# A word, with any power of it.
_FACTOR = re.compile(r"([^\W\d²³]+|%)(?:(?:\^|\*\*)?(-?\d+)|([²³]))?")
# What stands between two factors.
_OPERATOR = re.compile(r"(\s*/\s*|\s+per\s+|\s+|(?<!\*)\*(?!\*))")
_SUPERSCRIPTS = {"²": "2", "³": "3"}
_TEMPERATURES = ("degC", "degree_C", "celsius", "degF", "K", "kelvin")


def time_units(time_unit: str) -> str:
    """Gives the units of a model's time. A month and a year are spelled out, since other tools' years are longer."""
    return {"month": "730 hour", "year": "365 day", "week": "7 day"}.get(time_unit, time_unit)


def unit_attributes(units: str) -> dict[str, str]:
    """Gives the attributes that state these units. Units that UDUNITS would refuse or misread go in a comment."""
    if not units:
        return {}
    translated = _translate(_SPELLINGS.get(units.strip(), units.strip()))
    if translated is None:
        return {"comment": f"in {units}"}
    if translated in _TEMPERATURES:
        return {"units": translated, "units_metadata": "temperature: on_scale"}
    return {"units": translated}


def _translate(units: str) -> str | None:
    """Writes units as UDUNITS does, or gives None if it does not know some part of them."""
    if units.startswith("(") and units in _SPELLINGS.values():
        return units[1:-1]
    # Factors and operators alternate.
    pieces = _OPERATOR.split(units)
    for position in range(0, len(pieces), 2):
        factor = _translate_factor(pieces[position])
        if factor is None:
            return None
        pieces[position] = factor
    return "".join(pieces)


def _translate_factor(factor: str) -> str | None:
    if factor == "1":
        return factor
    match = _FACTOR.fullmatch(factor)
    if match is None:
        return None
    word, power, superscript = match.groups()
    is_known = word in _SPELLINGS or re.fullmatch(f"{_PREFIXED}|{_WORDS}", word)
    if word == "C" or not is_known:  # Among other units, C may be carbon.
        return None
    word = _SPELLINGS.get(word, word.replace("µ", "u").replace("μ", "u"))
    exponent = power or _SUPERSCRIPTS.get(superscript)
    if exponent is None:
        return word
    needs_caret = word.endswith(")") or "^" in factor
    return f"{word}^{exponent}" if needs_caret else word + exponent
