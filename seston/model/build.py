"""Turns a document into a checked Model."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

from seston.model import checks
from seston.model.definition import Forcing, Let, Model, Noise, Outcome, Parameter, Process, Pulse, Source, State
from seston.model.distributions import parse_distribution
from seston.model.document import Document
from seston.model.errors import InputError
from seston.model.expressions import Expression, call, parse
from seston.model.fields import Fields, parse_moment
from seston.model.times import DATE_ORDERS, SECONDS, is_date, parse_date, parse_duration

SETTINGS = ("name", "description", "time_unit", "step", "duration", "save_every", "start", "extends")
SOURCE_KEYS = ("column", "file_units", "where", "time_column", "date_order", "sheet")
SECTIONS = {
    "parameters": ("value", "distribution"),
    "forcing": ("default", "file", *SOURCE_KEYS, "interpolation", "noise"),
    "populations": ("initial", "extinction"),
    "pools": ("initial", "signed"),
    "let": ("value", "save"),
    "processes": ("rate", "change"),
    "pulses": ("at", "every", "until", "when", "armed", "change", "set"),
    "outcomes": ("value", "after"),
}


def build(document: Document) -> Model:
    top = Fields(document, (), (*SETTINGS, *SECTIONS))
    time_unit = top.choice("time_unit", SECONDS)
    start = parse_date(top.table["start"], top.place("start")) if "start" in top else None
    reader = _Reader(top, time_unit, start)
    checks.check_names(top)

    parameters = {name: reader.parameter(entry) for name, entry in reader.section("parameters")}
    forcing = {name: reader.forcing(entry) for name, entry in reader.section("forcing")}
    populations = dict(reader.section("populations"))
    states = {name: reader.state(entry) for name, entry in (*populations.items(), *reader.section("pools"))}
    lets = {name: reader.let(entry) for name, entry in reader.section("let")}
    outcomes = {name: reader.outcome(entry) for name, entry in reader.section("outcomes")}
    for name, entry in populations.items():
        if entry.flag("extinction", True):
            outcomes.setdefault(f"{name}_extinction", _extinction(states[name]))
    uses = checks.dependency_order(parameters, forcing, lets)

    model = Model(
        name=top.text("name"),
        description=top.text("description"),
        time_unit=time_unit,
        step=top.duration("step", time_unit),
        duration=top.duration("duration", time_unit),
        save_every=top.duration("save_every", time_unit),
        start=start,
        parameters={name: parameters[name] for name in uses if name in parameters},
        forcing=forcing,
        states=states,
        lets=lets,
        processes={name: reader.process(entry, states) for name, entry in reader.section("processes")},
        pulses={name: reader.pulse(entry) for name, entry in reader.section("pulses")},
        outcomes=outcomes,
        uses=uses,
        document=document,
    )
    checks.check_model(model)
    return model


def _extinction(state: State) -> Outcome:
    return Outcome(
        name=f"{state.name}_extinction",
        place=state.place,
        description=f"{state.name} is at zero, having been above",
        condition=Expression(f"{state.name} <= 0", call("<=", state.name, 0.0), state.place),
        once_present=state.name,
    )


def _labels(entry: Fields) -> dict[str, Any]:
    return {
        "name": entry.key[-1],
        "place": entry.place(),
        "units": entry.text("units"),
        "description": entry.text("description"),
    }


@dataclass
class _Reader:
    """Reads one entry of each kind."""

    top: Fields
    time_unit: str
    start: datetime | None

    def section(self, section: str) -> Iterator[tuple[str, Fields]]:
        entries = self.top.inner(section)
        for name in entries.table:
            yield name, entries.inner(name, (*SECTIONS[section], "units", "description"))

    def parameter(self, entry: Fields) -> Parameter:
        if "distribution" not in entry:
            return Parameter(**_labels(entry), value=entry.expression("value"), distribution=None)
        distribution = parse_distribution(entry.table["distribution"], entry.place("distribution"))
        return Parameter(**_labels(entry), value=entry.optional_expression("value"), distribution=distribution)

    def forcing(self, entry: Fields) -> Forcing:
        noise = None
        if "noise" in entry:
            fields = entry.inner("noise", ("sd", "correlation_time", "kind"))
            memory = fields.required("correlation_time")
            noise = Noise(
                sd=fields.expression("sd"),
                correlation_time=float(parse_duration(memory, self.time_unit, fields.place("correlation_time"))),
                relative=fields.choice("kind", ("additive", "relative"), "additive") == "relative",
            )
        return Forcing(
            **_labels(entry),
            default=entry.optional_expression("default"),
            file=self.source(entry) if "file" in entry else None,
            hold=entry.choice("interpolation", ("linear", "hold"), "linear") == "hold",
            noise=noise,
        )

    def source(self, entry: Fields) -> Source:
        if "date_order" in entry:
            entry.choice("date_order", DATE_ORDERS)
        details = {key: entry.text(key) for key in SOURCE_KEYS}
        return Source(**details | {"column": details["column"] or entry.key[-1]}, file=Path(entry.text("file")))

    def state(self, entry: Fields) -> State:
        return State(
            **_labels(entry),
            initial=entry.expression("initial"),
            population=entry.key[0] == "populations",
            signed=entry.flag("signed", False),
        )

    def let(self, entry: Fields) -> Let:
        return Let(**_labels(entry), value=entry.expression("value"), save=entry.flag("save", False))

    def process(self, entry: Fields, states: dict[str, State]) -> Process:
        rate, change = entry.expression("rate"), entry.expressions("change")
        if not change:
            raise InputError(f"{entry.place()}: a process needs a `change`, as in change = {{ algae = -1 }}.")
        random = any(states[name].population for name in change if name in states)
        return Process(**_labels(entry), rate=rate, change=change, random=random)

    def outcome(self, entry: Fields) -> Outcome:
        after = self.moment(entry.table.get("after", 0), entry.place("after"))
        return Outcome(**_labels(entry), condition=entry.expression("value"), after=float(after))

    def pulse(self, entry: Fields) -> Pulse:
        timed = "at" in entry or "every" in entry
        if timed == ("when" in entry):
            raise InputError(f"{entry.place()}: give a pulse either times (`at`, `every`) or a `when`.")
        for key, partner in (("until", "every"), ("armed", "when")):
            if key in entry and partner not in entry:
                raise InputError(f"{entry.place(key)}: `{key}` has no meaning without `{partner}`.")
        change, assigned = entry.expressions("change"), entry.expressions("set")
        if not (change or assigned):
            raise InputError(f"{entry.place()}: a pulse needs a `change` or a `set`.")
        if both := change.keys() & assigned.keys():
            raise InputError(f"{entry.place()}: {min(both)!r} is in both `change` and `set`. Keep one.")
        at = entry.table.get("at", entry.table.get("every", []))
        return Pulse(
            **_labels(entry),
            at=tuple(self.pulse_time(time, entry.place("at")) for time in (at if isinstance(at, list) else [at])),
            every=entry.duration("every", self.time_unit),
            until=self.moment(entry.table["until"], entry.place("until")) if "until" in entry else None,
            when=entry.optional_expression("when"),
            armed=entry.flag("armed", True),
            change=change,
            set=assigned,
        )

    def moment(self, source: object, place: str) -> Fraction:
        return parse_moment(source, self.time_unit, self.start, place)

    def pulse_time(self, source: object, place: str) -> Fraction | Expression:
        """A moment, or else an expression of parameters."""
        try:
            return self.moment(source, place)
        except InputError as not_a_moment:
            try:
                expression = parse(source, place)
            except InputError:
                raise not_a_moment from None
            if not expression.names and (is_date(source) or isinstance(expression.tree, float)):
                raise
            return expression
