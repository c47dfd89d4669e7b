"""A result as tidy tables, piece by piece."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from seston.errors import InputError, suggest
from seston.io.results.reading import Result
from seston.messages import option
from seston.model.times import SECONDS

if TYPE_CHECKING:
    import pandas

# A piece of a table has about this many rows, so that one of any size can be written.
PIECE_ROWS = 200_000
Columns = dict[str, Any]
# The position of a scenario along the dimension of each varied parameter.
ScenarioIndex = tuple[int, ...]
# Gives one kind of table for one scenario, in pieces.
TableMaker = Callable[[Result, ScenarioIndex], Iterator[Columns]]


def table_named(what: str) -> TableMaker:
    tables = {"trajectories": trajectories, "statistics": _statistics, "outcomes": _outcomes, "measures": _measures}
    if not isinstance(what, str) or what not in tables:
        raise InputError(f"{option('what')}: cannot be {what!r}. {suggest(str(what), tables)}")
    return tables[what]


def pieces(result: Result, table: TableMaker) -> Iterator["pandas.DataFrame"]:
    """Gives the pieces of a table for all scenarios, with a column for each varied parameter."""
    import pandas

    grid = {name: result.read(name) for name in result.contents.varied}
    # A parameter of which one value was selected is no dimension any more.
    axes = [name for name, values in grid.items() if values.ndim]
    for scenario in np.ndindex(*(len(grid[name]) for name in axes)):
        positions = dict(zip(axes, scenario, strict=True))
        varied = {name: float(values[positions.get(name, ())]) for name, values in grid.items()}
        for columns in table(result, scenario):
            yield pandas.DataFrame(varied | columns)


def _times(result: Result) -> Columns:
    """Gives the column of the times. If those are dates, the elapsed time is a second column."""
    elapsed = result.read("elapsed")
    if not result.settings.start:
        return {"time": elapsed}
    milliseconds = np.rint(elapsed * SECONDS[result.attributes["time_unit"]] * 1e3).astype("timedelta64[ms]")
    return {"time": np.datetime64(result.settings.start, "ms") + milliseconds, "elapsed": elapsed}


def kept_members(result: Result) -> list[tuple[str, str, tuple[int, ...]]]:
    """Gives the name, the family and the index of each saved quantity that has trajectories."""
    chosen = result.settings.save
    return [(name, family, index) for name, family, index in result.members("saved") if not chosen or family in chosen]


def trajectories(result: Result, scenario: ScenarioIndex) -> Iterator[Columns]:
    """Gives a row for each kept replicate and time, some replicates at once."""
    if result.settings.keep == 0:
        raise InputError(
            f"{result.label}: keeps no trajectories. Use {option('what', 'statistics')}, "
            f"or run it with a larger {option('keep')}."
        )
    times = _times(result)
    saves = len(times["time"])
    members = kept_members(result)
    indices = result.read("kept" if "kept" in result.variables else "realization")
    at_once = max(1, PIECE_ROWS // saves)
    for first in range(0, len(indices), at_once):
        replicates = slice(first, first + at_once)
        columns = {name: np.tile(values, len(indices[replicates])) for name, values in times.items()}
        columns["realization"] = indices[replicates].repeat(saves)
        for name, family, index in members:
            columns[name] = result.read(family, (*scenario, *index, replicates)).ravel()
        yield columns


def _statistics(result: Result, scenario: ScenarioIndex) -> Iterator[Columns]:
    """Gives a row for each time."""
    columns = _times(result)
    for name, family, index in result.members("saved"):
        for suffix in ("mean", "sd"):
            columns[f"{name}_{suffix}"] = result.read(f"{family}_{suffix}", scenario + index)
        quantiles = result.read(f"{family}_quantile", scenario + index)
        for probability, values in zip(result.read("quantile"), quantiles, strict=True):
            columns[f"{name}_q{100 * probability:02.0f}"] = values
    for name, family, index in result.members("outcomes"):
        for suffix in ("probability", "lower", "upper"):
            columns[f"{name}_{suffix}"] = result.read(f"{family}_{suffix}", scenario + index)
    yield columns


def _outcomes(result: Result, scenario: ScenarioIndex) -> Iterator[Columns]:
    """Gives whether each replicate met each outcome, as 1 or 0, and when. In a year that is unseen it is NaN."""
    columns: Columns = {}
    for name, family, index in (*result.members("outcomes"), *result.members("yearly")):
        times = result.read(f"{family}_time", scenario + index)
        met = np.where(np.isnan(times), 0.0, 1.0)
        unseen = result.contents.unseen_years(family)
        if unseen:
            met[np.isin(result.read("year"), unseen)] = np.nan
        columns[name] = met
        columns[f"{name}_time"] = times
    yield _by_replicate(result, columns, "outcomes")


def _measures(result: Result, scenario: ScenarioIndex) -> Iterator[Columns]:
    columns = {name: result.read(family, scenario + index) for name, family, index in result.members("measures")}
    yield _by_replicate(result, columns, "measures")


def _by_replicate(result: Result, values: Columns, kind: str) -> Columns:
    """Gives a row for each replicate, and for each year if any values are per year. The others are then repeated."""
    if not values:
        raise InputError(f"{result.label}: has no {kind}. Add [{kind}] to the model, and run it again.")
    columns = {"realization": result.read("realization"), **values}
    if any(column.ndim == 2 for column in values.values()):
        columns = {"year": result.read("year")[:, None], **columns}
    broadcast = np.broadcast_arrays(*columns.values())
    return {name: column.ravel() for name, column in zip(columns, broadcast, strict=True)}
