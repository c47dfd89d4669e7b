"""The attributes in which a forecast's result says how it took its samples."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from seston.analysis.filtering.history import History
from seston.analysis.filtering.problem import SampledSeries
from seston.ensembles.statistics.summary import json_number
from seston.model.definition import Model


def forecast_attributes(
    series: SampledSeries, history: History, weather: Mapping[str, list[str]], restart: Mapping[str, Any]
) -> dict[str, Any]:
    """Describes the sampling times of the history, which leaves out those that an earlier forecast has taken."""
    model = series.simulation.model
    entries = history.entries
    effective = [entry.effective for entry in entries]
    record = {
        "last_sample": float(series.sampling_times[-1].time),
        "new_samples": sum(entry.samples for entry in entries),
        "samples": {
            name: [[sample.time, sample.value, json_number(sample.limit)] for sample in series.samples.of(name)]
            for name in model.observations
        },
        "times": [float(entry.time) for entry in entries],
        "log_densities": [json_number(entry.log_density) for entry in entries],
        "effective": effective,
        "posterior_rows": history.posterior_rows,
        "adjustments": _adjustments(model, history),
        "weather": weather,
        "restart": restart,
    }
    return {
        "log_likelihood": history.log_likelihood,
        "least_ess": min(effective, default=float(len(series.plan.replicates))),
        "forecast": json.dumps(record, ensure_ascii=False),
    }


def _adjustments(model: Model, history: History) -> dict[str, dict[str, Any]]:
    """Sums what Kalman updates have added to each state and removed from it, on average."""
    added = [entry.updated.added for entry in history.entries if entry.updated.added is not None]
    by_state = np.array(added).reshape(-1, len(model.states)).T
    adjustments = {}
    for (name, state), moves in zip(model.states.items(), by_state, strict=True):
        if moves.any():
            adjustments[name] = {
                "added": float(moves[moves > 0].sum()),
                "removed": abs(float(moves[moves < 0].sum())),
                "units": state.units,
            }
    return adjustments
