"""Reads the rows of a posterior, which `seston infer` writes into a model file."""

import math

from seston.errors import InputError
from seston.model.reading.fields import Fields
from seston.model.tabulated import PosteriorColumn

MAX_ROWS = 100_000


def read_posterior(top: Fields) -> dict[str, PosteriorColumn]:
    rows = top.inner("posterior", ("last_sample", "rows")).inner("rows")
    columns: dict[str, PosteriorColumn] = {}
    for name, values in rows.table.items():
        listed = values if isinstance(values, list) else []
        if not 0 < len(listed) <= MAX_ROWS or not all(type(n) in (int, float) and math.isfinite(n) for n in listed):
            raise InputError(f"{rows.place(name)}: expected a list of 1 to {MAX_ROWS:,} finite numbers.")
        for other, column in columns.items():
            if len(column.values) != len(listed):
                raise InputError(
                    f"{rows.place(name)}: has {len(listed)} values, but {other!r} has {len(column.values)}. "
                    "Each row of a posterior has one value of every parameter."
                )
        columns[name] = PosteriorColumn.of("posterior", list(map(float, listed)), rows.place(name))
    return columns
