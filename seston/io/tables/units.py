"""Converts values between units as people spell them."""

import re
from functools import cache
from typing import Any

from seston.model.series import Floats

# "¡" is the degree sign of old Macintosh text, read as Windows text.
_SPELLINGS = {
    r"[µμ]|\bmu\s+(?=mol|g)": "u",
    r"(?i)(?:[°º˚¡]\s*|\bdeg(?:rees?)?[\s_.]*|^o?)c(?:elsius)?\b(?!\w)": "degC",
    r"(?i)(?:[°º˚¡]\s*|\bdeg(?:rees?)?[\s_.]*|^o?)f(?:ahrenheit)?\b": "degF",
    r"(?i)(?:[°º˚¡]\s*|\bdeg(?:rees?)?[\s_.]*|^)k(?:elvin)?$": "K",
    r"(?i)\b(?:ly|langleys)\b": "langley",
    r"\b([um])E\b|\b([um]?)(?i:einsteins?)\b": r"\1\2mol",
    r"\bw\b": "W",
    r"\bcfs\b": "ft3/s",
    r"(?i)\b(?:cells?|animals?|individuals?|ind|eggs?)\b\.?": "count",
    r"(?:(?<=mol)|(?<=[ mu]g))[ -]?[NPC]\b": "",  # The element that is meant is no unit.
    r"^\s*(?:per\b|/)": "1 /",
    r"\b(?:years?|yr)\b": "common_year",
    r"\bmonths?\b": "common_month",
    r"%": "percent",
    r"[·⋅]|(?<=[a-zA-Z\d])\.(?=[a-zA-Z])": " ",
    r"\*\*": "^",
    r"\b([mk]?W|[kM]?J)(?=c?m\^?-)": r"\1 ",
    r"(?<=[a-zA-Z])(?<!\d[eE])(-?\d)": r"^\1",
}
_SUPERSCRIPTS = str.maketrans("⁻¹²³−", "-123-")


class UnknownUnits(Exception):
    """Text that is not units."""


class WrongKind(Exception):
    """Units that measure something else."""


def convert(values: Floats, given: str, wanted: str) -> Floats:
    if given.strip() == wanted.strip():
        return values
    import pint

    (scale, source), (target_scale, target) = _parse(given), _parse(wanted)
    try:
        return _registry().Quantity(values * scale, source).to(target).magnitude / target_scale
    except pint.PintError:
        raise WrongKind from None


@cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry()
    registry.define("common_month = common_year / 12")
    return registry


def _parse(units: str) -> tuple[float, Any]:
    """A leading power of ten, and the units after it."""
    text = units.translate(_SUPERSCRIPTS).strip()
    for pattern, replacement in _SPELLINGS.items():
        text = re.sub(pattern, replacement, text[:200])
    scale = re.match(r"(?:10\^|1[eE])(-?\d\d?)\s*\*?", text)
    text = text[scale.end() :] if scale else text
    # Pint would work out any arithmetic, however long it took.
    if re.search(r"\d\d|\d\W*\^", text) or len(units) > 100:
        raise UnknownUnits(units)
    try:
        return 10.0 ** int(scale[1]) if scale else 1.0, _registry().parse_units(text.strip(" -"), as_delta=False)
    except Exception:  # Pint's parser fails in many ways.
        raise UnknownUnits(units) from None
