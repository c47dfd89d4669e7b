"""`seston.log_likelihood`: how probable a model makes its samples."""

from collections.abc import Mapping
from typing import Any

from seston.analysis.filtering.arrangement import in_one_group
from seston.analysis.filtering.ensemble import start_filter, update_named
from seston.analysis.filtering.history import History
from seston.analysis.filtering.problem import Purpose, read_problem
from seston.analysis.filtering.route import legs_through
from seston.analysis.variants import noise_kinds
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, STEP_CHECK, Options
from seston.ensembles.planning.rules import DEFAULT_UPDATE
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.errors import collect_warnings
from seston.io.paths import DataFiles
from seston.io.tables.samples import Data
from seston.model.reading.catalog import ModelSource, load
from seston.stochastic.incident_messages import warn_of_incidents


def log_likelihood(
    model: ModelSource,
    *,
    data: DataFiles,
    update: str = DEFAULT_UPDATE,
    data_units: Mapping[str, str] | None = None,
    data_where: Mapping[str, str] | None = None,
    **options: Any,
) -> float:
    """Gives the log-likelihood of a model for some samples.

    It is what `infer` samples. With `method="euler"` and no noise or drawn parameters, it is what `fit` maximises.

    Parameters
    ----------
    model
        A library name, a model file, a dictionary in its shape, or a loaded model. It must have `[observations]`.
    data
        The samples. Columns are matched to the model's observations by name, as those of `forcing` are.
    update
        "particle" resamples the replicates. "kalman" moves them, which suits precise or frequent samples.
    data_units, data_where
        By observation: the units in the file, and a filter that chooses its rows.
    **options
        The keywords of `run`. `parameters` gives the values at which to work it out. For a random model, `replicates`
        is the number of particles, and the same `seed` gives the same estimate. Drawn parameters are averaged over.

    Returns
    -------
    float
        The log of the density of the samples, in their own units. It is minus infinity if the model cannot give them.
        A sample that no parameters could give, such as a lognormal zero, is left out with a warning.
    """
    chosen = Options.of(options, (*ENSEMBLE_OPTIONS, *OUTPUT_OPTIONS, STEP_CHECK, "save_every"))
    samples = Data(data, data_units, data_where, chosen.time_column, chosen.date_order)
    total = 0.0
    with collect_warnings(), scheduler_of(chosen) as scheduler:
        problem = read_problem(load(model), chosen, samples, Purpose(update=update))
        kind = update_named(problem.update)
        for series in problem.series:
            simulation = series.simulation
            replicates = series.plan.replicates if noise_kinds(simulation) else range(1)
            # An average over a posterior's rows must let the samples weigh those rows.
            ensemble = start_filter(simulation, in_one_group(replicates), kind, scheduler)
            history = History(ensemble, series.samples)
            ensemble.run(legs_through(series.sampling_times, simulation), history.collect)
            history.warn_of_samples()
            warn_of_incidents(ensemble.particles.incidents, simulation)
            total += history.log_likelihood
    return total
