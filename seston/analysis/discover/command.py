"""`seston.discover`: finds a model's equations in data, by Ulanowicz's a posteriori method."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from seston.analysis.discover.findings import Discovery
from seston.analysis.discover.pruning import Kept, Pruning, slopes_of
from seston.analysis.discover.time_series import TimeSeries, read_time_series
from seston.analysis.fitted_series import fitted_series
from seston.analysis.sampler import Sampler
from seston.arrays import Floats
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.plan import Plan, make_plan
from seston.ensembles.scheduling.cluster import scheduler_of
from seston.ensembles.scheduling.progress import progress_bar
from seston.errors import InputError, SimulationError, collect_warnings, suggest
from seston.io.paths import DataFile, FilePath
from seston.io.results.destination import refuse_early, write_file
from seston.io.tables.sources import path_text
from seston.model.definition import Source
from seston.model.distributions import split_arguments
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import evaluate
from seston.model.reading.build import build
from seston.model.reading.document import Document
from seston.model.reading.plain import as_plain
from seston.model.study import commented
from seston.stochastic.methods.euler import Euler

MOST_CANDIDATES = 4096
# A candidate diverges when it goes this many times a state's range from the data.
DIVERGED = 1000
# The model's step is a power of ten that gives at least this many between two rows, and its curves are checked at it.
STEPS_A_ROW = 200
_OPTIONS = ("time_column", "date_order", "step", "workers", "scheduler", "client", "overwrite", "progress")

Terms = Mapping[str, Sequence[str]]


def discover(
    data: DataFile,
    output: FilePath | None = None,
    *,
    columns: str | Iterable[str] = (),
    terms: str | Iterable[str] | Mapping[str, str | Iterable[str]] | None = None,
    method: str = "exact",
    alpha: float = 0.25,
    tolerance: float = 5e-5,
    where: str = "",
    **options: Any,
) -> Discovery:
    """Finds differential equations for the columns of a table.

    Parameters
    ----------
    data
        A time series, as a file or as data of pandas or xarray.
    output
        A model file to write.
    columns
        The columns that are states. By default, all that hold measurements are.
    terms
        The expressions to try, for all states or by state. By default, they are the quadratic ones.
    method
        "exact" is least squares. "greedy" adds one term at a time, and stops at `tolerance`.
    alpha
        The significance level of the F tests that drop terms.
    tolerance
        Where "greedy" stops.
    where
        A filter that chooses rows, as in "depth == 1".
    **options
        These keywords of `run`: time_column, date_order, step, workers, scheduler, client, overwrite and progress.

    Returns
    -------
    dict
        What `seston discover --json` prints: the `equations`, and how well they follow the data.
    """
    chosen = Options.of(options, [name for name in vars(Options()) if name not in _OPTIONS])
    # For each way to regress: where it stops, if it is greedy.
    regressions = {"exact": None, "greedy": tolerance}
    if method not in list(regressions) or not (0 < alpha < 1 and tolerance > 0):
        raise InputError("--method is exact or greedy, --alpha is between 0 and 1, and --tolerance is above 0.")
    path = Path(path_text(data, "DATA")).expanduser()
    if output is not None:
        refuse_early(output, chosen.overwrite, path)
    source = Source(
        file=path, column="", where=where, time_column=chosen.time_column or "", date_order=chosen.date_order or ""
    )
    with collect_warnings() as warnings:
        series = read_time_series(source, _listed(columns))
    wanted = _terms_by_state(list(series.values), as_plain(terms))

    with scheduler_of(chosen) as scheduler, progress_bar(f"{path.name} (discover)", chosen.progress) as show:
        prunings = {}
        for state, own in wanted.items():
            slopes = slopes_of(series.times, series.values[state])
            prunings[state] = Pruning(own, _columns(series, state, own), slopes, alpha, regressions[method])
            show(0.1 * len(prunings) / len(wanted))
        full = _tables(series, {state: dict.fromkeys(own, 0.0) for state, own in wanted.items()}, chosen.step)
        plan = make_plan(build(Document(full, {(): str(path)}, "")), Options(method=Euler.name))
        sampler = Sampler(plan.simulation, plan.simulation.model.processes, wanted, scheduler)
        best, counts = _best_candidate(plan, series, prunings, sampler, lambda done: show(0.1 + 0.9 * done))
        show(1)
        kept = {s: {t: c for t, c in zip(wanted[s], best[s].tolist(), strict=True) if c} for s in wanted}
        design = _design(plan, [best])
        times = np.linspace(0, series.times[-1], 401)
        curves = sampler.at(design, dict.fromkeys(wanted, times))
        fitted = sampler.at(design, dict.fromkeys(wanted, series.times))

    if output is not None:
        comment = commented(f"Found by Seston in {path.name}. Every coefficient is fitted.")
        write_file(output, (comment + tomli_w.dumps(_tables(series, kept, chosen.step))).encode(), chosen.overwrite)
    return {
        "data": path.name,
        "method": method,
        "equations": kept,
        "tests": {state: list(pruning.tests()) for state, pruning in prunings.items()},
        "candidates": {"tried": counts["tried"], "diverged": counts["diverged"], "strayed": counts["strayed"]},
        "time_unit": series.time_unit,
        "start": series.start.isoformat() if series.start else None,
        "series": {
            state: {
                **fitted_series(series.units[state], series.times, values, fitted[state][0], (times, curves[state][0])),
                "rmse_of_mean": float(values.std()),
            }
            for state, values in series.values.items()
        },
        "warnings": warnings,
    }


def _listed(given: str | Iterable[str]) -> list[str]:
    return [part.strip() for part in (split_arguments(given) if isinstance(given, str) else given) if part.strip()]


def _terms_by_state(states: list[str], given: Any) -> dict[str, list[str]]:
    by_state = given if isinstance(given, Mapping) else dict.fromkeys(states, given) if given else {}
    for state in by_state.keys() - {*states}:
        raise InputError(f"--terms {state}: there is no such state. {suggest(state, states)}")
    return {
        own: list(dict.fromkeys(_listed(by_state.get(own, ()))))
        or ["1", *states, *(f"{own} * {other}" for other in states), *(f"{s} * {s}" for s in states if s != own)]
        for own in states
    }


def _columns(series: TimeSeries, state: str, terms: Sequence[str]) -> Floats:
    """[row, term]"""
    if len(terms) >= len(series.times):
        raise InputError(
            f"Too few observations: {len(series.times)} complete rows for the {len(terms)} terms of {state!r}. "
            "There must be more rows than terms. Give fewer --terms or --columns."
        )
    rows = [dict(zip(series.values, row, strict=True)) for row in np.transpose([*series.values.values()]).tolist()]
    columns = []
    for term in (parse(text, "--terms") for text in terms):
        for name in term.names - series.values.keys():
            raise InputError(f"--terms: unknown name {name!r}. {suggest(name, series.values)}")
        columns.append([evaluate(term.tree, row) for row in rows])
        if not 0 < math.hypot(*columns[-1]) < 1e150:
            raise InputError(f"--terms: {term.text} is zero in every row, or not finite in some. Leave it out.")
    return np.transpose(columns)


def _tables(series: TimeSeries, equations: Mapping[str, Mapping[str, float]], step: object) -> dict[str, Any]:
    """A model with a parameter and a process for each term."""
    spacing = 10.0 ** math.floor(math.log10(np.median(np.diff(series.times)) / STEPS_A_ROW))
    tables: dict[str, Any] = {"time_unit": series.time_unit, "step": step or spacing}
    tables |= {"duration": float(series.times[-1]), **({"start": series.start} if series.start else {})}
    tables |= {"pools": {}, "parameters": {}, "processes": {}}
    for state, terms in equations.items():
        units = {"units": series.units[state]} if series.units[state] else {}
        tables["pools"][state] = {"initial": float(series.values[state][0]), "signed": True, **units}
        for number, (term, coefficient) in enumerate(terms.items(), 1):
            name = f"{state}_{number}"
            while name in series.values or name in tables["parameters"]:
                name += "_"
            rate = (
                name
                if term == "1"
                else f"{name} * " + (term if re.fullmatch(r"[\w *]+", term) and " if " not in term else f"({term})")
            )
            tables["parameters"][name] = {"value": coefficient}
            tables["processes"][name] = {"rate": rate, "change": {state: 1}}
    return tables


def _design(plan: Plan, candidates: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    coefficients = np.array([np.concatenate(list(candidate.values())) for candidate in candidates])
    return dict(zip(plan.simulation.model.processes, coefficients.T, strict=True))


def _best_candidate(
    plan: Plan, series: TimeSeries, prunings: Mapping[str, Pruning], sampler: Sampler, show: Callable[[float], None]
) -> tuple[dict[str, Floats], dict[str, int]]:
    """Integrates combinations of the states' accepted equations, and keeps the survivor with the least BIC."""
    times, observed = dict.fromkeys(prunings, series.times), np.array([*series.values.values()])
    counts, each = {"tried": 0, "diverged": 0, "strayed": 0}, max(int(MOST_CANDIDATES ** (1 / len(prunings)) + 1e-9), 1)
    for choices in (Pruning.accepted, Pruning.all_acceptable):
        models: list[tuple[Kept, ...]] = list(product(*(choices(pruning)[:each] for pruning in prunings.values())))
        candidates = [
            {s: p.coefficients(kept) for (s, p), kept in zip(prunings.items(), model, strict=True)} for model in models
        ]
        with np.errstate(all="ignore"):
            misses = np.stack(list(sampler.at(_design(plan, candidates), times, show).values()), axis=1) - observed
            bounded = (np.abs(misses).max(axis=2) < DIVERGED * np.ptp(observed, axis=1)).all(axis=1)
            errors = (misses**2).mean(axis=2) / observed.var(axis=1)
            close = bounded & (errors < 1).all(axis=1)
            rows, sizes = len(series.times), [sum(map(len, model)) for model in models]
            scores = rows * np.log(errors + 1e-12).sum(axis=1) + math.log(rows) * np.array(sizes)
        for key, found in (
            ("tried", len(models)),
            ("diverged", (~bounded).sum()),
            ("strayed", (bounded & ~close).sum()),
        ):
            counts[key] += int(found)
        if close.any():
            return candidates[int(np.argmin(np.where(close, scores, np.inf)))], counts
    raise SimulationError(
        f"None of the {counts['tried']} candidate models follows the data: {counts['diverged']} diverge, and "
        f"{counts['strayed']} do no better than a column's mean. Try other --terms, fewer --columns, or a shorter "
        "stretch (--where)."
    )
