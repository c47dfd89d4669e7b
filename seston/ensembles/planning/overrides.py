"""Applies a run's flags to its model, as if they had been written in the file."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from numbers import Real
from typing import Any

from seston.ensembles.planning.options import Options
from seston.errors import InputError, suggest, warn
from seston.io.tables.reader import Reader
from seston.io.tables.sources import named_columns
from seston.messages import option
from seston.model.definition import Model
from seston.model.expressions.parser import parse
from seston.model.reading.build import build
from seston.model.reading.document import Document
from seston.model.reading.entries import SOURCE_KEYS
from seston.model.reading.indexing import Indexing, Member
from seston.model.switches import Switches
from seston.model.times import DAY, SECONDS, Months, elapsed_between, format_time, parse_date
from seston.model.units.checking import UnitChecker
from seston.model.values import finite_value
from seston.stochastic.methods import method_named
from seston.stochastic.methods.base import Method

STEPS_FOR_CONDITIONS = 10_000


def method_of(options: Options) -> Method:
    return method_named(options.method, normal_above=float(options.normal_above))


def apply_options(model: Model, options: Options, reader: Reader, origin: Fraction = Fraction(0)) -> Model:
    """`origin` is the time at which the run begins."""
    document = _with_times(model, options, origin)
    numbers = _plain_numbers(model, options)
    others = {name: value for name, value in (options.parameters or {}).items() if name not in numbers}
    document = _with_parameters(model, document, replace(options, parameters=others))
    document = _with_initial_states(model, document, options.initial_states or {})
    built = build(_with_forcing(model, _with_totals(document, options.totals), options, reader))
    built = _with_numbers(built, numbers)
    if model.step is None and options.step is None and method_of(options).stepped and not options.tolerance:
        return _with_step_for_conditions(built)
    return built


def _plain_numbers(model: Model, options: Options) -> dict[str, float]:
    """The new values that only take the place of other numbers, so that the model need not be read again for them."""
    lengths = " ".join(str(length) for length in (options.step, options.duration, options.save_every))
    return {
        name: float(value)
        for name, value in (options.parameters or {}).items()
        if isinstance(value, Real) and math.isfinite(value) and name in model.parameters
        if not ("[" in name or model.uses[name] or model.parameters[name].distribution)
        if not (name in model.fixed or name in lengths or "[" in model.parameters[name].formulas[0].text)
        if name not in {*(options.vary or ()), *(options.draw or ())}
    }


def _with_numbers(model: Model, numbers: Mapping[str, float]) -> Model:
    document, parameters = model.document, dict(model.parameters)
    for name, number in numbers.items():
        document = document.with_setting(key := ("parameters", name, "value"), number, f"--set {name}")
        parameters[name] = replace(parameters[name], value=parse(number, document.place(*key)))
    return replace(model, document=document, parameters=parameters)


def _with_step_for_conditions(model: Model) -> Model:
    """A condition such as `x > t` can turn between two events, so the saving interval is no fit step for it."""
    if not (model.step and model.duration and Switches(model).varies_between_jumps(model.event_formulas)):
        return model
    unit, day = model.time_unit, Fraction(DAY, SECONDS[model.time_unit])
    duration = model.duration.mean(unit) if isinstance(model.duration, Months) else model.duration
    coarse = day if isinstance(model.step, Months) else model.step
    step = coarse / math.ceil(coarse * STEPS_FOR_CONDITIONS / duration)
    document = model.document.with_setting(("step",), step, "--step")
    return build(document.with_setting(("save_every",), model.save_every or model.step, "--save-every"))


def _with_initial_states(model: Model, document: Document, given: Mapping[str, Any]) -> Document:
    sections = {name: kind for kind in ("populations", "pools", "conveyors") for name in document.tables.get(kind, {})}
    for name, value in given.items():
        if (family := str(name).partition("[")[0]) not in sections:
            raise InputError(f"--initial {name}: {model.name} has no state {family!r}. {suggest(family, sections)}")
        if family == name:  # A value for all members takes the place of what the file says of single ones.
            for member in (key for key in sections if key.startswith(f"{name}[") and key not in given):
                document = document.with_setting((sections[member], member, "initial"), None, f"--initial {name}")
        key = (sections[family], name.replace(" ", ""), "initial")
        document = document.with_setting(key, plain_value(value), f"--initial {name}")
    return document


def plain_value(value: Any) -> Any:
    """A number, a list or a table of them, as a model file would hold it."""
    if isinstance(value, Mapping):
        return {key: plain_value(part) for key, part in value.items()}
    if isinstance(value, list):
        return [plain_value(part) for part in value]
    return float(value) if isinstance(value, Real) else value


def _with_totals(document: Document, asked: Iterable[str] | bool | None) -> Document:
    sections = {name: kind for kind in ("transfers", "processes") for name in document.tables.get(kind, {})}
    known = [name for name in sections if "[" not in name]
    names = ["all"] if asked is True else [asked] if isinstance(asked, str) else list(asked or ())
    for name in known if "all" in names and "all" not in known else names:
        if name not in known:
            raise InputError(f"--total: there is no process or transfer {name!r}. {suggest(str(name), known)}")
        document = document.with_setting((sections[name], name, "total"), True, f"--total {name}")
    return document


def _with_times(model: Model, options: Options, origin: Fraction) -> Document:
    document = model.document
    for key in ("start", "duration", "step", "save_every", "order"):
        if (value := getattr(options, key)) is not None:
            document = document.with_setting((key,), value, option(key))
    if not (method := method_of(options)).leaps and (options.order == 2 or options.tolerance):
        flag = "--tolerance" if options.tolerance else "--order"
        raise InputError(
            f"{flag} is for poisson, normal and euler. The {method.name} method has no error of the step. Leave it out."
        )
    if "step" not in document.tables and (options.tolerance or not method.needs_step(model)):
        document = document.with_setting(("step",), options.save_every or model.save_every or 1, "--save-every")
    if options.end is not None:
        start = model.start if options.start is None else parse_date(options.start, "--start")
        if start is None:
            raise InputError("--end: needs a start date. Add --start.")
        if (duration := elapsed_between(start, parse_date(options.end, "--end"), model.time_unit) - origin) <= 0:
            begins = format_time(float(origin), model.time_unit, start)
            remedy = "That is where the earlier result ended." if origin else "Change --start too."
            raise InputError(f"--end: {options.end} is not after the start, {begins}. {remedy}")
        document = document.with_setting(("duration",), duration, "--end")
    return document


def _with_parameters(model: Model, document: Document, options: Options) -> Document:
    given: dict[str, str] = {}
    for keyword in ("parameters", "vary", "draw"):
        for name, value in (getattr(options, keyword) or {}).items():
            flag = option(keyword, name=name)
            check_parameter(model, name, flag, one_run=keyword == "parameters", whole=keyword != "vary")
            if name in given:
                raise InputError(f"{flag}: {given[name]} gives it a value too. Keep one.")
            given[name] = flag
            key = ("parameters", name)
            if keyword == "parameters" and not isinstance(value, str | Mapping) and isinstance(value, Iterable):
                value = [float(part) if isinstance(part, Real) else part for part in value]
            document = document.with_setting((*key, "distribution"), value if keyword == "draw" else None, flag)
            if keyword != "draw":
                value = varied_values(model, name, value)[0] if keyword == "vary" else value
                document = document.with_setting(
                    (*key, "value"), float(value) if isinstance(value, Real) else value, flag
                )
    return document


def check_parameter(model: Model, name: str, flag: str, *, one_run: bool = False, whole: bool = False) -> None:
    """With `one_run` it is the same in all replicates and scenarios. With `whole` it may be an indexed one."""
    if name in model.fixed and not one_run:
        raise InputError(f"{flag}: {name!r} sets {model.fixed[name]}, so it takes one value in a run. Use --set.")
    members = [member for member, parameter in model.parameters.items() if parameter.family == name]
    # A run may add members, by changing a size, so `build` has the last word on them.
    if name in model.parameters or (whole and (members or "[" in name)):
        return
    if members:
        raise InputError(f"{flag}: {name!r} is indexed. Name one member, as in {members[0]!r}.")
    hint = suggest(str(name), model.parameters)
    if name in model.states:
        hint = f"It is a state, and starts at {model.states[name].initial.text!r}: make that a parameter."
    raise InputError(f"{flag}: {model.name} has no parameter {name!r}. {hint}")


def varied_values(model: Model, name: str, given: object) -> list[float]:
    flag = f"--vary {name}"
    items = given.split(",") if isinstance(given, str) else list(given) if isinstance(given, Iterable) else [given]
    values = []
    for item in items:
        expression = parse(float(item) if isinstance(item, Real) else item, flag, Member(Indexing({}, {}, {})))
        if expression.names:
            raise InputError(f"{flag}: {item!r} is not a number. Write it as {name}=0.5,1,2.")
        if "[" in expression.text:
            checker = UnitChecker(model.time_unit, True, model.parameters)
            expression = checker.fitted(expression, checker.declared(name), f"{name!r} is in")
            for problem in checker.problems.values():
                raise InputError(problem)
        values.append(finite_value(expression, {}))
    if not values or len(set(values)) < len(values):
        raise InputError(f"{flag}: give one or more values, each once.")
    return values


def _with_forcing(model: Model, document: Document, options: Options, reader: Reader) -> Document:
    def setting(name: str, key: str, value: object, flag: str) -> Document:
        if name not in model.forcing:
            raise InputError(f"{flag}: {model.name} has no forcing {name!r}. {suggest(name, model.forcing)}")
        return document.with_setting(("forcing", name, key), value, f"{flag} {name}")

    filters = (options.forcing_where or {}).values()
    supplied = named_columns(options.forcing, list(model.forcing), filters, "forcing", reader)
    for name, (paths, column) in supplied.items():
        # What the model file said of its own data does not hold for another file.
        if (own := model.forcing.get(name)) and own.file and own.file.file != paths[0].absolute():
            for key in SOURCE_KEYS:
                document = setting(name, key, None, "--forcing")
        document = setting(name, "file", list(map(str, paths)), "--forcing")
        document = setting(name, "column", column, "--forcing") if column else document
    from_files = [name for name, forcing in model.forcing.items() if forcing.file or name in supplied]
    for keyword, key in (("forcing_units", "file_units"), ("forcing_where", "where")):
        for name, value in (getattr(options, keyword) or {}).items():
            document = setting(name, key, value, option(keyword))
            if name not in from_files:
                raise InputError(
                    f"{option(keyword, name=name)}: no file gives {name!r}. Add --forcing {name}=FILE:COLUMN."
                )
    for key in ("time_column", "date_order"):
        for name in from_files if getattr(options, key) else ():
            document = setting(name, key, getattr(options, key), option(key))
    # A default that is made of other forcings follows the data.
    needed = [name for name, forcing in model.forcing.items() if not forcing.optional]
    left = [name for name in needed if not model.sources([name]).intersection(from_files)]
    if supplied and left:
        warn(f"No file gives {', '.join(left)}, which stay{'s' * (len(left) == 1)} at the model's default.")
    return document
