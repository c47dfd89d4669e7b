"""The error of the step, from pilots: a few replicates, with every count at its mean, at ever shorter steps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.errors import warn
from seston.messages import command, option
from seston.model.times import format_duration
from seston.stochastic.jit.sizes import WIDE
from seston.stochastic.methods.base import operations
from seston.stochastic.methods.euler import Euler
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.stepper import Stepper

# The pilots run no more than this many of the scenarios, and hold no more than this many saves at once.
PILOT_SCENARIOS = 16
SAVES_AT_ONCE = 1024
# A pilot's rough cost in seconds for each step, and for each operation in it. Inferred from the benchmarks.
PER_STEP = 4e-7
PER_PILOT_OPERATION = 2e-9
# Choosing a step makes no pilot that costs more seconds than this.
LONGEST_PILOT = 10.0
# Nor does it try a step that is more than this many times shorter than the model's.
MOST_PARTS = 2**14
# If no step meets the tolerance even early in the run, the step is cut in at most this many parts.
FALLBACK_PARTS = 16
# A step that overdraws a state may give the same wrong zero as half of it. Then one this many times shorter
# than the model's is asked too.
PARTS_PAST_OVERDRAWS = 64
# Below this many individuals, a step has errors that a pilot with mean counts does not show.
FEW = 50


class StepError(NamedTuple):
    """The largest error of any saved quantity."""

    # Of that quantity's peak. It is infinite where the pilots do not converge.
    share: float
    quantity: str


class _Pilot(NamedTuple):
    """The result of the pilots with one length of step."""

    # [scenario, save, quantity]. They are NaN where a pilot fails.
    means: Floats
    overdrew: bool


class Pilots:
    """The pilots of one simulation. Each has the step cut in some number of parts, and is run once at most."""

    def __init__(self, simulation: Simulation, budget: float) -> None:
        """Prepares pilots, of which those for one estimate may take `budget` seconds."""
        self.simulation = simulation
        self._budget = budget
        self._by_parts: dict[int, _Pilot] = {}
        replicates_differ = simulation.model.drawn or (simulation.initial and simulation.initial.differs)
        self._replicates = range(WIDE if replicates_differ else 1)  # The same in every slice of a job array.
        evenly_spread = np.linspace(0, len(simulation.scenarios) - 1, PILOT_SCENARIOS)
        self._scenarios = np.unique(evenly_spread.round().astype(int)).tolist()

    def affordable(self, parts: int) -> bool:
        """Tells whether the pilots that `error` needs are within the budget."""
        simulation = self.simulation
        steps = (1 + 2 + 4) * parts * simulation.schedule.steps
        cost = PER_STEP + PER_PILOT_OPERATION * operations(simulation.model) * simulation.order
        clocks = len(self._replicates) if simulation.layout.per_replicate_timing else 1
        return steps * cost * len(self._scenarios) * clocks <= self._budget

    def means(self, parts: int) -> Floats:
        """Gives the means [scenario, save, quantity], with each step cut in parts. They are NaN where a pilot fails."""
        return self._pilot(parts).means

    def _pilot(self, parts: int) -> _Pilot:
        if parts not in self._by_parts:
            self._by_parts[parts] = self._run(_in_parts(self.simulation, parts))
        return self._by_parts[parts]

    def _run(self, finer: Simulation) -> _Pilot:
        schedule = finer.schedule
        solver = Stepper(replace(finer, method=Euler(), nan_on_failure=True), random=False, noise_off=True)
        times = schedule.saved_times(range(self.simulation.schedule.saves)).tolist()
        means = []
        overdrew = False
        for scenario in self._scenarios:
            particles = Particles.start(solver, self._replicates, scenario=scenario)
            stretches = []
            for first in range(0, len(times), SAVES_AT_ONCE):
                saves = times[first : first + SAVES_AT_ONCE]
                stretches.append(particles.advance(schedule.meant_time(saves[-1]), saves).mean(axis=2))
            means.append(np.concatenate(stretches))
            overdrew |= bool(particles.state[solver.layout.cuts].any())
        return _Pilot(np.array(means), overdrew)

    def error(self, parts: int = 1, saves: slice = slice(None)) -> StepError:
        """Estimates the error of the step that is cut in parts, by Richardson's extrapolation from two shorter ones."""
        finest_parts = 4 * parts
        may_hide_overdraws = self._pilot(finest_parts).overdrew and finest_parts < PARTS_PAST_OVERDRAWS
        if may_hide_overdraws and self.affordable(PARTS_PAST_OVERDRAWS // 4):
            finest_parts = PARTS_PAST_OVERDRAWS
        coarse = self.means(parts)[:, saves]
        fine = self.means(finest_parts // 2)[:, saves]
        finest = self.means(finest_parts)[:, saves]
        with np.errstate(all="ignore"):
            peaks = np.nan_to_num(np.abs(finest), posinf=0).max(axis=1)
            # A let that is no number at any step says nothing of the step.
            never_finite = ~np.isfinite([coarse, fine, finest]).any(axis=0)
            unknown = never_finite & np.isfinite(finest).any(axis=2, keepdims=True)
            gap = np.where(unknown, 0, np.abs(coarse - finest)).max(axis=1)
            # The finest step's own error is at most this, if errors fall in proportion to the step or faster.
            last_change = np.where(unknown, 0, np.abs(fine - finest)).max(axis=1)
            errors = np.nan_to_num((gap + last_change) / (peaks + 1e-300), nan=np.inf, posinf=np.inf).max(axis=0)
        worst = int(np.argmax(errors))
        return StepError(float(errors[worst]), list(self.simulation.model.saved)[worst])


def estimated_error(simulation: Simulation, seconds: float) -> StepError | None:
    """Estimates the error of a run that took this long, if the pilots are quick beside it."""
    pilots = Pilots(simulation, max(1.0, seconds / 10))
    return pilots.error() if simulation.method.leaps and pilots.affordable(1) else None


def with_chosen_step(simulation: Simulation, tolerance: float, order: int | None) -> Simulation:
    """Chooses a step that meets the tolerance, and an order unless one is given.

    The step is the model's own, or a whole part of it.
    """
    orders = [order] if order else range(simulation.order, 3)
    chosen_order, parts = _choose(simulation, tolerance, orders)
    return _in_parts(_with_order(simulation, chosen_order), parts)


def _with_order(simulation: Simulation, order: int) -> Simulation:
    return replace(simulation, model=replace(simulation.model, order=order))


def _in_parts(simulation: Simulation, parts: int) -> Simulation:
    """Cuts each step in parts, and keeps the times of the saves."""
    return simulation.rescheduled(step=simulation.schedule.step / parts, stride=simulation.schedule.stride * parts)


def _choose(simulation: Simulation, tolerance: float, orders: Sequence[int]) -> tuple[int, int]:
    """Gives the order, and the parts in which to cut the step. A lower order serves only if the step does as it is."""
    for order in orders:
        pilots = Pilots(_with_order(simulation, order), LONGEST_PILOT)
        candidates = [1]
        if order == orders[-1]:
            powers_of_two = (2**exponent for exponent in range(1, MOST_PARTS.bit_length()))
            candidates += filter(pilots.affordable, powers_of_two)
        for parts in candidates:
            if pilots.error(parts).share <= tolerance:
                _warn_of_few(pilots, parts)
                return order, parts
    return orders[-1], _settle_for_less(pilots, tolerance, candidates)


def _settle_for_less(pilots: Pilots, tolerance: float, candidates: Sequence[int]) -> int:
    """Gives the parts that meet the tolerance in the first tenth of the run, and warns that none do in all of it."""
    schedule = pilots.simulation.schedule
    early = slice(max(2, schedule.saves // 10))
    good_early = (parts for parts in candidates if pilots.error(parts, early).share <= tolerance)
    parts = next(good_early, min(candidates[-1], FALLBACK_PARTS))
    error = pilots.error(candidates[-1])
    verdict = f"is still off by about {error.share:.2%} of its peak" if error.share < 1 else "does not settle"
    shortest_step = format_duration(schedule.step / candidates[-1], schedule.time_unit)
    chosen_step = format_duration(schedule.step / parts, schedule.time_unit)
    warn(
        f"No step that was tried meets the tolerance of {100 * tolerance:g}%. At a step of {shortest_step}, "
        f"{error.quantity!r} {verdict}. The model may be chaotic, and then no step will do: trust its statistics but "
        "not its timing, or shorten the run. It may also be stiff, or the tolerance too small. "
        f"This run has a step of {chosen_step}."
    )
    return parts


def _warn_of_few(pilots: Pilots, parts: int) -> None:
    """Warns of the first population that stays small in some scenario, if its births and deaths are random."""
    simulation = pilots.simulation
    if not simulation.method.random:
        return
    model = simulation.model
    lowest_peaks = np.nan_to_num(pilots.means(parts)).max(axis=1).min(axis=0)
    for name, peak in zip(model.saved, lowest_peaks, strict=True):
        if name in simulation.layout.guarded and model.states[name].population and 0 < peak < FEW:
            warn(
                f"{option('tolerance')} judges the step with every count at its mean, but {name!r} has fewer than "
                f"{FEW} individuals, where randomness adds another error. "
                f"Check it with {command('compare')}, or use {option('method', 'exact')}."
            )
            return
