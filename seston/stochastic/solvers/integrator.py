"""The solver of the `ode` method: SciPy's adaptive solvers, stopped at every discontinuity."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import DOP853, LSODA, OdeSolver

from seston.errors import SimulationError
from seston.model.series import Floats
from seston.model.times import DAY, SECONDS, format_time
from seston.stochastic.codegen.ode_code import ARGUMENTS, write_ode
from seston.stochastic.jit.compiler import compile_routine
from seston.stochastic.jit.sizes import ODE_LEG_STEPS, WIDTH
from seston.stochastic.simulation import Replicates, Simulation, Stopped
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.ode_system import System
from seston.stochastic.solvers.timeline import Span

TOLERANCE = 1e-8
# Solver steps within one model step: past the first the system is taken as stiff, past the second as hopeless.
STIFF_AFTER, HOPELESS_AFTER = 300, 50_000
# No solver step meets the tolerance where a state sets off a jump in the rate of one that is all but empty. A solver
# that fails, or gains less than a hop (a share of the model's step) in so many tries, hops on along a straight line.
HOP, STALLED_AFTER = 1e-10, 50
# The solvers run in Python, so threads would only fight over the GIL; and LSODA serves one problem at a time.
_one_at_a_time = threading.Lock()


class Integrator(Solver):
    leg_steps = ODE_LEG_STEPS

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation, write_ode)
        source, self._spans = self.source
        self._routine = compile_routine(source, list(ARGUMENTS.values()))

    def advance_leg(self, span: Span, replicates: Replicates) -> tuple[Floats, int]:
        layout, state = self.layout, replicates.state
        saved = np.empty((len(span.saves), len(layout.model.saved), len(replicates.indices)))
        for n in np.flatnonzero(state[layout.failed] == 0):
            index = int(replicates.indices[n])
            system = System(self.simulation, layout, self._routine, self._spans, span.scenario, index, state[:, [n]])
            leg = _Leg(system, span, replicates.stop)
            try:
                with _one_at_a_time, np.errstate(all="ignore"):
                    reached = leg.run(state[layout.states, n])
            except SimulationError:
                if not self.simulation.lenient:
                    raise
                state[layout.failed, n] = 1
                continue
            state[:, n], saved[:, :, n] = system.block[: layout.carried, 0], np.reshape(leg.saved, saved.shape[:2])
            state[layout.states, n] = reached
            layout.collect_incidents(system.block, replicates.incidents)
        return saved, 0


class _Leg:
    """One replicate's solution over a span."""

    def __init__(self, system: System, span: Span, stop: NDArray[np.int64]) -> None:
        self.system, self.stop, self.simulation, self.settles = system, stop, system.simulation, span.settle
        schedule, constants = self.simulation.schedule, system.constants
        ends = span.start.time, span.until
        boundaries = np.arange(schedule.boundary_before(ends[0]) + 1, schedule.boundary_before(ends[1]) + 1)
        # The instants at which the solution is looked at.
        self.grid = np.unique([*map(schedule.as_float, ends), *schedule.times(boundaries), *span.saves])
        self.to_save = set(span.saves)
        self.due: dict[float, list[str]] = {}
        for name, pulse in self.simulation.model.pulses.items():
            for time in schedule.firings(pulse, constants, *ends):
                if time > span.start.time or not span.start.settled:
                    self.due.setdefault(float(time), []).append(name)
        self.saved: list[Floats] = []
        self.stride, self.stiff, self.effort = float(schedule.step), False, 0

    def run(self, state: Floats) -> Floats:
        # A state that starts from nothing has no scale of its own, and its first digits are rounding.
        self.largest, self.least_scale = np.abs(state), 1e-6 * (state == 0)
        system, stops = self.system, self._stops()
        at, after = system.timed.at(stops).T, system.timed.after(stops).T
        for n, (time, end) in enumerate(pairwise([*stops.tolist(), *stops[-1:].tolist() * self.settles])):
            system.enter(time, end)
            system.set_switches(at[n])
            state = self._settle(time, state, self.due.get(time, []))
            if end > time and after.size:
                system.set_switches(after[n], system.timed.slack(end))
                state = system.settle(time, state)
            while end - time > 4 * np.spacing(end):
                time, state = self._solve(time, end, state)
                state = self._settle(time, state, []) if time < end else state
        return np.where(self.system.bounded, np.maximum(state, 0), state)

    def _settle(self, time: float, state: Floats, due: list[str]) -> Floats:
        state = self.system.settle(time, state, due)
        if time in self.to_save:
            self.saved.append(self.system.probe(np.array([time]), state[:, None])[1][:, 0].copy())
        return state

    def _stops(self) -> Floats:
        """Pulses, the knots of series, New Years, and the instants at which a formula of time switches."""
        grid, schedule = self.grid, self.simulation.schedule
        known = [np.array(list(self.due)), *(series.times for series in self.simulation.series.values())]
        timed, marked = self.system.timed, np.unique(np.concatenate([grid, *known]))
        marked = marked[(grid[0] <= marked) & (marked <= grid[-1])]
        turning = (timed.after(marked) != timed.plain(marked - timed.slack(marked))) | (
            timed.at(marked) != timed.after(marked)
        )
        known += [timed.jumps(marked, timed.switches.places), marked[turning.any(axis=0)]]
        stops = np.unique(np.concatenate([grid[[0, -1]], *(t[(grid[0] < t) & (t < grid[-1])] for t in known)]))
        days = DAY / SECONDS[schedule.time_unit]

        def pattern(times: Floats) -> Floats:
            new_year = np.round(times / days - schedule.day_of_year(times), 3)
            return np.vstack([self.system.switches(times), new_year // 100])

        for _ in range(12):  # Each pass finds one more switch between two points.
            points = np.unique(np.concatenate([grid, stops]))
            margins = timed.slack(points) * np.isin(points, stops)
            low, high = (points + margins)[:-1], (points - margins)[1:]
            before = pattern(low)
            differ = (before != pattern(high)).any(axis=0)
            if not differ.any():
                break
            low, high, before = low[differ], high[differ], before[:, differ]
            for _ in range(64):
                middle = (low + high) / 2
                same = (pattern(middle) == before).all(axis=0)
                low, high = np.where(same, middle, low), np.where(same, high, middle)
            nearest = np.searchsorted(stops, high - timed.slack(high))
            if not (new := stops[nearest] > high + timed.slack(high)).any():
                break
            stops = np.union1d(stops, high[new])
        return stops

    def _solve(self, time: float, end: float, state: Floats) -> tuple[float, Floats]:
        """Goes on until `end`, or until something has to be settled."""
        solver, recent = None, deque([time], maxlen=STALLED_AFTER)
        # Late in a long run, a shorter hop would be lost in the rounding of time.
        hop = max(HOP * float(self.simulation.schedule.step), 256 * np.spacing(end))
        while time < end:
            if self.stop[0]:
                raise Stopped
            self.effort += 1
            if self.effort > HOPELESS_AFTER:
                raise self._stuck(time)
            if self.effort > STIFF_AFTER and not self.stiff:
                solver, self.stiff = None, True
            tolerance = self._absolute_tolerance(state)
            solver = solver or self._solver(time, end, state, tolerance)
            solver.atol = tolerance
            solver.step()
            stalled = len(recent) == STALLED_AFTER and solver.t - recent[0] < hop
            if solver.status == "failed" or not np.isfinite(solver.y).all() or stalled:
                later, solver = min(time + hop, end), None
                dense = partial(_straight_line, time, state, self._slope_for_hop(time, state, hop))
                reached = dense()(later)
                recent.clear()
            else:
                later, reached, dense = solver.t, solver.y, solver.dense_output
                self.stride = getattr(solver, "h_abs", self.stride)
                self.system.fault = None
            if news := self._look_back(time, later, end, reached, dense):
                return news
            time, state = later, reached
            recent.append(time)
            self.largest = np.maximum(self.largest, np.abs(state))
            self.system.mark_empty(state)
        return end, state

    def _solver(self, time: float, end: float, state: Floats, tolerance: Floats) -> OdeSolver:
        # The twelve stages of a step four times the model's look at least once into each of its steps.
        boundaries = 1 if self.stiff else 4
        return (LSODA if self.stiff else DOP853)(
            self.system.derivative,
            time,
            state,
            end,
            first_step=None if self.stiff else min(self.stride, end - time),
            max_step=float(self.simulation.schedule.step) * boundaries,
            rtol=TOLERANCE,
            atol=tolerance,
        )

    def _slope_for_hop(self, time: float, state: Floats, hop: float) -> Floats:
        """Before a jump, a hop moves next to nothing. If it moves much, the rate has a pole, and there is no beyond."""
        slope = self.system.derivative(time, state)
        if not (np.abs(slope) * hop <= 1e-3 * self.largest.max(initial=1)).all():
            raise self._stuck(time)
        return slope

    def _absolute_tolerance(self, state: Floats) -> Floats:
        """Next to none for a dwindling state, so that it keeps its digits and never hits zero."""
        loose = 1e-14 * np.maximum(self.largest, self.least_scale)
        tight = self.system.bounded & (state > 0) & (state < self.largest) & (not self.stiff)
        return np.where(tight, np.minimum(loose, 1e-3 * TOLERANCE * state), loose) + 1e-290

    def _look_back(
        self, start: float, time: float, end: float, state: Floats, dense: Callable[[], Callable[..., Floats]]
    ) -> tuple[float, Floats] | None:
        """Saves what a solver step has passed, up to the first instant with news; gives that, if there is one."""
        passed = self.grid[np.searchsorted(self.grid, start, "right") : np.searchsorted(self.grid, time, "right")]
        if len(passed):
            self.effort = 0
        inner = passed[passed < time]
        path = dense() if len(inner) else None
        times = np.append(inner, time)
        states = np.column_stack([path(inner), state]) if path else state[:, None]
        for first in range(0, len(times), WIDTH):
            some = slice(first, first + WIDTH)
            news, saved = self.system.probe(times[some], states[:, some])
            for index, instant in enumerate(times[some].tolist()):
                if news[index]:
                    return self._first_news(start, instant, path or dense())
                if instant in self.to_save and instant < end:
                    self.saved.append(saved[:, index].copy())
                start = instant
        return None

    def _first_news(self, low: float, high: float, path: Callable[..., Floats]) -> tuple[float, Floats]:
        for _ in range(11):  # Each round gains five bits.
            times = np.linspace(low, high, WIDTH + 1)
            news = self.system.probe(times[1:], path(times[1:]))[0]
            index = int(np.argmax(news)) if news.any() else WIDTH - 1
            low, high = times[index], times[index + 1]
        high = max(high, np.nextafter(low, np.inf))
        return float(high), path(high)

    def _stuck(self, time: float) -> SimulationError:
        model = self.simulation.model
        return self.system.fault or SimulationError(
            f"{model.document.place()}: the ode solver cannot get past "
            f"{format_time(time, model.time_unit, model.start)}. A state may overflow there, or a condition may "
            "flicker on and off. Try --method euler, which says more."
        )


def _straight_line(start: float, state: Floats, slope: Floats) -> Callable[..., Floats]:
    """Euler's path, in the shape of a solver's dense output."""
    return lambda times: (state + np.multiply.outer(times - start, slope)).T
