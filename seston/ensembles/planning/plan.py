"""From a model and its flags to a checked plan of a run."""

import hashlib
import json
import math
import secrets
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

from seston.ensembles.planning.advice import warn_of_settings
from seston.ensembles.planning.continuation import inherit_options, initial_state_from
from seston.ensembles.planning.options import DEFAULT_REPLICATES, MAX_REPLICATES, Options
from seston.ensembles.planning.overrides import apply_options, method_of, plain_value, varied_values
from seston.ensembles.planning.step_error import with_chosen_step
from seston.ensembles.planning.timing_advice import warn_of_timing
from seston.ensembles.planning.window_advice import warn_of_windows
from seston.errors import InputError, collect_warnings, suggest, warn
from seston.io.results.final_state import FinalState, read_final_state
from seston.io.tables.forcing import ForcingSeries, read_forcing
from seston.io.tables.reader import Reader, files_of
from seston.model.definition import Model, families, flat_name
from seston.model.reading.catalog import ModelSource, load
from seston.model.reading.checks import check_output_names
from seston.model.reading.later_labels import without_later_labels
from seston.model.schedule import Schedule, schedule_of
from seston.model.times import Months
from seston.model.values import check_values, constants, unit_problems
from seston.stochastic.sampling.streams import STREAM_VERSION
from seston.stochastic.simulation import Simulation

MAX_SCENARIOS = 100_000
# What the first release did, and did not record.
_UNRECORDED: dict[str, Any] = {"order": 1}
# The settings whose values are digests, which would tell a reader nothing.
_IN_WORDS = {"model": "the model"} | dict.fromkeys(("initial", "initial_checksum"), "the result that it starts from")


@dataclass(frozen=True)
class Plan:
    simulation: Simulation
    replicates: range
    # How many trajectories were asked for; None for all.
    keep: int | None
    varied: Mapping[str, list[float]]
    forcing: Mapping[str, ForcingSeries]
    # All that the run reads.
    files: list[Path]
    # All that decides the data, by which a checkpoint or a slice is known to belong to a run.
    settings: dict[str, Any]
    warnings: list[str]
    # Beside the progress bar.
    title: str
    quantiles: bool = True
    # The quantities whose trajectories are kept; None for all.
    save: tuple[str, ...] | None = None
    path_dtype: str = "f8"

    @property
    def grid(self) -> dict[str, int]:
        """The dimensions that the scenarios have in the output."""
        return {flat_name(name): len(values) for name, values in self.varied.items()}

    @property
    def kept(self) -> int:
        return len(self.replicates[: self.keep])

    @property
    def sketched(self) -> bool:
        """Whether the quantiles are gathered as the run goes, since the trajectories will not all be there."""
        return self.quantiles and (self.kept < len(self.replicates) or self.save is not None)

    @cached_property
    def path_rows(self) -> tuple[int, ...]:
        """Those of the model's outputs whose trajectories are kept."""
        outputs = self.simulation.model.outputs.values()
        return tuple(row for row, entry in enumerate(outputs) if self.save is None or entry.family in self.save)

    def with_simulation(self, simulation: Simulation, title: str, replicates: int | None = None) -> "Plan":
        """For a run beside this one, on the same random numbers. It has no trajectories and no quantiles."""
        return replace(
            self, simulation=simulation, title=title, replicates=self.replicates[:replicates], keep=0, quantiles=False
        )


def make_plan(
    source: ModelSource,
    options: Options,
    earlier: FinalState | None = None,
    read: Callable[[Model, Schedule, Reader], dict[str, ForcingSeries]] = read_forcing,
    counted_from: Fraction | None = None,
) -> Plan:
    """A forecast reads `options.initial` and the forcing in its own way, and counts from its last sample."""
    with collect_warnings() as warnings:
        base, reader, method = load(source), Reader(), method_of(options)
        if options.earlier_result is not None:
            earlier = earlier or read_final_state(options.earlier_result)
            options = inherit_options(earlier, base, options)
        origin, earlier_steps = (earlier.time, earlier.steps) if earlier else (Fraction(0), 0)
        model = apply_options(base, options, reader, origin)
        varied = {name: varied_values(model, name, values) for name, values in (options.vary or {}).items()}
        scenarios = _scenarios(model, varied)
        initial = initial_state_from(earlier, model, scenarios, options, method) if earlier else None
        schedule = schedule_of(model, origin, earlier_steps)
        for values in (constants(model, scenario) for scenario in scenarios if model.pulses):
            for pulse in model.pulses.values():  # Too many firings are refused at once.
                schedule.firings(pulse, values, origin, origin)
        forcing = read(model, schedule, reader)
        series = {name: forced.series for name, forced in forcing.items()}
        seed = secrets.randbelow(10**9) if options.seed is None else options.seed
        simulation = Simulation(model, schedule, series, method, seed, scenarios, initial, counted_from=counted_from)
        replicates = _replicates(simulation, options, earlier)
        if options.tolerance:
            simulation = with_chosen_step(simulation, float(options.tolerance), options.order)
            model, schedule = simulation.model, simulation.schedule
        for problem in unit_problems(model, scenarios if initial is None else ()):
            warn(problem)
        warn_of_timing(simulation)
        warn_of_settings(simulation)
        warn_of_windows(simulation)
    save = _chosen_quantities(model, options.save)
    settings = {
        "model": _digest(base),
        "forcing": {name: _describe_source(model, name, forced) for name, forced in forcing.items()},
        "seed": seed,
        "method": method.name,
        "normal_above": None,
        **asdict(method),
        "start": model.start and model.start.isoformat(),
        "duration": str(schedule.duration),
        "step": str(schedule.step),
        "order": simulation.order,
        **({"tolerance": options.tolerance} if options.tolerance else {}),
        "save_every": str(schedule.stride * schedule.step),
        **{key: str(length) for key, length in _calendar_lengths(model).items()},
        "parameters": _parameters_set(model, options),
        "draw": dict(options.draw or {}),
        "totals": sorted(
            {state.family.removesuffix("_total") for state in model.states.values() if state.role == "total"}
        ),
        "vary": [[name, values] for name, values in varied.items()],
        "replicates": len(replicates),
        "first_replicate": replicates.start,
        "keep": options.keep,
        **({"save": list(save)} if save else {}),
        **({"single_precision": True} if options.single_precision else {}),
        "stream_version": STREAM_VERSION,
        **(earlier.as_settings() if earlier else {}),
        **({"initial_states": plain_value(options.initial_states)} if options.initial_states else {}),
    }
    files = [
        *model.document.files,
        *(path for entry in model.forcing.values() if entry.file for path in files_of(entry.file)),
    ]
    files += [Path(options.initial)] if isinstance(options.initial, str | PathLike) else []
    title = f"{model.name} ({method.name})"
    plan = Plan(simulation, replicates, options.keep, varied, forcing, files, settings, warnings, title)
    return replace(plan, save=save, path_dtype="f4" if options.single_precision else "f8")


def _chosen_quantities(model: Model, given: Iterable[str] | None) -> tuple[str, ...] | None:
    """In the model's order, or None for all."""
    if given is None:
        return None
    known = list(families(model.outputs.values()))
    names = [name.strip() for each in ([given] if isinstance(given, str) else given) for name in str(each).split(",")]
    for name in (name for name in names or [""] if name not in known):
        raise InputError(f"--save: the model saves no quantity {name!r}. {suggest(name, known)}")
    return None if {*names} == {*known} else tuple(name for name in known if name in names)


def _calendar_lengths(model: Model) -> dict[str, Months]:
    """The settings' `step` and `save_every` are always numbers, so they are only rough for these."""
    lengths = {"calendar_step": model.step, "calendar_save_every": model.save_every}
    return {key: length for key, length in lengths.items() if isinstance(length, Months)}


def _scenarios(model: Model, varied: Mapping[str, list[float]]) -> list[dict[str, float]]:
    check_output_names(model, varied)
    if math.prod(map(len, varied.values())) > MAX_SCENARIOS:
        raise InputError(f"--vary: past the limit of {MAX_SCENARIOS:,} scenarios. Use --draw for wide ranges.")
    scenarios = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
    for scenario in scenarios:
        check_values(model, scenario)
    return scenarios


def _replicates(simulation: Simulation, options: Options, earlier: FinalState | None) -> range:
    """A run that goes on from an ensemble has, by default, the same replicates."""
    usual = earlier.replicates if earlier and len(earlier.replicates) > 1 else range(DEFAULT_REPLICATES)
    first = usual.start if options.first_replicate is None else options.first_replicate
    count = options.replicates or len(usual)
    if not (simulation.replicates_differ or (simulation.model.observations and options.replicates)):
        count = 1
    if first + count > MAX_REPLICATES:
        raise InputError(f"--first-replicate: the run would pass the limit of {MAX_REPLICATES:,} replicates.")
    return range(first, first + count)


def _digest(model: Model) -> str:
    """Of the model's meaning: comments, the layout and where its data files lie do not count."""
    tables = without_later_labels(model.document)
    tables["forcing"] = {name: {**entry, "file": None} for name, entry in tables.get("forcing", {}).items()}
    return hashlib.sha256(json.dumps(tables, sort_keys=True, default=str).encode()).hexdigest()


def _describe_source(model: Model, name: str, forced: ForcingSeries) -> dict[str, Any]:
    return {key: value for key, value in vars(model.forcing[name].file).items() if value and key != "more_files"} | {
        "file": forced.checksum
    }


def _parameters_set(model: Model, options: Options) -> dict[str, Any]:
    given = set(options.parameters or {})
    formulas = {name: entry.formulas[0] for name, entry in model.parameters.items() if given & {name, entry.family}}
    return {name: value.tree if isinstance(value.tree, float) else value.text for name, value in formulas.items()}


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any], ignored: tuple[str, ...] = ()) -> str:
    """In words, how `theirs` departs from `ours`; empty if it does not."""
    found, ours, theirs = [], _UNRECORDED | dict(ours), _UNRECORDED | dict(theirs)
    for key in dict.fromkeys([*ours, *theirs]):
        here, there = ours.get(key), theirs.get(key)
        if key in ignored or here == there:
            continue
        if key == "forcing":
            names = [name for name in {**here, **there} if here.get(name) != there.get(name)]  # type: ignore
            found.append(f"the forcing ({', '.join(names)})")
        else:
            found.append(_IN_WORDS.get(key, f"{key} ({there}, not {here})"))
    return ", ".join(dict.fromkeys(found))
