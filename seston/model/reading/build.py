"""Turns a document into a checked Model."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from functools import partial
from typing import TypeVar

from seston.errors import InputError
from seston.memo import Memo
from seston.model.definition import Model
from seston.model.entries import Conveyor, Entry, Let, Outcome, Parameter, Process, State
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Expression, call, total
from seston.model.reading import checks
from seston.model.reading.calibration import read_calibration
from seston.model.reading.conveyors import ProcessOrPulse, boarding, unroll
from seston.model.reading.counting import WINDOW_KEYS, read_day, read_measure, read_outcome
from seston.model.reading.dates import DateReader
from seston.model.reading.document import Document
from seston.model.reading.entries import SOURCE_KEYS, EntryReader, labels_of
from seston.model.reading.fields import Fields, parse_moment
from seston.model.reading.posterior import read_chains, read_posterior
from seston.model.reading.structure import read_structure
from seston.model.reading.timing import TimeReader
from seston.model.reading.unit_pass import with_units_checked
from seston.model.times import SECONDS, parse_date

T = TypeVar("T", bound=Entry)
SETTINGS = (
    *("name", "description", "extends", "time_unit", "step", "duration", "save_every", "start", "utc_offset"),
    *("order", "ode_below_zero", "ode_negative_rates", "convert_units", "year_start", "highlight"),
)
_TIMING = ("at", "every", "until", "when", "armed")
# The keys that the entries of each section may have, beside those that all entries may have.
SECTIONS = {
    "parameters": ("value", "distribution"),
    "forcing": ("default", "file", *SOURCE_KEYS, "interpolation", "noise", "average_over", "optional"),
    "populations": ("initial", "extinction"),
    "pools": ("initial", "signed"),
    "conveyors": ("transit", "every", "to", "leak", "leak_to", "initial", "pool", "extinction"),
    "let": ("value", "save"),
    "processes": ("rate", "change", "total", "noise"),
    "pulses": (*_TIMING, "change", "set"),
    "transfers": (*_TIMING, "from", "to", "probability", "change", "total"),
    "outcomes": ("value", "lasting", *WINDOW_KEYS),
    "measures": ("value", *WINDOW_KEYS),
    "observations": ("distribution", "reset"),
}

_built: Memo[Model] = Memo()


def build(document: Document) -> Model:
    """Gives the checked model of a document. Recent models are remembered, but not their data in memory."""
    if document.data:
        return build(document.without_data()).with_data_of(document)
    return _built.get(repr(document), partial(_build, document))


def _build(document: Document) -> Model:
    top = Fields(document, (), (*SETTINGS, "dimensions", "tables", "posterior", "calibration", *SECTIONS))
    time_unit = top.choice("time_unit", SECONDS)
    start = parse_date(top.table["start"], top.place("start")) if "start" in top else None
    checks.check_names(top)
    convert_units = top.flag("convert_units", False)
    dates = DateReader(time_unit, start)
    top = read_structure(top, dates)
    assert top.scope
    indexing = top.scope.indexing
    times = TimeReader(dates, convert_units)
    reader = EntryReader(times, read_posterior(top))

    def read(section: str, read_entry: Callable[[Fields], T | None]) -> dict[str, T]:
        entries = map(read_entry, _members(top, section))
        return _by_name(entry for entry in entries if entry)

    parameters = read("parameters", reader.parameter)
    parameters = {name: parameter for name, parameter in parameters.items() if name not in indexing.absent}
    forcing = read("forcing", reader.forcing)
    lets = read("let", reader.let)
    states = read("populations", reader.state) | read("pools", reader.state)
    definitions: dict[str, Parameter | Let] = {**parameters, **lets}
    step = times.fixed_length(top, "step", definitions)
    duration = times.fixed_length(top, "duration", definitions)
    save_every = times.fixed_length(top, "save_every", definitions)
    conveyors = read("conveyors", partial(reader.conveyor, definitions))
    processes = read("processes", reader.process)
    pulses = read("pulses", reader.pulse) | read("transfers", reader.transfer)

    for name, conveyor in conveyors.items():
        fed_by_process = any(name in process.change for process in processes.values())
        unrolled = unroll(conveyor, fed_by_process)
        states |= _by_name(unrolled.cohorts)
        lets[name] = unrolled.total
        pulses |= _by_name(unrolled.transfers)
    pulses = _by_name(boarding(pulse, conveyors) for pulse in pulses.values())
    processes = _by_name(_finished_process(process, conveyors, states) for process in processes.values())
    _keep_totals(_members(top, "processes"), processes, states, lets)
    _keep_totals(_members(top, "transfers"), pulses, states, lets)
    outcomes = read("outcomes", partial(read_outcome, times))
    uses = checks.dependency_order(parameters, forcing, lets)

    model = Model(
        name=top.text("name"),
        description=top.text("description"),
        time_unit=time_unit,
        step=step,
        duration=duration,
        save_every=save_every,
        order=_order(top),
        ode_below_zero=top.flag("ode_below_zero", False),
        ode_negative_rates=top.flag("ode_negative_rates", False),
        start=start,
        utc_offset=_utc_offset(top),
        dimensions=indexing.dimensions,
        fixed=times.fixed | dict.fromkeys(indexing.sizes, "the size of a dimension"),
        parameters={name: parameters[name] for name in uses if name in parameters},
        forcing=forcing,
        states=states,
        lets=lets,
        processes=processes,
        pulses=pulses,
        conveyors=conveyors,
        outcomes=outcomes | _by_name(_extinctions(top, {outcome.family for outcome in outcomes.values()})),
        measures=read("measures", partial(read_measure, times)),
        year_start=read_day(top.table.get("year_start", "01-01"), top.place("year_start")),
        highlight=tuple(map(str, top.listed("highlight"))),
        observations=read("observations", reader.observation),
        inferred_until=_inferred_until(top.inner("posterior"), time_unit, start),
        posterior_chains=read_chains(top),
        calibration=read_calibration(top),
        uses=uses,
        document=document,
    )
    checks.check_model(model)
    model = replace(model, missing_start=dates.missing_start, doubtful_dates=tuple(dates.doubts))
    checked = with_units_checked(model, convert_units)
    return replace(checked, unit_problems=(*checked.unit_problems, *times.problems))


def _finished_process(process: Process, conveyors: Mapping[str, Conveyor], states: Mapping[str, State]) -> Process:
    """Leads a process's changes to the entrances of conveyors, and marks it as random if it changes a population."""
    process = boarding(process, conveyors)
    return replace(process, random=any(states[name].population for name in process.change if name in states))


def _order(top: Fields) -> int:
    order = top.table.get("order", 1)
    if str(order) not in ("1", "2"):
        raise InputError(f"{top.place('order')}: the order of the step is 1 or 2, not {order!r}.")
    return int(order)


def _inferred_until(posterior: Fields, time_unit: str, start: datetime | None) -> Fraction | None:
    if "last_sample" not in posterior:
        return None
    return parse_moment(posterior.table["last_sample"], time_unit, start, posterior.place("last_sample"))


def _utc_offset(top: Fields) -> float:
    hours = top.table.get("utc_offset", 0)
    if type(hours) not in (int, float) or not -14 <= hours <= 14:
        raise InputError(f"{top.place('utc_offset')}: expected hours from -14 to 14, as in -6, not {hours!r}.")
    return float(hours)


def _members(top: Fields, section: str) -> Iterator[Fields]:
    return top.inner(section).members((*SECTIONS[section], "over", "units", "description"))


def _by_name(entries: Iterable[T]) -> dict[str, T]:
    return {entry.name: entry for entry in entries}


def _extinctions(top: Fields, replaced: set[str]) -> Iterator[Outcome]:
    """Gives each population the outcome that it dies out, unless the file has `replaced` that outcome.

    An indexed population is extinct when all its members are.
    """
    populations: dict[str, list[Fields]] = {}
    for member in (*_members(top, "populations"), *_members(top, "conveyors")):
        if member.flag("extinction", True) and not member.flag("pool", False):
            populations.setdefault(member.key[-1], []).append(member)
    for name, members in populations.items():
        if f"{name}_extinction" in replaced:
            continue
        place = members[0].place()
        amount = Expression(name, total([member.name for member in members]), place)
        yield Outcome(
            name=f"{name}_extinction",
            place=place,
            description=f"{name} dies out",
            condition=Expression(f"{name} <= 0", call("<=", amount.tree, 0.0), place),
            once_present=amount,
        )


def _keep_totals(
    entries: Iterable[Fields], counted: dict[str, ProcessOrPulse], states: dict[str, State], lets: dict[str, Let]
) -> None:
    """Adds the running totals that the entries ask for, by changing the three dictionaries.

    A running total is one more pool, to which each event adds one. That of an absent member is a let of zero.
    """
    for entry in entries:
        if not entry.flag("total", False):
            continue
        family = entry.key[-1]
        place = entry.place()
        name = f"{family}_total{entry.name.removeprefix(family)}"
        if name in states or name in lets or "total" in entry.changed:
            raise InputError(
                f"{place}: its total cannot be kept as {name!r}, since that name is taken, "
                "or the total is of only one member."
            )
        labels = labels_of(entry)
        labels.update(name=name, units="", description=f"running total of {family}")
        if present := counted.get(entry.name):
            states[name] = State(**labels, initial=parse(0, place), population=False, signed=True, role="total")
            counted[entry.name] = replace(present, change={**present.change, name: parse(1, place)})
        else:
            lets[name] = Let(**labels, value=parse(0, place), save=True)
