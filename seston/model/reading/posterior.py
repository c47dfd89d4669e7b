"""Reads the rows of a posterior, which an inference writes into a model file."""

import math

from seston.errors import InputError
from seston.model.reading.fields import Fields
from seston.model.tabulated import PosteriorColumn

MAX_ROWS = 100_000


def read_posterior(top: Fields) -> dict[str, PosteriorColumn]:
    """Reads each parameter's values in [posterior.rows]."""
    rows = top.inner("posterior", ("last_sample", "rows")).inner("rows")
    columns: dict[str, PosteriorColumn] = {}
    for name, values in rows.table.items():
        if not (isinstance(values, list) and 0 < len(values) <= MAX_ROWS and all(map(_is_finite_number, values))):
            raise InputError(f"{rows.place(name)}: expected a list of 1 to {MAX_ROWS:,} finite numbers.")
        for other, column in columns.items():
            if len(column.values) != len(values):
                raise InputError(
                    f"{rows.place(name)}: has {len(values)} values, but {other!r} has {len(column.values)}. "
                    "Each row of a posterior has one value of every parameter."
                )
        columns[name] = PosteriorColumn.of("posterior", list(map(float, values)), rows.place(name))
    return columns


def _is_finite_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
