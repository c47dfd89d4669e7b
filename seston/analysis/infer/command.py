"""`seston.infer`: the posterior of a random model's parameters."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seston.analysis.filtering.ensemble import update_named
from seston.analysis.filtering.likelihood import Likelihood
from seston.analysis.filtering.problem import Problem, Purpose, read_problem
from seston.analysis.infer.chains import Chains, PosteriorDraws
from seston.analysis.infer.description import diagnose, histogram_of
from seston.analysis.infer.findings import Diagnostics, Inference
from seston.analysis.infer.likelihood_log import LikelihoodLog
from seston.analysis.infer.logged_likelihood import LoggedLikelihood
from seston.analysis.infer.posterior_file import PosteriorRows, posterior_text
from seston.analysis.infer.priors import Fitted, Priors, distributions_of
from seston.analysis.infer.tuner import BestPoint, FilterTuner
from seston.analysis.step_findings import StepFindings, check_step, pilots_of_calibration, warn_of_calibration
from seston.analysis.variants import is_random_given
from seston.arrays import Floats
from seston.ensembles.execution import with_earlier_seed
from seston.ensembles.planning.flags import whole_number
from seston.ensembles.planning.options import NOT_FOR_INFERENCE, Options
from seston.ensembles.planning.overrides import check_parameter
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.statistics.summary import json_number
from seston.errors import InputError, collect_warnings, postponed_warnings
from seston.io.paths import DataFiles
from seston.io.results.output import Resumable, open_output
from seston.io.tables.samples import Data
from seston.messages import option, worded_all
from seston.model.definition import Model
from seston.model.reading.build import build
from seston.model.reading.catalog import ModelSource, load
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.sampling.streams import stream_key

logger = logging.getLogger("seston")
# How many draws the posterior's file has, and how many draws of the prior its histogram is made of.
ROWS = 1000
PRIOR_DRAWS = 20_000


def infer(
    model: ModelSource,
    *,
    data: DataFiles,
    fit: Fitted | None = None,
    update: str | None = None,
    iterations: int = 200,
    data_units: Mapping[str, str] | None = None,
    data_where: Mapping[str, str] | None = None,
    **options: Any,
) -> Inference:
    """Calibrates a random model against samples, by Bayesian inference.

    Parameters
    ----------
    model
        A library name, a model file, a dictionary in its shape, or a loaded model. It must have `[observations]`.
    data
        The samples. Columns are matched to the model's observations by name, as those of `forcing` are.
    fit
        Each parameter's prior: (low, high), or a distribution such as "lognormal(0, 1)". By default, every
        parameter that has a `distribution` is inferred, with that as its prior.
    update
        "particle" or "kalman". By default it is the first, unless the samples are too precise or too many for it.
    iterations
        The most that each chain may make at the posterior. It stops earlier once it has converged.
    data_units, data_where
        By observation: the units in the file, and a filter that chooses its rows.
    **options
        The keywords of `run`. `replicates` is the number of particles in each filter, which is otherwise chosen by
        measuring. `output` is a model file to write, whose replicates draw whole rows of the posterior.

    Returns
    -------
    dict
        The findings: `parameters`, `intervals`, `best`, `log_likelihood` and `diagnostics`.
    """
    chosen = with_earlier_seed(Options.of(options, NOT_FOR_INFERENCE))
    distributions = distributions_of(fit)
    most_iterations = whole_number(iterations, option("iterations"), 4, 10**5)
    samples = Data(data, data_units, data_where, chosen.time_column, chosen.date_order)

    with collect_warnings() as warnings, scheduler_of(chosen) as scheduler:
        base = load(model)
        purpose = Purpose(search=True, update=update or None, priors=list(distributions))
        problem = read_problem(base, _with_priors(base, chosen, distributions), samples, purpose)
        simulation = problem.plan.simulation
        kind = update_named(problem.update) if problem.update else None
        priors = Priors(simulation, list(distributions))
        work = Resumable("inference", problem.plan.settings, chosen.resume)
        with open_output(chosen.output, overwrite=chosen.overwrite, inputs=problem.files, resumable=work) as output:
            if chosen.seed is None:
                logger.info(f"Seed {simulation.seed}")
            likelihood = LoggedLikelihood(Likelihood(problem, scheduler), priors, LikelihoodLog(output))
            tuner = FilterTuner(
                likelihood, problem, kind, chosen.replicates if is_random_given(simulation, priors.names) else 1
            )
            random = np.random.default_rng(stream_key(simulation.seed, "infer"))
            with progress_bar(f"{simulation.model.name} (infer)", chosen.progress) as show:
                posterior = _sample_posterior(tuner, len(priors.names), random, most_iterations, show)
            with postponed_warnings():
                warn_of_incidents(posterior.best.incidents, simulation)
                diagnostics = diagnose(priors, posterior.draws, tuner, posterior.log_likelihood_sd, likelihood.filters)
                drawn = priors.values(posterior.draws.points)
                pilots = pilots_of_calibration(problem.series[0].simulation, drawn, scheduler)
                step, errors = check_step(problem.plan, chosen, pilots, likelihood.filters * tuner.size / 2)
                warn_of_calibration(problem.plan, pilots, errors, _intervals(drawn))
                if output.path:
                    rows = _thinned(posterior.draws, priors, random)
                    output.publish_bytes(posterior_text(base, problem, chosen, rows, diagnostics, output.path).encode())
    return _findings(problem, priors, posterior, diagnostics, step, worded_all(warnings))


def _with_priors(model: Model, options: Options, distributions: Mapping[str, str]) -> Options:
    """Gives options under which these parameters are drawn from their priors. A faulty prior is refused by name."""
    for name, distribution in distributions.items():
        place = option("fit", name=name)
        check_parameter(model, name, place, whole=True)
        build(model.document.with_setting(("parameters", name, "distribution"), distribution, place))
        if name in (options.parameters or ()) or name in (options.draw or ()):
            raise InputError(f"{place}: {option('parameters')} or {option('draw')} gives it a value too. Keep one.")
    return replace(options, draw={**(options.draw or {}), **distributions})


@dataclass(frozen=True)
class _Posterior:
    """What the chains found, and the noise of the filter there."""

    draws: PosteriorDraws
    best: BestPoint
    log_likelihood_sd: float


def _sample_posterior(
    tuner: FilterTuner,
    parameters: int,
    random: np.random.Generator,
    most_iterations: int,
    show: Callable[[float], None],
) -> _Posterior:
    chains = Chains(tuner, parameters, random)
    chains.temper(lambda share: show(0.35 * share))
    draws = chains.sample(most_iterations, lambda share: show(0.35 + 0.6 * share))
    log_likelihood_sd = tuner.log_likelihood_sd(draws.unconstrained[-1])
    best = tuner.best_of(draws.points, draws.log_likelihoods.ravel(), log_likelihood_sd)
    show(1)
    return _Posterior(draws, best, log_likelihood_sd)


def _thinned(draws: PosteriorDraws, priors: Priors, random: np.random.Generator) -> PosteriorRows:
    """Chooses draws evenly through the iterations of every chain, and puts them in an order that means nothing."""
    chain_by_chain = draws.unconstrained.swapaxes(0, 1).reshape(draws.points.shape)
    places = np.linspace(0, len(chain_by_chain) - 1, min(ROWS, len(chain_by_chain))).astype(int)
    places = random.permutation(places)
    iterations = len(draws.unconstrained)
    return PosteriorRows(priors.values(chain_by_chain[places]), (places // iterations).tolist())


def _intervals(drawn: Mapping[str, Floats]) -> dict[str, list[float]]:
    return {name: np.quantile(values, [0.025, 0.975]).tolist() for name, values in drawn.items()}


def _findings(
    problem: Problem,
    priors: Priors,
    posterior: _Posterior,
    diagnostics: Diagnostics,
    step: StepFindings,
    warnings: list[str],
) -> Inference:
    simulation = problem.plan.simulation
    model = simulation.model
    drawn = priors.values(posterior.draws.points)
    prior = priors.values(np.random.default_rng(0).standard_normal((PRIOR_DRAWS, len(priors.names))))
    best = priors.values(posterior.best.unconstrained[None])
    return {
        "model": model.name,
        "method": simulation.method.name,
        "seed": simulation.seed,
        "parameters": {name: float(np.median(values)) for name, values in drawn.items()},
        "intervals": _intervals(drawn),
        "best": {name: float(values[0]) for name, values in best.items()},
        "log_likelihood": json_number(posterior.best.log_likelihood),
        "diagnostics": diagnostics,
        "histograms": {name: histogram_of(prior[name], drawn[name], model.parameters[name].units) for name in drawn},
        "samples": len(problem.samples),
        "last_sample": float(problem.last_time),
        "time_unit": model.time_unit,
        "start": problem.plan.settings.start,
        **step,
        "warnings": warnings,
    }
