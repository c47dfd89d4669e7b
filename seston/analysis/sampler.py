"""A deterministic model's quantities at any times, for many sets of parameters at once."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from seston.ensembles.plan import Plan
from seston.ensembles.sweep import Scheduler, sweep, with_let
from seston.model.series import Floats

# The solver's curve can be read anywhere, so it is read at least this often, whatever the step.
ODE_READINGS = 2000


class Sampler:
    """A time within a step gets a straight line between its ends."""

    def __init__(self, plan: Plan, times: Mapping[str, Floats], scheduler: Scheduler) -> None:
        schedule, self._times, self._scheduler = plan.simulation.schedule, times, scheduler
        every = np.concatenate(list(times.values()))
        readings = 1
        if plan.simulation.method == "ode" and every.any():
            readings = math.ceil(ODE_READINGS * schedule.step / every.max())
            schedule = replace(schedule, step=schedule.step / readings)
        steps = np.round(every / float(schedule.step), 6)
        needed = np.unique([np.floor(steps), np.ceil(steps)]).astype(int).tolist()
        duration = min(schedule.duration, max(needed[-1], 1) * schedule.step)
        schedule = replace(schedule, duration=duration, stride=math.gcd(*needed) or 1)
        self._names = {name: name for name in times}
        for name in sorted(times.keys() - plan.simulation.model.saved.keys()):
            plan, self._names[name] = with_let(plan, name, "--data")
        simulation = replace(plan.simulation, schedule=schedule, lenient=True, readings=readings)
        self._plan = replace(plan, simulation=simulation)
        self._saved = schedule.saved_times(range(schedule.saves))

    def at(self, design: Mapping[str, Floats], show: Callable[[float], None] = lambda _: None) -> dict[str, Floats]:
        """[set, time] for each quantity; NaN for a set under which the model fails."""
        found = {name: np.zeros((len(next(iter(design.values()))), len(times))) for name, times in self._times.items()}
        watchers = {self._names[name]: partial(self._add, found[name], times) for name, times in self._times.items()}
        sweep(self._plan, design, watchers, self._scheduler, show)
        return found

    def _add(self, found: Floats, times: Floats, values: Floats, sets: slice, saves: slice) -> None:
        before, share = np.divmod(np.interp(times, self._saved, np.arange(len(self._saved))), 1)
        for save, weight in ((before.astype(int), 1 - share), (before.astype(int) + 1, share)):
            here = (saves.start <= save) & (save < saves.stop) & (weight > 0)
            with np.errstate(all="ignore"):
                found[sets, here] += values[:, save[here] - saves.start] * weight[here]
