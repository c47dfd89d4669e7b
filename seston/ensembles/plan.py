"""From a model and its flags to a checked plan of a run."""

import hashlib
import json
import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from seston.ensembles.advice import warn_of_settings
from seston.ensembles.options import DEFAULT_REPLICATES, MAX_REPLICATES, Options
from seston.ensembles.overrides import apply_options, varied_values
from seston.io.forcing import Forced, read_forcing
from seston.io.reader import Reader
from seston.model.catalog import ModelSource, load
from seston.model.checks import check_output_names
from seston.model.definition import Model, flat_name
from seston.model.errors import InputError, noting
from seston.model.schedule import schedule_of
from seston.model.values import check_values
from seston.stochastic.simulation import Simulation
from seston.stochastic.streams import STREAM_VERSION

MAX_SCENARIOS = 100_000


@dataclass(frozen=True)
class Plan:
    simulation: Simulation
    replicates: range
    # How many trajectories were asked for; None for all.
    keep: int | None
    varied: Mapping[str, list[float]]
    forcing: Mapping[str, Forced]
    # All that decides the data, by which a checkpoint or a slice is known to belong to a run.
    settings: dict[str, Any]
    warnings: list[str]
    # Beside the progress bar.
    title: str

    @property
    def grid(self) -> dict[str, int]:
        """The dimensions that the scenarios have in the output."""
        return {flat_name(name): len(values) for name, values in self.varied.items()}

    @property
    def files(self) -> list[Path]:
        """All that the run reads."""
        model = self.simulation.model
        return [*model.document.files, *(forcing.file.file for forcing in model.forcing.values() if forcing.file)]

    @property
    def kept(self) -> int:
        return len(self.replicates[: self.keep])


def make_plan(source: ModelSource, options: Options) -> Plan:
    with noting() as warnings:
        base, reader = load(source), Reader()
        model = apply_options(base, options, reader)
        varied = {name: varied_values(name, values) for name, values in (options.vary or {}).items()}
        check_output_names(model, varied)
        if math.prod(map(len, varied.values())) > MAX_SCENARIOS:
            raise InputError(f"--vary: past the limit of {MAX_SCENARIOS:,} scenarios. Use --draw for wide ranges.")
        scenarios = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
        for scenario in scenarios:
            check_values(model, scenario)
        schedule = schedule_of(model)
        forcing = read_forcing(model, schedule, reader)
        series = {name: forced.series for name, forced in forcing.items()}
        seed = secrets.randbelow(10**9) if options.seed is None else options.seed
        simulation = Simulation(model, schedule, series, options.method, seed, float(options.normal_above), scenarios)
        warn_of_settings(simulation)
        replicates = _replicates(simulation, options)
    settings = {
        "model": _digest(base),
        "forcing": {name: _describe_source(model, name, forced) for name, forced in forcing.items()},
        "seed": seed,
        "method": options.method,
        "normal_above": simulation.normal_above if options.method == "normal" else None,
        "start": model.start and model.start.isoformat(),
        "duration": str(schedule.duration),
        "step": str(schedule.step),
        "save_every": str(schedule.stride * schedule.step),
        "parameters": _parameters_set(model, options),
        "draw": dict(options.draw or {}),
        "totals": sorted(
            {state.family.removesuffix("_total") for state in model.states.values() if state.role == "total"}
        ),
        "vary": [[name, values] for name, values in varied.items()],
        "replicates": len(replicates),
        "first_replicate": replicates.start,
        "keep": options.keep,
        "stream_version": STREAM_VERSION,
    }
    return Plan(
        simulation, replicates, options.keep, varied, forcing, settings, warnings, f"{model.name} ({options.method})"
    )


def _replicates(simulation: Simulation, options: Options) -> range:
    first, count = options.first_replicate or 0, options.replicates or DEFAULT_REPLICATES
    if not (simulation.random or simulation.model.drawn or (simulation.noisy and options.method == "euler")):
        count = 1
    if first + count > MAX_REPLICATES:
        raise InputError(f"--first-replicate: the run would pass the limit of {MAX_REPLICATES:,} replicates.")
    return range(first, first + count)


def _digest(model: Model) -> str:
    """Of the model's meaning: comments, the layout and where its data files lie do not count."""
    tables = dict(model.document.tables)
    tables["forcing"] = {name: {**entry, "file": None} for name, entry in tables.get("forcing", {}).items()}
    return hashlib.sha256(json.dumps(tables, sort_keys=True, default=str).encode()).hexdigest()


def _describe_source(model: Model, name: str, forced: Forced) -> dict[str, Any]:
    return {key: value for key, value in vars(model.forcing[name].file).items() if value} | {"file": forced.checksum}


def _parameters_set(model: Model, options: Options) -> dict[str, Any]:
    given = set(options.parameters or {})
    formulas = {name: entry.formulas[0] for name, entry in model.parameters.items() if given & {name, entry.family}}
    return {name: value.tree if isinstance(value.tree, float) else value.text for name, value in formulas.items()}


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any], ignored: tuple[str, ...] = ()) -> str:
    """In words, how `theirs` departs from `ours`; empty if it does not."""
    found = []
    for key in dict.fromkeys([*ours, *theirs]):
        here, there = ours.get(key), theirs.get(key)
        if key in ignored or here == there:
            continue
        if key == "forcing":
            names = [name for name in {**here, **there} if here.get(name) != there.get(name)]  # type: ignore
            found.append(f"the forcing ({', '.join(names)})")
        else:
            found.append("the model" if key == "model" else f"{key} ({there}, not {here})")
    return ", ".join(found)
