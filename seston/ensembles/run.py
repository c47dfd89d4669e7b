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
    def __call__(self, model: ModelSource, *args: Keywords.args, **kwargs: Keywords.kwargs) -> "xarray.Dataset": ...


def _keywords_of(options: Callable[Keywords, Options]) -> Callable[[Callable[..., Any]], _Run[Keywords]]:
    """Shows the options as the function's own keywords, to `help`, to editors and to type checkers."""

    def decorate(function: Any) -> Any:
        own = inspect.signature(function)
        keywords = [
            keyword.replace(annotation=keyword.annotation.__origin__) if keyword.name in FLAGS else keyword
            for keyword in inspect.signature(options).parameters.values()
        ]
        function.__signature__ = own.replace(parameters=[own.parameters["model"], *keywords])
        return function

    return decorate


@_keywords_of(Options)
def run(model: ModelSource, **options: Any) -> "xarray.Dataset":
    """Runs an ensemble. The result is in memory, or with `output` is read lazily from that NetCDF file.

    The keywords are the flags of `seston run`, with `parameters` for `--set` and `totals` for `--total`.
    A flag that takes NAME=VALUE is a dictionary here, as in `vary={"load_factor": [0.5, 1, 2]}` or
    `forcing={"sunlight": "met.csv:SW"}`. `initial` is an earlier result to go on from, as a Dataset or a path,
    or else a dictionary of initial values, as in `{"zoo": 3}`. `client` is a Dask client; an active one is used
    without being named. `progress` shows a bar.
    """
    known = [field.name for field in fields(Options)]
    if unknown := sorted(options.keys() - known):
        raise TypeError(f"run() got an unexpected keyword argument {unknown[0]!r}. {suggest(unknown[0], known)}")
    return as_dataset(produce_result(model, Options(**options)))
