"""Reads observations of a model's quantities, with the reader that serves forcing."""

from collections.abc import Mapping
from dataclasses import dataclass

from seston.errors import InputError, suggest
from seston.io.paths import DataFiles
from seston.io.tables.reader import Reader
from seston.io.tables.sources import named_columns
from seston.model.definition import Model, Source
from seston.model.series import Floats


@dataclass(frozen=True)
class Observed:
    # Since the run's start, in its time unit; and in the quantity's units.
    times: Floats
    values: Floats
    source: Source
    # The detection limit where a sample is a non-detect, and NaN elsewhere.
    limits: Floats


def read_observations(
    model: Model,
    data: DataFiles | None,
    units: Mapping[str, str] | None,
    where: Mapping[str, str] | None,
    time_column: str | None,
    date_order: str | None,
) -> dict[str, Observed]:
    """By state or let."""
    units, where, reader, found = units or {}, where or {}, Reader(), {}
    quantities = {**model.lets, **model.saved}
    columns = named_columns(data, list(quantities), where.values(), "--data", reader)
    for name in {*units, *where} - columns.keys():
        raise InputError(f"No file gives {name!r}, which has units or a filter. Add --data {name}=FILE:COLUMN.")
    for name, (paths, column) in columns.items():
        if name not in quantities:
            raise InputError(f"--data {name}: {model.name} has no state or let {name!r}. {suggest(name, quantities)}")
        source = Source(
            file=paths[0],
            more_files=tuple(paths[1:]),
            column=column or name,
            file_units=units.get(name, ""),
            where=where.get(name, ""),
            time_column=time_column or "",
            date_order=date_order or "",
        )
        reading = reader.read(source, quantities[name].units, f"--data-where {name}")
        found[name] = Observed(
            reading.elapsed(model.time_unit, model.start, model.utc_offset), reading.values, source, reading.limits
        )
    return found
