"""Writes every forecast of a hindcast beside its sample, as NetCDF."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from seston.analysis.hindcast.branches import Case
from seston.analysis.hindcast.findings import Hindcast
from seston.analysis.hindcast.scores import MEASURES, QUANTILES
from seston.arrays import Floats
from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.schema import attributes_of, coordinate_variables
from seston.io.paths import FilePath
from seston.io.results.cf_units import time_units, unit_attributes
from seston.io.results.destination import Destination
from seston.io.results.store import FileStore, Schema, Variable
from seston.model.times import SECONDS

_MEANINGS = (
    "continuous ranked probability score",
    "the same score of the logarithms",
    "whether the sample lay in the middle 90 % of the forecast",
    "share of the forecast below the sample",
    "share of the forecast up to and at the sample",
)


def write_hindcast(
    output: FilePath,
    overwrite: bool,
    plan: Plan,
    cases: Sequence[Case],
    leads: Sequence[float],
    scores: Mapping[str, Floats],
    findings: Hindcast,
) -> None:
    """`scores` has [case, measure] for each kind of forecast. The file has each observation's samples on one axis."""
    model, coordinates = plan.simulation.model, coordinate_variables(plan)
    samples = [case.sample for case in cases if case.lead == 0]
    table = np.array(
        [[each[[case.lead == n for case in cases]] for n in range(len(leads))] for each in scores.values()]
    )
    times, units = (
        np.array([sample.time for sample in samples]),
        {model.observations[s.observation].units for s in samples},
    )
    own = unit_attributes(units.pop()) if len(units) == 1 else {"comment": "in the units of its observation"}
    lengths, beside = {"units": time_units(model.time_unit)}, {"coordinates": "time elapsed observation"}
    axes = ("forecast", "lead", "sample")
    dates = {key: value for key, value in coordinates["time"].attributes.items() if key != "axis"}
    content: dict[str, tuple[Variable, Any]] = {
        "forecast": (Variable(("forecast",), {"long_name": "kind of forecast"}, str), list(scores)),
        "lead": (Variable(("lead",), {"long_name": "least age of the samples that were used"} | lengths), leads),
        "quantile": (Variable(("quantile",), {"long_name": "share of the forecast below", "units": "1"}), QUANTILES),
        "time": (Variable(("sample",), dates), times * (SECONDS[model.time_unit] if model.start else 1)),
        "elapsed": (Variable(("sample",), coordinates["elapsed"].attributes), times),
        "observation": (
            Variable(("sample",), {"long_name": "what was sampled"}, str),
            [s.observation for s in samples],
        ),
        "observed": (
            Variable(("sample",), {"long_name": "the sample, or half its detection limit"} | own | beside),
            [sample.value for sample in samples],
        ),
        "detection_limit": (
            Variable(("sample",), {"long_name": "detection limit, if the sample was below it"} | own | beside),
            [sample.limit for sample in samples],
        ),
        "predicted": (
            Variable((*axes, "quantile"), {"long_name": "quantiles of the forecast of the sample"} | own | beside),
            table[..., len(MEASURES) :],
        ),
    }
    for number, (name, meaning) in enumerate(zip(MEASURES, _MEANINGS, strict=True)):
        described = {"long_name": meaning} | (own if name == "crps" else {"units": "1"}) | beside
        content[name] = Variable(axes, described), table[..., number]
    sizes = dict(zip((*axes, "quantile"), (*table.shape[:3], len(QUANTILES)), strict=True))
    # Without `contents`, it is not taken for a result.
    attributes = {key: value for key, value in attributes_of(plan).items() if key != "contents"}
    attributes |= {
        key: json.dumps(value, ensure_ascii=False)
        for key, value in (("hindcast", findings), ("warnings", findings["warnings"]))
    }
    with Destination(output) as destination:
        destination.refuse_to_replace(overwrite)
        FileStore.create(destination.draft, Schema(sizes, {name: v for name, (v, _) in content.items()}, attributes))
        with closing(FileStore(destination.draft)) as store:
            for name, (variable, values) in content.items():
                store.write(name, (slice(None),), np.array(values, object if variable.dtype is str else float))
        destination.publish()
