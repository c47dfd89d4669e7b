"""`seston.infer`: the posterior of a random model's parameters."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from seston.analysis.filtering.filter import update_named
from seston.analysis.filtering.kalman import Kalman
from seston.analysis.filtering.samples import Data
from seston.analysis.filtering.setup import Setup
from seston.analysis.infer.chains import CHAINS, Chains, Sampled
from seston.analysis.infer.diagnostics import is_like_prior, presses_on_prior
from seston.analysis.infer.estimator import TOO_NOISY, Estimator
from seston.analysis.infer.findings import Diagnostics, Histogram, Inference
from seston.analysis.infer.journal import Journal
from seston.analysis.infer.likelihood import Likelihood
from seston.analysis.infer.posterior_file import posterior_text
from seston.analysis.infer.priors import Fitted, Priors, distributions_of
from seston.analysis.variants import noise_kinds
from seston.arrays import Floats
from seston.ensembles.checkpoints import Checkpoint, read_checkpoint
from seston.ensembles.planning.flags import whole_number
from seston.ensembles.planning.options import NOT_FOR_INFERENCE, Options
from seston.ensembles.planning.overrides import check_parameter
from seston.ensembles.planning.plan import differences
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.statistics.summary import json_number
from seston.errors import InputError, collect_warnings, warn
from seston.io.paths import DataFiles
from seston.io.results.destination import Destination
from seston.io.results.store import writing
from seston.model.reading.build import build
from seston.model.reading.catalog import ModelSource, load
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.sampling.streams import stream_key

logger = logging.getLogger("seston")
ROWS, BINS = 1000, 60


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
        What `seston infer --json` prints: `parameters`, `intervals`, `best`, `log_likelihood` and `diagnostics`.
    """
    chosen, base, laws = Options.of(options, NOT_FOR_INFERENCE), load(model), distributions_of(fit)
    kind, most = update_named(update) if update else None, whole_number(iterations, "--iterations", 4, 10**5)
    for name in laws:
        check_parameter(base, name, f"--fit {name}", whole=True)
        build(base.document.with_setting(("parameters", name, "distribution"), laws[name], f"--fit {name}"))
        if name in (*(chosen.parameters or ()), *(chosen.draw or ())):
            raise InputError(f"--fit {name}: --set or --draw gives it a value too. Keep one.")
    with (
        collect_warnings() as warnings,
        scheduler_of(chosen) as scheduler,
        nullcontext() if chosen.output is None else Destination(chosen.output) as destination,
    ):
        earlier = _earlier_work(chosen, destination) if destination else None
        seed = earlier.settings["seed"] if earlier and chosen.seed is None else chosen.seed
        drawing = replace(chosen, seed=seed, draw={**(chosen.draw or {}), **laws})
        setup = Setup(base, drawing, Data(data, data_units, data_where))
        study = setup.study(setup.within_run())
        simulation, settings = study.plan.simulation, study.plan.settings | {"update": update, "fit": list(laws)}
        priors = Priors(simulation, list(laws))
        if destination:
            destination.refuse_inputs(study.plan.files)
        if earlier and (changed := differences(settings, earlier.settings)):
            raise InputError(
                f"{chosen.output}: cannot be resumed, since the checkpoint differs in {changed}. Repeat its command, "
                "or start again with --overwrite and no --resume."
            )
        if seed is None:
            logger.info(f"Seed {simulation.seed}")
        journal, random = (
            Journal(destination, settings, earlier),
            np.random.default_rng(stream_key(simulation.seed, "infer")),
        )
        likelihood = Likelihood(study, priors, scheduler, journal)
        is_random = set(noise_kinds(simulation)) - {"parameters"} or len(simulation.model.drawn) > len(priors.names)
        estimator = Estimator(likelihood, kind, chosen.replicates if is_random else 1)
        with progress_bar(f"{simulation.model.name} (infer)", chosen.progress) as show, journal.saved_if_stopped():
            chains = Chains(estimator, len(priors.names), random)
            chains.temper(lambda share: show(0.35 * share))
            sampled = chains.sample(most, lambda share: show(0.35 + 0.6 * share))
            noise, scores = estimator.noise(sampled.scores[-1]), sampled.scores.reshape(-1, len(priors.names))
            best, log_likelihood = estimator.best_of(scores, sampled.log_likelihoods.ravel(), noise)
            show(1)
        warn_of_incidents(likelihood.incidents, simulation)
        diagnostics, values = _diagnostics(priors, sampled, estimator, noise, likelihood.filters), priors.values(scores)
        if destination:
            # Evenly through the iterations of every chain, and then in an order that means nothing.
            places = np.linspace(0, len(scores) - 1, min(ROWS, len(scores))).astype(int)
            rows = priors.values(random.permutation(sampled.scores.swapaxes(0, 1).reshape(scores.shape)[places]))
            with writing(destination.path):
                destination.draft.write_bytes(posterior_text(base, study, rows, destination.path).encode())
            destination.publish()
    prior = priors.values(np.random.default_rng(0).standard_normal((20_000, len(priors.names))))
    return {
        "model": simulation.model.name,
        "method": simulation.method.name,
        "seed": simulation.seed,
        "parameters": {name: float(np.median(each)) for name, each in values.items()},
        "intervals": {name: np.quantile(each, [0.025, 0.975]).tolist() for name, each in values.items()},
        "best": {name: float(each[0]) for name, each in priors.values(best[None]).items()},
        "log_likelihood": json_number(log_likelihood),
        "diagnostics": diagnostics,
        "histograms": {n: _histogram(prior[n], values[n], simulation.model.parameters[n].units) for n in values},
        "samples": len(study.samples),
        "last_sample": float(study.visits[-1].time),
        "time_unit": simulation.model.time_unit,
        "start": study.plan.settings["start"],
        "warnings": list(dict.fromkeys(warnings)),
    }


def _earlier_work(options: Options, destination: Destination) -> Checkpoint | None:
    if options.resume and (checkpoint := read_checkpoint(destination)):
        logger.info(f"Resuming {destination.name}.")
        return checkpoint
    if options.resume and destination.path.exists() and not options.overwrite:
        raise InputError(f"{destination.name}: is finished already. Add --overwrite to infer it again.")
    destination.refuse_to_replace(options.overwrite)
    if destination.unfinished and not options.overwrite:
        raise InputError(
            f"{destination.name}: an unfinished inference is in {destination.folder.name}. "
            "Add --resume to go on with it, or --overwrite to start again."
        )
    destination.discard()
    return None


def _diagnostics(priors: Priors, sampled: Sampled, estimator: Estimator, noise: float, filters: int) -> Diagnostics:
    names, mixing = priors.names, sampled.mixing
    scores = dict(zip(names, sampled.scores.reshape(-1, len(names)).T, strict=True))
    uninformed = [name for name in names if is_like_prior(scores[name])]
    at_edge = [name for name in names if presses_on_prior(scores[name], bounded=priors.is_bounded(name))]
    if not mixing.converged:
        remedy = "Give more --iterations or narrower priors, or infer fewer parameters."
        if noise > 1.5 * TOO_NOISY and estimator.update is not Kalman:
            remedy = (
                f"The filter's log-likelihood is too noisy (sd {noise:.2g} with {estimator.size:,} particles). Give "
                "more --replicates, use --update kalman, or give the model more noise or the samples heavier tails."
            )
        warn(
            f"The inference has not converged after {sampled.iterations} iterations, so do not trust its intervals. "
            f"The chains have not settled in {', '.join(np.array(names)[mixing.unsettled])}. {remedy}"
        )
    if uninformed:
        warn(
            f"The data say almost nothing about {', '.join(uninformed)}: the posterior is much like the prior. "
            "So the prior decides the interval."
        )
    if at_edge:
        warn(
            f"The data push {', '.join(at_edge)} to the edge of the prior, which then decides the value. "
            "Widen the prior, or doubt the model or the units of the data."
        )
    return {
        "converged": mixing.converged,
        "effective_samples": dict(zip(names, mixing.effective.tolist(), strict=True)),
        "drift": dict(zip(names, mixing.drift.tolist(), strict=True)),
        "uninformed": uninformed,
        "at_prior_edge": at_edge,
        "update": estimator.update.name,
        "particles": estimator.size,
        "likelihood_sd": json_number(noise),
        "chains": CHAINS,
        "iterations": sampled.iterations,
        "acceptance": sampled.acceptance,
        "filters": filters,
    }


def _histogram(prior: Floats, posterior: Floats, units: str) -> Histogram:
    """Over the posterior and the prior, but no wider than lets the posterior's shape be seen."""
    low, middle, high = np.quantile(prior, [0.002, 0.5, 0.998])
    log = bool(min(prior.min(), posterior.min()) > 0 and high - middle > 2 * (middle - low))
    prior, posterior = (np.log(each) if log else each for each in (prior, posterior))
    (first, last), (least, most) = np.quantile(posterior, [0.002, 0.998]), np.quantile(prior, [0.002, 0.998])
    room = 2 * (last - first)
    edges = np.histogram_bin_edges([], BINS, (np.clip(least, first - room, first), np.clip(most, last, last + room)))
    return {
        "units": units,
        "log": log,
        "edges": (np.exp(edges) if log else edges).tolist(),
        "prior": (np.histogram(prior, edges)[0] / len(prior)).tolist(),
        "posterior": (np.histogram(posterior, edges)[0] / len(posterior)).tolist(),
    }
