"""Writes a model file whose replicates draw whole rows of a posterior."""

import json
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from seston.analysis.filtering.setup import Study
from seston.arrays import Floats
from seston.model.definition import Model
from seston.model.study import study_text
from seston.model.times import format_time


def posterior_text(base: Model, study: Study, rows: Mapping[str, Floats], output: Path) -> str:
    """It extends the model, and keeps the flags of the inference."""
    simulation = study.plan.simulation
    model, document, last = simulation.model, simulation.model.document, study.visits[-1].time
    document = replace(document, tables=base.document.tables | document.tables)  # With its measures and outcomes.
    for name, values in rows.items():
        entry = {"value": float(f"{np.median(values):.9g}"), "distribution": "posterior"}
        document = document.with_setting(("parameters", name), entry, "--fit")
    until = format_time(float(last), model.time_unit, model.start) if model.start else float(last)
    document = document.with_setting(("posterior", "last_sample"), until, "--data")
    sampled = dict.fromkeys(sample.observation for sample in study.samples)
    comment = f"Inferred by Seston from {len(study.samples)} samples of {', '.join(sampled)}."
    comment += " Run it with the same --initial as the inference." if simulation.initial else ""
    # A library would give each number a line of its own.
    columns = (f"{json.dumps(name, ensure_ascii=False)} = [\n{_wrapped(values)}\n]\n" for name, values in rows.items())
    return f"{study_text(base.document, document, output, comment)}\n[posterior.rows]\n{''.join(columns)}"


def _wrapped(values: Floats) -> str:
    text = ", ".join(repr(float(f"{value:.9g}")) for value in values)
    return textwrap.fill(text, 120, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
