"""Writes equations as the tables of a model file."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from seston.analysis.discover.time_series import TimeSeries

# The model's step is a power of ten that gives at least this many between two rows, and its curves are checked at it.
STEPS_A_ROW = 200


def model_tables(series: TimeSeries, equations: Mapping[str, Mapping[str, float]], step: object) -> dict[str, Any]:
    """Gives a model with a pool for each state, and a parameter and a process of the same name for each term."""
    pools: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    processes: dict[str, Any] = {}
    for state, coefficients in equations.items():
        pools[state] = {"initial": float(series.values[state][0]), "signed": True}
        if series.units[state]:
            pools[state]["units"] = series.units[state]
        for number, (term, coefficient) in enumerate(coefficients.items(), 1):
            name = f"{state}_{number}"
            while name in series.values or name in parameters:
                name += "_"
            parameters[name] = {"value": coefficient}
            processes[name] = {"rate": _product(name, term), "change": {state: 1}}

    settings: dict[str, Any] = {
        "time_unit": series.time_unit,
        "step": step or _default_step(series),
        "duration": float(series.times[-1]),
    }
    if series.start:
        settings["start"] = series.start
    return settings | {"pools": pools, "parameters": parameters, "processes": processes}


def _default_step(series: TimeSeries) -> float:
    usual_interval = np.median(np.diff(series.times))
    return 10.0 ** math.floor(math.log10(usual_interval / STEPS_A_ROW))


def _product(parameter: str, term: str) -> str:
    """Writes a parameter times a term, with brackets only where they are needed."""
    if term == "1":
        return parameter
    is_plain_product = re.fullmatch(r"[\w *]+", term) and " if " not in term
    return f"{parameter} * {term}" if is_plain_product else f"{parameter} * ({term})"
