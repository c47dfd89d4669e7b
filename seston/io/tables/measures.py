"""Turns a column's cells into values in the model's units: non-detects, rows' own units, sums over time."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError, warn
from seston.io.tables.table import Column, Table, simple_name
from seston.io.tables.vocabulary import MISSING_WORDS, NOT_DETECTED, WORDS
from seston.model.times import DAY
from seston.model.units.converting import PAR_SHARE, Conversion, WrongKind, conversion
from seston.model.units.parsing import UnknownUnits, parse_units

PER_INTERVAL = "each value is a sum, and was divided by its interval in seconds"
_STATE_THEM = (
    "State them with --forcing-units NAME=UNITS or --data-units NAME=UNITS, with file_units in a model file, or "
    'in the header as in "Temp (degC)".'
)
# NOAA's Integrated Surface Database: tenths, and after the comma a code for their quality.
_WITH_QUALITY = re.compile(r"([-+]\d{4}),\w")


def values_of(table: Table, column: Column, stated_units: str) -> tuple[Floats, Floats]:
    """The values, NaN where missing; and the detection limits, NaN where a value was detected.

    A non-detect lies between zero and its limit, and its value is half the limit.
    """
    if column.cells.dtype != object:
        return (values := table.numbers(column)), np.full(len(values), np.nan)
    cells = [str(cell) for cell in column.cells]
    if sum(bool(_WITH_QUALITY.fullmatch(cell)) for cell in cells) > len(cells) / 2 and table.delimiter == ",":
        if not stated_units:
            raise InputError(
                f"{table.place(column, 0)}: {cells[0]!r} looks like tenths and a code for their quality, "
                'as NOAA writes them. If so, state the units as in --forcing-units "NAME=0.1 degC" '
                "(in a model file, file_units)."
            )
        cells = [re.sub(r"\+9999", "NA", cell.partition(",")[0]) for cell in cells]
    below = np.array([cell.startswith(("<", "≤")) or cell.lower() in NOT_DETECTED - {"u"} for cell in cells], bool)
    above = np.array([bool(re.match(r"[>≥]=? ?\d", cell)) for cell in cells], bool)
    for row in np.flatnonzero(below | above):
        bound = re.fullmatch(r"[<≤>≥]=? ?([\d.,].*)", cells[row])
        cells[row] = bound[1] if bound else ""
    values = table.numbers(replace(column, cells=np.array(cells, object)))
    if remarks := table.about(column, "remarks"):
        below |= np.array([str(cell).lower() in NOT_DETECTED for cell in remarks.cells], bool)
    if above.any():
        warn(
            f"{table.place(column, int(np.argmax(above)))}: "
            f"values above a limit ({above.sum()}) were read as that limit."
        )
    if not below.any():
        return values, np.full(len(values), np.nan)
    limits = np.where(below & (values > 0), values, np.nan)
    if given := table.about(column, "limits"):
        limits = np.where(below & np.isnan(limits), table.numbers(given, strict=False), limits)
    return np.where(below, limits / 2, values), np.where(below & np.isnan(limits), np.inf, limits)


def with_unknown_limits(
    table: Table, column: Column, values: Floats, limits: Floats, *, censored: bool
) -> tuple[Floats, Floats]:
    """An infinite limit is one that the file does not give. Unless they are `censored`, it warns of all."""
    if np.isnan(limits).all():
        return values, limits
    place, unknown, guess = table.place(column, int(np.argmax(limits > 0))), np.isinf(limits), ""
    if unknown.any():
        known = np.concatenate([limits[np.isfinite(limits)], values[np.isnan(limits) & (values > 0)]])
        if not len(known):
            raise InputError(f"{place}: nothing was detected, and no limit is given. Write each limit, as in <2.")
        limits = np.where(unknown, known.min(), limits)
        guess = f" Where no limit is given, the least value, {known.min():.4g}, stands for it."
        guess += " Write the true one, as in <2."
    if guess or not censored:
        taken = "taken to lie anywhere below it" if censored else "read as half of that limit"
        warn(f"{place}: values below the detection limit ({(limits > 0).sum()}) were {taken}.{guess}")
    return np.where(limits > 0, limits / 2, values), limits


def units_of_rows(table: Table, column: Column, stated: str) -> NDArray[Any]:
    """Stated units hold for all rows, unless the rows have several of their own."""
    own = table.about(column, "units")
    cells = (
        np.array([str(cell) if str(cell).lower() not in MISSING_WORDS else "" for cell in own.cells], object)
        if own
        else None
    )
    distinct = {cell.lower() for cell in cells} - {""} if cells is not None else set()
    if cells is None or not distinct or (len(distinct) == 1 and (stated or column.units)):
        return np.full(len(column.cells), stated or column.units, object)
    # A non-detect often has no units beside it.
    return np.where(cells == "", stated or column.units or (cells[cells != ""][0] if len(distinct) == 1 else ""), cells)


def conversion_of(values: Floats, given: str, wanted: str, column: Column, place: str, stated: bool) -> Conversion:
    """From an energy to a power, its fact is PER_INTERVAL, and the division is left to `rates_of_sums`."""
    finite = values[np.isfinite(values)]
    taken = (
        f"its values, from {finite.min():.4g} to {finite.max():.4g}, were taken as {wanted}"
        if len(finite)
        else f"it was taken as {wanted}"
    )
    if not wanted:
        if stated:
            warn(f"{place}: not converted from {given}, since the model gives this quantity no `units`.")
        return Conversion()
    if given.strip() == wanted.strip() or (not given and wanted == "1"):
        return Conversion()
    photons = re.search(WORDS["columns"]["photons"], simple_name(column.name))
    try:
        target = parse_units(wanted)
        if not given and photons and target.dimensions == parse_units("W/m2").dimensions:
            warn(f"{place}: has no units. By its name it is PAR, so umol/m2/s was assumed. {_STATE_THEM}")
            given = "umol/m2/s"
        if not given:
            warn(f"{place}: has no units, so {wanted} was assumed: {taken}. {_STATE_THEM}")
            return Conversion()
        source = parse_units(given)
        if source.dimensions == parse_units("J/m2").dimensions and target.dimensions == parse_units("W/m2").dimensions:
            return conversion(source.times(parse_units("s"), -1), target)._replace(facts=(PER_INTERVAL,))
        found = conversion(source, target)
    except WrongKind as reason:
        raise InputError(
            f"{place}: its units, {given}, cannot be converted to {wanted}. "
            f"{str(reason) or 'Is it the right column?'} {_STATE_THEM}"
        ) from None
    except UnknownUnits as unknown:
        if str(unknown) == wanted:
            warn(
                f"{place}: is in {given or 'no stated units'}, but the model's units, {wanted!r}, are unknown. "
                f"So {taken}. State the same units for both."
            )
        elif stated:
            raise InputError(f"{place}: the units {given!r} are unknown. Write them as in W/m^2 or mg/L.") from None
        else:
            warn(f"{place}: the units {given!r} are unknown, so {taken}. {_STATE_THEM}")
        return Conversion()
    if found.rough:
        warn(
            f"{place}: {given} was converted to {wanted} with factors that are typical of daylight: "
            f"{'; '.join(found.facts)}."
        )
    elif photons and source.dimensions == parse_units("W/m2").dimensions:
        warn(
            f"{place}: by its name it is PAR, which is {PAR_SHARE:.0%} of sunlight. "
            f'If all sunlight is wanted, state its units as "{1 / PAR_SHARE:.3g} {given}".'
        )
    return found


def rates_of_sums(times: Floats, sums: Floats, hold: bool, place: str) -> tuple[Floats, Floats]:
    """`times` are in seconds. A sum for less than a day is of the interval that ends at its time, as in ERA5."""
    if len(times) < 2:
        raise InputError(f"{place}: holds a sum over some interval, but one row does not show its length.")
    intervals = np.diff(times, prepend=2 * times[0] - times[1])
    usual, changes = float(np.median(intervals)), np.diff(sums, prepend=sums[0])
    if usual >= DAY:
        following = np.append(intervals[1:], intervals[-1])
        return times, sums / np.where(np.abs(following / usual - 1) < 0.1, following, usual)
    noise = 1e-4 * np.abs(sums).max()
    falls, level = changes < -noise, (np.abs(changes) <= noise)[1:] & (sums[1:] > 100 * noise)
    if (
        len(set(times[falls] % DAY)) <= 1
        and (changes > noise).sum() > 2
        and (level.sum() > 1 or (usual <= 3 * 3600 and times[-1] - times[0] >= DAY))
    ):
        warn(f"{place}: rises through each day, so it was read as a running sum, as in ERA5-Land.")
        rates = np.where(falls, sums, np.maximum(changes, 0)) / np.where(falls, usual, intervals)
        rates[0] = rates[1]
    else:
        rates = sums / usual
    # A rate belongs to the middle of its interval, or if it is held, to the start.
    return np.append(times - usual / (1 if hold else 2), times[-1]), np.append(rates, rates[-1])
