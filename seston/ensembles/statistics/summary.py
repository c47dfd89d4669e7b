"""`seston.summary`: how likely each outcome is, and how high and how spread each quantity."""

import json
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import special

from seston.ensembles.statistics.cautions import result_warnings
from seston.ensembles.statistics.findings import (
    OutcomeStatistics,
    OutcomeSummary,
    ScenarioSummary,
    StateSummary,
    Summary,
)
from seston.ensembles.statistics.intervals import clopper_pearson, paired_difference
from seston.ensembles.statistics.parts import open_part
from seston.io.paths import FilePath
from seston.io.results.destination import refuse_early, write_file
from seston.io.results.reading import Result, ResultSource, units_of
from seston.io.results.spreadsheet import as_csv
from seston.model.series import Floats


def summary(result: ResultSource, *, csv: FilePath | None = None, overwrite: bool = False) -> Summary:
    """The findings of a result, given as a Dataset or a path: what `seston summary --json` prints.

    With `csv`, they are written to that file too, a row for each outcome and state.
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
        for kind in ("outcome", "state"):
            for name, found in scenario[f"{kind}s"].items():
                quantiles = {f"final_quantile_{q}": value for q, value in found.get("final_quantiles", {}).items()}
                plain = {key: value for key, value in found.items() if key != "final_quantiles"}
                yield {**varied, "kind": kind, "name": name, "time_unit": findings["time_unit"], **plain, **quantiles}


def summarise(result: Result) -> Summary:
    settings, contents = result.record("settings"), result.record("contents")
    # A Dataset may have had one value of a parameter selected.
    grid = {name: result.read(name) for name in contents["varied"] if result[name].dimensions}
    shape, elapsed = tuple(map(len, grid.values())), result.read("elapsed")
    outcomes, saved = list(result.members("outcomes")), list(result.members("saved"))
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
        "warnings": list(dict.fromkeys(result.record("warnings") + result_warnings(result))),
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
    times = result.read(f"{name}_time", scenario + member)
    since = result.record("forecast")["last_sample"] if "forecast" in result.attributes else -math.inf
    found: OutcomeSummary = {
        **outcome_statistics(times),
        "count_at_start": int(np.sum(times <= max(result.read("elapsed", (0,)), since))),
        "description": result[f"{name}_time"].attributes.get("comment", ""),
    }
    if any(scenario):
        here, there = ~np.isnan(times), ~np.isnan(result.read(f"{name}_time", (0,) * len(scenario) + member))
        gained, lost = int(np.sum(here & ~there)), int(np.sum(there & ~here))
        lower, upper = paired_difference(gained, lost, len(times))
        found |= {"difference": (gained - lost) / len(times), "difference_lower": lower, "difference_upper": upper}
    return found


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
