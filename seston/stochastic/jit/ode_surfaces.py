"""Finds the surfaces on which a replicate stands, and decides which of them hold it.

All lanes hold the same replicate. `ode_slide_rows` describes the array `slide`.
"""

from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit import ode_slide_rows as rows
from seston.stochastic.jit.lanes import Pointer
from seston.stochastic.jit.ode_mixing import (
    MARGIN,
    ask,
    balance,
    find_corners,
    first_to_let_go,
    floats,
    integers,
    mixed_speed,
    pin,
    plus_jumps,
    read,
    setting,
    solve_for_speeds,
    sort_by_share,
    write,
)
from seston.stochastic.jit.pipeline import compiled

# A replicate is on a surface if a change of its states by this share could put it there. Steps stray less than that.
NEAR = 10 * ode.TOLERANCE
# At this many times that distance it has strayed, and is put back or let go.
STRAYED = 2.0
# Two thresholds share a surface if their gradients are parallel within this share. It is chosen.
PARALLEL = 1e-5
# The shares of surfaces that act on each other are improved in turn, up to this many times.
MAX_SWEEPS = 20


@compiled
def _find_gradients(block: Pointer, slide: Pointer) -> None:
    """Fills GRADIENTS and SIZES, and leaves the gaps in the block."""
    states = setting(slide, ode.STATES)
    first_slope = setting(slide, ode.FIRST_SLOPE)
    sizes = floats(slide, rows.SIZES)
    # A crossing is found only to within a few of the shortest steps, so a state's size includes its move in those.
    sizes[states] = 16 * floats(slide, rows.SHORTEST_STEP)[0] / NEAR
    pin(block, slide, False)
    ask(ode.DERIVE, block, slide)
    for state in range(states):
        sizes[state] = abs(read(block, state)) + sizes[states] * abs(read(block, first_slope + state))
        write(block, first_slope + state, 0.0)
    write(block, slide[rows.CLOCK_SPEED], 0.0)
    for direction in range(states + 1):
        row = first_slope + direction if direction < states else slide[rows.CLOCK_SPEED]
        write(block, row, 1.0)
        ask(rows.LOCATE, block, slide)
        write(block, row, 0.0)
        for threshold in range(slide[rows.THRESHOLDS]):
            speed = read(block, slide[rows.FIRST_SPEED] + threshold)
            floats(slide, rows.GRADIENTS)[threshold * (states + 1) + direction] = speed
    write(block, slide[rows.CLOCK_SPEED], 1.0)


@compiled
def _gradient(slide: Pointer, threshold: int, direction: int) -> float:
    return floats(slide, rows.GRADIENTS)[threshold * (setting(slide, ode.STATES) + 1) + direction]


@compiled
def _ratio_if_parallel(slide: Pointer, threshold: int, leader: int) -> float:
    """Gives the factor from a leader's gradient to a threshold's, or zero if there is none."""
    sizes = floats(slide, rows.SIZES)
    directions = setting(slide, ode.STATES) + 1
    product = 0.0
    leader_square = 0.0
    own_square = 0.0
    for direction in range(directions):
        # Gradients in different units are compared by what they do over each state's size, even one of zero.
        size = max(sizes[direction], 1e-100)
        of_leader = _gradient(slide, leader, direction) * size
        own = _gradient(slide, threshold, direction) * size
        product += own * of_leader
        leader_square += of_leader * of_leader
        own_square += own * own
    ratio = product / leader_square
    return ratio if ratio * product > (1 - PARALLEL**2) * own_square else 0.0


@compiled
def _is_gate(slide: Pointer, threshold: int) -> bool:
    return slide[rows.FIRST_GATE] <= threshold < slide[rows.IN_RATES]


@compiled
def _join_surface(slide: Pointer, threshold: int) -> bool:
    """Gives a threshold that is at its level the surface of an earlier one. Tells whether there is such a one."""
    surfaces = integers(slide, rows.SURFACE)
    for leader in range(min(threshold, slide[rows.FIRST_GATE])):
        ratio = _ratio_if_parallel(slide, threshold, leader) if surfaces[leader] == leader else 0.0
        if ratio != 0:
            surfaces[threshold] = leader
            floats(slide, rows.ORIENTATION)[threshold] = 1.0 if ratio > 0 else -1.0
            return True
    return False


@compiled
def _lead_surface(block: Pointer, slide: Pointer, leader: int) -> None:
    """Gives a threshold that is at its level a surface of its own, and a first guess of its share."""
    integers(slide, rows.SURFACE)[leader] = leader
    floats(slide, rows.ORIENTATION)[leader] = 1.0
    shares = floats(slide, rows.SHARE)
    if integers(slide, rows.WAS_PINNED)[leader]:
        shares[leader] = min(max(shares[leader], 0.0), 1.0)
    elif _is_gate(slide, leader) or read(block, slide[rows.FIRST_GAP] + leader) > 0:
        shares[leader] = 1.0
    else:
        shares[leader] = 0.0
    integers(slide, rows.IS_HOLDING)[leader] = 0 < shares[leader] < 1


@compiled
def _find_surfaces(block: Pointer, slide: Pointer) -> None:
    """Gives each threshold its band, and its surface if the replicate is within that band."""
    _find_gradients(block, slide)
    surfaces = integers(slide, rows.SURFACE)
    bands = floats(slide, rows.BAND)
    states = setting(slide, ode.STATES)
    for threshold in range(slide[rows.THRESHOLDS]):
        band = 0.0
        follows_states = False
        for direction in range(states + 1):
            gradient = _gradient(slide, threshold, direction)
            band += NEAR * abs(gradient) * floats(slide, rows.SIZES)[direction]
            follows_states = follows_states or (gradient != 0 and direction < states)
        gap = abs(read(block, slide[rows.FIRST_GAP] + threshold))
        was_pinned = surfaces[threshold] != rows.FREE and gap <= 2 * STRAYED * bands[threshold]
        integers(slide, rows.WAS_PINNED)[threshold] = was_pinned
        surfaces[threshold] = rows.FREE
        bands[threshold] = band
        if not (follows_states and (was_pinned or gap <= band < 1e300)):
            continue
        # A gate has its own surface. So a guard such as `x > 0` closes first, as it does under the other methods.
        has_joined = not _is_gate(slide, threshold) and _join_surface(slide, threshold)
        if threshold < slide[rows.IN_RATES] and not has_joined:
            _lead_surface(block, slide, threshold)


@compiled
def _rank_holding(slide: Pointer) -> None:
    """Fills ORDER, after a change in which surfaces hold."""
    slide[rows.HOLDING] = 0
    for leader in range(slide[rows.IN_RATES]):
        if integers(slide, rows.SURFACE)[leader] == leader and integers(slide, rows.IS_HOLDING)[leader]:
            integers(slide, rows.ORDER)[slide[rows.HOLDING]] = leader
            slide[rows.HOLDING] += 1
    sort_by_share(slide)


@compiled
def _speed_with_share(block: Pointer, slide: Pointer, leader: int, share: float) -> float:
    """Gives the speed of a surface's gap if it held with this share, and the others with theirs."""
    floats(slide, rows.SHARE)[leader] = share
    integers(slide, rows.IS_HOLDING)[leader] = 1
    _rank_holding(slide)
    find_corners(block, slide)
    return mixed_speed(slide, leader)


@compiled
def _choose_share(block: Pointer, slide: Pointer, leader: int) -> float:
    """Decides whether a surface holds, given the shares of the others. Gives how much its share has changed."""
    shares = floats(slide, rows.SHARE)
    before = shares[leader]
    below = _speed_with_share(block, slide, leader, 0.0)
    above = _speed_with_share(block, slide, leader, 1.0)
    if _is_gate(slide, leader) and above >= 0:  # Nothing needs it, as where a guard holds already.
        integers(slide, rows.IS_HOLDING)[leader] = 0
        return 1 - before
    holds = below >= 0 >= above and below > above
    integers(slide, rows.IS_HOLDING)[leader] = holds
    if holds:
        shares[leader] = below / (below - above)
    elif before > 0.5:  # It keeps to its side, unless the flow there leads across.
        shares[leader] = 0.0 if above < 0 else 1.0
    else:
        shares[leader] = 1.0 if below > 0 else 0.0
    return abs(shares[leader] - before)


@compiled
def _guess_holding(block: Pointer, slide: Pointer) -> None:
    """Decides for one surface after another whether it holds, until that changes nothing."""
    changes = floats(slide, rows.UNKNOWNS)
    for _ in range(MAX_SWEEPS):
        largest_change = 0.0
        for leader in range(slide[rows.IN_RATES]):
            is_leader = integers(slide, rows.SURFACE)[leader] == leader
            changes[leader] = _choose_share(block, slide, leader) if is_leader else 0.0
            largest_change = max(largest_change, changes[leader])
        if largest_change <= MARGIN:
            break
    # Where the choices go round and round, so does the flow, about the place where these surfaces meet.
    for leader in range(slide[rows.IN_RATES]):
        if changes[leader] > MARGIN:
            integers(slide, rows.IS_HOLDING)[leader] = 1


@compiled
def _let_go_until_balanced(block: Pointer, slide: Pointer) -> None:
    """Lets go of one surface after another, until some mixture stays on all the rest."""
    while True:
        _rank_holding(slide)
        balance(block, slide)
        leader = first_to_let_go(slide, MARGIN)
        if leader == rows.FREE:
            return
        integers(slide, rows.IS_HOLDING)[leader] = 0


@compiled
def _first_to_take_hold(slide: Pointer) -> int:
    """Gives the leader of a surface that does not hold, though the flow on its chosen side leads back, or else FREE."""
    for leader in range(slide[rows.IN_RATES]):
        is_let_go = integers(slide, rows.SURFACE)[leader] == leader and not integers(slide, rows.IS_HOLDING)[leader]
        if is_let_go and mixed_speed(slide, leader) * (floats(slide, rows.SHARE)[leader] - 0.5) < 0:
            return leader
    return rows.FREE


@compiled
def _choose_holding(block: Pointer, slide: Pointer) -> None:
    """Decides which surfaces hold the replicate, and on which side it leaves the others. It ends in balance."""
    _guess_holding(block, slide)
    _let_go_until_balanced(block, slide)
    for _ in range(MAX_SWEEPS):
        leader = _first_to_take_hold(slide)
        if leader == rows.FREE:
            return
        integers(slide, rows.IS_HOLDING)[leader] = 1
        _let_go_until_balanced(block, slide)


@compiled
def _return_to_surfaces(block: Pointer, slide: Pointer) -> None:
    """Closes the gaps of the holding surfaces. The states move as the processes move them, so budgets stay closed."""
    for rank in range(slide[rows.HOLDING]):
        leader = integers(slide, rows.ORDER)[rank]
        floats(slide, rows.UNKNOWNS)[rank] = -read(block, slide[rows.FIRST_GAP] + leader)
    solve_for_speeds(slide)
    for state in range(setting(slide, ode.STATES)):
        value = plus_jumps(slide, state, read(block, state))
        write(block, state, max(value, 0.0) if read(floats(slide, rows.BOUNDED), state) > 0 else value)


@compiled
def has_strayed(block: Pointer, slide: Pointer, leader: int) -> bool:
    """Tells whether the gap in the block is well outside a surface's band."""
    return abs(read(block, slide[rows.FIRST_GAP] + leader)) > STRAYED * floats(slide, rows.BAND)[leader]


@compiled
def _is_leaving(block: Pointer, slide: Pointer, leader: int) -> bool:
    """Tells whether a surface that does not hold must stay pinned to the side that the flow leads to.

    That is so if the replicate is not on that side yet, or if it has just let go and only rounding has put it there.
    """
    if has_strayed(block, slide, leader) or _is_gate(slide, leader):
        return False
    side = 1.0 if floats(slide, rows.SHARE)[leader] > 0.5 else -1.0
    clearance = side * read(block, slide[rows.FIRST_GAP] + leader)
    if integers(slide, rows.WAS_PINNED)[leader]:
        return clearance <= floats(slide, rows.BAND)[leader]
    if clearance == 0:  # The shares of the holding surfaces were found for the chosen side.
        return slide[rows.HOLDING] > 0 and mixed_speed(slide, leader) != 0
    return clearance < 0


@compiled
def _free_those_left(block: Pointer, slide: Pointer) -> bool:
    """Frees the thresholds of the surfaces that the replicate has left. Tells whether any threshold is still pinned."""
    surfaces = integers(slide, rows.SURFACE)
    any_pinned = False
    for threshold in range(slide[rows.THRESHOLDS]):
        leader = surfaces[threshold]
        if leader == rows.FREE:
            continue
        if integers(slide, rows.IS_HOLDING)[leader] or _is_leaving(block, slide, leader):
            any_pinned = True
        else:
            surfaces[threshold] = rows.FREE
    return any_pinned


@compiled
def review(block: Pointer, slide: Pointer) -> bool:
    """Decides anew which surfaces hold the replicate, and puts it on them. Tells whether any threshold is pinned."""
    _find_surfaces(block, slide)
    _choose_holding(block, slide)
    _return_to_surfaces(block, slide)
    return _free_those_left(block, slide)
