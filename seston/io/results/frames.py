"""A result as tidy tables, piece by piece."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from seston.errors import InputError, suggest
from seston.io.results.reading import Result
from seston.model.times import SECONDS

if TYPE_CHECKING:
    import pandas

# A piece of a table has about this many rows, so that one of any size can be written.
PIECE_ROWS = 200_000
Columns = dict[str, Any]
Scenario = tuple[int, ...]


def table_named(what: str) -> Callable[[Result, Scenario], Iterator[Columns]]:
    tables = {"trajectories": trajectories, "statistics": _statistics, "outcomes": _outcomes, "measures": _measures}
    if what not in list(tables):
        raise InputError(f"--what: cannot be {what!r}. {suggest(str(what), tables)}")
    return tables[what]


def pieces(result: Result, table: Callable[[Result, Scenario], Iterator[Columns]]) -> Iterator["pandas.DataFrame"]:
    import pandas

    grid = {name: result.read(name) for name in result.record("contents")["varied"]}
    axes = [name for name, values in grid.items() if values.ndim]
    for scenario in np.ndindex(*(len(grid[name]) for name in axes)):
        places = dict(zip(axes, scenario, strict=True))
        for columns in table(result, scenario):
            varied = {name: float(values[places.get(name, ())]) for name, values in grid.items()}
            yield pandas.DataFrame(varied | columns)


def _times(result: Result) -> Columns:
    elapsed, start = result.read("elapsed"), result.record("settings")["start"]
    if not start:
        return {"time": elapsed}
    seconds = np.rint(elapsed * SECONDS[result.attributes["time_unit"]] * 1e3).astype("timedelta64[ms]")
    return {"time": np.datetime64(start, "ms") + seconds, "elapsed": elapsed}


def kept_members(result: Result) -> list[tuple[str, str, tuple[int, ...]]]:
    """The saved quantities that have trajectories."""
    chosen = result.record("settings").get("save")
    return [member for member in result.members("saved") if not chosen or member[1] in chosen]


def trajectories(result: Result, scenario: Scenario) -> Iterator[Columns]:
    if result.record("settings")["keep"] == 0:
        raise InputError(
            f"{result.label}: keeps no trajectories. Use --what statistics, or run it with a larger --keep."
        )
    times, members = _times(result), kept_members(result)
    indices, saves = result.read("kept" if "kept" in result.variables else "realization"), len(times["time"])
    for first in range(0, len(indices), most := max(1, PIECE_ROWS // saves)):
        some = slice(first, first + most)
        yield (
            {name: np.tile(values, len(indices[some])) for name, values in times.items()}
            | {"realization": indices[some].repeat(saves)}
            | {name: result.read(family, (*scenario, *index, some)).ravel() for name, family, index in members}
        )


def _statistics(result: Result, scenario: Scenario) -> Iterator[Columns]:
    columns = _times(result)
    for name, family, index in result.members("saved"):
        columns |= {f"{name}_{end}": result.read(f"{family}_{end}", scenario + index) for end in ("mean", "sd")}
        quantiles = zip(result.read("quantile"), result.read(f"{family}_quantile", scenario + index), strict=True)
        columns |= {f"{name}_q{100 * share:02.0f}": values for share, values in quantiles}
    for name, family, index in result.members("outcomes"):
        columns |= {
            f"{name}_{end}": result.read(f"{family}_{end}", scenario + index)
            for end in ("probability", "lower", "upper")
        }
    yield columns


def _outcomes(result: Result, scenario: Scenario) -> Iterator[Columns]:
    unseen, found = result.record("contents").get("unseen", {}), Columns()
    for name, family, index in (*result.members("outcomes"), *result.members("yearly")):
        times = result.read(f"{family}_time", scenario + index)
        met = 1.0 * ~np.isnan(times)
        if family in unseen:
            met[np.isin(result.read("year"), unseen[family])] = np.nan
        found |= {name: met, f"{name}_time": times}
    yield _by_replicate(result, found, "outcomes")


def _measures(result: Result, scenario: Scenario) -> Iterator[Columns]:
    found = {name: result.read(family, scenario + index) for name, family, index in result.members("measures")}
    yield _by_replicate(result, found, "measures")


def _by_replicate(result: Result, found: Columns, kind: str) -> Columns:
    """What is not per year stands again in each year's row."""
    if not found:
        raise InputError(f"{result.label}: has no {kind}. Add [{kind}] to the model, and run it again.")
    years = {"year": result.read("year")[:, None]} if any(values.ndim == 2 for values in found.values()) else {}
    columns = years | {"realization": result.read("realization")} | found
    return {name: values.ravel() for name, values in zip(columns, np.broadcast_arrays(*columns.values()), strict=True)}
