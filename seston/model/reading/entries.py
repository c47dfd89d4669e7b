"""Reads one entry of each kind from a model file."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from seston.errors import InputError
from seston.model.distributions import SAMPLE_KINDS, Distribution, parse_call
from seston.model.entries import Conveyor, Forcing, Let, Noise, Observation, Parameter, Process, Pulse, Source, State
from seston.model.expressions.parser import parse
from seston.model.reading.checks import MAX_STATES
from seston.model.reading.fields import Fields
from seston.model.reading.indexing import ABSENT
from seston.model.reading.timing import TimeReader, as_expression
from seston.model.tabulated import PosteriorColumn, Tabulated, parse_distribution
from seston.model.times import DATE_ORDERS, Months, format_duration, parse_duration

# The keys of a forcing that say how to read its file.
SOURCE_KEYS = ("column", "file_units", "where", "time_column", "date_order", "sheet")


def labels_of(entry: Fields) -> dict[str, Any]:
    """Reads the fields that every `Entry` has."""
    assert entry.scope
    return {
        "name": entry.name,
        "over": entry.dimensions,
        "index": tuple(entry.scope.bound[name].position for name in entry.dimensions),
        "place": entry.place(),
        "units": entry.text("units"),
        "description": entry.text("description"),
    }


@dataclass
class EntryReader:
    """The reader of a model's entries, with a method for each kind. Where one gives None, that member is absent."""

    times: TimeReader
    posterior: Mapping[str, PosteriorColumn]

    def parameter(self, entry: Fields) -> Parameter:
        if "distribution" not in entry:
            return Parameter(**labels_of(entry), value=entry.expression("value"), distribution=None)
        distribution = self._distribution(entry)
        value = entry.optional_expression("value")
        if value is None and isinstance(distribution, Tabulated):
            # Its values are not sorted, so a draw with the uniform number 0.5 would not give their median.
            value = parse(distribution.quantile(0.5, {}), distribution.call.place)
        return Parameter(**labels_of(entry), value=value, distribution=distribution)

    def _distribution(self, entry: Fields) -> Distribution:
        written = entry.value("distribution")
        place = entry.place("distribution")
        if written != "posterior":
            return parse_distribution(written, place, entry.scope)
        if entry.name not in self.posterior:
            raise InputError(f"{place}: [posterior.rows] has no values of {entry.name!r}.")
        return self.posterior[entry.name]

    def forcing(self, entry: Fields) -> Forcing:
        noise = self._noise(entry) if "noise" in entry else None
        return Forcing(
            **labels_of(entry),
            default=entry.optional_expression("default"),
            file=_source(entry) if "file" in entry else None,
            hold=entry.choice("interpolation", ("linear", "hold"), "linear") == "hold",
            noise=noise,
            average_over=self._average_over(entry) if "average_over" in entry else None,
            optional=entry.flag("optional", False),
        )

    def _noise(self, forcing: Fields) -> Noise:
        noise = forcing.inner("noise", ("sd", "correlation_time", "kind"))
        correlation_time = self.times.length(noise, "correlation_time")
        return Noise(
            sd=noise.expression("sd"),
            correlation_time=as_expression(correlation_time, self.times.time_unit, noise.place("correlation_time")),
            relative=noise.choice("kind", ("additive", "relative"), "additive") == "relative",
        )

    def _average_over(self, forcing: Fields) -> Fraction:
        return parse_duration(forcing.value("average_over"), self.times.time_unit, forcing.place("average_over"))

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
        rate = entry.expression("rate")
        if rate.tree is ABSENT:
            return None
        if not entry.inner("change").table:
            raise InputError(f"{entry.place()}: a process needs a `change`, as in change = {{ algae = -1 }}.")
        noise = entry.optional_expression("noise")
        return Process(**labels_of(entry), rate=rate, change=entry.changes("change"), noise=noise)

    def observation(self, entry: Fields) -> Observation:
        place = entry.place("distribution")
        distribution = parse_call(entry.value("distribution"), place, entry.scope, SAMPLE_KINDS, "poisson(0.01 * zoo)")
        return Observation(**labels_of(entry), distribution=distribution, reset=entry.targets("reset"))

    def conveyor(self, definitions: Mapping[str, Parameter | Let], entry: Fields) -> Conveyor:
        entry.required("transit")
        transit = self.times.fixed_length(entry, "transit", definitions)
        every = self.times.fixed_length(entry, "every", definitions)
        if not every:
            every = Months(1) if isinstance(transit, Months) else Fraction(1)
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
        _check_partner(entry, "leak_to", "leak")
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
        change = entry.changes("change")
        assigned = entry.changes("set")
        if both := change.keys() & assigned.keys():
            raise InputError(f"{entry.place()}: {min(both)!r} is in both `change` and `set`. Keep one.")
        return Pulse(**labels_of(entry), **self._timing(entry), change=change, set=assigned)

    def transfer(self, entry: Fields) -> Pulse | None:
        probability = entry.expression("probability")
        if probability.tree is ABSENT:
            return None
        source = entry.target("from")
        ends = [("from", source, -1)]
        if "to" in entry:
            ends.append(("to", entry.target("to"), 1))
        change = entry.changes("change")
        for key, state, size in ends:
            if state in change:
                raise InputError(f"{entry.place(key)}: the transfer changes {state!r} already. Name each state once.")
            change[state] = parse(size, entry.place(key))
        return Pulse(**labels_of(entry), **self._timing(entry), change=change, source=source, probability=probability)

    def _timing(self, entry: Fields) -> dict[str, Any]:
        """Reads the fields of a pulse or a transfer that say when it is due."""
        is_timed = "at" in entry or "every" in entry
        is_triggered = "when" in entry
        if is_timed == is_triggered:
            kind = entry.key[0].removesuffix("s")
            raise InputError(f"{entry.place()}: give a {kind} either times (`at`, `every`) or a `when`.")
        _check_partner(entry, "until", "every")
        _check_partner(entry, "armed", "when")
        every = self.times.length(entry, "every") if "every" in entry else None
        times = tuple(self.times.moment(entry, "at", time) for time in entry.listed("at"))
        return {
            "at": (every,) if every and "at" not in entry else times,
            "every": every,
            "until": self.times.moment(entry, "until", entry.value("until")) if "until" in entry else None,
            "when": entry.optional_expression("when"),
            "armed": entry.flag("armed", True),
        }


def _source(forcing: Fields) -> Source:
    """Reads where a forcing's data is."""
    if forcing.text("date_order"):
        forcing.choice("date_order", DATE_ORDERS)
    details: dict[str, Any] = {key: forcing.text(key) for key in SOURCE_KEYS}
    details["column"] = details["column"] or forcing.name
    names = forcing.listed("file")
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{forcing.place('file')}: expected text in quotes, not {forcing.table['file']!r}.")
    first, *more = map(Path, names)
    return Source(**details, file=first, more_files=tuple(more))


def _check_partner(entry: Fields, key: str, partner: str) -> None:
    if key in entry and partner not in entry:
        raise InputError(f"{entry.place(key)}: `{key}` has no meaning without `{partner}`.")
