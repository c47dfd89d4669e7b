"""Stiff systems: SciPy's LSODA takes the steps, and the compiled solver does all that happens between them."""

import threading
import warnings

import numpy as np

from seston.arrays import Floats
from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.solvers.ode_system import System

# LSODA's errors add up faster than those of the explicit solver.
TOLERANCE = ode.TOLERANCE / 10
# Its absolute tolerances cannot be changed, so it starts afresh with new ones after this many steps.
RESTART_AFTER = 500
_SHARES = np.array([0.25, 0.5, 0.75, 1])
_TERMS_OF_RISES = np.linalg.inv(_SHARES[:, None] ** np.arange(1, 5))
# LSODA serves one problem at a time.
_one_at_a_time = threading.Lock()


def solve_implicitly(system: System) -> int:
    """As `system.solve`, for one replicate, which all lanes hold."""
    from scipy.integrate import LSODA  # It is slow to import.

    own, solver, steps, longest = system.own, None, 0, 0.0
    system.settings[ode.GIVEN_STEPS], own[ode.PROPOSED] = 1, np.inf
    with _one_at_a_time, np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        while (reason := system.solve()) == ode.NEEDS_STEP:
            time, states, reach = own[ode.NOW, 0], system.group(ode.VALUES)[:, 0].copy(), own[ode.TAKEN, 0]
            end = system.stops[system.place[0], ode.STOP_END]
            if (
                not solver
                or own[ode.FRESH, 0]
                or abs(solver.t - time) > 4 * np.spacing(time)
                or steps > RESTART_AFTER
                or reach > 4 * longest
            ):
                tolerances = {"rtol": TOLERANCE, "atol": _absolute_tolerance(system, states)}
                longest, steps = 2 * reach, 0
                solver = LSODA(system.derivative, time, states, end, max_step=longest, **tolerances)
            steps += 1
            solver.step()
            if solver.status != "failed" and solver.t > time and np.isfinite(solver.y).all():
                length = min(solver.t - time, 2 * reach)
                rises = solver.dense_output()(time + length * _SHARES) - states[:, None]
                ends = solver.y if length == solver.t - time else states + rises[:, -1]
            else:  # It hops across a jump along a straight line, as the explicit solver does.
                length, solver = min(system.hop, end - time), None
                rises = np.outer(system.derivative(time, states), length * _SHARES)
                ends = states + rises[:, -1]
                if not np.abs(rises).sum() <= 1e-3 * system.group(ode.LARGEST).max(initial=1):
                    own[ode.STATUS] = ode.STUCK
            own[ode.TAKEN], system.group(ode.ENDS)[:] = length, ends[:, None]
            for power, terms in enumerate(_TERMS_OF_RISES @ rises.T):
                system.group(ode.TERMS + power)[:] = terms[:, None]
    return reason


def _absolute_tolerance(system: System, states: Floats) -> Floats:
    """None to speak of for a positive state, which so keeps its digits however far it falls."""
    largest, floors, bounded = (system.group(number)[:, 0] for number in (ode.LARGEST, ode.FLOORS, ode.BOUNDED))
    return np.where((bounded > 0) & (states > 0), 0, 1e-14 * np.maximum(largest, floors)) + 1e-290
