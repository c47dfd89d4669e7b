"""`seston.forecast`: filters an ensemble through the samples, and runs it on."""

from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seston.analysis.filtering.ensemble import update_named
from seston.analysis.filtering.problem import Purpose, build_problem
from seston.analysis.filtering.selection import period_of, possible_samples, read_samples_of_run, usable_samples
from seston.analysis.forecast.restart import Restart, Taken, count_samples, read_restart
from seston.analysis.forecast.run import fill_forecast
from seston.ensembles.execution import store_warnings
from seston.ensembles.planning.options import NOT_FOR_FORECASTS, Length, Options
from seston.ensembles.planning.rules import DEFAULT_UPDATE
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.errors import InputError, collect_warnings, postponed_warnings
from seston.io.paths import DataFiles
from seston.io.results.final_state import FinalState, read_final_state
from seston.io.results.output import open_output
from seston.io.results.reading import as_dataset
from seston.io.results.store import MemoryStore
from seston.io.tables.samples import Data, Samples
from seston.io.tables.weather import Weather
from seston.messages import option
from seston.model.definition import Model
from seston.model.reading.catalog import ModelSource, load

if TYPE_CHECKING:
    import xarray


def forecast(
    model: ModelSource,
    *,
    data: DataFiles,
    horizon: Length,
    update: str = DEFAULT_UPDATE,
    data_units: Mapping[str, str] | None = None,
    data_where: Mapping[str, str] | None = None,
    weather: DataFiles | None = None,
    weather_units: Mapping[str, str] | None = None,
    weather_where: Mapping[str, str] | None = None,
    **options: Any,
) -> "xarray.Dataset":
    """Filters an ensemble through samples, and runs it on past the last one.

    Parameters
    ----------
    model
        A library name, a model file, a dictionary in its shape, or a loaded model. It must have `[observations]`.
    data
        The samples. Columns are matched to the model's observations by name, as those of `forcing` are.
    horizon
        How far to run on past the last sample, as in "14 days".
    update
        "particle" resamples the replicates. "kalman" moves them, which suits precise or frequent samples.
    data_units, data_where
        By observation: the units in the file, and a filter that chooses its rows.
    weather
        The forcing of the days ahead: files, which may hold an ensemble, or "past-years".
    weather_units, weather_where
        By forcing: the units in those files, and a filter that chooses their rows.
    **options
        The keywords of `run`. With an earlier forecast as `initial`, only newer samples are taken.

    Returns
    -------
    xarray.Dataset
        A result like that of `run`, with the attributes `log_likelihood` and `least_ess`.
    """
    chosen = Options.of(options, NOT_FOR_FORECASTS)
    samples = Data(data, data_units, data_where, chosen.time_column, chosen.date_order)
    ahead = Data(weather, weather_units, weather_where, chosen.time_column, chosen.date_order)
    return as_dataset(produce_forecast(model, chosen, samples, horizon, update, ahead))


def produce_forecast(
    model: ModelSource, options: Options, data: Data, horizon: Length, update: str, ahead: Data
) -> MemoryStore | Path:
    """Makes a forecast, in memory or in a file. `ahead` says where the weather of the days ahead is."""
    if options.keep == 0:
        raise InputError(f"{option('keep')}: a forecast keeps at least one trajectory.")
    with collect_warnings() as warnings, scheduler_of(options) as scheduler:
        base = load(model)
        restart, earlier = _read_earlier_result(options)
        samples, taken = _choose_samples(base, options, data, restart, earlier)
        weather = Weather(
            ahead.files, ahead.units, ahead.where, ahead.time_column, ahead.date_order, samples.rows[-1].time
        )
        problem = build_problem(
            base, options, samples, earlier, Purpose(horizon=horizon, weather=weather, update=update, data=data)
        )
        kind = update_named(problem.update)
        (series,) = problem.series
        with (
            open_output(options.output, overwrite=options.overwrite, inputs=problem.files) as output,
            postponed_warnings(),
        ):
            incidents = fill_forecast(output, series, restart, taken, kind, scheduler, options)
            store_warnings(output, series.plan, incidents, warnings)
            return output.publish()


def _read_earlier_result(options: Options) -> tuple[Restart | None, FinalState | None]:
    """Gives what an earlier forecast has handed on, and the state to start from. Any other result gives its end."""
    if options.earlier_result is None:
        return None, None
    restart = read_restart(options.earlier_result)
    return restart, restart.final_state if restart else read_final_state(options.earlier_result)


def _choose_samples(
    model: Model, options: Options, data: Data, restart: Restart | None, earlier: FinalState | None
) -> tuple[Samples, Taken]:
    """Gives the samples of this forecast, and what all forecasts so far have then taken."""
    in_files = read_samples_of_run(model, options, data, earlier)
    period = period_of(in_files, options, earlier.time if earlier else Fraction(0))
    if restart is None:
        samples = usable_samples(model, in_files, options, earlier)
        first_time = float(period.origin)
        return samples, Taken(samples.rows, first_time, count_samples(in_files, first_time, samples.rows[-1].time))
    before = restart.taken
    new = restart.new_samples(period.until_end(in_files))
    samples = new.with_rows([*before.latest, *possible_samples(model, new)])
    counts = Counter(before.counts) + count_samples(new, before.first_time, samples.rows[-1].time)
    return samples, Taken(samples.rows, before.first_time, counts)
