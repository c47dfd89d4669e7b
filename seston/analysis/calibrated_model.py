"""The model that `fit` or `infer` writes: its options, as the rule in `planning/rules.py` hands them on."""

import math
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike, fspath
from typing import Any

from seston.analysis.filtering.problem import Problem
from seston.analysis.filtering.selection import period_of
from seston.ensembles.planning.carrying import with_carried_options
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.rules import for_file
from seston.messages import command, option
from seston.model.definition import Model
from seston.model.reading.document import Document
from seston.model.times import Months


def calibrated_document(
    name: str,
    base: Model,
    problem: Problem,
    options: Options,
    keywords: Mapping[str, Any],
    entries: Mapping[str, Mapping[str, object]],
    doubts: Mapping[str, str],
) -> Document:
    """Gives the model that the command `name` has calibrated, with these entries and doubts for its parameters.

    `keywords` are those of the command that are neither options of `run` nor say how to read the samples.
    """
    document = problem.document_over(base)
    for parameter, entry in entries.items():
        document = document.with_setting(("parameters", parameter), entry, option("fit"))
    duration, is_of_samples = _duration(base, problem, options)
    document = document.with_setting(("duration",), duration, option("duration"))

    used = _options_as_used(base, options) | problem.reading | dict(keywords)
    # An earlier calibration may have had options that this command does not know, and those still hold.
    recorded = for_file({**base.calibration.options, **used})
    remaining_doubts = document.tables.get("calibration", {}).get("doubts", {})
    calibration = {
        "command": name,
        "duration_of_samples": is_of_samples or None,
        "options": recorded,
        "doubts": remaining_doubts | dict(doubts),
    }
    return document.with_setting(("calibration",), calibration, command(name))


def _duration(base: Model, problem: Problem, options: Options) -> tuple[object, bool]:
    """Gives the duration for later runs, and tells whether the samples have decided it.

    That is the model's own, since the options that end a calibration only choose its samples. A model without one gets
    the length of the calibration, so that its file can be run.
    """
    schedule = problem.plan.simulation.schedule
    own = None if base.calibration.duration_of_samples else base.duration
    if own is None:
        origin, end = period_of(problem.samples, options, schedule.origin)
        return (schedule.duration, True) if end == math.inf else (end - origin, False)
    # Least squares takes only the samples within the run, so there the options can make the model's own run longer.
    length = own.mean(base.time_unit) if isinstance(own, Months) else own
    if not problem.samples.has_stated_columns and schedule.duration > length:
        return problem.plan.simulation.model.document.tables["duration"], False
    return base.document.tables["duration"], False


def _options_as_used(base: Model, options: Options) -> dict[str, Any]:
    """Gives the options of `run` by keyword, with those that the model has carried. A result is only named."""
    options = with_carried_options(base, options)
    used = {field.name: getattr(options, field.name) for field in fields(options)}
    result = options.earlier_result
    if result is None:
        return used | {"initial": None}
    return used | {"initial": fspath(result) if isinstance(result, str | PathLike) else "RESULT"}
