"""Writes down the settings of a planned run, by which its checkpoints and its slices are known."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from seston.ensembles.planning.options import Options
from seston.ensembles.planning.overrides import plain_value
from seston.io.results.final_state import FinalState
from seston.io.results.settings import Settings
from seston.io.results.upgrades import tables_as_first_released
from seston.io.tables.forcing import ForcingSeries
from seston.model.definition import Model
from seston.model.tabulated import as_drawn
from seston.model.times import Months
from seston.stochastic.sampling.streams import STREAM_VERSION
from seston.stochastic.simulation import Simulation


def settings_of(
    base: Model,
    options: Options,
    simulation: Simulation,
    forcing: Mapping[str, ForcingSeries],
    varied: Mapping[str, list[float]],
    replicates: range,
    save: Sequence[str] | None,
    earlier: FinalState | None,
) -> Settings:
    """Gives all that decides a run's data. `base` is the model before the options were applied."""
    model = simulation.model
    schedule = simulation.schedule
    totals = {state.family.removesuffix("_total") for state in model.states.values() if state.role == "total"}
    return Settings(
        model=_digest(base),
        forcing={name: _describe_source(model, name, series) for name, series in forcing.items()},
        seed=simulation.seed,
        method=simulation.method.name,
        **asdict(simulation.method),
        start=model.start.isoformat() if model.start else None,
        duration=schedule.duration,
        step=schedule.step,
        order=simulation.order,
        tolerance=float(options.tolerance) if options.tolerance else None,
        save_every=schedule.stride * schedule.step,
        calendar_step=_calendar_length(model.step),
        calendar_save_every=_calendar_length(model.save_every),
        parameters=_parameters_set(model, options),
        draw=as_drawn(dict(options.draw or {})),
        totals=sorted(totals),
        vary=varied,
        replicates=len(replicates),
        first_replicate=replicates.start,
        keep=options.keep,
        save=None if save is None else list(save),
        single_precision=bool(options.single_precision),
        stream_version=STREAM_VERSION,
        initial=earlier.run if earlier else None,
        initial_checksum=earlier.checksum if earlier else None,
        initial_states=plain_value(options.initial_states) if options.initial_states else None,
    )


def _digest(model: Model) -> str:
    """Gives a digest of the model's meaning. Comments, the layout and where its data files lie do not count."""
    tables = as_drawn(tables_as_first_released(model.document))
    tables.pop("highlight", None)  # It changes no data.
    tables.pop("ode_negative_rates", None)  # It only lets a run go on that would have been refused.
    tables["forcing"] = {name: {**entry, "file": None} for name, entry in tables.get("forcing", {}).items()}
    return hashlib.sha256(json.dumps(tables, sort_keys=True, default=str).encode()).hexdigest()


def _describe_source(model: Model, name: str, series: ForcingSeries) -> dict[str, Any]:
    """Says how a forcing was read. The checksum of its files stands in place of their paths."""
    source = vars(model.forcing[name].file) | {"file": series.checksum}
    return {key: value for key, value in source.items() if value and key != "more_files"}


def _calendar_length(length: object) -> str | None:
    return str(length) if isinstance(length, Months) else None


def _parameters_set(model: Model, options: Options) -> dict[str, float | str]:
    """Gives the number or the formula of each parameter that the options set, alone or with its family."""
    given = set(options.parameters or {})
    values: dict[str, float | str] = {}
    for name, parameter in model.parameters.items():
        if name in given or parameter.family in given:
            formula = parameter.formulas[0]
            values[name] = formula.tree if isinstance(formula.tree, float) else formula.text
    return values
