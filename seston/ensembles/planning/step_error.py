"""The error of the step, from pilots: a few replicates, with every count at its mean, at ever shorter steps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.errors import warn
from seston.model.times import format_duration
from seston.stochastic.jit.sizes import WIDE
from seston.stochastic.methods.base import operations
from seston.stochastic.methods.euler import Euler
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation
from seston.stochastic.solvers.stepper import Stepper

PILOT_SCENARIOS = 16
# A pilot's rough cost in seconds for each step, and for each operation in it. Inferred from the benchmarks.
PER_STEP, PER_PILOT_OPERATION = 4e-7, 2e-9
# Choosing a step makes no pilot that costs more than this, or whose step is this many times shorter than the model's.
LONGEST_PILOT, MOST_PARTS = 10.0, 2**14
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


class Pilots:
    def __init__(self, simulation: Simulation, budget: float) -> None:
        """`budget` is the seconds that the pilots for one estimate may take."""
        self.simulation, self._budget, self._runs = simulation, budget, dict[int, tuple[Floats, bool]]()
        own = simulation.model.drawn or (simulation.initial and simulation.initial.differs)
        self._replicates = range(WIDE if own else 1)  # The same in every slice of a job array.
        count = len(simulation.scenarios)
        self._scenarios = np.unique(np.linspace(0, count - 1, PILOT_SCENARIOS).round().astype(int)).tolist()

    def affordable(self, parts: int) -> bool:
        """Whether the pilots that `error` needs are within the budget."""
        simulation = self.simulation
        cost = PER_STEP + PER_PILOT_OPERATION * operations(simulation.model) * simulation.order
        clocks = len(self._replicates) if simulation.layout.per_replicate_timing else 1
        return 7 * parts * simulation.schedule.steps * cost * len(self._scenarios) * clocks <= self._budget

    def means(self, parts: int) -> Floats:
        """[scenario, save, quantity], with each step cut in parts. It is NaN where a pilot fails."""
        return self._run(parts)[0]

    def _run(self, parts: int) -> tuple[Floats, bool]:
        if parts not in self._runs:
            schedule = self.simulation.schedule
            finer = _in_parts(self.simulation, parts)
            solver = Stepper(replace(finer, method=Euler(), nan_on_failure=True), random=False, noise_off=True)
            saves, means, overdrawn = finer.schedule.saved_times(range(schedule.saves)).tolist(), [], False
            for scenario in self._scenarios:
                particles, found = Particles.start(solver, self._replicates, scenario=scenario), []
                for first in range(0, len(saves), 1024):
                    some = saves[first : first + 1024]
                    found.append(particles.advance(finer.schedule.meant_time(some[-1]), some).mean(axis=2))
                means.append(np.concatenate(found))
                overdrawn |= bool(particles.state[solver.layout.cuts].any())
            self._runs[parts] = np.array(means), overdrawn
        return self._runs[parts]

    def error(self, parts: int = 1, saves: slice = slice(None)) -> StepError:
        """By Richardson's extrapolation from half and a quarter of the step."""
        ladder = [parts, 2 * parts, 4 * parts]
        if self._run(4 * parts)[1] and 4 * parts < PARTS_PAST_OVERDRAWS and self.affordable(PARTS_PAST_OVERDRAWS // 4):
            ladder[1:] = PARTS_PAST_OVERDRAWS // 2, PARTS_PAST_OVERDRAWS
        whole, half, quarter = (self.means(each)[:, saves] for each in ladder)
        with np.errstate(all="ignore"):
            peaks = np.nan_to_num(np.abs(quarter), posinf=0).max(axis=1)
            # A let that is no number at any step says nothing of the step.
            unknown = ~np.isfinite([whole, half, quarter]).any(axis=0) & np.isfinite(quarter).any(axis=2, keepdims=True)
            gaps = (np.where(unknown, 0, np.abs(a - quarter)).max(axis=1) for a in (whole, half))
            # The quarter's own error is at most the last change, if errors fall in proportion to the step or faster.
            shares = np.nan_to_num(sum(gaps) / (peaks + 1e-300), nan=np.inf, posinf=np.inf).max(axis=0)
        worst = int(np.argmax(shares))
        return StepError(float(shares[worst]), list(self.simulation.model.saved)[worst])


def estimated_error(simulation: Simulation, seconds: float) -> StepError | None:
    """For a run that took this long, if the pilots are quick beside it."""
    pilots = Pilots(simulation, max(1.0, seconds / 10))
    return pilots.error() if simulation.method.leaps and pilots.affordable(1) else None


def with_chosen_step(simulation: Simulation, tolerance: float, order: int | None) -> Simulation:
    """The step is the model's own, or a whole part of it."""
    order, parts = _choose(simulation, tolerance, [order] if order else range(simulation.order, 3))
    return _in_parts(replace(simulation, model=replace(simulation.model, order=order)), parts)


def _in_parts(simulation: Simulation, parts: int) -> Simulation:
    return simulation.rescheduled(step=simulation.schedule.step / parts, stride=simulation.schedule.stride * parts)


def _choose(simulation: Simulation, tolerance: float, orders: Sequence[int]) -> tuple[int, int]:
    """The order, and the parts in which to cut the step. The first order serves only if the step does as it is."""
    for order in orders:
        pilots = Pilots(replace(simulation, model=replace(simulation.model, order=order)), LONGEST_PILOT)
        ladder = [1] + [2**n for n in range(1, MOST_PARTS.bit_length()) if pilots.affordable(2**n)]
        for parts in ladder if order == orders[-1] else [1]:
            if pilots.error(parts).share <= tolerance:
                _warn_of_few(pilots, parts)
                return order, parts
    early = slice(max(2, simulation.schedule.saves // 10))
    parts = next((n for n in ladder if pilots.error(n, early).share <= tolerance), min(ladder[-1], 16))
    error, unit, step = pilots.error(ladder[-1]), simulation.model.time_unit, simulation.schedule.step
    left = f"is still off by about {error.share:.2%} of its peak" if error.share < 1 else "does not settle"
    warn(
        f"No step that was tried meets the tolerance of {100 * tolerance:g}%. At a step of "
        f"{format_duration(step / ladder[-1], unit)}, {error.quantity!r} {left}. The model may be chaotic, and then no "
        "step will do: trust its statistics but not its timing, or shorten the run. It may also be stiff, or the "
        f"tolerance too small. This run has a step of {format_duration(step / parts, unit)}."
    )
    return order, parts


def _warn_of_few(pilots: Pilots, parts: int) -> None:
    model, peaks = pilots.simulation.model, np.nan_to_num(pilots.means(parts)).max(axis=1).min(axis=0)
    counted = pilots.simulation.layout.guarded if pilots.simulation.method.random else {}
    few = [
        n
        for n, peak in zip(model.saved, peaks, strict=True)
        if n in counted and model.states[n].population and 0 < peak < FEW
    ]
    if few:
        warn(
            f"--tolerance judges the step with every count at its mean, but {few[0]!r} has fewer than {FEW} "
            "individuals, where randomness adds another error."
            " Check it with `seston compare`, or use --method exact."
        )
