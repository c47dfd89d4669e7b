"""Writes a model as readable equations, in the words of its file."""

import re
from collections.abc import Iterator, Mapping
from html import escape
from textwrap import shorten
from typing import Any, NamedTuple

from seston.model.entries import families
from seston.model.specification import Specification
from seston.model.times import format_duration, format_time
from seston.model.values import awaits_start, constants, initial_state

# The keys of one entry of a document.
_Keys = Mapping[str, Any]
# These keys have a place of their own in an entry's text, or are not shown.
_SHOWN_APART = ("over", "distribution", "units", "description", "change", "set", "save")
# A sign or a word that binds less tightly than a product. A leading sign and that of an exponent do not count.
_LOOSE_OPERATOR = re.compile(r"(?<=.)(?<!\d[eE])[-+<>=%]| (if|and|or) ")
_INNERMOST_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")


class _Section(NamedTuple):
    """A title, and the lines under it."""

    title: str
    lines: list[str]


def as_text(model: Specification) -> str:
    """Gives a model's equations, parameters and units as plain text."""
    paragraphs = ["\n".join([section.title, *section.lines]) for section in (_head(model), *_sections(model))]
    return "\n\n".join(paragraphs) + "\n"


def as_html(model: Specification) -> str:
    """Gives the same as `as_text`, with a heading for each section."""
    head = _head(model)
    parts = [f"<p><b>{escape(head.title)}</b><br>{escape(head.lines[0])}</p>"]
    for section in _sections(model):
        body = "\n".join(section.lines)
        parts.append(
            f"<details open><summary><b>{escape(section.title)}</b></summary>"
            f'<pre style="white-space: pre-wrap">{escape(body)}</pre></details>'
        )
    return "\n".join(parts)


def _head(model: Specification) -> _Section:
    """Gives the model's name, and a line on its times."""
    unit = model.time_unit
    timing = [f"Rates are per {unit}"]
    for name, length in (("step", model.step), ("duration", model.duration), ("saved every", model.save_every)):
        if length:
            timing.append(f"{name} {format_duration(length, unit)}")
    if model.start:
        timing.append(f"from {format_time(0, unit, model.start)}")
    title = f"{model.name}: {model.description}" if model.description else model.name
    return _Section(title, ["; ".join(timing)])


def _sections(model: Specification) -> list[_Section]:
    """Gives the sections that the model has entries for."""
    values = {}
    if not awaits_start(model):
        values = constants(model, {})
        values |= dict(zip(model.states, initial_state(model, values), strict=True))
    # The first member of an indexed entry stands for all.
    derived_units = {name.partition("[")[0]: units for name, units in reversed(list(model.derived_units.items()))}

    def entries(key: str) -> dict[str, _Keys]:
        return model.document.tables.get(key, {})

    def section(title: str, shown: Mapping[str, _Keys], main_key: str = "", units_key: str = "") -> _Section:
        lines: list[str] = []
        for name, entry in shown.items():
            units = entry.get("units") or derived_units.get(units_key.format(name))
            lines.extend(_entry_lines(name, entry, main_key, values.get(name), units))
        return _Section(title, lines)

    dimensions = {name: {"of": labels} for name, labels in model.dimensions.items()}
    random_names = families(process for process in model.processes.values() if process.random)
    random = {name: entry for name, entry in entries("processes").items() if name in random_names}
    deterministic = {name: entry for name, entry in entries("processes").items() if name not in random_names}
    extinctions = {
        name: {"description": outcome.description} for name, outcome in model.outcomes.items() if outcome.once_present
    }
    before = [
        section("Dimensions", dimensions, "of"),
        section("Parameters", entries("parameters"), "value"),
        section("Tables", entries("tables")),
        section("Forcing", entries("forcing"), "default"),
        section("Populations, at the start", entries("populations"), "initial"),
        section("Pools, at the start", entries("pools"), "initial"),
        section("Conveyors", entries("conveyors")),
        section("Definitions", entries("let"), "value", units_key="{}"),
        section("Random processes", random, "rate", units_key="rate {}"),
        section("Deterministic processes", deterministic, "rate", units_key="rate {}"),
    ]
    equations = [_equation(state, entries("processes")) for state in families(model.declared)]
    after = [
        section("Pulses", entries("pulses")),
        section("Transfers", entries("transfers")),
        section("Outcomes", entries("outcomes") | extinctions, "value"),
        section("Measures", entries("measures"), "value"),
        section("Observations", entries("observations")),
    ]
    return [
        *(each for each in before if each.lines),
        _Section("Equations, on average", equations),
        *(each for each in after if each.lines),
    ]


def _entry_lines(name: str, entry: _Keys, main_key: str, value: float | None, units: str | None) -> Iterator[str]:
    """Gives the line of an entry, and under it what the entry does to the states. `value` is what it comes to."""
    line = f"  {name}"
    if over := entry.get("over"):
        line += f"[{over if isinstance(over, str) else ', '.join(over)}]"
    if main_key in entry:
        written = entry[main_key]
        line += f" = {_plain(written)}"
        if value is not None and isinstance(written, str) and not written.isdigit():
            line += f" = {value:.6g}"
    if "distribution" in entry:
        line += f" ~ {shorten(_plain(entry['distribution']), 200)}"
    other_keys = {key: part for key, part in entry.items() if key not in (main_key, *_SHOWN_APART)}
    if other_keys:
        line += f": {_keys_and_values(other_keys)}"
    if units:
        line += f"  [{units}]"
    if entry.get("description"):
        line += f"  # {entry['description']}"
    yield line

    effects = [f"{state} {_term(change)}" for state, change in entry.get("change", {}).items()]
    effects += [f"{state} becomes {_plain(amount)}" for state, amount in entry.get("set", {}).items()]
    if effects:
        yield f"      {', '.join(effects)}"


def _equation(state: str, processes: Mapping[str, _Keys]) -> str:
    """Gives the differential equation of a state, with a term for each process that changes it."""
    terms = []
    for name, process in processes.items():
        for target, change in process.get("change", {}).items():
            if target == state:
                terms.append(_term(change, name))
            elif target.partition("[")[0] == state:
                terms.append(f"{_term(change, name)} (to {target})")
    right_side = " ".join(terms).removeprefix("+ ") or "0"
    return f"  d({state})/dt = {right_side}"


def _plain(value: object) -> str:
    """Writes a value of a document on one line, without quotes."""
    if isinstance(value, dict):
        return f"({_keys_and_values(value)})"
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_plain, value))})"
    if isinstance(value, float):
        return f"{value:.10g}"
    return " ".join(str(value).split())


def _keys_and_values(table: _Keys) -> str:
    return ", ".join(f"{key} {_plain(value)}" for key, value in table.items())


def _term(change: object, process: str = "") -> str:
    """Writes a change with its sign in front, and times the process if one is named, as in "- quota * birth"."""
    text = _plain(change)
    if _LOOSE_OPERATOR.search(_outside_brackets(text)):
        text = f"({text})"
    sign = "+"
    if text.startswith("-"):
        sign = "-"
        text = text[1:].strip()
    if process:
        text = process if text == "1" else f"{text} * {process}"
    return f"{sign} {text}"


def _outside_brackets(text: str) -> str:
    while _INNERMOST_BRACKETS.search(text):
        text = _INNERMOST_BRACKETS.sub("", text)
    return text
