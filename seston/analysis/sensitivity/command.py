"""`seston.sensitivity`: which parameters matter to a response."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, cast

import numpy as np

from seston.analysis.ranges import Ranges, parse_ranges
from seston.analysis.sensitivity.factorial import corners, regression
from seston.analysis.sensitivity.findings import Sensitivity
from seston.analysis.sensitivity.responses import parse_response, response_of
from seston.analysis.sensitivity.sobol import sobol_indices
from seston.arrays import Floats
from seston.ensembles.planning.flags import parse_share, whole_number
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, STEP_CHECK, Options
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.planning.rules import DefaultText
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.sweep import Sweep, check_design, warn_of_rounding
from seston.errors import InputError, collect_warnings, warn
from seston.messages import option, worded_all
from seston.model.reading.catalog import ModelSource, load
from seston.model.reading.plain import as_plain
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.methods.euler import Euler
from seston.stochastic.methods.poisson import Poisson
from seston.stochastic.simulation import Simulation

MAX_FACTORS = 20
SOBOL_REPLICATES = 128
# Randomness may make up this share of the differences between the points, without a warning.
MOST_RANDOM_SHARE = 0.05


def sensitivity(
    model: ModelSource,
    *,
    response: str,
    factors: str | Iterable[str] | Ranges = (),
    change: str | float = "10%",
    ranges: Ranges | None = None,
    after: object = None,
    sobol: int | None = None,
    **options: Any,
) -> Sensitivity:
    """Ranks parameters by their effect on a response.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    response
        The name of one of the model's measures, a measure such as "max(algae)", or "probability(bloom)".
    factors
        The parameters that are moved up and down by `change`. A dictionary is taken as `ranges` is.
    change
        How far they move, as in "10%" or 0.1.
    ranges
        Parameters that move between two ends instead, as (low, high) by name.
    after
        A time or a date, before which the response does not count.
    sobol
        The number of base samples for Sobol's indices. Without it, every combination of the ends is run.
    **options
        The keywords of `run`.

    Returns
    -------
    dict
        The findings: the `effects`, or Sobol's `indices`, with the largest first.
    """
    with collect_warnings() as warnings:
        loaded = load(model)
        written = parse_response(response, loaded)
        defaults = {
            "method": DefaultText(Poisson.name if written.needs_random_runs else Euler.name),
            "replicates": SOBOL_REPLICATES if sobol else None,
        }
        chosen = Options.of(defaults | options, (*ENSEMBLE_OPTIONS, *OUTPUT_OPTIONS, STEP_CHECK))
        plan = make_plan(loaded, chosen)
        ends = _ends_of_factors(plan.simulation, factors, ranges, parse_share(change, option("change")))
        names = list(ends)
        measured = response_of(plan.simulation, written, as_plain(after))
        warn_of_rounding(plan.simulation, names)
        with scheduler_of(chosen) as scheduler, progress_bar(plan.title, chosen.progress) as show:
            sweep = Sweep(measured.simulation, names, plan.replicates, scheduler)

            def evaluate(coded: Floats) -> Floats:
                """Gives the mean response at each [factor, point], which is coded from -1 to 1."""
                design = {name: np.interp(row, (-1, 1), ends[name]) for name, row in zip(names, coded, strict=True)}
                values, incidents = sweep.evaluate(design, measured.evaluator, show)
                measured.warn_if_coarse(values)
                means = _means_at_points(values, response)
                warn_of_incidents(incidents, sweep.simulation)
                return means

            if sobol is None:
                ranking = _factorial(names, evaluate)
            else:
                samples = whole_number(sobol, option("sobol"), 16, 2**20)
                ranking = sobol_indices(names, evaluate, samples, plan.simulation.seed)
    findings = {
        "model": plan.simulation.model.name,
        "response": response,
        "method": plan.simulation.method.name,
        "seed": plan.simulation.seed,
        "replicates": len(plan.replicates),
        "factors": ends,
        **ranking,
        "warnings": worded_all(warnings),
    }
    return cast(Sensitivity, findings)


def _ends_of_factors(
    simulation: Simulation, factors: str | Iterable[str] | Ranges, ranges: Ranges | None, change: float
) -> dict[str, list[float]]:
    """Gives the lowest and the highest value of each factor."""
    named, given = _parse_factors(factors)
    for name, ends in parse_ranges(ranges, "ranges").items():
        if given.setdefault(name, ends) != ends:
            raise InputError(f"{option('ranges', name=name)}: {option('factors')} gives it another range. Keep one.")
    if not (named or given):
        raise InputError(
            f"Name the parameters to test, with {option('factors', 'a,b,c')} or "
            f"{option('ranges', ('LOW', 'HIGH'), name='a')}."
        )
    check_design(simulation.model, named, "factors")
    check_design(simulation.model, given, "ranges")
    constants = simulation.constants(0)
    by_factor = {}
    for name in (*named, *given):
        if name in given:
            by_factor[name] = list(given[name])
        elif constants[name] == 0:
            raise InputError(
                f"{option('factors', name=name)}: it is zero, so a percentage cannot change it. "
                f"Give {option('ranges', ('LOW', 'HIGH'), name=name)}."
            )
        else:
            by_factor[name] = sorted([constants[name] * (1 - change), constants[name] * (1 + change)])
    return by_factor


def _parse_factors(factors: str | Iterable[str] | Ranges) -> tuple[list[str], dict[str, tuple[float, float]]]:
    """Gives the names of the factors, and the ranges that came with them."""
    if isinstance(factors, str):
        return re.findall(r"[^\s,\[]+(?:\[[^\]]*\])?", factors), {}
    plain = as_plain(factors)
    if not isinstance(plain, Mapping):
        return list(plain), {}
    return list(plain), parse_ranges({name: ends for name, ends in plain.items() if ends is not None}, "factors")


def _means_at_points(values: Floats, response: str) -> Floats:
    """Averages [point, replicate] over the replicates, and checks that the points differ by more than chance."""
    means = values.mean(axis=1)
    if np.ptp(means) <= 1e-13 * np.abs(means).max():
        raise InputError(f"{option('response')}: {response} is {means[0]:g} at every point. Try wider ranges.")
    repeats = values.shape[1]
    if repeats > 1:
        random_share = values.var(axis=1, ddof=1).mean() / repeats / means.var()
        if random_share > MOST_RANDOM_SHARE:
            warn(
                f"Randomness may make up to {min(random_share, 1):.0%} of the differences. "
                f"Raise {option('replicates')}."
            )
    return means


def _factorial(names: list[str], evaluate: Callable[[Floats], Floats]) -> dict[str, Any]:
    if len(names) > MAX_FACTORS:
        raise InputError(
            f"{option('factors')}: a factorial of over {MAX_FACTORS} takes millions of runs. "
            f"Use {option('sobol', 1024)}."
        )
    means = evaluate(np.column_stack([corners(len(names)), np.zeros(len(names))]))
    return {"points": len(means), "centre": float(means[-1]), **regression(names, means[:-1], means[-1])}
