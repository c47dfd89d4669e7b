"""`seston.show`: a model as readable equations."""

from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction

from seston.model.catalog import ModelSource, load
from seston.model.definition import Entry, Forcing, Model, Parameter, Pulse
from seston.model.expressions import Call, Expression
from seston.model.times import format_duration, format_time
from seston.model.values import constants, initial_state


def show(model: ModelSource, *, toml: bool = False) -> str:
    """The model's equations and units as text, or with `toml` a whole model file to start one's own from."""
    loaded = load(model)
    return loaded.document.text if toml else "\n".join(_lines(loaded)) + "\n"


def _lines(model: Model) -> Iterator[str]:
    unit, values = model.time_unit, constants(model, {})
    yield f"{model.name}: {model.description}" if model.description else model.name
    lengths = {"step": model.step, "duration": model.duration, "saved every": model.save_every}
    timing = [f"{name} {format_duration(length, unit)}" for name, length in lengths.items() if length]
    yield "; ".join(
        [f"Rates are per {unit}", *timing, *([f"from {format_time(0, unit, model.start)}"] if model.start else [])]
    )

    def section(title: str, entries: Iterable[tuple[Entry, str]]) -> Iterator[str]:
        for number, (entry, text) in enumerate(entries):
            yield from ("", title) if number == 0 else ()
            yield (
                f"  {text}"
                + f"  [{entry.units}]" * bool(entry.units)
                + f"  # {entry.description}" * bool(entry.description)
            )

    initial = dict(zip(model.states, initial_state(model, values), strict=True))
    yield from section("Parameters", ((p, _parameter(p, values[name])) for name, p in model.parameters.items()))
    yield from section("Forcing", ((forcing, _forcing(forcing, unit)) for forcing in model.forcing.values()))
    for title, population in (("Populations, at the start", True), ("Pools, at the start", False)):
        states = [state for state in model.states.values() if state.population == population]
        yield from section(title, ((s, f"{s.name} = {_valued(s.initial, initial[s.name])}") for s in states))
    yield from section("Definitions", ((let, f"{name} = {let.value.text}") for name, let in model.lets.items()))
    for title, random in (("Random processes", True), ("Deterministic processes", False)):
        processes = [process for process in model.processes.values() if process.random == random]
        yield from section(title, ((p, f"{p.name} = {p.rate.text}\n      {_changes(p.change)}") for p in processes))
    yield from ("", "Equations, on average")
    for name in model.states:
        terms = [_term(p.change[name], p.name) for p in model.processes.values() if name in p.change]
        yield f"  d({name})/dt = {' '.join(terms).removeprefix('+ ') or 0}"
    yield from section("Pulses", ((pulse, _pulse(pulse, model)) for pulse in model.pulses.values()))
    outcomes = [
        (
            outcome,
            f"{name}: {outcome.condition.text}"
            + f", from {format_time(outcome.after, unit, model.start)}" * bool(outcome.after),
        )
        for name, outcome in model.outcomes.items()
    ]
    yield from section("Outcomes", outcomes)


def _valued(formula: Expression, value: float) -> str:
    return f"{value:.10g}" if isinstance(formula.tree, float) else f"{formula.text} = {value:.6g}"


def _parameter(parameter: Parameter, value: float) -> str:
    if parameter.distribution:
        return f"{parameter.name} ~ {parameter.distribution.call.text}"
    return f"{parameter.name} = {_valued(parameter.formulas[0], value)}"


def _forcing(forcing: Forcing, unit: str) -> str:
    text = forcing.default.text if forcing.default else "to be read from a file"
    if source := forcing.file:
        text = f"column {source.column!r} of {source.file.name}" + f" where {source.where}" * bool(source.where)
    if noise := forcing.noise:
        kind, memory = ("relative" if noise.relative else "additive", format_duration(noise.correlation_time, unit))
        text += f", with {kind} noise of sd {noise.sd.text} over {memory}"
    return f"{forcing.name} = {text}"


def _term(change: Expression, process: str = "") -> str:
    """With its sign in front, as in "- quota * birth"."""
    tree, text = change.tree, change.text
    negative = tree < 0 if isinstance(tree, float) else isinstance(tree, Call) and tree.operation == "negate"
    if negative and text.startswith("-"):
        sign, text = "-", text[1:].strip()
    else:
        sign, text = (
            "+",
            f"({text})" if isinstance(tree, Call) and (tree.operation != "*" or text[0] == "-") else text,
        )
    if process:
        text = process if text in ("1", "1.0") else f"{text} * {process}"
    return f"{sign} {text}"


def _changes(changes: Mapping[str, Expression]) -> str:
    return ", ".join(f"{state} {_term(change)}" for state, change in changes.items())


def _pulse(pulse: Pulse, model: Model) -> str:
    def moment(time: Fraction | Expression) -> str:
        return time.text if isinstance(time, Expression) else format_time(float(time), model.time_unit, model.start)

    due = f"when {pulse.when.text}" if pulse.when else f"at {', '.join(map(moment, pulse.at))}"
    due += f", then every {format_duration(pulse.every, model.time_unit)}" if pulse.every else ""
    due += f" until {moment(pulse.until)}" if pulse.until is not None else ""
    effects = [_changes(pulse.change), *(f"{state} becomes {value.text}" for state, value in pulse.set.items())]
    return f"{pulse.name}, {due}: {', '.join(filter(None, effects))}"
