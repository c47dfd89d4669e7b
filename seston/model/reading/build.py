"""Turns a document into a checked Model."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

from seston.errors import InputError
from seston.memo import Memo
from seston.model.definition import Entry, Let, Model, Outcome, Parameter, State
from seston.model.expressions.parser import parse
from seston.model.expressions.trees import Expression, call, total
from seston.model.reading import checks
from seston.model.reading.conveyors import Mover, boarding, unroll
from seston.model.reading.counting import WINDOW_KEYS, read_day, read_measure, read_outcome
from seston.model.reading.document import Document
from seston.model.reading.entries import SOURCE_KEYS, EntryReader, labels_of
from seston.model.reading.fields import Fields, parse_moment
from seston.model.reading.posterior import read_posterior
from seston.model.reading.structure import read_structure
from seston.model.reading.timing import TimeReader
from seston.model.reading.unit_pass import with_units_checked
from seston.model.times import SECONDS, parse_date

T = TypeVar("T", bound=Entry)
SETTINGS = (
    *("name", "description", "extends", "time_unit", "step", "duration", "save_every", "start", "utc_offset"),
    *("order", "ode_below_zero", "convert_units", "year_start", "highlight"),
)
_TIMING = ("at", "every", "until", "when", "armed")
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
    return _built.get(repr(document), partial(_build, document))


def _build(document: Document) -> Model:
    top = Fields(document, (), (*SETTINGS, "dimensions", "tables", "posterior", *SECTIONS))
    time_unit = top.choice("time_unit", SECONDS)
    start = parse_date(top.table["start"], top.place("start")) if "start" in top else None
    checks.check_names(top)
    convert = top.flag("convert_units", False)
    top, times = read_structure(top), TimeReader(time_unit, start, convert)
    reader = EntryReader(times, read_posterior(top))
    assert top.scope

    def read(section: str, one: Callable[[Fields], T | None]) -> dict[str, T]:
        return _by_name(filter(None, map(one, _members(top, section))))

    parameters = {n: p for n, p in read("parameters", reader.parameter).items() if n not in top.scope.indexing.absent}
    forcing, lets = read("forcing", reader.forcing), read("let", reader.let)
    states = read("populations", reader.state) | read("pools", reader.state)
    definitions: dict[str, Parameter | Let] = {**parameters, **lets}
    step, duration, save_every = (times.fixed_length(top, k, definitions) for k in ("step", "duration", "save_every"))
    conveyors, processes = read("conveyors", partial(reader.conveyor, definitions)), read("processes", reader.process)
    pulses = read("pulses", reader.pulse) | read("transfers", reader.transfer)
    for name, conveyor in conveyors.items():
        cohorts, lets[name], moves = unroll(conveyor, any(name in process.change for process in processes.values()))
        states, pulses = states | _by_name(cohorts), pulses | _by_name(moves)
    pulses = _by_name(boarding(pulse, conveyors) for pulse in pulses.values())
    processes = _by_name(boarding(process, conveyors) for process in processes.values())
    for name, process in processes.items():
        processes[name] = replace(process, random=any(states[n].population for n in process.change if n in states))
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
        start=start,
        utc_offset=_utc_offset(top),
        dimensions=top.scope.indexing.dimensions,
        fixed=times.fixed | dict.fromkeys(top.scope.indexing.sizes, "the size of a dimension"),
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
        highlight=_highlight(top),
        observations=read("observations", reader.observation),
        inferred_until=_inferred_until(top.inner("posterior"), time_unit, start),
        uses=uses,
        document=document,
    )
    checks.check_model(model)
    checked = with_units_checked(model, convert)
    return replace(checked, unit_problems=(*checked.unit_problems, *times.problems))


def _order(top: Fields) -> int:
    if str(order := top.table.get("order", 1)) not in ("1", "2"):
        raise InputError(f"{top.place('order')}: the order of the step is 1 or 2, not {order!r}.")
    return int(order)


def _inferred_until(posterior: Fields, time_unit: str, start: datetime | None) -> Fraction | None:
    if "last_sample" not in posterior:
        return None
    return parse_moment(posterior.table["last_sample"], time_unit, start, posterior.place("last_sample"))


def _highlight(top: Fields) -> tuple[str, ...]:
    given = top.table.get("highlight", [])
    return tuple(map(str, given if isinstance(given, list) else [given]))


def _utc_offset(top: Fields) -> float:
    if type(hours := top.table.get("utc_offset", 0)) not in (int, float) or not -14 <= hours <= 14:
        raise InputError(f"{top.place('utc_offset')}: expected hours from -14 to 14, as in -6, not {hours!r}.")
    return float(hours)


def _members(top: Fields, section: str) -> Iterator[Fields]:
    return top.inner(section).members((*SECTIONS[section], "over", "units", "description"))


def _by_name(entries: Iterable[T]) -> dict[str, T]:
    return {entry.name: entry for entry in entries}


def _extinctions(top: Fields, replaced: set[str]) -> Iterator[Outcome]:
    """An indexed population is extinct when all its members are."""
    counted: dict[str, list[Fields]] = {}
    for member in (*_members(top, "populations"), *_members(top, "conveyors")):
        if member.flag("extinction", True) and not member.flag("pool", False):
            counted.setdefault(member.key[-1], []).append(member)
    for name, members in counted.items():
        amount = Expression(name, total([member.name for member in members]), place := members[0].place())
        if f"{name}_extinction" not in replaced:
            yield Outcome(
                name=f"{name}_extinction",
                place=place,
                description=f"{name} dies out",
                condition=Expression(f"{name} <= 0", call("<=", amount.tree, 0.0), place),
                once_present=amount,
            )


def _keep_totals(
    entries: Iterable[Fields], movers: dict[str, Mover], states: dict[str, State], lets: dict[str, Let]
) -> None:
    """A running total is one more pool, to which each event adds one. That of an absent member stays at zero."""
    for entry in entries:
        if entry.flag("total", False):
            family, place = entry.key[-1], entry.place()
            name = f"{family}_total{entry.name.removeprefix(family)}"
            if name in states or name in lets or "total" in entry.changed:
                raise InputError(
                    f"{place}: its total cannot be kept as {name!r}, since that name is taken, "
                    "or the total is of only one member."
                )
            labels: Mapping[str, Any] = labels_of(entry) | {"name": name, "units": ""}
            labels = {**labels, "description": f"running total of {family}"}
            if mover := movers.get(entry.name):
                states[name] = State(**labels, initial=parse(0, place), population=False, signed=True, role="total")
                movers[entry.name] = replace(mover, change={**mover.change, name: parse(1, place)})
            else:
                lets[name] = Let(**labels, value=parse(0, place), save=True)
