"""Names the options that an earlier command had, and that this one has left out."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from seston.ensembles.planning.carrying import calibration_method, leaves_out_randomness, recorded_options
from seston.ensembles.planning.options import FLAGS, Options
from seston.ensembles.planning.rules import RULES, Fate, is_given
from seston.errors import InputError, silenced, warn
from seston.io.results.final_state import FinalState
from seston.io.results.settings import Settings
from seston.io.tables.forcing import read_series
from seston.io.tables.reader import Reader
from seston.messages import option, worded
from seston.model.definition import Model
from seston.model.entries import Forcing
from seston.model.times import format_duration
from seston.stochastic.methods import METHODS
from seston.stochastic.simulation import Simulation

logger = logging.getLogger("seston")
# The options that say how a forcing is read, each with its field in a `Source`.
_SOURCE_FIELDS = {
    "forcing_units": "file_units",
    "forcing_where": "where",
    "time_column": "time_column",
    "date_order": "date_order",
}


class Precedent(NamedTuple):
    """An earlier command that this one builds on."""

    # The words that open a warning, as in "spring.nc was run".
    opening: str
    # Those of its options that the rule wants named.
    options: Mapping[str, Any]
    # By forcing, the fields of its `Source`.
    sources: Mapping[str, Mapping[str, Any]]

    def remind(self, references: Iterable[str], consequence: str = "") -> None:
        """Warns that these options were left out, if there are any."""
        listed = " and ".join(references)
        if listed:
            warn(
                f"{self.opening} with {listed}, which this command leaves out{consequence}. "
                "Give the same again, or say what to use instead."
            )

    def remind_of_reading(self, keyword: str, given: Any, subject: str, read: Callable[[Any], object]) -> None:
        """Names an option for reading files, if the present files would be read differently with it.

        `read` gives what is read when the option has some value. An option that is a dictionary is tried by entry.
        """
        recorded = self.options.get(keyword)
        trials = {}
        if isinstance(recorded, Mapping):
            given = dict(given or {})
            for name, value in recorded.items():
                if name not in given:
                    trials[option(keyword, value, name=name)] = given | {name: value}
        elif recorded and not given:
            trials[option(keyword, recorded)] = recorded
        changing = [reference for reference, value in trials.items() if _reads_differently(read, given, value)]
        self.remind(changing, f", so it reads {subject} differently")


def _reads_differently(read: Callable[[Any], object], present: Any, tried: Any) -> bool:
    with silenced():
        try:
            return read(tried) != read(present)
        except InputError:  # The option belongs to files of another kind.
            return False


def precedents_of(model: Model, earlier: FinalState | None) -> list[Precedent]:
    """Lists the calibration of the model, and the result that is gone on from."""
    precedents = [_of_calibration(model)] if model.calibration.command else []
    return [*precedents, _of_result(earlier)] if earlier else precedents


def _of_calibration(model: Model) -> Precedent:
    opening = f"{model.calibration.place}: the model was calibrated"
    sources = {name: vars(forcing.file) for name, forcing in model.forcing.items() if forcing.file}
    return Precedent(opening, recorded_options(model, Fate.NAMED), sources)


def _of_result(earlier: FinalState) -> Precedent:
    recorded = earlier.settings.reading or {}
    named = [name for name, rule in RULES.items() if rule.after_initial is Fate.NAMED]
    options = {name: recorded[name] for name in named if name in recorded}
    return Precedent(f"{earlier.label} was run", options, earlier.settings.forcing)


def remind_of_calibration(simulation: Simulation, options: Options) -> None:
    """Warns of the doubts of a model's calibration, and of what this run does not take over from it."""
    model = simulation.model
    calibration = model.calibration
    calibration.tell_of_doubts()
    if calibration.duration_of_samples:
        warn(
            f"{calibration.place}: the model has no `duration` of its own, so the run is only as long as the samples "
            f"were, {format_duration(simulation.schedule.duration, model.time_unit)}. Give {option('duration')}."
        )
    if not calibration.command:
        return
    if "initial" in calibration.options and options.initial is None:
        reference = option("initial", calibration.options["initial"])
        _of_calibration(model).remind([reference], ", so it starts from the model's own initial state")
    keeps_step_error = simulation.method.stepped and simulation.method.needs_step(model)
    if "tolerance" in calibration.options and keeps_step_error and not simulation.method.leaps and options.step is None:
        warn(
            f"{calibration.place}: the model was calibrated with a {option('tolerance')}, which the "
            f"{simulation.method.name} method cannot use. Its deterministic processes and its forcing still move once "
            f"a step, so give a short {option('step')}."
        )
    method = calibration_method(model)
    has_chosen = any(map(is_given, (options.method, options.step, options.order, options.tolerance)))
    if simulation.method.leaps and not method.leaps and not has_chosen:
        warn(
            f"{calibration.place}: the model was calibrated with {option('method', method.name)}, which has no error "
            f"of the step. This run uses {simulation.method.name}, with a step of "
            f"{format_duration(simulation.schedule.step, model.time_unit)}, so it may not match the samples. "
            f"Add {option('tolerance', '1%')}, or choose the {option('method')} or the {option('step')}."
        )


def remind_of_solving(earlier: FinalState, base: Model, simulation: Simulation, now: Settings, given: Options) -> None:
    """Names the method and the accuracy with which an earlier result was made. `given` has only the user's options."""
    then = earlier.settings
    values: dict[str, Any] = {}
    if not is_given(given.method) and _misses_method(earlier, simulation):
        values["method"] = then.method
    approximates = now.normal_above is not None or "method" in values
    threshold = given.normal_above if now.normal_above is None else now.normal_above
    if approximates and not is_given(given.normal_above) and then.normal_above not in (None, threshold):
        values["normal_above"] = f"{then.normal_above:.15g}"
    if now.tolerance is None or (given.tolerance is None and then.tolerance is not None):
        values |= _missed_accuracy(then, base, simulation, now, given)
    _of_result(earlier).remind(option(keyword, value) for keyword, value in values.items())


def _misses_method(earlier: FinalState, simulation: Simulation) -> bool:
    """Tells whether the earlier method should be named. Each command decides for itself whether it is random."""
    now = simulation.method
    then = METHODS.get(earlier.settings.method)
    if then is None:  # It is a method of a later Seston.
        return True
    if then.random == now.random:
        return not isinstance(now, then)
    if then.random:
        return False
    if leaves_out_randomness(then(), simulation.model):
        # A deterministic spin-up is the usual way to start an ensemble.
        used = option("method", then.name)
        logger.info(worded(f"{earlier.label} was run with {used}. This run is random, under {now.name}."))
        return False
    return then.leaps != now.leaps


def _missed_accuracy(
    then: Settings, base: Model, simulation: Simulation, now: Settings, given: Options
) -> dict[str, Any]:
    """Gives the tolerance, or the step and the order, that the earlier run had and this one lacks."""
    method = simulation.method
    earlier_method = METHODS.get(then.method, method)
    if then.tolerance is not None:
        is_missed = method.leaps and given.step is None and then.tolerance != now.tolerance
        return {"tolerance": f"{100 * then.tolerance:g}%"} if is_missed else {}
    # Another model may have a step and an order of its own. They are then named only if they are less accurate.
    is_same_model = then.model == now.model
    misses_step = then.step < now.step or (then.step > now.step and is_same_model)
    misses_order = then.order > now.order or (then.order < now.order and is_same_model)
    values: dict[str, Any] = {}
    if misses_step and given.step is None and base.step is not None and method.stepped and earlier_method.stepped:
        values["step"] = then.calendar_step or _written(then.step)
    if misses_order and given.order is None and method.leaps and earlier_method.leaps:
        values["order"] = then.order
    return values


def _written(length: Fraction) -> str:
    """Writes a length of time as an option takes it, without rounding."""
    decimal = f"{float(length):.10g}"
    return decimal if Fraction(decimal) == length else str(length)


def remind_of_update(earlier: FinalState, update: str) -> None:
    """Names the update of an earlier forecast, if a command that is given none has another."""
    then = earlier.settings.update
    if then and update and then != update:
        _of_result(earlier).remind([option("update", then)])


def remind_of_forcing(precedent: Precedent, model: Model, reader: Reader) -> None:
    """Names the options with which the earlier command read its forcing, if they bear on the present files."""
    for name, earlier_source in precedent.sources.items():
        forcing = model.forcing.get(name)
        if not (forcing and forcing.file):
            continue
        references = []
        for keyword, field in _SOURCE_FIELDS.items():
            value = earlier_source.get(field)
            is_left_out = value and not getattr(forcing.file, field)
            if is_left_out and _reads_differently(partial(_read_with, model, forcing, reader), {}, {field: value}):
                references.append(option(keyword, value, name=name if FLAGS[keyword].is_dictionary else None))
        precedent.remind(references, f", so it reads the forcing {name!r} differently")


def _read_with(model: Model, forcing: Forcing, reader: Reader, changes: Mapping[str, Any]) -> tuple[bytes, bytes]:
    """Reads the times and the values of a forcing, with some fields of its source changed."""
    assert forcing.file
    reading = read_series(model, replace(forcing, file=replace(forcing.file, **changes)), reader)
    return reading.elapsed(model.time_unit, model.start, model.utc_offset).tobytes(), reading.values.tobytes()
