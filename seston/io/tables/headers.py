"""Finds the header, the units and the data among rows of cells."""

import re
from collections import Counter

import numpy as np

from seston.errors import InputError
from seston.io.tables.cells import MAX_COLUMNS, Rows
from seston.io.tables.dates import looks_like_date
from seston.io.tables.table import Column, Table, decimal_mark
from seston.io.tables.vocabulary import MISSING_WORDS
from seston.model.units.parsing import UnknownUnits, parse_units

_NUMBER = re.compile(r"(?:[<>] ?)?[-+−]?(?:\d{1,3}(?:[\s']\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?")
_UNIT_WORD = re.compile(
    r"[pnuµμmcdhk]?(?:g|l|m|s|mol|w|j|pa|e)|[°º]?[cfk]|deg(?:rees?)?[cfk]?|celsius|kelvin|fahrenheit|percent|mj|ly"
    r"|(?:sec(?:ond)?|min(?:ute)?|h(?:ou)?r|day|week|month|year|langley|cell|animal|met(?:er|re)|lit(?:er|re)|unit)s?"
    r"|[hdnpt]|per|ind|utc|gmt|iso|local|date|ts|rn|y{2,4}|yr|mo|dd|dy|hh|mn|ss|cfs|psu|ntu|pp[mbt]|none|na",
    re.IGNORECASE,
)
# A data logger's row that says how each value was taken.
_PROCESSING = frozenset({"", "avg", "smp", "tot", "min", "max", "std"})
# LakeEnsemblR's way, as in Shortwave_Radiation_wattPerMeterSquared, and the like of temp_C.
_SUFFIX = re.compile(r"(.+?)_((?:[a-z]+(?:Cubed|Squared)?Per[A-Z]\w*?)|celsius|kelvin|percent|pascal|deg[CF])(_\d+)?")
_TEMPERATURE = re.compile(r"(.*temp.*?)[_ ]([CFK])", re.IGNORECASE)
# Degrees are units wherever they stand, as in a HOBO logger's "Temp, °F (LGR S/N: 2045)".
_DEGREES = re.compile(r"(.+?)[\s,_(\[]*([°º˚] ?[CFK])[)\]]?(?: +(?:[(\[@\d]|at\b).*)?")
_LOGGED = re.compile(r"(.+), (\S+) \(.*S/N.*\)")


def table_of(rows: Rows, label: str, delimiter: str = "") -> Table:
    rows = _from_last_table(rows)

    def last_values() -> list[list[str]]:
        return [cells for _, cells in rows if not cells[0].startswith("#") and any(map(_is_value, cells[:50]))][-50:]

    if not (sample := last_values()):  # Samples may be numbered #1, #2 and so on.
        rows = [(number, [re.sub(r"^#(?=\d+$)", "", cells[0]), *cells[1:]]) for number, cells in rows]
    if not (sample := sample or last_values()):
        raise InputError(f"{label}: holds no rows of numbers. A table needs a header, a time column and values.")
    width = Counter(len(cells) for cells in sample).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise InputError(f"{label}: past the limit of {MAX_COLUMNS:,} columns. Put time down the rows.")
    filled = [sum(n < len(cells) and _is_value(cells[n]) for cells in sample) for n in range(width)]
    key = next(n for n, count in enumerate(filled) if count >= max(filled) / 2)
    needed = max(2, sum(count > 0 for count in filled) - 1)

    def is_data(cells: list[str]) -> bool:
        return len(cells) > max(key, 1) and _is_value(cells[key]) and not cells[0].startswith("#")

    def could_name(cells: list[str]) -> bool:
        return sum(map(bool, cells)) >= min(needed, width - 1) and len(cells) > 1 and not is_data(cells)

    named = next((n for n, (_, cells) in enumerate(rows) if could_name(cells)), len(rows))
    # A block of facts about the site may stand above a dated table, and be wider than it.
    dated = all(len(cells) > key and looks_like_date(cells[key]) for cells in sample[-2:])
    starts = (n for n in range(named, len(rows)) if is_data(rows[n][1]))
    first = next((n for n in starts if not dated or len(rows[n][1]) <= width or looks_like_date(rows[n][1][key])), None)
    if first is None:
        raise InputError(f"{label}: found no header above the data. Name the columns, as in: date,temperature")
    above = [cells for _, cells in rows[:first]]
    candidates = [n for n, cells in enumerate(above) if could_name(cells) and not _is_processing(cells)]
    candidates = [n for n in candidates if not above[n][0].startswith("#")] or candidates or [named]
    line = candidates[-2] if len(candidates) > 1 and _is_units(above[candidates[-1]]) else candidates[-1]
    header = [above[line][0].lstrip("# "), *above[line][1:]]
    units = above[line + 1] if line + 1 < first and _is_units(above[line + 1]) else []
    if delimiter == " " and not header[0]:
        header = header[1:]
    if len(header) == width - 1 and filled[-1] and [cells[0] for _, cells in rows[first : first + 2]] == ["1", "2"]:
        header = ["", *header]  # R's row names.

    body = [row for row in rows[first:] if not row[1][0].startswith("#") and row[1] != above[line]]
    for number, cells in body:
        if any(cells[len(header) :]) and is_data(cells):
            raise InputError(
                f"{label}, line {number}: {len(cells)} cells under a header of {len(header)}. "
                "Look for a stray separator, or for decimal commas in a file that commas separate."
            )
    columns = []
    for n, text in enumerate(header):
        name, unit = split_units(text)
        values = np.array([row[n] if n < len(row) else "" for _, row in body], object)
        if text or any(values):
            columns.append(Column(text, name, unit or "".join(units[n : n + 1]).strip("()[] "), values))
    comma = decimal_mark([cell for _, cells in body[:2000] for cell in cells])
    return Table(label, columns, np.array([number for number, _ in body]), comma, delimiter)


def _from_last_table(rows: Rows) -> Rows:
    """A table of sensors or of calibrations may stand above the dated one."""
    first = len(rows)
    while first and any(map(looks_like_date, rows[first - 1][1][:6])):
        first -= 1
    valued = [n for n, (_, cells) in enumerate(rows[:first]) if any(map(_is_value, cells[:50]))]
    # A version such as 1.0.1 is no date.
    dated = any(looks_like_date(cell) and len(cell) > 5 for n in valued for cell in rows[n][1][:6])
    headed = (
        [n for n in range(max(valued, default=first) + 1, first) if len(rows[n][1]) >= len(rows[-1][1]) - 1]
        if first < len(rows)
        else []
    )
    # Only a header below the earlier values shows that a new table begins.
    named = any(re.search("date|time", cell.lower()) for n in headed for cell in rows[n][1])
    return rows[headed[0] :] if named and not dated else rows


def split_units(header: str) -> tuple[str, str]:
    """ "Temp (°C)" is the name "Temp" and the units "°C"."""
    if len(header) > 300:
        return header, ""
    header = header.translate(str.maketrans("（）［］", "()[]"))  # As East Asian keyboards write brackets.
    if found := _DEGREES.fullmatch(header) or _LOGGED.fullmatch(header):
        return found[1], found[2]
    if found := re.fullmatch(r"(.+?)[\s_,]*(?:\(([^\[\]]*)\)|\[([^\[\]]*)\])", header):
        units = (found[2] or found[3] or "").strip()
        # "Temp (1 m)" names a depth.
        return (header, "") if re.match(r"[\d.]+\s*c?m$", units) else (found[1], units)
    if found := _SUFFIX.fullmatch(header):
        return found[1] + (found[3] or ""), re.sub(r"(?<=[a-z])(?=Per|Squared|Cubed)|(?<=Per)", " ", found[2]).lower()
    if found := _TEMPERATURE.fullmatch(header):
        return found[1], found[2].upper()
    if re.fullmatch("[°º˚] ?[CF]|[℃℉]", header):
        return header, header
    for cut in re.finditer(r"(?<=[^\s_,])[\s_,]+", header):
        if _surely_units(units := header[cut.end() :]):
            return header[: cut.start()], _with_line(units)
    return header, ""


def _surely_units(text: str) -> bool:
    """The end of a name such as TP_ugL. A lone letter or word may well be something else."""
    if text.lower() in ("%", "℃", "cfs", "cms", "mgd", "ppm", "ppb", "lux") or text in ("uM", "µM", "μM"):
        return True
    if not re.match(
        r"(?i)[numkµμ]?(g|mol)[a-z]?[ _/]?(per|m?l|m3|m2|d|day|kg)|[a-zµμ#]+[23]? ?(/|_per_)|[mk]?[wj][ _]?m|m3|cells",
        text,
    ):
        return False
    try:
        return parse_units(_with_line(text)).words != {}
    except UnknownUnits:
        return False


def _with_line(units: str) -> str:
    """In a name, ug_L stands for ug/L."""
    return re.sub(r"_(per_)?", "/", units) if "/" not in units and "-" not in units else units


def _is_value(cell: str) -> bool:
    return len(cell) < 60 and bool(_NUMBER.fullmatch(cell) or looks_like_date(cell))


def _is_processing(cells: list[str]) -> bool:
    return all(cell.lower() in _PROCESSING for cell in cells)


def _is_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell.lower() not in MISSING_WORDS]
    known = [
        cell[0] in "([" or all(_UNIT_WORD.fullmatch(word) for word in re.findall(r"[°º]?[^\W\d_²³]+", cell))
        for cell in given
    ]
    return sum(known) > len(given) / 2 or (sum(known) == len(given) / 2 and known[-1:] != [False])
