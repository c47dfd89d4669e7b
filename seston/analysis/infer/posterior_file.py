"""Writes a model file whose replicates draw whole rows of a posterior."""

import json
import textwrap
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from seston.analysis.filtering.problem import Problem
from seston.arrays import Floats
from seston.messages import option, worded
from seston.model.definition import Model
from seston.model.study import study_text


def posterior_text(base: Model, problem: Problem, rows: Mapping[str, Floats], output: Path) -> str:
    """Gives the text of a file that extends the model, and keeps the options of the inference."""
    simulation = problem.plan.simulation
    samples = problem.samples
    document = problem.document_over(base)
    for name, values in rows.items():
        entry = {"value": _rounded(np.median(values)), "distribution": "posterior"}
        document = document.with_setting(("parameters", name), entry, option("fit"))
    last = float(problem.last_time)
    last_sample = samples.moment(last) if samples.start else last
    document = document.with_setting(("posterior", "last_sample"), last_sample, option("data"))

    sampled = dict.fromkeys(sample.observation for sample in samples)
    comment = f"Inferred by Seston from {len(samples)} samples of {', '.join(sampled)}."
    if simulation.initial:
        comment += worded(f" Run it with the same {option('initial')} as the inference.")
    columns = "".join(_column_text(name, values) for name, values in rows.items())
    return f"{study_text(base.document, document, output, comment)}\n[posterior.rows]\n{columns}"


def _column_text(name: str, values: Floats) -> str:
    """Writes one array of TOML. A library would give each number a line of its own."""
    numbers = ", ".join(repr(_rounded(value)) for value in values)
    wrapped = textwrap.fill(numbers, 120, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
    return f"{json.dumps(name, ensure_ascii=False)} = [\n{wrapped}\n]\n"


def _rounded(value: float) -> float:
    return float(f"{value:.9g}")
