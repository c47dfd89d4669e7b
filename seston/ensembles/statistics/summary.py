"""`seston.summary`: how likely each outcome is, and how high and how spread each quantity."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.ensembles.statistics.cautions import warn_of_result
from seston.ensembles.statistics.findings import (
    MeasureStatistics,
    MeasureSummary,
    OutcomeStatistics,
    OutcomeSummary,
    ScenarioSummary,
    StateSummary,
    Summary,
)
from seston.ensembles.statistics.groups import IndependentGroups, stored_groups
from seston.ensembles.statistics.intervals import (
    EVER,
    is_too_skewed,
    median_interval,
    paired_difference,
    probabilities_by,
)
from seston.ensembles.statistics.parts import open_part, warn_if_cut_short
from seston.ensembles.statistics.quantiles import QUANTILES
from seston.errors import collect_warnings, silenced
from seston.io.paths import FilePath
from seston.io.results.output import open_output
from seston.io.results.reading import Result, ResultSource, units_of
from seston.io.results.spreadsheet import as_csv
from seston.messages import worded_all


def summary(result: ResultSource, *, csv: FilePath | None = None, overwrite: bool = False) -> Summary:
    """Says how likely each outcome of a result is, and how large each measure and each quantity is.

    Parameters
    ----------
    result
        A Dataset from `run` or `forecast`, a selection of one, or the path of its file.
    csv
        A file to write too, with a row for each outcome, measure and quantity.
    overwrite
        Whether to replace an existing file.

    Returns
    -------
    dict
        The `outcomes`, `measures` and `states`, or these for each of the `scenarios`. The command prints the same
        as JSON.
    """
    with collect_warnings(), open_part(result) as opened:
        findings = summarise(opened)
    if csv is not None:
        with open_output(csv, overwrite=overwrite, inputs=[result]) as output:
            output.publish_bytes(as_csv(list(_rows(findings))))
    return findings


def _rows(findings: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Gives a row for each outcome, measure and quantity in each scenario, and then one for each of its years."""
    for scenario in findings.get("scenarios", [findings]):
        varied = {f"scenario {name}": value for name, value in scenario.get("parameters", {}).items()}
        for kind in ("outcome", "measure", "state"):
            for name, statistics in scenario.get(f"{kind}s", {}).items():
                labels = {**varied, "kind": kind, "name": name, "time_unit": findings["time_unit"]}
                yield labels | _cells(statistics)
                for year, of_year in statistics.get("years", {}).items():
                    yield labels | {"year": int(year)} | _cells(of_year)


def _cells(statistics: Mapping[str, Any]) -> dict[str, Any]:
    """Gives the single values among some statistics, and each quantile as a value of its own."""
    cells = {key: value for key, value in statistics.items() if not isinstance(value, dict)}
    for prefix in ("quantile", "final_quantile"):
        for probability, value in statistics.get(f"{prefix}s", {}).items():
            cells[f"{prefix}_{probability}"] = value
    return cells


def summarise(result: Result) -> Summary:
    """Gives the summary of a result that is open."""
    # A Dataset may have had one value of a parameter selected.
    grid = {name: result.read(name) for name in result.contents.varied if result[name].dimensions}
    groups = stored_groups(result)
    scenarios = _scenarios(result, grid, groups)
    findings = _description(result)
    findings["groups"] = groups.counts
    if grid:
        findings["scenarios"] = scenarios
        return findings
    (only,) = scenarios
    if "measures" in only:
        findings["measures"] = only["measures"]
    findings["outcomes"] = only["outcomes"]
    findings["states"] = only["states"]
    return findings


def _description(result: Result) -> Summary:
    """Says which run a result is of, and how that went."""
    settings = result.settings
    elapsed = result.read("elapsed")
    duration = float(settings.duration)
    selected_duration = float(elapsed[-1] - elapsed[0])
    findings: Summary = {
        "model": result.attributes["model_name"],
        "method": settings.method,
        "seed": settings.seed,
        "replicates": result.shape("realization")[0],
        "time_unit": result.attributes["time_unit"],
        "start": settings.start,
        "first_time": float(elapsed[0]),
        "duration": duration if math.isclose(duration, selected_duration) else selected_duration,
        "step": float(settings.step),
        "warnings": _warnings(result),
        "order": settings.order,
        "tolerance": settings.tolerance,
        "step_error": result.step_error,
    }
    forecast = result.forecast
    if forecast is not None:
        findings["log_likelihood"] = json_number(result.attributes["log_likelihood"])
        findings["least_ess"] = float(result.attributes["least_ess"])
        findings["forecast"] = {
            "update": str(settings.update),
            "last_sample": forecast["last_sample"],
            "samples": forecast["new_samples"],
            "posterior_rows": forecast.get("posterior_rows"),
            "grouped": "memory" in forecast["restart"],
            "weather": forecast["weather"],
            "adjustments": forecast["adjustments"],
        }
    return findings


def _warnings(result: Result) -> list[str]:
    """Lists the stored warnings, and any that a selection adds. Only a warning about the selection itself is given."""
    with silenced() as of_replicates:
        warn_of_result(result, {})
    with collect_warnings() as of_selection:
        warn_if_cut_short(result)
    return list(dict.fromkeys(worded_all([*result.warnings, *of_replicates, *of_selection])))


def _scenarios(result: Result, grid: Mapping[str, Floats], groups: IndependentGroups) -> list[ScenarioSummary]:
    elapsed = result.read("elapsed")
    outcomes = [*result.members("outcomes"), *result.members("yearly")]
    saved = list(result.members("saved"))
    measures = list(result.members("measures"))
    scenarios = []
    for index in np.ndindex(*map(len, grid.values())):
        scenario: ScenarioSummary = {
            "parameters": {name: float(grid[name][position]) for name, position in zip(grid, index, strict=True)},
            "outcomes": {name: _outcome(result, family, index, member, groups) for name, family, member in outcomes},
            "states": {name: _quantity(result, family, index + member, elapsed) for name, family, member in saved},
        }
        if measures:
            scenario["measures"] = {
                name: summarise_measure(result, family, index + member, groups) for name, family, member in measures
            }
        scenarios.append(scenario)
    return scenarios


def json_number(value: float) -> float | None:
    """Gives the number, or None if it is not finite. JSON has no NaN and no infinity."""
    return float(value) if math.isfinite(value) else None


def outcome_statistics(times: Floats, groups: IndependentGroups | None = None) -> OutcomeStatistics:
    """Gives an outcome's probability and median time, from each replicate's first time, which is NaN for never.

    Survivors are all censored at the run's end, so the Kaplan-Meier median is the time by which half have
    met the outcome, and there is none if fewer do.
    """
    groups = groups or IndependentGroups(len(times))
    by_end = {key: float(value) for key, (value,) in probabilities_by(EVER, times, groups).items()}
    earliest, latest = median_interval(times, groups)
    return {
        "probability": by_end["probability"],
        "lower": by_end["lower"],
        "upper": by_end["upper"],
        "count": int(np.sum(~np.isnan(times))),
        "median_time": json_number(np.sort(times)[(len(times) - 1) // 2]),
        "median_time_lower": json_number(earliest),
        "median_time_upper": json_number(latest),
    }


def _outcome(
    result: Result, name: str, scenario: tuple[int, ...], member: tuple[int, ...], groups: IndependentGroups
) -> OutcomeSummary:
    """Summarises one member of an outcome in one scenario."""
    variable = f"{name}_time"

    def first_times(index: tuple[int, ...]) -> Floats:
        """Gives each replicate's first time, in any year."""
        return np.fmin.reduce(np.atleast_2d(result.read(variable, index + member)))

    times = first_times(scenario)
    last_sample = -math.inf if result.forecast is None else result.forecast["last_sample"]
    first_counted = max(result.read("elapsed", (0,)), last_sample)
    outcome: OutcomeSummary = {
        **outcome_statistics(times, groups),
        "count_at_start": int(np.sum(times <= first_counted)),
        "description": result[variable].attributes.get("comment", ""),
    }
    first_scenario = (0,) * len(scenario)
    if scenario != first_scenario:
        changes = np.isfinite(times).astype(int) - np.isfinite(first_times(first_scenario))
        lower, upper = paired_difference(changes, groups)
        outcome |= {"difference": float(changes.mean()), "difference_lower": lower, "difference_upper": upper}
    if "year" in result[variable].dimensions:
        unseen = result.contents.unseen_years(name)
        by_year = zip(result.read("year").tolist(), result.read(variable, scenario + member), strict=True)
        outcome["years"] = {
            str(year): outcome_statistics(of_year, groups) for year, of_year in by_year if year not in unseen
        }
    return outcome


def summarise_measure(result: Result, name: str, index: tuple[int, ...], groups: IndependentGroups) -> MeasureSummary:
    """Summarises one member of a measure in one scenario. Years in which it has no value are left out."""
    values = np.atleast_2d(result.read(name, index))
    seen = ~np.isnan(values).all(axis=1)
    measure: MeasureSummary = {
        **_measure_statistics(values[seen] if seen.any() else values, groups),
        "units": units_of(result, name),
        "description": result[name].attributes["long_name"],
    }
    if "year" in result[name].dimensions:
        by_year = zip(result.read("year")[seen].tolist(), values[seen], strict=True)
        measure["years"] = {str(year): _measure_statistics(of_year[None], groups) for year, of_year in by_year}
    return measure


def _measure_statistics(values: Floats, groups: IndependentGroups) -> MeasureStatistics:
    """Gives the mean and the spread of values that are [year, replicate].

    The years of one replicate are not independent, so the interval comes from each replicate's mean.
    """
    with np.errstate(all="ignore"):
        mean = values.mean()
        sd = values.std(ddof=1) if values.size > 1 else np.nan
        half_width = float(groups.variance_of_mean(values.mean(axis=0)).half_width)
        quantiles = np.quantile(values, QUANTILES)
    return {
        "mean": json_number(mean),
        "lower": json_number(mean - half_width),
        "upper": json_number(mean + half_width),
        "sd": json_number(sd),
        "quantiles": _by_probability(QUANTILES, quantiles),
        "skewed": is_too_skewed(values.mean(axis=0)),
    }


def _quantity(result: Result, name: str, index: tuple[int, ...], elapsed: Floats) -> StateSummary:
    """Summarises one member of a saved quantity in one scenario."""
    mean = result.read(f"{name}_mean", index)
    peak = int(np.argmax(np.nan_to_num(mean, nan=-np.inf)))
    final_quantiles = result.read(f"{name}_quantile", (*index, slice(None), -1))
    return {
        "units": units_of(result, f"{name}_mean"),
        "peak": json_number(mean[peak]),
        "peak_time": float(elapsed[peak]),
        "final_mean": json_number(mean[-1]),
        "final_sd": json_number(float(result.read(f"{name}_sd", (*index, -1)))),
        "final_quantiles": _by_probability(result.read("quantile"), final_quantiles),
    }


def _by_probability(probabilities: Iterable[float], quantiles: Floats) -> dict[str, float | None]:
    pairs = zip(probabilities, quantiles, strict=True)
    return {f"{probability:g}": json_number(quantile) for probability, quantile in pairs}
