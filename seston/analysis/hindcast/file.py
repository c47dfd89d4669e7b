"""Writes every forecast of a hindcast beside its sample, as NetCDF."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seston.analysis.hindcast.cases import Case
from seston.analysis.hindcast.findings import Hindcast
from seston.analysis.hindcast.scores import QUANTILES, SCORES
from seston.arrays import Floats
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.schema import attributes_of, coordinate_variables
from seston.io.results.cf_units import time_units, unit_attributes
from seston.io.results.output import Output
from seston.io.results.store import Schema, Variable
from seston.io.results.stored_warnings import warning_attributes
from seston.io.tables.samples import Sample
from seston.model.times import SECONDS

_MEANINGS = (
    "continuous ranked probability score",
    "the same score of the logarithms",
    "whether the sample lay in the middle 90 % of the forecast",
    "share of the forecast below the sample",
    "share of the forecast up to and at the sample",
)
_AXES = ("forecast", "lead", "sample")
_BESIDE_SAMPLES = {"coordinates": "time elapsed observation"}
# By name, a variable and its values.
Content = dict[str, tuple[Variable, Any]]


def write_hindcast(
    output: Output,
    plan: Plan,
    cases: Sequence[Case],
    leads: Sequence[float],
    scores: Mapping[str, Floats],
    findings: Hindcast,
) -> None:
    """Writes and publishes the file, which has the samples of all observations on one axis.

    `scores` has [case, column] for each kind of forecast.
    """
    model = plan.simulation.model
    samples = [case.sample for case in cases if case.lead == 0]
    # [forecast, lead, sample, column], since every lead has the same samples.
    table = np.array(list(scores.values())).reshape(len(scores), len(leads), len(samples), -1)
    units = {model.observations[sample.observation].units for sample in samples}
    in_units = unit_attributes(units.pop()) if len(units) == 1 else {"comment": "in the units of its observation"}
    lead_attributes = {"long_name": "least age of the samples that were used", "units": time_units(model.time_unit)}
    content: Content = {
        "forecast": (Variable(("forecast",), {"long_name": "kind of forecast"}, str), list(scores)),
        "lead": (Variable(("lead",), lead_attributes), leads),
        "quantile": (Variable(("quantile",), {"long_name": "share of the forecast below", "units": "1"}), QUANTILES),
        **_sample_variables(plan, samples, in_units),
        **_score_variables(table, in_units),
    }
    sizes = {"forecast": len(scores), "lead": len(leads), "sample": len(samples), "quantile": len(QUANTILES)}
    # Without `contents`, it is not taken for a result.
    attributes = {key: value for key, value in attributes_of(plan).items() if key != "contents"}
    attributes["hindcast"] = json.dumps(findings, ensure_ascii=False)
    attributes |= warning_attributes(findings["warnings"])

    store = output.open_store(Schema(sizes, {name: variable for name, (variable, _) in content.items()}, attributes))
    for name, (variable, values) in content.items():
        store.write(name, (slice(None),), np.array(values, object if variable.dtype is str else float))
    output.publish()


def _sample_variables(plan: Plan, samples: Sequence[Sample], in_units: Mapping[str, str]) -> Content:
    model = plan.simulation.model
    coordinates = coordinate_variables(plan)
    times = np.array([sample.time for sample in samples])
    dates = {key: value for key, value in coordinates["time"].attributes.items() if key != "axis"}

    def described(long_name: str) -> Variable:
        return Variable(("sample",), {"long_name": long_name, **in_units, **_BESIDE_SAMPLES})

    return {
        "time": (Variable(("sample",), dates), times * SECONDS[model.time_unit] if model.start else times),
        "elapsed": (Variable(("sample",), coordinates["elapsed"].attributes), times),
        "observation": (
            Variable(("sample",), {"long_name": "what was sampled"}, str),
            [sample.observation for sample in samples],
        ),
        "observed": (described("the sample, or half its detection limit"), [sample.value for sample in samples]),
        "detection_limit": (
            described("detection limit, if the sample was below it"),
            [sample.limit for sample in samples],
        ),
    }


def _score_variables(table: Floats, in_units: Mapping[str, str]) -> Content:
    predicted = {"long_name": "quantiles of the forecast of the sample", **in_units, **_BESIDE_SAMPLES}
    content: Content = {"predicted": (Variable((*_AXES, "quantile"), predicted), table[..., len(SCORES) :])}
    for column, (name, meaning) in enumerate(zip(SCORES, _MEANINGS, strict=True)):
        units = in_units if name == "crps" else {"units": "1"}
        content[name] = Variable(_AXES, {"long_name": meaning, **units, **_BESIDE_SAMPLES}), table[..., column]
    return content
