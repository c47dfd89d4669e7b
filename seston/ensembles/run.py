"""`seston.run`."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol

from seston.ensembles.execution import produce_result
from seston.ensembles.planning.options import FLAGS, Options
from seston.errors import suggest
from seston.io.results.reading import as_dataset
from seston.model.reading.catalog import ModelSource

if TYPE_CHECKING:
    import xarray

Keywords = ParamSpec("Keywords")


class _Run(Protocol[Keywords]):
    """The type of a function that takes a model and these keywords."""

    def __call__(self, model: ModelSource, *args: Keywords.args, **kwargs: Keywords.kwargs) -> "xarray.Dataset": ...


def _keywords_of(options: Callable[Keywords, Options]) -> Callable[[Callable[..., Any]], _Run[Keywords]]:
    """Shows the options as the function's own keywords, to `help`, to editors and to type checkers."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        parameters = [signature.parameters["model"]]
        for keyword in inspect.signature(options).parameters.values():
            if keyword.name in FLAGS:  # Only its type is shown, without the description of its flag.
                keyword = keyword.replace(annotation=keyword.annotation.__origin__)
            parameters.append(keyword)
        function.__signature__ = signature.replace(parameters=parameters)
        return function

    return decorate


@_keywords_of(Options)
def run(model: ModelSource, **options: Any) -> "xarray.Dataset":
    """Runs an ensemble of a model.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    replicates
        How many runs to make, each with its own random numbers. The default is 2,000.
    seed
        The same seed gives the same numbers. Without it, one is drawn and stored in the result.
    method
        "poisson", "normal" and "exact" are random. "euler" and "ode" are deterministic.
    parameters
        New values, as in {"volume": 1000}.
    vary
        One scenario for each value, as in {"load_factor": [0.5, 1, 2]}. Several parameters give a grid.
    draw
        Parameters that each replicate draws. Each has text such as "uniform(0, 1)", a SciPy distribution, or an array
        to draw from. Arrays of one length are drawn as whole rows.
    initial
        An earlier result to go on from, or initial values, as in {"zoo": 3}.
    first_replicate
        The index of the first replicate, for one slice of a run that `merge` will join.
    normal_above
        The mean count above which the "normal" method approximates.
    duration, step, save_every
        Lengths of time: a number in the model's time unit, a timedelta, or text such as "30 min".
    order
        The order of the step, which is 1 or 2. The second is far more accurate.
    tolerance
        Chooses the order and the step so that the error is within this share of each peak, as in 0.01.
    step_check
        Whether to estimate the error of the step, which `summary` then gives.
    start, end
        The dates at which the run begins and ends. `end` takes the place of `duration`.
    forcing
        A file, a DataFrame, a Series, a Dataset or a DataArray, whose columns are matched by name. A dictionary names
        them, as in {"sunlight": "met.csv:SW"} or {"sunlight": frame["SW"]}.
    forcing_units, forcing_where
        By forcing: the units in the data, and a filter that chooses its rows, as in "depth == 1".
    time_column, date_order
        The column of the times, and "day-first", "month-first" or "year-first", if these are not clear.
    output
        The NetCDF file to write. Without it, the result is in memory.
    totals
        The processes whose running totals are saved, or True for all.
    keep
        How many trajectories to keep. The statistics are still of all replicates.
    save
        The names of the quantities whose trajectories are kept. All quantities still get statistics.
    single_precision
        Whether to keep the trajectories with seven digits, which halves their size.
    compress
        Whether to compress the trajectories in the finished file.
    workers
        The number of threads. By default, there is one for each core.
    scheduler, client
        A Dask scheduler's address or file, or a Dask client. An active client is used without being named.
    resume
        Whether to go on from the checkpoint of an interrupted run.
    overwrite
        Whether to replace an existing output.
    progress
        Whether to show a progress bar.

    Returns
    -------
    xarray.Dataset
        The trajectories, their statistics, the outcomes and the measures. With `output`, trajectories are read from the
        file when they are needed.
    """
    known = [field.name for field in fields(Options)]
    unknown = sorted(options.keys() - known)
    if unknown:
        raise TypeError(f"run() got an unexpected keyword argument {unknown[0]!r}. {suggest(unknown[0], known)}")
    return as_dataset(produce_result(model, Options(**options)))
