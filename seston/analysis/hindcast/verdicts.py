"""Sums up the scores of a hindcast, for each observation and lead."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from seston.analysis.hindcast.cases import Case
from seston.analysis.hindcast.findings import Difference, Score
from seston.analysis.hindcast.intervals import interval_of_mean
from seston.analysis.hindcast.scores import SCORES, calibration
from seston.arrays import Floats
from seston.ensembles.statistics.summary import json_number
from seston.errors import warn
from seston.messages import option
from seston.model.times import format_duration

# The values of each of the SCORES, for some cases.
Columns = Mapping[str, Floats]


def summarise_scores(
    cases: Sequence[Case], leads: Sequence[float], scores: Mapping[str, Floats], time_unit: str
) -> tuple[list[Score], list[Difference]]:
    """Gives the mean scores of each kind of forecast, and the model's differences from the nulls."""
    means: list[Score] = []
    differences: list[Difference] = []
    names = dict.fromkeys(case.sample.observation for case in cases)
    for name, (number, lead) in product(names, enumerate(leads)):
        every = [place for place, case in enumerate(cases) if case.sample.observation == name and case.lead == number]
        chosen = [place for place in every if cases[place].counts]
        if not chosen:
            warn(
                f"No sample of {name!r} has another that is {format_duration(lead, time_unit)} older, so that lead "
                f"has no scores. Give shorter {option('leads')}."
            )
            continue
        by_forecast = {
            forecast: dict(zip(SCORES, table[chosen].T, strict=False))
            for forecast, table in scores.items()
            if forecast == "model" or not np.isnan(table[chosen]).all()
        }
        times = np.array([cases[place].sample.time for place in chosen])
        left_out = len(every) - len(chosen)
        means += [_mean_score(name, lead, forecast, columns, left_out) for forecast, columns in by_forecast.items()]
        differences += _differences(name, lead, by_forecast, times)
    return means, differences


def _mean_score(name: str, lead: float, forecast: str, columns: Columns, left_out: int) -> Score:
    return {
        "observation": name,
        "lead": lead,
        "forecast": forecast,
        "samples": len(columns["crps"]),
        "left_out": left_out,
        "crps": json_number(columns["crps"].mean()),
        "log_crps": json_number(columns["log_crps"].mean()),
        "coverage": json_number(columns["covered"].mean()),
        "calibration": calibration(np.nan_to_num(columns["share_below"]), np.nan_to_num(columns["share_up_to"])),
    }


def _differences(name: str, lead: float, by_forecast: Mapping[str, Columns], times: Floats) -> list[Difference]:
    differences: list[Difference] = []
    nulls = [forecast for forecast in by_forecast if forecast != "model"]
    for null, score in product(nulls, ("crps", "log_crps")):
        gaps = by_forecast["model"][score] - by_forecast[null][score]
        if not np.isfinite(gaps).all():
            continue
        interval = interval_of_mean(gaps, times)
        differences.append(
            {
                "observation": name,
                "lead": lead,
                "forecast": null,
                "score": score,
                "difference": float(gaps.mean()),
                "lower": interval.lower,
                "upper": interval.upper,
                "block": interval.block,
                "reliable": interval.reliable,
            }
        )
    return differences
