"""Looks just ahead for a threshold in the rates. If the flow leads to it from both sides, a replicate slides there.

`ode_rows` describes the tables. The group ENDS serves as scratch space, since no step is under way.
"""

import numpy as np

from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit.dormand_prince import call_model, group
from seston.stochastic.jit.lanes import Pointer, Vector, flags, fma, maximum, where
from seston.stochastic.jit.narrow import double, load, store
from seston.stochastic.jit.pipeline import compiled

# The threshold is placed to within 2 ** -20 of the distance that is searched.
BISECTIONS = 20
# From just across it, the flow must lead back within this share of that distance. It is chosen.
RETURN_WITHIN = 1e-3


@compiled
def move_straight(settings: Pointer, block: Pointer, solver: Pointer, length: Vector) -> None:
    """Puts into the block the states that the present slopes reach after some time. `probe` finds those."""
    for state in range(settings[ode.STATES]):
        slope = load(group(solver, settings, ode.ENDS), state, 0)
        store(block, state, 0, fma(slope, length, load(group(solver, settings, ode.VALUES), state, 0)))


@compiled
def _sign_of_rates(settings: Pointer, block: Pointer, stop: Pointer, time: Vector) -> Vector:
    call_model(ode.WATCH_RATES, settings, block, stop, time)
    return load(block, settings[ode.FIRST_EXCHANGED] + ode.SIGN, 0)


@compiled
def probe(
    settings: Pointer, block: Pointer, solver: Pointer, stop: Pointer, due: Vector, shortest_step: float
) -> tuple[Vector, Vector]:
    """Gives each due lane's time until just across the next threshold, or infinity if none is within two steps.

    It also gives the lanes in which the flow leads back from there. The block must hold the present states.
    """
    now = load(solver, ode.NOW, 0)
    sign = _sign_of_rates(settings, block, stop, now)
    call_model(ode.DERIVE, settings, block, stop, now)
    for state in range(settings[ode.STATES]):
        store(group(solver, settings, ode.ENDS), state, 0, load(block, settings[ode.FIRST_SLOPE] + state, 0))
    searched = maximum(2.0 * load(solver, ode.TAKEN, 0), 16 * shortest_step)
    move_straight(settings, block, solver, searched)
    crosses = due & (_sign_of_rates(settings, block, stop, now + searched) != sign)
    if not flags(crosses):
        return double(np.inf), crosses

    before = double(0.0)
    across = searched
    for _ in range(BISECTIONS):
        middle = 0.5 * (before + across)
        move_straight(settings, block, solver, middle)
        is_across = _sign_of_rates(settings, block, stop, now + middle) != sign
        before = where(is_across, before, middle)
        across = where(is_across, middle, across)

    move_straight(settings, block, solver, across)
    call_model(ode.DERIVE, settings, block, stop, now + across)
    back = maximum(RETURN_WITHIN * searched, 16 * shortest_step)
    for state in range(settings[ode.STATES]):
        slope = load(block, settings[ode.FIRST_SLOPE] + state, 0)
        store(block, state, 0, fma(slope, back, load(block, state, 0)))
    returns = _sign_of_rates(settings, block, stop, now + across + back) == sign
    return where(crosses, across, np.inf), crosses & returns
