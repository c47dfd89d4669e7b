"""Writes a model file whose replicates draw whole rows of a posterior."""

import json
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w

from seston.analysis.calibrated_model import calibrated_document
from seston.analysis.filtering.problem import Problem
from seston.analysis.filtering.updates import Resampling
from seston.analysis.infer.findings import Diagnostics
from seston.arrays import Floats
from seston.ensembles.planning.options import Options
from seston.messages import option, worded
from seston.model.calibration import NOT_CONVERGED
from seston.model.definition import Model
from seston.model.study import study_text


class PosteriorRows(NamedTuple):
    """The draws that a file gets."""

    # By parameter.
    values: Mapping[str, Floats]
    # The number of the chain that each draw came from.
    chains: list[int]


def posterior_text(
    base: Model, problem: Problem, options: Options, rows: PosteriorRows, diagnostics: Diagnostics, output: Path
) -> str:
    """Gives the text of a file that extends the model, and keeps the options of the inference."""
    simulation = problem.plan.simulation
    samples = problem.samples
    entries = {
        name: {"value": _rounded(np.median(values)), "distribution": "posterior"}
        for name, values in rows.values.items()
    }
    doubts = dict.fromkeys(diagnostics["at_prior_edge"], "at_prior_edge")
    if not diagnostics["converged"]:
        doubts = dict.fromkeys(entries, NOT_CONVERGED)
    # An inference that changes its update by itself has found that resampling fails on these samples.
    is_chosen = problem.update or diagnostics["update"] != Resampling.name
    keywords = {"update": diagnostics["update"] if is_chosen else None}
    document = calibrated_document("infer", base, problem, options, keywords, entries, doubts)
    last = float(problem.last_time)
    last_sample = samples.moment(last) if samples.start else last

    sampled = dict.fromkeys(sample.observation for sample in samples)
    comment = f"Inferred by Seston from {len(samples)} samples of {', '.join(sampled)}."
    if simulation.initial:
        comment += worded(f" Run it with the same {option('initial')} as the inference.")
    # The table [posterior] is written below, with its lists in few lines.
    before = base.document.with_setting(("posterior",), None, option("fit"))
    document = document.with_setting(("posterior",), None, option("fit"))
    head = tomli_w.dumps({"posterior": {"last_sample": last_sample}}) + _array_text("chains", rows.chains)
    # A model from a dictionary has no file that could keep the rows of an earlier inference.
    earlier_rows = {} if base.document.source else base.document.tables.get("posterior", {}).get("rows", {})
    all_rows = {**earlier_rows, **rows.values}
    columns = "".join(_array_text(_quoted(name), map(_rounded, values)) for name, values in all_rows.items())
    return f"{study_text(before, document, output, comment)}\n{head}\n[posterior.rows]\n{columns}"


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def _array_text(key: str, values: Iterable[float]) -> str:
    """Writes one array of TOML. A library would give each number a line of its own."""
    numbers = ", ".join(map(repr, values))
    wrapped = textwrap.fill(numbers, 120, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
    return f"{key} = [\n{wrapped}\n]\n"


def _rounded(value: float) -> float:
    return float(f"{value:.9g}")
