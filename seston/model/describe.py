"""`seston.show`: a model as readable equations, as its file words them."""

import re
from collections.abc import Iterator
from html import escape
from textwrap import shorten
from typing import Any

from seston.model.definition import Model, families
from seston.model.reading.catalog import ModelSource, load
from seston.model.times import format_duration, format_time
from seston.model.values import constants, initial_state

Table = dict[str, Any]


def show(model: ModelSource, *, toml: bool = False) -> str:
    """Writes out a model's equations, parameters and units.

    Parameters
    ----------
    model
        A library name, the path of a model file, a dictionary in the shape of one, or a loaded model.
    toml
        Whether to give a whole model file instead, from which to start one's own.

    Returns
    -------
    str
        The text.
    """
    loaded = load(model)
    return loaded.document.text if toml else "\n".join(_lines(loaded)) + "\n"


def as_html(model: Model) -> str:
    """What `show` gives, with a heading for each section."""
    head, *sections = (part.partition("\n") for part in "\n".join(_lines(model)).split("\n\n"))
    parts = [f"<p><b>{escape(head[0])}</b><br>{escape(head[2])}</p>"]
    parts += (
        f"<details open><summary><b>{escape(title)}</b></summary>"
        f'<pre style="white-space: pre-wrap">{escape(body)}</pre></details>'
        for title, _, body in sections
    )
    return "\n".join(parts)


def _lines(model: Model) -> Iterator[str]:
    unit, tables, values = model.time_unit, model.document.tables, constants(model, {})
    values |= dict(zip(model.states, initial_state(model, values), strict=True))
    yield f"{model.name}: {model.description}" if model.description else model.name
    lengths = {"step": model.step, "duration": model.duration, "saved every": model.save_every}
    timing = [f"{name} {format_duration(length, unit)}" for name, length in lengths.items() if length]
    start = [f"from {format_time(0, unit, model.start)}"] if model.start else []
    yield "; ".join([f"Rates are per {unit}", *timing, *start])

    derived = {name.partition("[")[0]: units for name, units in reversed(list(model.derived_units.items()))}

    def section(title: str, entries: Table, main: str = "") -> Iterator[str]:
        yield from ("", title) if entries else ()
        for name, entry in entries.items():
            over = entry.get("over", [])
            text = name + (f"[{over if isinstance(over, str) else ', '.join(over)}]" if over else "")
            if main in entry:
                worked_out = isinstance(entry[main], str) and name in values and not entry[main].isdigit()
                text += f" = {_plain(entry[main])}" + (f" = {values[name]:.6g}" if worked_out else "")
            text += f" ~ {shorten(_plain(entry['distribution']), 200)}" if "distribution" in entry else ""
            rest = {key: value for key, value in entry.items() if key not in (main, *_APART)}
            text += f": {_plain(rest)[1:-1]}" if rest else ""
            units = entry.get("units") or derived.get(
                f"rate {name}" if main == "rate" else name if title == "Definitions" else ""
            )
            text += f"  [{units}]" if units else ""
            yield f"  {text}" + (f"  # {entry['description']}" if entry.get("description") else "")
            effects = [f"{state} {_term(change)}" for state, change in entry.get("change", {}).items()]
            effects += [f"{state} becomes {_plain(value)}" for state, value in entry.get("set", {}).items()]
            yield from [f"      {', '.join(effects)}"] if effects else ()

    yield from section("Dimensions", {name: {"of": labels} for name, labels in model.dimensions.items()}, "of")
    for title, key, main in _SECTIONS:
        yield from section(title, tables.get(key, {}), main)
    random = families(process for process in model.processes.values() if process.random)
    for title, wanted in (("Random processes", True), ("Deterministic processes", False)):
        chosen = {name: entry for name, entry in tables.get("processes", {}).items() if (name in random) == wanted}
        yield from section(title, chosen, "rate")
    yield from ("", "Equations, on average")
    for state in families(model.declared):
        terms = [
            _term(change, name) + (f" (to {key})" if key != state else "")
            for name, process in tables.get("processes", {}).items()
            for key, change in process.get("change", {}).items()
            if key.partition("[")[0] == state
        ]
        yield f"  d({state})/dt = {' '.join(terms).removeprefix('+ ') or 0}"
    yield from section("Pulses", tables.get("pulses", {}))
    yield from section("Transfers", tables.get("transfers", {}))
    built_in = {name: {"description": o.description} for name, o in model.outcomes.items() if o.once_present}
    yield from section("Outcomes", tables.get("outcomes", {}) | built_in, "value")
    yield from section("Measures", tables.get("measures", {}), "value")
    yield from section("Observations", tables.get("observations", {}))


_APART = ("over", "distribution", "units", "description", "change", "set", "save")
_SECTIONS = (
    ("Parameters", "parameters", "value"),
    ("Tables", "tables", ""),
    ("Forcing", "forcing", "default"),
    ("Populations, at the start", "populations", "initial"),
    ("Pools, at the start", "pools", "initial"),
    ("Conveyors", "conveyors", ""),
    ("Definitions", "let", "value"),
)


def _plain(value: object) -> str:
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} {_plain(part)}" for key, part in value.items()) + ")"
    if isinstance(value, list | tuple):
        return "(" + ", ".join(map(_plain, value)) + ")"
    return f"{value:.10g}" if isinstance(value, float) else " ".join(str(value).split())


def _term(change: object, process: str = "") -> str:
    """With its sign in front, as in "- quota * birth"."""
    outside = text = _plain(change)
    while (shorter := re.sub(r"[(\[][^()\[\]]*[)\]]", "", outside)) != outside:
        outside = shorter
    if re.search(r"(?<=.)(?<!\d[eE])[-+<>=%]| (if|and|or) ", outside):
        text = f"({text})"
    sign, text = ("-", text[1:].strip()) if text.startswith("-") else ("+", text)
    return f"{sign} {text if not process else process if text == '1' else f'{text} * {process}'}"
