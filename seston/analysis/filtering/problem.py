"""The `Problem`: for each series, a simulation and the samples that it is set against."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from seston.analysis.filtering.ensemble import update_named
from seston.analysis.filtering.reading_options import digest_of, reading_options, remind_of_samples, remind_of_weather
from seston.analysis.filtering.sampling_times import SamplingTime, reset_times, sampling_times_of
from seston.analysis.filtering.selection import (
    later,
    read_samples_of_run,
    through_last_day,
    usable_samples,
    within_schedule,
)
from seston.analysis.variants import with_only
from seston.ensembles.planning.carrying import recorded_options
from seston.ensembles.planning.options import Length, Options
from seston.ensembles.planning.plan import Forecasting, Plan, make_plan
from seston.ensembles.planning.reminders import precedents_of, remind_of_update
from seston.ensembles.planning.rules import Fate, for_settings, is_given
from seston.ensembles.sweep import check_design, with_saved_let
from seston.errors import InputError
from seston.io.results.final_state import FinalState, read_final_state
from seston.io.tables.forcing import read_forcing
from seston.io.tables.samples import Data, Samples
from seston.io.tables.weather import Weather, weather_checksums, weather_files
from seston.messages import option
from seston.model.definition import Model
from seston.model.reading.build import build
from seston.model.reading.document import Document
from seston.model.times import as_fraction
from seston.stochastic.observing import argument_rows
from seston.stochastic.sampling.streams import stream_key
from seston.stochastic.simulation import Simulation


@dataclass(frozen=True, kw_only=True)
class Purpose:
    """What a command needs of its problem, beyond what the options of `run` say."""

    # Whether it tries many values of the parameters. Values under which the model fails then only lose.
    search: bool = False
    # The parameters that `fit` moves. The model then runs without any randomness.
    fitted: tuple[str, ...] = ()
    # How far a forecast runs on past the last sample, and its weather there. Only a forecast has outcomes and measures.
    horizon: Length | None = None
    weather: Weather | None = None
    # The command's `update`. Unless the user has given it, it gives way to one that the model carries.
    update: str | None = None
    # For the settings, by which a checkpoint is known: how the samples were read, and the names of added priors.
    data: Data = field(default_factory=lambda: Data(None))
    priors: list[str] | None = None


@dataclass(frozen=True)
class SampledSeries:
    """One jar or lake: the simulation that its filter advances, and its samples."""

    # The run as the options describe it, which is what a file records.
    plan: Plan
    # The plan's simulation, as the command's purpose needs it: for `fit`, without randomness and with more saved.
    simulation: Simulation
    samples: Samples
    sampling_times: list[SamplingTime]
    # By column of samples, its rows among the recorded quantities: an observation's arguments, or a state or a let.
    rows: Mapping[str, slice]


@dataclass(frozen=True)
class Problem:
    """A model with its samples. The series are independent, so their likelihoods multiply."""

    series: tuple[SampledSeries, ...]
    # The options that say how the samples and the weather were read, by keyword.
    reading: dict[str, Any]

    @property
    def update(self) -> str:
        """The name of the filter's update. It is empty if the command is left to choose."""
        return self.plan.settings.update or ""

    @property
    def plan(self) -> Plan:
        """The first series' plan, for what all series share, such as the model, the method and the settings."""
        return self.series[0].plan

    @property
    def sampling_times(self) -> list[SamplingTime]:
        """The sampling times of one series after another."""
        return [sampling_time for series in self.series for sampling_time in series.sampling_times]

    @property
    def samples(self) -> Samples:
        """The samples of one series after another."""
        return self.series[0].samples.with_rows(sample for series in self.series for sample in series.samples)

    @property
    def last_time(self) -> Fraction:
        return max(series.sampling_times[-1].time for series in self.series)

    @property
    def files(self) -> list[Path]:
        return [path for series in self.series for path in series.plan.files]

    def document_over(self, base: Model) -> Document:
        """Gives the model with the options applied, and with the measures and outcomes that a filter leaves out."""
        document = self.plan.simulation.model.document
        return replace(document, tables=base.document.tables | document.tables)


def read_problem(model: Model, options: Options, data: Data, purpose: Purpose) -> Problem:
    """Reads the samples, and builds the problem of all that can be used."""
    for name in model.calibration.doubts.keys() & purpose.fitted:  # A new fit ends the doubts of the last one.
        model = build(model.document.with_setting(("calibration", "doubts", name), None, option("fit")))
    earlier = None if options.earlier_result is None else read_final_state(options.earlier_result)
    samples = read_samples_of_run(model, options, data, earlier, implied=bool(purpose.fitted))
    if samples.has_stated_columns:
        samples = usable_samples(model, samples, options, earlier)
    return build_problem(model, options, samples, earlier, replace(purpose, data=data))


def build_problem(
    model: Model, options: Options, samples: Samples, earlier: FinalState | None, purpose: Purpose
) -> Problem:
    """Plans a run for each series. Samples from before the run only tell how often each observation is sampled."""
    if not (earlier or options.start or model.start):  # The samples may have chosen it.
        options = replace(options, start=samples.start)
    asked_update = purpose.update
    purpose = replace(purpose, update=_update_of(model, asked_update))
    series = []
    for rows in samples.by_series().values():
        series.append(_sampled_series(model, options, rows, earlier, purpose))
        # The likelihoods multiply only if the next series has random numbers of its own.
        options = replace(options, seed=stream_key(series[-1].simulation.seed, "series") % 2**63)
    problem = Problem(tuple(series), reading_options(purpose.data, purpose.weather))
    for precedent in precedents_of(model, earlier):
        remind_of_samples(precedent, model, options, purpose.data, earlier, of_fit=bool(purpose.fitted))
        if purpose.weather:
            remind_of_weather(precedent, problem.plan.simulation, purpose.weather)
    if earlier and not is_given(asked_update):
        remind_of_update(earlier, problem.update)
    return problem


def _update_of(model: Model, asked: str | None) -> str | None:
    """Gives the name of the update that the user asks for, or else the model carries, or else is the default."""
    carried = recorded_options(model, Fate.CARRIED).get("update")
    if is_given(asked) or carried is None:
        return None if asked is None else update_named(asked).name
    try:
        return update_named(carried).name
    except InputError as error:
        raise InputError(f"{model.document.place('calibration', 'options')}: {error.template}") from None


def _sampled_series(
    model: Model, options: Options, samples: Samples, earlier: FinalState | None, purpose: Purpose
) -> SampledSeries:
    """Plans one series. Samples of observations decide how long its run is, but implied ones do not."""
    stated = samples.has_stated_columns
    if stated:
        plan = _plan_past_samples(model, options, samples, earlier, purpose)
    else:
        plan = make_plan(model, through_last_day(options, samples, earlier), forecasting=Forecasting(earlier=earlier))
        samples = within_schedule(samples, plan.simulation.schedule)
    simulation = plan.simulation
    schedule = simulation.schedule
    # A trap was emptied even if its sample has no weight.
    resets = reset_times(simulation.model, schedule, sampling_times_of(samples, schedule)) if stated else {}
    samples = samples.with_rows(sample for sample in samples if sample.weight > 0)
    if not samples:
        raise InputError(f"{option('weights')}: every sample has a weight of zero, so none is left.")

    sampling_times = sampling_times_of(samples, schedule)
    if stated:
        simulation = replace(simulation, sample_times=resets, counted_from=sampling_times[-1].time)
    settings = replace(
        plan.settings,
        data={name: column.checksum for name, column in samples.columns.items()},
        samples=digest_of(samples),
        reading=for_settings(reading_options(purpose.data, purpose.weather)),
        update=None if purpose.fitted else purpose.update,
        fit=purpose.priors,
    )
    files = plan.files + samples.files
    if purpose.weather:
        settings = replace(settings, weather=weather_checksums(plan.forcing))
        files += weather_files(plan.forcing)
    plan = replace(plan, simulation=simulation, settings=settings, files=files)

    simulation, rows = _prepared(simulation, samples, purpose)
    within_run = [each for each in sampling_times if each.time >= schedule.origin]
    used = samples.with_rows(sample for each in within_run for sample in (*each.samples, *each.implied))
    return SampledSeries(plan, simulation, used, within_run, rows)


def _plan_past_samples(
    model: Model, options: Options, samples: Samples, earlier: FinalState | None, purpose: Purpose
) -> Plan:
    """Plans a run that ends at the last sample, or a forecast's horizon after it."""
    origin = earlier.time if earlier else Fraction(0)
    last = max(as_fraction(samples.rows[-1].time), origin)
    end = last if purpose.horizon is None else later(last, purpose.horizon, model.time_unit, samples.start, "horizon")
    # A run needs some length, even if all its samples are at its first instant.
    duration = end - origin if end > origin else Fraction(1)
    options = replace(options, end=None, duration=duration)  # type: ignore[arg-type]
    if purpose.horizon is not None:
        read = purpose.weather.read if purpose.weather else read_forcing
        return make_plan(model, options, forecasting=Forecasting(earlier=earlier, read_forcing=read, counted_from=last))
    document = model.document
    for section in ("measures", "outcomes"):
        if section in document.tables:
            document = document.with_setting((section,), None, option("data"))
    return make_plan(build(document), options, forecasting=Forecasting(earlier=earlier))


def _prepared(simulation: Simulation, samples: Samples, purpose: Purpose) -> tuple[Simulation, dict[str, slice]]:
    """Gives the simulation that a filter advances, and the rows in which it records what each column is set against."""
    if purpose.fitted:
        check_design(simulation.model, purpose.fitted, "fit")
        simulation = with_only(simulation, simulation.method, moving=purpose.fitted)
    model = simulation.model
    saved_as = {}
    for name, column in samples.columns.items():
        if column.implied and name in model.saved:
            saved_as[name] = name
        elif column.implied:
            model, saved_as[name] = with_saved_let(model, name, option("data"))
    rows = argument_rows(model)
    for name, saved in saved_as.items():
        row = list(model.saved).index(saved)
        rows[name] = slice(row, row + 1)
    prepared = replace(simulation, model=model, given=purpose.fitted, nan_on_failure=purpose.search)
    return prepared, {name: rows[name] for name in samples.columns}
