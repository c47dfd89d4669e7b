"""`seston.summary`: how likely each outcome is, and how high and how spread each quantity."""

import json
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

from seston.arrays import Floats
from seston.ensembles.statistics.cautions import result_warnings
from seston.ensembles.statistics.findings import (
    MeasureStatistics,
    MeasureSummary,
    OutcomeStatistics,
    OutcomeSummary,
    ScenarioSummary,
    StateSummary,
    Summary,
)
from seston.ensembles.statistics.intervals import clopper_pearson, paired_difference
from seston.ensembles.statistics.parts import open_part, warn_if_cut_short
from seston.ensembles.statistics.quantiles import QUANTILES
from seston.io.paths import FilePath
from seston.io.results.destination import refuse_early, write_file
from seston.io.results.reading import Result, ResultSource, units_of
from seston.io.results.spreadsheet import as_csv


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
        What `seston summary --json` prints: the `outcomes`, `measures` and `states`, or these for each of the
        `scenarios`.
    """
    with open_part(result) as opened:
        findings = summarise(opened)
    if csv is not None:
        refuse_early(csv, overwrite, result)
        write_file(csv, as_csv(list(_rows(findings))), overwrite)
    return findings


def _rows(findings: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for scenario in findings.get("scenarios", [findings]):
        varied = {f"scenario {name}": value for name, value in scenario.get("parameters", {}).items()}
        for kind in ("outcome", "measure", "state"):
            for name, whole in scenario.get(f"{kind}s", {}).items():
                for found in (whole, *({"year": int(year), **each} for year, each in whole.get("years", {}).items())):
                    row = {**varied, "kind": kind, "name": name, "time_unit": findings["time_unit"]}
                    row |= {key: value for key, value in found.items() if not isinstance(value, dict)}
                    for key in ("quantiles", "final_quantiles"):
                        row |= {f"{key[:-1]}_{share}": value for share, value in found.get(key, {}).items()}
                    yield row


def summarise(result: Result) -> Summary:
    settings, contents = result.record("settings"), result.record("contents")
    # A Dataset may have had one value of a parameter selected.
    grid = {name: result.read(name) for name in contents["varied"] if result[name].dimensions}
    shape, elapsed = tuple(map(len, grid.values())), result.read("elapsed")
    outcomes, saved = [*result.members("outcomes"), *result.members("yearly")], list(result.members("saved"))
    whole, span = float(Fraction(settings["duration"])), float(elapsed[-1] - elapsed[0])
    scenarios: list[ScenarioSummary] = []
    for index in np.ndindex(shape):
        scenarios.append(
            {
                "parameters": {name: float(grid[name][n]) for name, n in zip(grid, index, strict=True)},
                "outcomes": {name: _outcome(result, family, index, member) for name, family, member in outcomes},
                "states": {name: _quantity(result, family, index + member, elapsed) for name, family, member in saved},
            }
        )
        if measures := list(result.members("measures")):
            scenarios[-1]["measures"] = {
                name: _measure(result, family, index + member) for name, family, member in measures
            }
    findings: Summary = {
        "model": result.attributes["model_name"],
        "method": settings["method"],
        "seed": settings["seed"],
        "replicates": result.shape("realization")[0],
        "time_unit": result.attributes["time_unit"],
        "start": settings["start"],
        "first_time": float(elapsed[0]),
        "duration": whole if math.isclose(whole, span) else span,
        "step": float(Fraction(settings["step"])),
        "warnings": list(
            dict.fromkeys(result.record("warnings") + result_warnings(result) + warn_if_cut_short(result))
        ),
    }
    findings |= {"order": settings.get("order", 1), "tolerance": settings.get("tolerance")}
    findings["step_error"] = json.loads(result.attributes.get("step_error", "null"))
    if "forecast" in result.attributes:
        record = result.record("forecast")
        findings["log_likelihood"] = json_number(result.attributes["log_likelihood"])
        findings["least_ess"] = float(result.attributes["least_ess"])
        findings["forecast"] = {
            "update": settings["update"],
            "last_sample": record["last_sample"],
            "samples": record["new_samples"],
            "weather": record["weather"],
            "adjustments": record["adjustments"],
        }
    if grid:
        return {**findings, "scenarios": scenarios}
    if "measures" in scenarios[0]:
        findings["measures"] = scenarios[0]["measures"]
    return {**findings, "outcomes": scenarios[0]["outcomes"], "states": scenarios[0]["states"]}


def json_number(value: float) -> float | None:
    """JSON has no NaN and no infinity."""
    return float(value) if math.isfinite(value) else None


def outcome_statistics(times: Floats) -> OutcomeStatistics:
    """From first times, NaN for never.

    Survivors are all censored at the run's end, so the Kaplan-Meier median is the time by which half have
    met the outcome, and there is none if fewer do. Its interval comes from order statistics.
    """
    count, hits, ordered = len(times), int(np.sum(~np.isnan(times))), np.sort(times)
    lower, upper = clopper_pearson(hits, count)
    rank = math.floor(special.bdtrik(0.025, count, 0.5)) if count > 5 else -1
    return {
        "probability": hits / count,
        "lower": float(lower),
        "upper": float(upper),
        "count": hits,
        "median_time": json_number(ordered[(count - 1) // 2]),
        "median_time_lower": json_number(ordered[rank]) if rank >= 0 else None,
        "median_time_upper": json_number(ordered[-1 - rank]) if rank >= 0 else None,
    }


def _outcome(result: Result, name: str, scenario: tuple[int, ...], member: tuple[int, ...]) -> OutcomeSummary:
    def first_times(index: tuple[int, ...]) -> Floats:  # Of one that is per year, the first in any year.
        return np.fmin.reduce(np.atleast_2d(result.read(f"{name}_time", index + member)))

    times = first_times(scenario)
    since = result.record("forecast")["last_sample"] if "forecast" in result.attributes else -math.inf
    found: OutcomeSummary = {
        **outcome_statistics(times),
        "count_at_start": int(np.sum(times <= max(result.read("elapsed", (0,)), since))),
        "description": result[f"{name}_time"].attributes.get("comment", ""),
    }
    if any(scenario):
        here, there = ~np.isnan(times), ~np.isnan(first_times((0,) * len(scenario)))
        gained, lost = int(np.sum(here & ~there)), int(np.sum(there & ~here))
        lower, upper = paired_difference(gained, lost, len(times))
        found |= {"difference": (gained - lost) / len(times), "difference_lower": lower, "difference_upper": upper}
    if "year" in result[f"{name}_time"].dimensions:
        unseen = result.record("contents").get("unseen", {}).get(name, ())
        by_year = zip(result.read("year").tolist(), result.read(f"{name}_time", scenario + member), strict=True)
        found["years"] = {str(year): outcome_statistics(each) for year, each in by_year if year not in unseen}
    return found


def _measure(result: Result, name: str, index: tuple[int, ...]) -> MeasureSummary:
    values, yearly = np.atleast_2d(result.read(name, index)), "year" in result[name].dimensions
    seen = ~np.isnan(values).all(axis=1)
    found: MeasureSummary = {
        **_spread(values[seen] if seen.any() else values),
        "units": units_of(result, name),
        "description": result[name].attributes["long_name"],
    }
    if yearly:
        years = result.read("year")[seen].tolist()
        found["years"] = {str(year): _spread(each[None]) for year, each in zip(years, values[seen], strict=True)}
    return found


def _spread(values: Floats) -> MeasureStatistics:
    """From [year, replicate]. The years of one replicate are not independent, so the interval is from their means."""
    count = values.shape[1]
    with np.errstate(all="ignore"):
        mean, sd = values.mean(), values.std(ddof=1) if values.size > 1 else np.nan
        error = values.mean(axis=0).std(ddof=1) / math.sqrt(count) if count > 1 else np.nan
        half, quantiles = special.stdtrit(count - 1, 0.975) * error, np.quantile(values, QUANTILES)
    return {
        "mean": json_number(mean),
        "lower": json_number(mean - half),
        "upper": json_number(mean + half),
        "sd": json_number(sd),
        "quantiles": {f"{q:g}": json_number(value) for q, value in zip(QUANTILES, quantiles, strict=True)},
    }


def _quantity(result: Result, name: str, scenario: tuple[int, ...], elapsed: Floats) -> StateSummary:
    mean = result.read(f"{name}_mean", scenario)
    peak = int(np.argmax(np.nan_to_num(mean, nan=-np.inf)))
    quantiles = result.read(f"{name}_quantile", (*scenario, slice(None), -1))
    return {
        "units": units_of(result, f"{name}_mean"),
        "peak": json_number(mean[peak]),
        "peak_time": float(elapsed[peak]),
        "final_mean": json_number(mean[-1]),
        "final_sd": json_number(float(result.read(f"{name}_sd", (*scenario, -1)))),
        "final_quantiles": {
            f"{q:g}": json_number(value) for q, value in zip(result.read("quantile"), quantiles, strict=True)
        },
    }
