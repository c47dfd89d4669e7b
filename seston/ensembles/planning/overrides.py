"""Applies a run's options to its model, as if they had been written in the file."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from numbers import Real
from pathlib import Path
from typing import Any

from seston.ensembles.planning.options import Options
from seston.errors import InputError, suggest, warn
from seston.io.tables.reader import Reader
from seston.io.tables.sources import named_columns
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import Parameter
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Measured, subtrees
from seston.model.in_memory import FileOrData
from seston.model.reading.build import build
from seston.model.reading.dates import DateReader
from seston.model.reading.document import Document
from seston.model.reading.entries import SOURCE_KEYS
from seston.model.reading.indexing import Indexing, Member
from seston.model.switches import Switches
from seston.model.times import DAY, SECONDS, Months, elapsed_between, format_time, parse_date
from seston.model.units.checking import UnitChecker
from seston.model.values import finite_value
from seston.stochastic.method import Method
from seston.stochastic.methods import method_named

# A run that has no step of its own gets at least this many, if a condition varies in time.
STEPS_FOR_CONDITIONS = 10_000


def method_of(options: Options) -> Method:
    return method_named(options.method, normal_above=float(options.normal_above))


def apply_options(model: Model, options: Options, reader: Reader, origin: Fraction = Fraction(0)) -> Model:
    """Gives the model that the options make. `origin` is the time at which the run begins."""
    if options.start is not None:  # The dates among the options count from it.
        model = replace(model, start=parse_date(options.start, option("start")))
    numbers = _plain_numbers(model, options)
    other_values = {name: value for name, value in (options.parameters or {}).items() if name not in numbers}

    document = _with_times(model, options, origin)
    document = _with_parameters(model, document, other_values, options)
    document = _with_initial_states(model, document, options.initial_states or {})
    document = _with_totals(document, options.totals)
    document = _with_forcing(model, document, options, reader)
    changed = _with_numbers(build(document), numbers)

    has_step = model.step is not None or options.step is not None or options.tolerance
    if method_of(options).stepped and not has_step:
        return _with_step_for_conditions(changed)
    return changed


def _plain_numbers(model: Model, options: Options) -> dict[str, float]:
    """Picks the new values that only take the place of other numbers, for which the model need not be read again."""
    lengths = " ".join(str(length) for length in (options.step, options.duration, options.save_every))
    given_otherwise = {*(options.vary or ()), *(options.draw or ()), *model.calibration.doubts}
    numbers: dict[str, float] = {}
    for name, value in (options.parameters or {}).items():
        if not (isinstance(value, Real) and math.isfinite(value) and name in model.parameters):
            continue
        shapes_the_run = name in model.fixed or name in lengths
        if _is_plain_number(model.parameters[name]) and not shapes_the_run and name not in given_otherwise:
            numbers[name] = float(value)
    return numbers


def _is_plain_number(parameter: Parameter) -> bool:
    """Tells whether a parameter is neither drawn nor indexed, and its value has no names and no units in it."""
    value = parameter.value
    if value is None or parameter.distribution or parameter.over:
        return False
    return not value.names and "[" not in value.text


def _with_numbers(model: Model, numbers: Mapping[str, float]) -> Model:
    """Gives parameters new numbers, in the model and in its document, without building it again."""
    document = model.document
    parameters = dict(model.parameters)
    for name, number in numbers.items():
        place = option("parameters", name=name)
        document = document.with_setting(("parameters", name, "value"), number, place)
        parameters[name] = replace(parameters[name], value=parse(number, place))
    return replace(model, document=document, parameters=parameters)


def _with_step_for_conditions(model: Model) -> Model:
    """Shortens a step that was only taken from the saving interval, if a condition varies in time.

    A condition such as `x > t` can turn between two events, so the saving interval is no fit step for it.
    """
    if not (model.step and model.duration and Switches(model).varies_between_jumps(model.event_formulas)):
        return model
    unit = model.time_unit
    duration = model.duration.mean(unit) if isinstance(model.duration, Months) else model.duration
    # The new step must divide every saving interval, and a day divides every month.
    longest = Fraction(DAY, SECONDS[unit]) if isinstance(model.step, Months) else model.step
    step = longest / math.ceil(longest * STEPS_FOR_CONDITIONS / duration)
    document = model.document.with_setting(("step",), step, option("step"))
    document = document.with_setting(("save_every",), model.save_every or model.step, option("save_every"))
    return build(document)


def _sections_by_name(document: Document, *sections: str) -> dict[str, str]:
    """Gives the section that each entry stands in, for the entries of some sections."""
    return {name: section for section in sections for name in document.tables.get(section, {})}


def _with_initial_states(model: Model, document: Document, given: Mapping[str, Any]) -> Document:
    sections = _sections_by_name(document, "populations", "pools", "conveyors")
    for name, value in given.items():
        place = option("initial", name=name)
        family = str(name).partition("[")[0]
        if family not in sections:
            raise InputError(f"{place}: {model.name} has no state {family!r}. {suggest(family, sections)}")
        if family == name:
            # A value for all members takes the place of what the file says of single ones.
            for member, section in sections.items():
                if member.startswith(f"{name}[") and member not in given:
                    document = document.with_setting((section, member, "initial"), None, place)
        key = (sections[family], name.replace(" ", ""), "initial")
        document = document.with_setting(key, plain_value(value), place)
    return document


def plain_value(value: Any) -> Any:
    """Gives a number, or a list or a table of them, as a model file would hold it."""
    if isinstance(value, Mapping):
        return {key: plain_value(part) for key, part in value.items()}
    if isinstance(value, list):
        return [plain_value(part) for part in value]
    return _as_float(value)


def _as_float(value: Any) -> Any:
    """Makes any kind of number a float, and leaves anything else as it is."""
    return float(value) if isinstance(value, Real) else value


def _with_totals(document: Document, asked: Iterable[str] | bool | None) -> Document:
    sections = _sections_by_name(document, "transfers", "processes")
    known = [name for name in sections if "[" not in name]
    if asked is True:
        asked = "all"
    names = [asked] if isinstance(asked, str) else list(asked or ())
    if "all" in names and "all" not in known:
        names = known
    for name in names:
        if name not in known:
            hint = suggest(str(name), known)
            raise InputError(f"{option('totals')}: there is no process or transfer {name!r}. {hint}")
        document = document.with_setting((sections[name], name, "total"), True, option("totals", name))
    return document


def _with_times(model: Model, options: Options, origin: Fraction) -> Document:
    document = model.document
    for keyword in ("start", "duration", "step", "save_every", "order"):
        value = getattr(options, keyword)
        if value is not None:
            document = document.with_setting((keyword,), value, option(keyword))

    method = method_of(options)
    if not method.leaps and (options.order == 2 or options.tolerance):
        place = option("tolerance" if options.tolerance else "order")
        raise InputError(
            f"{place} is for poisson, normal and euler. "
            f"The {method.name} method does not hold its rates for a whole step. Leave it out."
        )
    if "step" not in document.tables and (options.tolerance or not method.needs_step(model)):
        document = document.with_setting(("step",), options.save_every or model.save_every or 1, option("save_every"))
    if options.end is not None:
        document = document.with_setting(("duration",), _duration_until_end(model, options, origin), option("end"))
    return document


def _duration_until_end(model: Model, options: Options, origin: Fraction) -> Fraction:
    start = model.start if options.start is None else parse_date(options.start, option("start"))
    if start is None:
        raise InputError(f"{option('end')}: needs a start date. Add {option('start')}.")
    duration = elapsed_between(start, parse_date(options.end, option("end")), model.time_unit) - origin
    if duration <= 0:
        begins = format_time(float(origin), model.time_unit, start)
        remedy = "That is where the earlier result ended." if origin else f"Change {option('start')} too."
        raise InputError(f"{option('end')}: {options.end} is not after the start, {begins}. {remedy}")
    return duration


def _with_parameters(model: Model, document: Document, values: Mapping[str, Any], options: Options) -> Document:
    """Sets these values, the first value of each parameter that is varied, and the distributions to draw from."""
    places: dict[str, str] = {}

    def claim(keyword: str, name: str) -> str:
        """Checks that an option may set a parameter, and that no other has. It gives the option's place."""
        place = option(keyword, name=name)
        check_parameter(model, name, place, one_run=keyword == "parameters", whole=keyword != "vary")
        if name in places:
            raise InputError(f"{place}: {places[name]} gives it a value too. Keep one.")
        places[name] = place
        return place

    for name, value in values.items():
        place = claim("parameters", name)
        if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
            value = [_as_float(part) for part in value]
        document = _without_calibrated_members(model, document, name, places, place)
        document = _with_value(document, name, _as_float(value), place)
    for name, given in (options.vary or {}).items():
        place = claim("vary", name)
        document = _with_value(document, name, varied_values(model, name, given)[0], place)
    for name, distribution in (options.draw or {}).items():
        place = claim("draw", name)
        document = _without_calibrated_members(model, document, name, places, place)
        document = document.with_setting(("parameters", name, "distribution"), distribution, place)
    return document


def _without_calibrated_members(
    model: Model, document: Document, family: str, given: Iterable[str], place: str
) -> Document:
    """Takes away what a calibration has written for single members, which would win over an option for all of them."""
    calibrated = model.drawn if model.calibration.command else model.inferred
    for name in calibrated:
        if name.startswith(f"{family}[") and name in document.tables["parameters"] and name not in given:
            document = document.with_setting(("parameters", name), {"value": None, "distribution": None}, place)
    return document


def _with_value(document: Document, name: str, value: object, place: str) -> Document:
    """Gives a parameter a value, in place of any distribution."""
    document = document.with_setting(("parameters", name, "distribution"), None, place)
    return document.with_setting(("parameters", name, "value"), value, place)


def check_parameter(model: Model, name: str, place: str, *, one_run: bool = False, whole: bool = False) -> None:
    """Checks that the option at `place` may set a parameter.

    With `one_run`, it gives the same value to all replicates and scenarios. With `whole`, it may name an indexed one.
    """
    if name in model.fixed and not one_run:
        raise InputError(
            f"{place}: {name!r} sets {model.fixed[name]}, so it takes one value in a run. Use {option('parameters')}."
        )
    members = [member for member, parameter in model.parameters.items() if parameter.family == name]
    # A run may add members, by changing a size, so `build` has the last word on them.
    if name in model.parameters or (whole and (members or "[" in name)):
        return
    if members:
        raise InputError(f"{place}: {name!r} is indexed. Name one member, as in {members[0]!r}.")
    hint = suggest(str(name), model.parameters)
    if name in model.states:
        hint = f"It is a state, and starts at {model.states[name].initial.text!r}: make that a parameter."
    raise InputError(f"{place}: {model.name} has no parameter {name!r}. {hint}")


def varied_values(model: Model, name: str, given: object) -> list[float]:
    """Reads the values over which a parameter is varied, in the parameter's units."""
    place = option("vary", name=name)
    if isinstance(given, str):
        given = given.split(",")
    items = given if isinstance(given, Iterable) else [given]
    values = [_varied_value(model, name, item, place) for item in items]
    if not values or len(set(values)) < len(values):
        raise InputError(f"{place}: give one or more values, each once.")
    return values


def _varied_value(model: Model, name: str, item: object, place: str) -> float:
    # A number may have units or be a date only in a scope, so it gets one that is empty.
    dates = DateReader(model.time_unit, model.start)
    expression = parse(_as_float(item), place, Member(Indexing({}, {}, {}, dates)))
    if faults := dates.missing_start or " ".join(dates.doubts):
        raise InputError(faults)
    if expression.names:
        raise InputError(f"{place}: {item!r} is not a number. Write it as {name}=0.5,1,2.")
    if any(isinstance(part, Measured) for part in subtrees(expression.tree)):
        checker = UnitChecker(model.time_unit, True, model.parameters)
        expression = checker.fitted(expression, checker.declared(name), f"{name!r} is in")
        if checker.problems:
            raise InputError(next(iter(checker.problems.values())))
    return finite_value(expression, {})


def _with_forcing(model: Model, document: Document, options: Options, reader: Reader) -> Document:
    """Sets the files of the forcings, and how they are to be read."""
    filters = options.forcing_where or {}
    supplied = named_columns(options.forcing, list(model.forcing), filters.values(), "forcing", reader)
    for name, (files, column) in supplied.items():
        document = _with_files(model, document, name, files, column)

    from_files = [name for name, forcing in model.forcing.items() if forcing.file or name in supplied]
    for keyword, key in (("forcing_units", "file_units"), ("forcing_where", "where")):
        for name, value in (getattr(options, keyword) or {}).items():
            _check_forcing(model, name, keyword)
            place = option(keyword, name=name)
            if name not in from_files:
                remedy = option("forcing", "FILE:COLUMN", name=name)
                raise InputError(f"{place}: no file gives {name!r}. Add {remedy}.")
            document = document.with_setting(("forcing", name, key), value, place)
    for keyword in ("time_column", "date_order"):
        if value := getattr(options, keyword):
            for name in from_files:
                document = document.with_setting(("forcing", name, keyword), value, option(keyword))
    if supplied:
        _warn_of_defaults(model, from_files)
    return document


def _check_forcing(model: Model, name: str, keyword: str) -> None:
    if name not in model.forcing:
        raise InputError(f"{option(keyword)}: {model.name} has no forcing {name!r}. {suggest(name, model.forcing)}")


def _with_files(model: Model, document: Document, name: str, files: list[FileOrData], column: str) -> Document:
    """Gives one forcing its files, and its column unless that is empty."""
    _check_forcing(model, name, "forcing")
    place = option("forcing", name=name)
    # What the model file said of its own data does not hold for another file.
    source = model.forcing[name].file
    if source and not _is_same_file(source.file, files[0]):
        for key in SOURCE_KEYS:
            document = document.with_setting(("forcing", name, key), None, place)
    written = [str(file) if isinstance(file, Path) else file for file in files]
    document = document.with_setting(("forcing", name, "file"), written, place)
    if column:
        document = document.with_setting(("forcing", name, "column"), column, place)
    return document


def _is_same_file(in_model: FileOrData, given: FileOrData) -> bool:
    """Tells whether an option gives the model's own file. Data is known by its name, which a model's text keeps."""
    return in_model == given.absolute() if isinstance(given, Path) else in_model.name == given.name


def _warn_of_defaults(model: Model, from_files: list[str]) -> None:
    """Warns of the forcings that no file gives. A default that is made of other forcings follows their data."""
    needed = [name for name, forcing in model.forcing.items() if not forcing.optional]
    at_default = [name for name in needed if model.sources([name]).isdisjoint(from_files)]
    if at_default:
        verb = "stays" if len(at_default) == 1 else "stay"
        warn(f"No file gives {', '.join(at_default)}, which {verb} at the model's default.")
