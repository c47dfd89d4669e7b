"""Turns a column's cells into values in the model's units: non-detects, rows' own units, sums over time."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.companions import companion
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.vocabulary import COLUMN_PATTERNS, MISSING_WORDS, NOT_DETECTED
from seston.messages import option
from seston.model.times import DAY
from seston.model.units.converting import PAR_SHARE, Conversion, WrongKind, conversion
from seston.model.units.parsing import Unit, UnknownUnits, parse_units

PER_INTERVAL = "each value is a sum, and was divided by its interval in seconds"
_STATE_THEM = (
    f"State them with {option('forcing_units', 'UNITS', name='NAME')} or {option('data_units', 'UNITS', name='NAME')}, "
    'with file_units in a model file, or in the header as in "Temp (degC)".'
)
# NOAA's Integrated Surface Database: tenths, and after the comma a code for their quality.
_WITH_QUALITY = re.compile(r"([-+]\d{4}),\w")
# A lone "u" marks a non-detect only in a column of remarks.
_NOT_DETECTED_IN_CELL = NOT_DETECTED - {"u"}
_ABOVE_LIMIT = re.compile(r"[>≥]=? ?\d")
_BOUND = re.compile(r"[<≤>≥]=? ?(?P<limit>[\d.,].*)")


def values_of(table: Table, column: Column, stated_units: str) -> tuple[Floats, Floats]:
    """Gives a column's values, NaN where missing, and its detection limits, NaN where a value was detected.

    A non-detect lies between zero and its limit, and its value is half the limit. A limit that the file does not give
    is infinite.
    """
    if column.is_text:
        values, below = _values_of_text(table, column, stated_units)
    else:
        values = table.numbers(column)
        below = np.zeros(len(values), bool)
    # The flags of a NetCDF or Parquet file's numbers have meanings of their own.
    if column.texts is not None and (remarks := companion(table, column, "remarks")):
        below |= np.array([str(cell).lower() in NOT_DETECTED for cell in remarks.cells], bool)
    if not below.any():
        return values, np.full(len(values), np.nan)

    limits = np.where(below & (values > 0), values, np.nan)
    if limit_column := companion(table, column, "limits"):
        limits = np.where(below & np.isnan(limits), table.numbers(limit_column, strict=False), limits)
    return np.where(below, limits / 2, values), np.where(below & np.isnan(limits), np.inf, limits)


def may_equal_limit(column: Column) -> NDArray[np.bool_]:
    """Tells for each cell whether it is written as "at most", as "<=2" is."""
    if not column.is_text:
        return np.zeros(len(column.cells), bool)
    return np.array([str(cell).startswith(("<=", "≤")) for cell in column.cells], bool)


def _values_of_text(table: Table, column: Column, stated_units: str) -> tuple[Floats, NDArray[np.bool_]]:
    """Reads cells such as "3", "<2" and ">9". It gives the number in each, and whether the value is below that."""
    cells = _without_quality_codes(table, column, stated_units)
    below = np.array([cell.startswith(("<", "≤")) or cell.lower() in _NOT_DETECTED_IN_CELL for cell in cells], bool)
    above = np.array([bool(_ABOVE_LIMIT.match(cell)) for cell in cells], bool)
    for row in np.flatnonzero(below | above):
        bound = _BOUND.fullmatch(cells[row])
        cells[row] = bound["limit"] if bound else ""
    numbers = table.numbers(replace(column, texts=np.array(cells, object)))
    if above.any():
        place = table.place(column, int(np.argmax(above)))
        warn(f"{place}: values above a limit ({above.sum()}) were read as that limit.")
    return numbers, below


def _without_quality_codes(table: Table, column: Column, stated_units: str) -> list[str]:
    """Gives a column's cells, less the code that NOAA writes after each number. It could pass for decimals."""
    cells = [str(cell) for cell in column.cells]
    with_code = sum(bool(_WITH_QUALITY.fullmatch(cell)) for cell in cells)
    if table.delimiter != "," or with_code <= len(cells) / 2:
        return cells
    if not stated_units:
        raise InputError(
            f"{table.place(column, 0)}: {cells[0]!r} looks like tenths and a code for their quality, as NOAA writes "
            f"them. If so, state the units as in {option('forcing_units', '0.1 degC', name='NAME')} "
            "(in a model file, file_units)."
        )
    return [cell.partition(",")[0].replace("+9999", "NA") for cell in cells]


def with_unknown_limits(
    table: Table, column: Column, values: Floats, limits: Floats, *, censored: bool
) -> tuple[Floats, Floats]:
    """Puts the column's least value in place of the detection limits that the file does not give, and warns of that.

    It also warns of all other non-detects, unless they will be treated as `censored`.
    """
    if np.isnan(limits).all():
        return values, limits
    place = table.place(column, int(np.argmax(limits > 0)))
    guess = ""
    if np.isinf(limits).any():
        detected = values[np.isnan(limits) & (values > 0)]
        known = np.concatenate([limits[np.isfinite(limits)], detected])
        if not len(known):
            raise InputError(f"{place}: nothing was detected, and no limit is given. Write each limit, as in <2.")
        limits = np.where(np.isinf(limits), known.min(), limits)
        guess = (
            f" Where no limit is given, the least value, {known.min():.4g}, stands for it. "
            "Write the true one, as in <2."
        )
    if guess or not censored:
        taken = "taken to lie anywhere below it" if censored else "read as half of that limit"
        warn(f"{place}: values below the detection limit ({(limits > 0).sum()}) were {taken}.{guess}")
    return np.where(limits > 0, limits / 2, values), limits


def units_of_rows(table: Table, column: Column, stated: str) -> NDArray[np.object_]:
    """Gives the units of each row. Those that are stated or in the header hold, unless the rows have several."""
    common = stated or column.units
    by_row = []
    if units_column := companion(table, column, "units"):
        by_row = ["" if cell.lower() in MISSING_WORDS else cell for cell in map(str, units_column.cells)]
    given = [units for units in by_row if units]
    distinct = {units.lower() for units in given}
    if not distinct or (len(distinct) == 1 and common):
        return np.full(len(table.lines), common, object)
    if len(distinct) == 1:  # A non-detect often has no units beside it.
        common = given[0]
    return np.array([units or common for units in by_row], object)


def conversion_of(values: Floats, given: str, wanted: str, column: Column, place: str, *, stated: bool) -> Conversion:
    """Gives the conversion from a column's units to the model's, and warns of all that had to be assumed.

    `stated` tells that the user gave the units, and not the file. From an energy to a power, the conversion has the
    fact PER_INTERVAL, and the division is left to `rates_of_sums`.
    """
    if not wanted:
        if stated:
            warn(f"{place}: not converted from {given}, since the model gives this quantity no `units`.")
        return Conversion()
    if given.strip() == wanted.strip() or (not given and wanted == "1"):
        return Conversion()

    unconverted = _as_taken(values, wanted)
    try:
        target = parse_units(wanted)
    except UnknownUnits:
        warn(
            f"{place}: is in {given or 'no stated units'}, but the model's units, {wanted!r}, are unknown. "
            f"So {unconverted}. State the same units for both."
        )
        return Conversion()

    is_par = bool(re.search(COLUMN_PATTERNS["photons"], simple_name(column.name)))
    if not given and is_par and _is_like(target, "W/m2"):
        warn(f"{place}: has no units. By its name it is PAR, so umol/m2/s was assumed. {_STATE_THEM}")
        given = "umol/m2/s"
    if not given:
        warn(f"{place}: has no units, so {wanted} was assumed: {unconverted}. {_STATE_THEM}")
        return Conversion()
    try:
        return _between_known_units(given, wanted, place, is_par=is_par)
    except UnknownUnits:
        if stated:
            raise InputError(f"{place}: the units {given!r} are unknown. Write them as in W/m^2 or mg/L.") from None
        warn(f"{place}: the units {given!r} are unknown, so {unconverted}. {_STATE_THEM}")
        return Conversion()


def _between_known_units(given: str, wanted: str, place: str, *, is_par: bool) -> Conversion:
    source = parse_units(given)
    target = parse_units(wanted)
    try:
        if _is_like(source, "J/m2") and _is_like(target, "W/m2"):
            per_second = source.times(parse_units("s"), -1)
            return conversion(per_second, target)._replace(facts=(PER_INTERVAL,))
        needed = conversion(source, target)
    except WrongKind as reason:
        raise InputError(
            f"{place}: its units, {given}, cannot be converted to {wanted}. "
            f"{str(reason) or 'Is it the right column?'} {_STATE_THEM}"
        ) from None
    if needed.rough:
        warn(
            f"{place}: {given} was converted to {wanted} with factors that are typical of daylight: "
            f"{'; '.join(needed.facts)}."
        )
    elif is_par and _is_like(source, "W/m2"):
        warn(
            f"{place}: by its name it is PAR, which is {PAR_SHARE:.0%} of sunlight. "
            f'If all sunlight is wanted, state its units as "{1 / PAR_SHARE:.3g} {given}".'
        )
    return needed


def _is_like(unit: Unit, other: str) -> bool:
    return unit.dimensions == parse_units(other).dimensions


def _as_taken(values: Floats, wanted: str) -> str:
    """Says that values were not converted. It gives their range, by which the user can tell whether that was right."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return f"it was taken as {wanted}"
    return f"its values, from {finite.min():.4g} to {finite.max():.4g}, were taken as {wanted}"


def rates_of_sums(times: Floats, sums: Floats, hold: bool, place: str) -> tuple[Floats, Floats]:
    """Turns sums over intervals into rates per second, and gives the times that those belong to, in seconds.

    A sum for less than a day is of the interval that ends at its time, as in ERA5.
    """
    if len(times) < 2:
        raise InputError(f"{place}: holds a sum over some interval, but one row does not show its length.")
    intervals = np.diff(times, prepend=2 * times[0] - times[1])
    usual = float(np.median(intervals))
    if usual >= DAY:
        # Months differ a little in length, but a much longer interval is a gap.
        following = np.append(intervals[1:], intervals[-1])
        return times, sums / np.where(np.abs(following / usual - 1) < 0.1, following, usual)

    changes = np.diff(sums, prepend=sums[0])
    rounding = 1e-4 * np.abs(sums).max()
    restarts = changes < -rounding
    restarts_once_a_day = len(set(times[restarts] % DAY)) <= 1
    rises = (changes > rounding).sum() > 2
    # A running sum of sunlight stays level through the evening, where a plain one is zero.
    stays_level = ((np.abs(changes[1:]) <= rounding) & (sums[1:] > 100 * rounding)).sum() > 1
    shows_a_whole_day = usual <= 3 * 3600 and times[-1] - times[0] >= DAY
    if restarts_once_a_day and rises and (stays_level or shows_a_whole_day):
        warn(f"{place}: rises through each day, so it was read as a running sum, as in ERA5-Land.")
        rates = np.where(restarts, sums, np.maximum(changes, 0)) / np.where(restarts, usual, intervals)
        rates[0] = rates[1]
    else:
        rates = sums / usual
    # A rate belongs to the middle of its interval, or if it is held, to the start.
    shift = usual if hold else usual / 2
    return np.append(times - shift, times[-1]), np.append(rates, rates[-1])
