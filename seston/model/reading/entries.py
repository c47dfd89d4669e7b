"""Reads one entry of each kind from a model file."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from seston.errors import InputError
from seston.model.definition import Conveyor, Forcing, Let, Noise, Observation, Parameter, Process, Pulse, Source, State
from seston.model.distributions import SAMPLE_KINDS, Distribution, parse_call
from seston.model.expressions.parser import parse
from seston.model.reading.checks import MAX_STATES
from seston.model.reading.fields import Fields
from seston.model.reading.indexing import ABSENT
from seston.model.reading.timing import TimeReader, as_expression
from seston.model.tabulated import PosteriorColumn, Tabulated, parse_distribution
from seston.model.times import DATE_ORDERS, Months, format_duration, parse_duration

SOURCE_KEYS = ("column", "file_units", "where", "time_column", "date_order", "sheet")


def labels_of(entry: Fields) -> dict[str, Any]:
    assert entry.scope
    return {
        "name": entry.name,
        "over": entry.dimensions,
        "index": tuple(entry.scope.bound[name][1] for name in entry.dimensions),
        "place": entry.place(),
        "units": entry.text("units"),
        "description": entry.text("description"),
    }


@dataclass
class EntryReader:
    times: TimeReader
    posterior: Mapping[str, PosteriorColumn]

    def parameter(self, entry: Fields) -> Parameter:
        if "distribution" not in entry:
            return Parameter(**labels_of(entry), value=entry.expression("value"), distribution=None)
        if entry.own("distribution") == "posterior":
            if not (column := self.posterior.get(entry.name)):
                raise InputError(f"{entry.place('distribution')}: [posterior.rows] has no values of {entry.name!r}.")
            distribution: Distribution = column
        else:
            distribution = parse_distribution(entry.own("distribution"), entry.place("distribution"), entry.scope)
        value = entry.optional_expression("value")
        if isinstance(distribution, Tabulated):  # Its middle place does not hold its median.
            value = value or parse(distribution.quantile(0.5, {}), distribution.call.place)
        return Parameter(**labels_of(entry), value=value, distribution=distribution)

    def forcing(self, entry: Fields) -> Forcing:
        noise = None
        if "noise" in entry:
            fields = entry.inner("noise", ("sd", "correlation_time", "kind"))
            memory = self.times.length(fields, "correlation_time")
            noise = Noise(
                sd=fields.expression("sd"),
                correlation_time=as_expression(memory, self.times.time_unit, fields.place("correlation_time")),
                relative=fields.choice("kind", ("additive", "relative"), "additive") == "relative",
            )
        return Forcing(
            **labels_of(entry),
            default=entry.optional_expression("default"),
            file=self.source(entry) if "file" in entry else None,
            hold=entry.choice("interpolation", ("linear", "hold"), "linear") == "hold",
            noise=noise,
            average_over=(
                parse_duration(entry.own("average_over"), self.times.time_unit, entry.place("average_over"))
                if "average_over" in entry
                else None
            ),
            optional=entry.flag("optional", False),
        )

    def source(self, entry: Fields) -> Source:
        if entry.text("date_order"):
            entry.choice("date_order", DATE_ORDERS)
        details: dict[str, Any] = {key: entry.text(key) for key in SOURCE_KEYS}
        given = entry.table["file"]
        listed = isinstance(given, list) and given and all(isinstance(name, str) for name in given)
        first, *more = map(Path, given if listed else [entry.text("file")])
        details["column"] = details["column"] or entry.name
        return Source(**details, file=first, more_files=tuple(more))

    def state(self, entry: Fields) -> State:
        return State(
            **labels_of(entry),
            initial=entry.expression("initial"),
            population=entry.key[0] == "populations",
            signed=entry.flag("signed", False),
        )

    def let(self, entry: Fields) -> Let:
        return Let(**labels_of(entry), value=entry.expression("value"), save=entry.flag("save", False))

    def process(self, entry: Fields) -> Process | None:
        if (rate := entry.expression("rate")).tree is ABSENT:
            return None
        if not entry.inner("change").table:
            raise InputError(f"{entry.place()}: a process needs a `change`, as in change = {{ algae = -1 }}.")
        noise = entry.optional_expression("noise")
        return Process(**labels_of(entry), rate=rate, change=entry.changes("change"), noise=noise)

    def observation(self, entry: Fields) -> Observation:
        place = entry.place("distribution")
        distribution = parse_call(entry.own("distribution"), place, entry.scope, SAMPLE_KINDS, "poisson(0.01 * zoo)")
        return Observation(**labels_of(entry), distribution=distribution, reset=entry.targets("reset"))

    def conveyor(self, definitions: Mapping[str, Parameter | Let], entry: Fields) -> Conveyor:
        entry.required("transit")
        transit, every = (self.times.fixed_length(entry, key, definitions) for key in ("transit", "every"))
        every = every or (Months(1) if isinstance(transit, Months) else Fraction(1))
        if isinstance(transit, Months) and isinstance(every, Months):
            cohorts = Fraction(transit.count, every.count)
        elif isinstance(transit, Fraction) and isinstance(every, Fraction):
            cohorts = transit / every
        else:
            raise InputError(f"{entry.place('every')}: give `transit` and `every` both in calendar months, or neither.")
        if cohorts.denominator != 1 or cohorts > MAX_STATES:
            raise InputError(
                f"{entry.place('transit')}: must be a whole number of times `every`, up to {MAX_STATES}. That is the "
                f"interval at which the conveyor moves on, here {format_duration(every, self.times.time_unit)}."
            )
        if "leak_to" in entry and "leak" not in entry:
            raise InputError(f"{entry.place('leak_to')}: `leak_to` has no meaning without `leak`.")
        return Conveyor(
            **labels_of(entry),
            initial=entry.optional_expression("initial") or parse(0, entry.place()),
            population=not entry.flag("pool", False),
            every=every,
            cohorts=int(cohorts),
            to=entry.target("to") if "to" in entry else "",
            leak=entry.optional_expression("leak"),
            leak_to=entry.target("leak_to") if "leak_to" in entry else "",
        )

    def pulse(self, entry: Fields) -> Pulse:
        if not (entry.inner("change").table or entry.inner("set").table):
            raise InputError(f"{entry.place()}: a pulse needs a `change` or a `set`.")
        change, assigned = entry.changes("change"), entry.changes("set")
        if both := change.keys() & assigned.keys():
            raise InputError(f"{entry.place()}: {min(both)!r} is in both `change` and `set`. Keep one.")
        return Pulse(**labels_of(entry), **self._timing(entry), change=change, set=assigned)

    def transfer(self, entry: Fields) -> Pulse | None:
        if (probability := entry.expression("probability")).tree is ABSENT:
            return None
        ends = [(key, entry.target(key), size) for key, size in (("from", -1), ("to", 1)) if key in entry or size < 0]
        change = entry.changes("change")
        for key, state, size in ends:
            if state in change:
                raise InputError(f"{entry.place(key)}: the transfer changes {state!r} already. Name each state once.")
            change[state] = parse(size, entry.place(key))
        return Pulse(
            **labels_of(entry), **self._timing(entry), change=change, source=ends[0][1], probability=probability
        )

    def _timing(self, entry: Fields) -> dict[str, Any]:
        if ("at" in entry or "every" in entry) == ("when" in entry):
            kind = entry.key[0].removesuffix("s")
            raise InputError(f"{entry.place()}: give a {kind} either times (`at`, `every`) or a `when`.")
        for key, partner in (("until", "every"), ("armed", "when")):
            if key in entry and partner not in entry:
                raise InputError(f"{entry.place(key)}: `{key}` has no meaning without `{partner}`.")
        every, at = self.times.length(entry, "every") if "every" in entry else None, entry.table.get("at", [])
        times = tuple(self.times.moment(entry, "at", time) for time in (at if isinstance(at, list) else [at]))
        return {
            "at": (every,) if every and "at" not in entry else times,
            "every": every,
            "until": self.times.moment(entry, "until", entry.own("until")) if "until" in entry else None,
            "when": entry.optional_expression("when"),
            "armed": entry.flag("armed", True),
        }
