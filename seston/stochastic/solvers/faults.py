"""Says what went wrong when a kernel gives up, from what it left in the block."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.errors import SimulationError
from seston.messages import option
from seston.model.times import format_time
from seston.stochastic.codegen.layout import Layout, Reaction
from seston.stochastic.codegen.pulse_code import MAX_ROUNDS, SLACK
from seston.stochastic.jit import sizes
from seston.stochastic.simulation import Simulation

_NOT_FINITE = 'Look for a division by zero or an overflow, and guard it as in "a / b if b > 0 else 0".'
# A message lists the values of at most this many states and parameters.
_MOST_VALUES = 30


class _Cause(NamedTuple):
    """One thing that went wrong, in the words of a message."""

    place: str
    description: str
    remedy: str


def diagnose(
    simulation: Simulation,
    layout: Layout,
    reason: int,
    lane: Floats,
    *,
    time: float,
    length: float,
    replicate: int,
    scenario: int,
) -> SimulationError:
    """Gives the error for a fault. `lane` is the faulty replicate's column, whose amounts are rates times `length`."""
    model = layout.model
    with np.errstate(all="ignore"):
        cause = next(_causes(simulation, layout, reason, lane, length))
    constants = dict(zip(layout.per_replicate_constants, lane[layout.constants], strict=True))
    values = dict(zip(model.states, lane[layout.states], strict=True))
    values |= {name: constants[name] for name in simulation.per_replicate}
    values |= simulation.scenarios[scenario]
    listed = ", ".join(f"{name} = {value:.6g}" for name, value in islice(values.items(), _MOST_VALUES))
    when = format_time(time, model.time_unit, model.start)
    if model.start:
        when += f" (t = {time:.10g})"
    return SimulationError(
        f"{cause.place}: {cause.description} at {when}, in replicate {replicate}, with {listed}. {cause.remedy}"
    )


def allows_negative_rates(simulation: Simulation) -> bool:
    """Tells whether a random process may run backwards, as it may only under `ode` and if the model says so."""
    model = simulation.model
    return not simulation.method.stepped and (model.ode_negative_rates or model.ode_below_zero)


def remedy_for_negative_rate(simulation: Simulation) -> str:
    """Says how to run a model in which a random process has a negative rate, without changing its equations."""
    ode = option("method", "ode")
    if simulation.model.ode_negative_rates:
        return (
            f"Events cannot run backwards. Use {ode}, which can, or split it into a process for each direction. "
            'In SBML, reversible="true" does that.'
        )
    return (
        "Events cannot run backwards. Split it into two processes with opposite changes: for a rate a - b, one has "
        f"the rate a and the other b. Or put ode_negative_rates = true at the top of the model, and use {ode}."
    )


def _causes(simulation: Simulation, layout: Layout, reason: int, lane: Floats, length: float) -> Iterator[_Cause]:
    """Gives the possible causes of a fault, the most telling one first."""
    model = layout.model
    fired = [pulse for pulse in layout.pulses if lane[pulse.amount]]
    if reason == sizes.ENDLESS_PULSES:
        names = ", ".join(repr(pulse.name) for pulse in fired)
        description = f"pulses ({names}) set each other off {MAX_ROUNDS} times"
        yield _Cause(model.pulses[fired[0].name].place, description, "Break the cycle in their conditions.")
    if reason == sizes.ENDLESS_EVENTS:
        events = sum(lane[process.amount] for process in layout.random)
        description = f"the exact method needs about {events:.1e} events for one step"
        yield _Cause(model.document.place(), description, f"Use {option('method', 'poisson')}.")
    if reason == sizes.BAD_PULSE:
        yield from _bad_probabilities(layout, lane)
        yield from _bad_sets(layout, fired, lane)
        yield from _bad_changes(layout, fired, "pulse", lane)
    yield from _bad_rates(simulation, layout, lane, length)
    yield from _bad_changes(layout, layout.processes, "process", lane)


def _bad_probabilities(layout: Layout, lane: Floats) -> Iterator[_Cause]:
    spent = dict.fromkeys(layout.model.states, 0.0)
    for reaction in layout.pulses:
        pulse = layout.model.pulses[reaction.name]
        if not pulse.probability:
            continue
        place = pulse.probability.place
        probability = lane[layout.rows["probability", pulse.name]]
        spent[pulse.source] += probability
        if not 0 <= probability < math.inf:
            yield _Cause(place, f"the probability of {pulse.name!r} is {_describe(probability)}", "Bound it.")
        if spent[pulse.source] > 1 + SLACK:
            description = f"the probabilities of leaving {pulse.source!r} add up to {spent[pulse.source]:.6g}"
            yield _Cause(place, description, "Transfers that fall together can take all, but no more.")


def _bad_sets(layout: Layout, fired: Sequence[Reaction], lane: Floats) -> Iterator[_Cause]:
    model = layout.model
    for pulse in fired:
        for state, target in model.pulses[pulse.name].set.items():
            value = lane[layout.rows["set", pulse.name, state]]
            if not math.isfinite(value) or (value < 0 and not model.states[state].signed):
                remedy = "Bound it with max(0, ...)." if value < 0 else _NOT_FINITE
                yield _Cause(target.place, f"pulse {pulse.name!r} sets {state!r} to {_describe(value)}", remedy)


def _bad_rates(simulation: Simulation, layout: Layout, lane: Floats, length: float) -> Iterator[_Cause]:
    for process in layout.processes:
        assert process.rate
        rate = lane[process.amount] / length
        if not math.isfinite(rate):
            remedy = _NOT_FINITE
        elif rate < 0 and process.random and not allows_negative_rates(simulation):
            remedy = remedy_for_negative_rate(simulation)
        else:
            continue
        yield _Cause(process.rate.place, f"the rate of process {process.name!r} is {_describe(rate)}", remedy)


def _bad_changes(layout: Layout, reactions: Sequence[Reaction], kind: str, lane: Floats) -> Iterator[_Cause]:
    """Gives the changes that are not finite, and then the overflow of the largest state and flow."""
    terms = [(reaction, state) for reaction in reactions for state in reaction.changes]
    for reaction, state in terms:
        change = lane[reaction.changes[state]]
        if lane[reaction.amount] and not math.isfinite(change):
            description = f"the change that {kind} {reaction.name!r} makes to {state!r} is {_describe(change)}"
            yield _Cause(reaction.formulas[state].place, description, _NOT_FINITE)

    def size_reached(term: tuple[Reaction, str]) -> float:
        reaction, state = term
        flow = lane[reaction.amount] * lane[reaction.changes[state]]
        return np.nan_to_num(abs(flow) + abs(lane[layout.rows["state", state]]))

    reaction, state = max(terms, key=size_reached)
    remedy = "Give its growth a limit, or shorten the step or the run."
    yield _Cause(reaction.formulas[state].place, f"{kind} {reaction.name!r} makes {state!r} overflow", remedy)


def _describe(value: float) -> str:
    """Says what is wrong with a value that is negative or not finite."""
    if math.isfinite(value):
        return f"negative ({value:.6g})"
    return "NaN (not a number)" if math.isnan(value) else "infinite (overflow)"
