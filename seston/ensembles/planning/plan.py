"""From a model and its options to a checked plan of a run."""

import math
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from os import PathLike
from pathlib import Path

from seston.ensembles.planning.advice import warn_of_settings
from seston.ensembles.planning.carrying import with_carried_options
from seston.ensembles.planning.continuation import inherit_options, initial_state_from, warn_of_start
from seston.ensembles.planning.options import DEFAULT_REPLICATES, MAX_REPLICATES, Options
from seston.ensembles.planning.overrides import apply_options, method_of, varied_values
from seston.ensembles.planning.pilots import Pilots, in_parts, with_order
from seston.ensembles.planning.recording import settings_of
from seston.ensembles.planning.reminders import (
    precedents_of,
    remind_of_calibration,
    remind_of_forcing,
    remind_of_solving,
)
from seston.ensembles.planning.step_choice import with_chosen_step
from seston.ensembles.planning.step_error import Judgement
from seston.ensembles.planning.timing_advice import warn_of_timing
from seston.ensembles.planning.window_advice import warn_of_windows
from seston.ensembles.scheduling.threads import Threads
from seston.errors import InputError, suggest, warn
from seston.io.results.final_state import FinalState, read_final_state
from seston.io.results.output import earlier_settings
from seston.io.results.settings import Settings
from seston.io.tables.forcing import ForcingSeries, read_forcing
from seston.io.tables.reader import Reader, files_of
from seston.io.tables.weather import weather_members
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import families, flat_name
from seston.model.reading.catalog import ModelSource, load
from seston.model.reading.checks import check_output_names
from seston.model.schedule import Schedule, schedule_of
from seston.model.values import check_values, constants, unit_problems
from seston.stochastic.simulation import Simulation

MAX_SCENARIOS = 100_000
# A seed that Seston draws is below this, so that it is easy to type again.
DRAWN_SEED_LIMIT = 10**9

ForcingReader = Callable[[Model, Schedule, Reader], dict[str, ForcingSeries]]


@dataclass(frozen=True)
class Plan:
    """A simulation, with the replicates to run and what to keep of them."""

    simulation: Simulation
    replicates: range
    # How many trajectories were asked for; None for all.
    keep: int | None
    varied: Mapping[str, list[float]]
    forcing: Mapping[str, ForcingSeries]
    # All files that the run reads.
    files: list[Path]
    settings: Settings
    # The words beside the progress bar.
    title: str
    # Whether the result gets the quantiles of all replicates.
    quantiles: bool = True
    # The quantities whose trajectories are kept; None for all.
    save: tuple[str, ...] | None = None
    path_dtype: str = "f8"
    # The errors that are left, if the step was chosen for a tolerance.
    judgement: Judgement | None = None

    @property
    def grid(self) -> dict[str, int]:
        """The dimensions that the scenarios have in the output."""
        return {flat_name(name): len(values) for name, values in self.varied.items()}

    @property
    def kept(self) -> int:
        """The number of trajectories that are kept."""
        return len(self.replicates[: self.keep])

    @property
    def sketched(self) -> bool:
        """Whether the quantiles are gathered as the run goes, since the trajectories will not all be there."""
        return self.quantiles and (self.kept < len(self.replicates) or self.save is not None)

    @cached_property
    def path_rows(self) -> tuple[int, ...]:
        """The rows of those of the model's outputs whose trajectories are kept."""
        outputs = self.simulation.model.outputs.values()
        return tuple(row for row, entry in enumerate(outputs) if self.save is None or entry.family in self.save)

    def with_simulation(self, simulation: Simulation, title: str, replicates: int | None = None) -> "Plan":
        """Plans a run beside this one, on the same random numbers. It has no trajectories and no quantiles."""
        return replace(
            self, simulation=simulation, title=title, replicates=self.replicates[:replicates], keep=0, quantiles=False
        )


@dataclass(frozen=True, kw_only=True)
class Forecasting:
    """The ways in which the planning of a run through samples departs from that of a plain run."""

    # The state to go on from, in place of the one with which the result in `Options.initial` ended.
    earlier: FinalState | None = None
    # A forecast joins the weather of the days ahead to the forcing.
    read_forcing: ForcingReader = read_forcing
    # From when measures and the windows of outcomes count, if that is not the run's first instant.
    counted_from: Fraction | None = None


def make_plan(source: ModelSource, options: Options, *, forecasting: Forecasting | None = None) -> Plan:
    """Applies the options to a model, reads its forcing and any earlier result, and checks it all."""
    forecasting = forecasting or Forecasting()
    base = load(source)
    given = options
    options = with_carried_options(base, given)
    method = method_of(options)
    earlier = forecasting.earlier
    if options.earlier_result is not None:
        earlier = earlier or read_final_state(options.earlier_result)
        options = inherit_options(earlier, base, options)
    origin = earlier.time if earlier else Fraction(0)

    reader = Reader()
    model = apply_options(base, options, reader, origin)
    varied = {name: varied_values(model, name, values) for name, values in (options.vary or {}).items()}
    scenarios = _scenarios(model, varied)
    initial = initial_state_from(earlier, model, scenarios, options, method) if earlier else None
    schedule = schedule_of(model, origin, earlier.steps if earlier else 0)
    _check_firings(model, schedule, scenarios)
    forcing = forecasting.read_forcing(model, schedule, reader)

    series = {name: forcing_series.series for name, forcing_series in forcing.items()}
    seed = secrets.randbelow(DRAWN_SEED_LIMIT) if options.seed is None else options.seed
    simulation = Simulation(
        model, schedule, series, method, seed, scenarios, initial, counted_from=forecasting.counted_from
    )
    replicates = _replicates(simulation, options, earlier)
    judgement = None
    if options.tolerance:
        simulation, judgement = _for_tolerance(simulation, forcing, float(options.tolerance), options)
    _give_advice(simulation)

    save = _chosen_quantities(model, options.save)
    settings = settings_of(base, options, simulation, forcing, varied, replicates, save, earlier)
    remind_of_calibration(simulation, given)
    for precedent in precedents_of(base, earlier):
        remind_of_forcing(precedent, model, reader)
    if earlier:
        remind_of_solving(earlier, base, simulation, settings, given)
        warn_of_start(earlier, base, settings, given)
    return Plan(
        simulation=simulation,
        replicates=replicates,
        keep=options.keep,
        varied=varied,
        forcing=forcing,
        files=_input_files(model, options),
        settings=settings,
        title=f"{model.name} ({method.name})",
        save=save,
        path_dtype="f4" if options.single_precision else "f8",
        judgement=judgement,
    )


def _for_tolerance(
    simulation: Simulation, forcing: Mapping[str, ForcingSeries], tolerance: float, options: Options
) -> tuple[Simulation, Judgement | None]:
    """Chooses the step. Work that is resumed keeps its own, since an earlier release may have chosen another."""
    begun = earlier_settings(options.output) if options.resume and options.output is not None else None
    if begun and begun.tolerance == tolerance and options.order in (None, begun.order):
        parts = simulation.schedule.step / begun.step
        if parts.denominator == 1:
            return in_parts(with_order(simulation, begun.order), int(parts)), None
    with Threads(options.workers) as threads:
        return with_chosen_step(Pilots(simulation, threads, weather=weather_members(forcing)), tolerance, options.order)


def _scenarios(model: Model, varied: Mapping[str, list[float]]) -> list[dict[str, float]]:
    """Gives each combination of the varied values, and checks the model under it."""
    check_output_names(model, varied)
    if math.prod(map(len, varied.values())) > MAX_SCENARIOS:
        raise InputError(
            f"{option('vary')}: past the limit of {MAX_SCENARIOS:,} scenarios. Use {option('draw')} for wide ranges."
        )
    scenarios = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
    for scenario in scenarios:
        check_values(model, scenario)
    return scenarios


def _check_firings(model: Model, schedule: Schedule, scenarios: Sequence[Mapping[str, float]]) -> None:
    """Refuses a pulse with too many firings now, and not once the run has begun."""
    if not model.pulses:
        return
    for scenario in scenarios:
        values = constants(model, scenario)
        for pulse in model.pulses.values():
            schedule.firings(pulse, values, schedule.origin, schedule.origin)


def _replicates(simulation: Simulation, options: Options, earlier: FinalState | None) -> range:
    """Gives the indices of the replicates. A run that goes on from an ensemble has, by default, the same ones."""
    usual = earlier.replicates if earlier and len(earlier.replicates) > 1 else range(DEFAULT_REPLICATES)
    first = usual.start if options.first_replicate is None else options.first_replicate
    count = options.replicates or len(usual)
    # Simulated samples differ even where the states do not.
    wants_samples = simulation.model.observations and options.replicates
    if not (simulation.replicates_differ or wants_samples):
        count = 1
    if first + count > MAX_REPLICATES:
        raise InputError(f"{option('first_replicate')}: the run would pass the limit of {MAX_REPLICATES:,} replicates.")
    return range(first, first + count)


def _give_advice(simulation: Simulation) -> None:
    """Warns of all that may make the run's result misleading."""
    # The model's own initial values are checked only if the run starts from them.
    starting_scenarios = simulation.scenarios if simulation.initial is None else ()
    for problem in unit_problems(simulation.model, starting_scenarios):
        warn(problem)
    warn_of_timing(simulation)
    warn_of_settings(simulation)
    warn_of_windows(simulation)


def _chosen_quantities(model: Model, given: Iterable[str] | None) -> tuple[str, ...] | None:
    """Gives the quantities whose trajectories are kept, in the model's order, or None for all."""
    if given is None:
        return None
    known = list(families(model.outputs.values()))
    listed = given if isinstance(given, str) else ",".join(map(str, given))
    names = [name.strip() for name in listed.split(",")]
    for name in names:
        if name not in known:
            raise InputError(f"{option('save')}: the model saves no quantity {name!r}. {suggest(name, known)}")
    if set(names) == set(known):
        return None
    return tuple(name for name in known if name in names)


def _input_files(model: Model, options: Options) -> list[Path]:
    files = list(model.document.files)
    for forcing in model.forcing.values():
        if forcing.file:
            files += files_of(forcing.file)
    if isinstance(options.initial, str | PathLike):
        files.append(Path(options.initial))
    return files
