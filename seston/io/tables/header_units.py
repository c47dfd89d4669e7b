"""Finds the units in a column's header, or in a row under the headers."""

import re

from seston.io.tables.vocabulary import MISSING_WORDS
from seston.model.units.parsing import UnknownUnits, parse_units

_LONGEST_HEADER = 300
# As East Asian keyboards write brackets.
_PLAIN_BRACKETS = str.maketrans("（）［］", "()[]")
# Degrees are units wherever they stand, as in a HOBO logger's "Temp, °F (LGR S/N: 2045)".
_DEGREES = re.compile(r"(.+?)[\s,_(\[]*([°º˚] ?[CFK])[)\]]?(?: +(?:[(\[@\d]|at\b).*)?")
_LOGGED = re.compile(r"(.+), (\S+) \(.*S/N.*\)")
_IN_BRACKETS = re.compile(r"(.+?)[\s_,]*(?:\(([^\[\]]*)\)|\[([^\[\]]*)\])")
_DEPTH = re.compile(r"[\d.]+\s*c?m$")
# LakeEnsemblR's way, as in Shortwave_Radiation_wattPerMeterSquared.
_SUFFIX = re.compile(r"(.+?)_((?:[a-z]+(?:Cubed|Squared)?Per[A-Z]\w*?)|celsius|kelvin|percent|pascal|deg[CF])(_\d+)?")
_BETWEEN_SUFFIX_WORDS = re.compile(r"(?<=[a-z])(?=Per|Squared|Cubed)|(?<=Per)")
# As in temp_C.
_TEMPERATURE = re.compile(r"(.*temp.*?)[_ ]([CFK])", re.IGNORECASE)
_ONLY_DEGREES = re.compile("[°º˚] ?[CF]|[℃℉]")
_BETWEEN_WORDS = re.compile(r"(?<=[^\s_,])[\s_,]+")
# How a concentration, a flow or a flux begins.
_COMPOUND_UNITS = re.compile(
    r"(?i)[numkµμ]?(g|mol)[a-z]?[ _/]?(per|m?l|m3|m2|d|day|kg)|[a-zµμ#]+[23]? ?(/|_per_)|[mk]?[wj][ _]?m|m3|cells"
)
# The words that stand in a row of units, those under dates and times included.
_UNIT_WORD = re.compile(
    r"[pnuµμmcdhk]?(?:g|l|m|s|mol|w|j|pa|e)|[°º]?[cfk]|deg(?:rees?)?[cfk]?|celsius|kelvin|fahrenheit|percent|mj|ly"
    r"|(?:sec(?:ond)?|min(?:ute)?|h(?:ou)?r|day|week|month|year|langley|cell|animal|met(?:er|re)|lit(?:er|re)|unit)s?"
    r"|[hdnpt]|per|ind|utc|gmt|iso|local|date|ts|rn|y{2,4}|yr|mo|dd|dy|hh|mn|ss|cfs|psu|ntu|pp[mbt]|none|na",
    re.IGNORECASE,
)


def split_units(header: str) -> tuple[str, str]:
    """Splits a header into a name and units: "Temp (°C)" gives "Temp" and "°C". The units may be empty."""
    if len(header) > _LONGEST_HEADER:
        return header, ""
    header = header.translate(_PLAIN_BRACKETS)
    if match := _DEGREES.fullmatch(header) or _LOGGED.fullmatch(header):
        return match[1], match[2]
    if match := _IN_BRACKETS.fullmatch(header):
        units = (match[2] or match[3] or "").strip()
        # "Temp (1 m)" names a depth.
        return (header, "") if _DEPTH.match(units) else (match[1], units)
    if match := _SUFFIX.fullmatch(header):
        name, units, number = match.groups("")
        return name + number, _BETWEEN_SUFFIX_WORDS.sub(" ", units).lower()
    if match := _TEMPERATURE.fullmatch(header):
        return match[1], match[2].upper()
    if _ONLY_DEGREES.fullmatch(header):
        return header, header
    for gap in _BETWEEN_WORDS.finditer(header):
        ending = header[gap.end() :]
        if _is_surely_units(ending):
            return header[: gap.start()], _with_slashes(ending)
    return header, ""


def _is_surely_units(ending: str) -> bool:
    """Tells whether the end of a name, as in TP_ugL, is units. A lone letter or word may well be something else."""
    if ending.lower() in ("%", "℃", "cfs", "cms", "mgd", "ppm", "ppb", "lux") or ending in ("uM", "µM", "μM"):
        return True
    if not _COMPOUND_UNITS.match(ending):
        return False
    try:
        return bool(parse_units(_with_slashes(ending)).words)
    except UnknownUnits:
        return False


def _with_slashes(units: str) -> str:
    """Writes the ug_L of a name as ug/L."""
    if "/" in units or "-" in units:
        return units
    return re.sub(r"_(per_)?", "/", units)


def is_row_of_units(cells: list[str]) -> bool:
    """Tells whether most of a row's cells look like units. If just half of them do, the last one decides."""
    are_units = [_looks_like_units(cell) for cell in cells if cell.lower() not in MISSING_WORDS]
    if 2 * sum(are_units) == len(are_units):
        return not are_units or are_units[-1]
    return 2 * sum(are_units) > len(are_units)


def _looks_like_units(cell: str) -> bool:
    words = re.findall(r"[°º]?[^\W\d_²³]+", cell)
    return cell[0] in "([" or all(_UNIT_WORD.fullmatch(word) for word in words)
