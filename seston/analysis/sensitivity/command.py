"""`seston.sensitivity`: which parameters matter to a response."""

import re
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np

from seston.analysis.ranges import Ranges, parse_ranges
from seston.analysis.sensitivity.factorial import corners, regression
from seston.analysis.sensitivity.findings import Sensitivity
from seston.analysis.sensitivity.responses import Response, parse_response
from seston.arrays import Floats
from seston.ensembles.planning.flags import parse_share, whole_number
from seston.ensembles.planning.options import ENSEMBLE_OPTIONS, OUTPUT_OPTIONS, Options
from seston.ensembles.planning.plan import make_plan
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.ensembles.sweep import Sweep, check_design, warn_of_rounding
from seston.errors import InputError, collect_warnings, warn
from seston.model.definition import Model
from seston.model.reading.catalog import ModelSource, load
from seston.model.reading.plain import as_plain
from seston.stochastic.incident_messages import warn_of_incidents
from seston.stochastic.methods.euler import Euler
from seston.stochastic.methods.poisson import Poisson

MAX_FACTORS = 20
SOBOL_REPLICATES = 128
RESAMPLES = 999

# From [factor, point], coded -1 to 1, to the mean response at each point.
Evaluate = Callable[[Floats], Floats]


def sensitivity(
    model: ModelSource,
    *,
    response: str,
    factors: str | Iterable[str] = (),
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
        The name of one of the model's measures, or a formula such as "max(algae)" or "probability(bloom)".
    factors
        The parameters that are moved up and down by `change`.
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
        What `seston sensitivity --json` prints: the `effects`, or Sobol's `indices`, with the largest first.
    """
    usual = {"method": Poisson.name if _needs_random_runs(model := load(model), response) else Euler.name}
    usual_count = {"replicates": SOBOL_REPLICATES if sobol else None}
    chosen = Options.of(usual | usual_count | options, (*ENSEMBLE_OPTIONS, *OUTPUT_OPTIONS))
    plan = make_plan(model, chosen)
    named = re.findall(r"[^\s,\[]+(?:\[[^\]]*\])?", factors) if isinstance(factors, str) else list(factors)
    given, share = parse_ranges(ranges, "ranges"), parse_share(change, "--change")
    if not (names := list(dict.fromkeys([*named, *given]))):
        raise InputError("Name the parameters to test, with --factors a,b,c or --range a=LOW:HIGH.")
    check_design(plan.simulation.model, names, "factors")
    values = plan.simulation.constants(0)
    for name in (name for name in names if name not in given and values[name] == 0):
        raise InputError(
            f"--factors {name}: it is zero, so a percentage cannot change it. Give --range {name}=LOW:HIGH."
        )
    ends = {name: given.get(name) or sorted(values[name] * (1 + side * share) for side in (-1, 1)) for name in names}
    measured = Response(plan.simulation, response, as_plain(after))

    with (
        scheduler_of(chosen) as scheduler,
        progress_bar(plan.title, chosen.progress) as show,
        collect_warnings() as warnings,
    ):
        warn_of_rounding(plan.simulation, names)
        sweep = Sweep(measured.simulation, names, plan.replicates, scheduler)

        def evaluate(coded: Floats) -> Floats:
            design = {name: np.interp(row, (-1, 1), ends[name]) for name, row in zip(names, coded, strict=True)}
            found = sweep.run(design, measured.measure, show)
            measured.warn_if_coarse(found)
            means, repeats = found.mean(axis=1), found.shape[1]
            if np.ptp(means) <= 1e-13 * np.abs(means).max():
                raise InputError(f"--response: {response} is {means[0]:g} at every point. Try wider ranges.")
            if repeats > 1 and (noise := found.var(axis=1, ddof=1).mean() / repeats / means.var()) > 0.05:
                warn(f"Randomness may make up to {min(noise, 1):.0%} of the differences. Raise --replicates.")
            return means

        found = _factorial(names, evaluate) if sobol is None else _sobol(names, evaluate, sobol, plan.simulation.seed)
        warn_of_incidents(sweep.incidents, sweep.simulation)
    findings = {
        "model": plan.simulation.model.name,
        "response": response,
        "method": chosen.method,
        "seed": plan.simulation.seed,
        "replicates": len(plan.replicates),
        "factors": {name: list(pair) for name, pair in ends.items()},
        **found,
        "warnings": plan.warnings + warnings,
    }
    return cast(Sensitivity, findings)


def _needs_random_runs(model: Model, response: str) -> bool:
    """A probability needs random runs, and a measure is the mean of what they give, as in a summary."""
    kind, subject = parse_response(response)
    return kind in ("probability", "measure") or (kind == "mean" and subject in model.measures)


def _factorial(names: list[str], evaluate: Evaluate) -> dict[str, Any]:
    if len(names) > MAX_FACTORS:
        raise InputError(f"--factors: a factorial of over {MAX_FACTORS} takes millions of runs. Use --sobol 1024.")
    means = evaluate(np.column_stack([corners(len(names)), np.zeros(len(names))]))
    return {"points": len(means), "centre": float(means[-1]), **regression(names, means[:-1], means[-1])}


def _sobol(names: list[str], evaluate: Evaluate, samples: int, seed: int) -> dict[str, Any]:
    """Saltelli's design. Intervals are the bootstrap's, which is cautious for a quasi-random sample."""
    from scipy import stats

    size, count = 2 ** (whole_number(samples, "--sobol", 16, 2**20) - 1).bit_length(), len(names)
    random = np.random.default_rng(seed)
    a, b = np.split(2 * stats.qmc.Sobol(2 * count, rng=random).random(size).T - 1, 2)
    mixed = [np.where(np.arange(count)[:, None] == factor, b, a) for factor in range(count)]
    found = evaluate(np.hstack([a, b, *mixed])).reshape(count + 2, 1, size)

    def indices(sample: Any) -> Floats:
        part = found[..., sample].repeat(2, axis=1)  # SciPy fails on one response to one factor, so it gets two.
        result = stats.sobol_indices(func={"f_A": part[0], "f_B": part[1], "f_AB": part[2:]}, n=size)
        return np.reshape([result.first_order, result.total_order], (2, 2, count))[:, 0]

    low, high = np.quantile([indices(random.integers(size, size=size)) for _ in range(RESAMPLES)], [0.025, 0.975], 0)
    columns = {
        order + end: values[row].tolist()
        for end, values in (("", indices(np.arange(size))), ("_lower", low), ("_upper", high))
        for row, order in enumerate(("first_order", "total_order"))
    }
    listed = [{"term": name} | {key: column[n] for key, column in columns.items()} for n, name in enumerate(names)]
    return {"points": found.size, "indices": sorted(listed, key=lambda index: index["total_order"], reverse=True)}
