"""Reads observations of a model's quantities, with the reader that serves forcing."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from seston.arrays import Floats
from seston.errors import InputError, suggest
from seston.io.paths import DataFiles
from seston.io.tables.reader import Reader, Reading
from seston.io.tables.sources import named_columns
from seston.model.definition import Model, Source
from seston.model.reading.plain import as_plain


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
    quantities = {**model.lets, **model.saved}
    sources = data_sources(
        model, quantities, "state or let", data, units, where, time_column, date_order, reader := Reader()
    )
    return {
        name: observed_in(model, source, reader.read(source, quantities[name].units, f"--data-where {name}"))
        for name, source in sources.items()
    }


def observed_in(model: Model, source: Source, reading: Reading) -> Observed:
    times = reading.elapsed(model.time_unit, model.start, model.utc_offset)
    return Observed(times, reading.values, source, reading.limits)


def data_sources(
    model: Model,
    names: Collection[str],
    kind: str,
    data: DataFiles | None,
    units: Mapping[str, str] | None,
    where: Mapping[str, str] | None,
    time_column: str | None,
    date_order: str | None,
    reader: Reader,
    flag: str = "--data",
) -> dict[str, Source]:
    """Where a flag finds some of the model's `names`, which are of this `kind`."""
    units, where, found = as_plain(units) or {}, as_plain(where) or {}, {}
    columns = named_columns(data, list(names), where.values(), flag, reader)
    for name in {*units, *where} - columns.keys():
        raise InputError(f"No file gives {name!r}, which has units or a filter. Add {flag} {name}=FILE:COLUMN.")
    for name, (paths, column) in columns.items():
        if name not in names:
            raise InputError(f"{flag} {name}: {model.name} has no {kind} {name!r}. {suggest(name, names)}")
        found[name] = Source(
            file=paths[0],
            more_files=tuple(paths[1:]),
            column=column or name,
            file_units=units.get(name, ""),
            where=where.get(name, ""),
            time_column=time_column or "",
            date_order=date_order or "",
        )
    return found
