"""Sums up the scores of a hindcast, for each observation and lead."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from seston.analysis.hindcast.cases import Case
from seston.analysis.hindcast.findings import Difference, Score
from seston.analysis.hindcast.scores import SCORES, block_length, calibration, interval_of_mean
from seston.arrays import Floats
from seston.ensembles.statistics.summary import json_number
from seston.stochastic.sampling.streams import stream_key

# The values of each of the SCORES, for some cases.
Columns = Mapping[str, Floats]


def summarise_scores(
    cases: Sequence[Case], leads: Sequence[float], scores: Mapping[str, Floats], seed: int
) -> tuple[list[Score], list[Difference]]:
    """Gives the mean scores of each kind of forecast, and the model's differences from the nulls."""
    random = np.random.default_rng(stream_key(seed, "bootstrap"))
    means: list[Score] = []
    differences: list[Difference] = []
    names = dict.fromkeys(case.sample.observation for case in cases)
    for name, (number, lead) in product(names, enumerate(leads)):
        chosen = [place for place, case in enumerate(cases) if case.sample.observation == name and case.lead == number]
        by_forecast = {
            forecast: dict(zip(SCORES, table[chosen].T, strict=False))
            for forecast, table in scores.items()
            if forecast == "model" or not np.isnan(table[chosen]).all()
        }
        block = block_length(np.array([cases[place].sample.time for place in chosen]), lead)
        means += [_mean_score(name, lead, forecast, columns) for forecast, columns in by_forecast.items()]
        differences += _differences(name, lead, by_forecast, block, random)
    return means, differences


def _mean_score(name: str, lead: float, forecast: str, columns: Columns) -> Score:
    return {
        "observation": name,
        "lead": lead,
        "forecast": forecast,
        "samples": len(columns["crps"]),
        "crps": json_number(columns["crps"].mean()),
        "log_crps": json_number(columns["log_crps"].mean()),
        "coverage": json_number(columns["covered"].mean()),
        "calibration": calibration(np.nan_to_num(columns["share_below"]), np.nan_to_num(columns["share_up_to"])),
    }


def _differences(
    name: str, lead: float, by_forecast: Mapping[str, Columns], block: int, random: np.random.Generator
) -> list[Difference]:
    differences: list[Difference] = []
    nulls = [forecast for forecast in by_forecast if forecast != "model"]
    for null, score in product(nulls, ("crps", "log_crps")):
        gaps = by_forecast["model"][score] - by_forecast[null][score]
        if not np.isfinite(gaps).all():
            continue
        lower, upper = interval_of_mean(gaps, block, random) or (None, None)
        differences.append(
            {
                "observation": name,
                "lead": lead,
                "forecast": null,
                "score": score,
                "difference": float(gaps.mean()),
                "lower": lower,
                "upper": upper,
                "block": block,
            }
        )
    return differences
