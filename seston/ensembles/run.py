"""`seston.run`."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import TYPE_CHECKING, Any

from seston.ensembles.execution import execute
from seston.ensembles.options import Length, Options
from seston.io.results import as_dataset
from seston.io.sources import DataFiles, FilePath
from seston.model.catalog import ModelSource

if TYPE_CHECKING:
    import xarray


def run(
    model: ModelSource,
    *,
    output: FilePath | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    method: str = "poisson",
    duration: Length | None = None,
    step: Length | None = None,
    save_every: Length | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    parameters: Mapping[str, float | str] | None = None,
    vary: Mapping[str, Iterable[float]] | None = None,
    draw: Mapping[str, str] | None = None,
    forcing: DataFiles | None = None,
    forcing_units: Mapping[str, str] | None = None,
    forcing_where: Mapping[str, str] | None = None,
    time_column: str | None = None,
    date_order: str | None = None,
    totals: Iterable[str] | bool | None = None,
    keep: int | None = None,
    first_replicate: int | None = None,
    normal_above: float = 1000,
    workers: int | None = None,
    scheduler: FilePath | None = None,
    client: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> "xarray.Dataset":
    """Runs an ensemble. The result is in memory, or with `output` is read lazily from that NetCDF file.

    The keywords are the flags of `seston run`, with `parameters` for `--set` and `totals` for `--total`.
    A flag that takes NAME=VALUE is a dictionary here, as in `vary={"load_factor": [0.5, 1, 2]}` or
    `forcing={"sunlight": "met.csv:SW"}`. `client` is a Dask client; an active one is used without being named.
    `progress` shows a bar.
    """
    keywords = dict(locals())
    return as_dataset(execute(keywords.pop("model"), Options(**keywords)))
