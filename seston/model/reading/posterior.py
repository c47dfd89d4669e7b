"""Reads the rows of a posterior, which an inference writes into a model file."""

import math

from seston.errors import InputError
from seston.model.reading.fields import Fields
from seston.model.tabulated import PosteriorColumn

MAX_ROWS = 100_000


def read_posterior(top: Fields) -> dict[str, PosteriorColumn]:
    """Reads each parameter's values in [posterior.rows]."""
    rows = top.inner("posterior", ("last_sample", "chains", "rows")).inner("rows")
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


def read_chains(top: Fields) -> tuple[int, ...]:
    """Reads the number of the Markov chain that each row came from. A file need not say."""
    posterior = top.inner("posterior")
    chains = posterior.table.get("chains", [])
    if not (isinstance(chains, list) and all(type(chain) is int and chain >= 0 for chain in chains)):
        raise InputError(f"{posterior.place('chains')}: expected a list of whole numbers of zero or more.")
    rows = max(map(len, posterior.inner("rows").table.values()), default=0)
    if chains and len(chains) != rows:
        raise InputError(
            f"{posterior.place('chains')}: has {len(chains)} numbers, but the posterior has {rows} rows. "
            "Give one for each row, or remove the key."
        )
    return tuple(chains)


def _is_finite_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
