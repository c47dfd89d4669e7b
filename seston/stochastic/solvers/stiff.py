"""Stiff systems: SciPy's LSODA takes the steps, and the compiled solver does all that happens between them."""

import threading
import warnings
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.solvers.ode_system import OdeSystem

# LSODA's errors add up faster than those of the explicit solver.
TOLERANCE = ode.TOLERANCE / 10
# Its absolute tolerances cannot be changed, so it starts afresh with new ones after this many steps.
RESTART_AFTER = 500
# The path within a step is the polynomial through its rises at these fractions of the step.
_FRACTIONS = np.array([0.25, 0.5, 0.75, 1])
_TERMS_OF_RISES = np.linalg.inv(_FRACTIONS[:, None] ** np.arange(1, 5))
# LSODA serves one problem at a time.
_one_at_a_time = threading.Lock()


def solve_implicitly(system: OdeSystem) -> int:
    """Does what `system.solve` does, for one replicate, which all lanes hold."""
    system.settings[ode.GIVEN_STEPS] = 1
    system.table[ode.PROPOSED] = np.inf
    steps = _ImplicitSteps(system)
    with _one_at_a_time, np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        while (reason := system.solve()) == ode.NEEDS_STEP:
            steps.supply()
    return reason


class _ImplicitSteps:
    """The source of a system's steps. It keeps one LSODA going for as long as that is valid."""

    def __init__(self, system: OdeSystem) -> None:
        self._system = system
        self._lsoda: Any = None
        self._steps_taken = 0
        self._longest_step = 0.0

    def supply(self) -> None:
        """Takes the step that the compiled solver waits for, and fills TAKEN, ENDS and TERMS."""
        system = self._system
        time = system.table[ode.NOW, 0]
        states = system.group(ode.VALUES)[:, 0].copy()
        reach = system.table[ode.TAKEN, 0]  # The longest step that passes over nothing.
        end = system.stops[system.progress[ode.PRESENT_STOP], ode.STOP_END]
        if self._must_restart(time, reach):
            self._restart(time, states, end, reach)
        lsoda = self._lsoda
        self._steps_taken += 1
        lsoda.step()
        if lsoda.status != "failed" and lsoda.t > time and np.isfinite(lsoda.y).all():
            length = min(lsoda.t - time, 2 * reach)
            rises = lsoda.dense_output()(time + length * _FRACTIONS) - states[:, None]
            ends = lsoda.y if length == lsoda.t - time else states + rises[:, -1]
        else:  # It hops across a jump along a straight line, as the explicit solver does.
            self._lsoda = None
            length = min(system.shortest_step, end - time)
            rises = np.outer(system.derivative(time, states), length * _FRACTIONS)
            ends = states + rises[:, -1]
            if not np.abs(rises).sum() <= 1e-3 * system.group(ode.LARGEST).max(initial=1):
                system.table[ode.STATUS] = ode.STUCK
        system.table[ode.TAKEN] = length
        system.group(ode.ENDS)[:] = ends[:, None]
        for power, terms in enumerate(_TERMS_OF_RISES @ rises.T):
            system.group(ode.TERMS + power)[:] = terms[:, None]

    def _must_restart(self, time: float, reach: float) -> bool:
        if self._lsoda is None or self._system.table[ode.FRESH, 0]:
            return True
        is_elsewhere = abs(self._lsoda.t - time) > 4 * np.spacing(time)
        return is_elsewhere or self._steps_taken > RESTART_AFTER or reach > 4 * self._longest_step

    def _restart(self, time: float, states: Floats, end: float, reach: float) -> None:
        from scipy.integrate import LSODA  # It is slow to import.

        self._longest_step = 2 * reach
        self._steps_taken = 0
        absolute = _absolute_tolerance(self._system, states)
        derivative = self._system.derivative
        self._lsoda = LSODA(derivative, time, states, end, max_step=self._longest_step, rtol=TOLERANCE, atol=absolute)


def _absolute_tolerance(system: OdeSystem, states: Floats) -> Floats:
    """Gives each state's absolute tolerance. A positive state has next to none, and keeps its digits as it falls."""
    usual_size = np.maximum(system.group(ode.LARGEST)[:, 0], system.group(ode.FLOORS)[:, 0])
    positive = (system.group(ode.BOUNDED)[:, 0] > 0) & (states > 0)
    return np.where(positive, 0, 1e-14 * usual_size) + 1e-290
