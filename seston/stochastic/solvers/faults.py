"""Says what went wrong when a kernel gives up, from what it left in the block."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from seston.arrays import Floats
from seston.errors import SimulationError
from seston.model.times import format_time
from seston.stochastic.codegen.layout import Layout, Reaction
from seston.stochastic.codegen.pulse_code import MAX_ROUNDS, SLACK
from seston.stochastic.jit import sizes
from seston.stochastic.simulation import Simulation

_NOT_FINITE = 'Look for a division by zero or an overflow, and guard it as in "a / b if b > 0 else 0".'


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
    """`lane` is the faulty replicate's column, in which amounts are rates times `length`."""
    model = layout.model
    with np.errstate(all="ignore"):
        place, cause, remedy = next(_causes(layout, reason, lane, length))
    values = dict(zip(model.states, lane[layout.states], strict=True))
    own = dict(zip(layout.per_replicate_constants, lane[layout.constants], strict=True))
    values |= {name: own[name] for name in simulation.per_replicate} | dict(simulation.scenarios[scenario])
    state = ", ".join(f"{name} = {value:.6g}" for name, value in islice(values.items(), 30))
    when = format_time(time, model.time_unit, model.start) + (f" (t = {time:.10g})" if model.start else "")
    return SimulationError(f"{place}: {cause} at {when}, in replicate {replicate}, with {state}. {remedy}")


def _causes(layout: Layout, reason: int, lane: Floats, length: float) -> Iterator[tuple[str, str, str]]:
    model = layout.model
    fired = [mover for mover in layout.pulses if lane[mover.amount]]
    if reason == sizes.ENDLESS_PULSES:
        names = ", ".join(repr(mover.name) for mover in fired)
        cause = f"pulses ({names}) set each other off {MAX_ROUNDS} times"
        yield model.pulses[fired[0].name].place, cause, "Break the cycle in their conditions."
    if reason == sizes.ENDLESS_EVENTS:
        events = sum(lane[mover.amount] for mover in layout.random)
        cause = f"the exact method needs about {events:.1e} events for one step"
        yield model.document.place(), cause, "Use --method poisson."
    if reason == sizes.BAD_PULSE:
        yield from _bad_probabilities(layout, lane)
        for mover in fired:
            for state, target in model.pulses[mover.name].set.items():
                value = lane[layout.rows["set", mover.name, state]]
                if not math.isfinite(value) or (value < 0 and not model.states[state].signed):
                    remedy = "Bound it with max(0, ...)." if value < 0 else _NOT_FINITE
                    yield target.place, f"pulse {mover.name!r} sets {state!r} to {_word(value)}", remedy
        yield from _bad_changes(layout, fired, "pulse", lane)
    for mover in layout.processes:
        assert mover.rate
        rate = lane[mover.amount] / length
        if not math.isfinite(rate) or (rate < 0 and mover.random):
            remedy = "Events cannot run backwards: split it in two processes, or bound it with max(0, ...)."
            cause = f"the rate of process {mover.name!r} is {_word(rate)}"
            yield mover.rate.place, cause, remedy if math.isfinite(rate) else _NOT_FINITE
    yield from _bad_changes(layout, layout.processes, "process", lane)


def _bad_probabilities(layout: Layout, lane: Floats) -> Iterator[tuple[str, str, str]]:
    spent = dict.fromkeys(layout.model.states, 0.0)
    for pulse in (layout.model.pulses[mover.name] for mover in layout.pulses):
        if pulse.probability:
            chance = lane[layout.rows["probability", pulse.name]]
            spent[pulse.source] += chance
            if not 0 <= chance < math.inf:
                yield pulse.probability.place, f"the probability of {pulse.name!r} is {_word(chance)}", "Bound it."
            if spent[pulse.source] > 1 + SLACK:
                cause = f"the probabilities of leaving {pulse.source!r} add up to {spent[pulse.source]:.6g}"
                yield pulse.probability.place, cause, "Transfers that fall together can take all, but no more."


def _bad_changes(layout: Layout, movers: Sequence[Reaction], kind: str, lane: Floats) -> Iterator[tuple[str, str, str]]:
    flows = [(abs(lane[m.amount] * lane[row]), m, state) for m in movers for state, row in m.changes.items()]
    for _, mover, state in flows:
        if lane[mover.amount] and not math.isfinite(change := lane[mover.changes[state]]):
            cause = f"the change that {kind} {mover.name!r} makes to {state!r} is {_word(change)}"
            yield mover.formulas[state].place, cause, _NOT_FINITE
    _, mover, state = max(flows, key=lambda flow: np.nan_to_num(flow[0] + abs(lane[layout.rows["state", flow[2]]])))
    cause = f"{kind} {mover.name!r} makes {state!r} overflow"
    yield mover.formulas[state].place, cause, "Give its growth a limit, or shorten the step or the run."


def _word(value: float) -> str:
    if math.isfinite(value):
        return f"negative ({value:.6g})"
    return "NaN (not a number)" if math.isnan(value) else "infinite (overflow)"
