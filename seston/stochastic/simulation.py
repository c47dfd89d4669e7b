"""All that decides a replicate's path."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError
from seston.memo import Memo
from seston.model.definition import Model
from seston.model.expressions.trees import Expression, evaluate
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.model.values import constants
from seston.stochastic.accumulator import WindowAccumulator
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.incidents import Incidents
from seston.stochastic.initial import InitialState

if TYPE_CHECKING:
    from seston.stochastic.methods.base import Method


_layouts: Memo[Layout] = Memo()


class Stopped(Exception):
    """The work was called off."""


class Replicates(NamedTuple):
    """Some replicates, as a solver is given them."""

    # Each one's index, which chooses its random numbers.
    indices: NDArray[np.uint64]
    # [row, replicate], contiguous: all that they carry from one step to the next. `Layout` names the rows.
    state: Floats
    # Another thread sets this to one to call the work off.
    stop: NDArray[np.int64]
    # The solver adds to these.
    incidents: Incidents


@dataclass(frozen=True)
class Simulation:
    model: Model
    schedule: Schedule
    series: Mapping[str, Series]
    method: Method
    seed: int
    # The parameters that each scenario fixes.
    scenarios: Sequence[Mapping[str, float]]
    # Where the replicates start, if that is not the model's own initial state.
    initial: InitialState | None = None
    # The parameters to which the caller gives a value in each replicate.
    given: tuple[str, ...] = ()
    # A replicate with a fault gives NaN, and the others go on. It is for searches among parameters.
    nan_on_failure: bool = False
    # When each observation is sampled, which resets some states. None stands for every save.
    sample_times: Mapping[str, Sequence[Fraction]] | None = None
    # From when measures and the windows of outcomes count, if that is not the run's first instant.
    counted_from: Fraction | None = None

    @property
    def per_replicate(self) -> list[str]:
        """The parameters of which each replicate has its own value."""
        return list(dict.fromkeys((*self.model.drawn, *self.given)))

    @property
    def noisy(self) -> list[str]:
        """The forcings whose noise is not switched off by an sd of zero."""
        return [name for name, noise in self.model.noisy.items() if self._is_not_zero(noise.sd)]

    @property
    def noisy_rates(self) -> list[str]:
        """The same for the processes with white noise."""
        return [name for name, sd in self.model.noisy_rates.items() if self._is_not_zero(sd)]

    def _is_not_zero(self, sd: Expression) -> bool:
        values = map(self.constants, range(len(self.scenarios)))
        return bool(self.model.sources(sd.names) & {*self.per_replicate}) or any(
            evaluate(sd.tree, each) for each in values
        )

    @property
    def has_environmental_noise(self) -> bool:
        """Whether noise on forcings or on rates makes the replicates differ."""
        return self.method.stepped and bool(self.noisy or self.noisy_rates)

    @property
    def replicates_differ(self) -> bool:
        start = self.initial and self.initial.differs
        return bool(self.method.random or self.model.drawn or self.has_environmental_noise or start)

    @property
    def order(self) -> int:
        """Of the step's error."""
        return self.model.order if self.method.leaps else 1

    @cached_property
    def shape(self) -> str:
        """All that a kernel's source depends on. The values of parameters are no part of it."""
        model = self.model
        entries = (
            model.states,
            model.lets,
            model.forcing,
            model.processes,
            model.pulses,
            model.outcomes,
            model.measures,
        )
        return repr(
            (entries, model.recorded, model.uses, list(model.parameters), self.per_replicate, model.ode_below_zero)
        )

    @cached_property
    def layout(self) -> Layout:
        """For reading. Writing a kernel adds rows, so that takes a layout of its own."""
        return _layouts.get(self.shape, partial(Layout, self.model, self.per_replicate))

    @cached_property
    def _accumulators(self) -> dict[int, WindowAccumulator]:
        return {}

    def accumulator(self, scenario: int = 0) -> WindowAccumulator:
        scenario *= bool(self.model.measures)  # Only a measure's window can differ between scenarios.
        if scenario not in self._accumulators:
            times = [time for each in self.model.windows.values() for time in (each.after, each.before) if time]
            for time in times:
                for name in sorted(self.model.sources(time.names) & {*self.per_replicate}):
                    raise InputError(
                        f"{time.place}: all replicates share a measure's window, so it cannot use {name!r}, which "
                        "differs between them. Use --vary to try several windows."
                    )
            since = self.schedule.origin if self.counted_from is None else self.counted_from
            constants = self.constants(scenario) if times else {}
            self._accumulators[scenario] = WindowAccumulator(self.model, self.layout, self.schedule, constants, since)
        return self._accumulators[scenario]

    def constants(self, scenario: int) -> dict[str, float]:
        return constants(self.model, self.scenarios[scenario])

    def resets(self, begin: Fraction, end: Fraction) -> list[tuple[Fraction, tuple[str, ...]]]:
        """The times from `begin` until just before `end` at which a sample is taken, and the states that it resets."""
        schedule, found = self.schedule, []
        for name, observation in self.model.observations.items():
            if not observation.reset:
                continue
            if self.sample_times is None:
                saves = schedule.saves_in(range(schedule.boundary_before(begin), schedule.boundary_before(end) + 1))
                times: Sequence[Fraction] = list(map(schedule.time_of, schedule.saved_boundaries(saves).tolist()))
            else:
                times = self.sample_times.get(name, ())
            found += [(time, observation.reset) for time in times[bisect_left(times, begin) : bisect_left(times, end)]]
        return sorted(found)

    def rescheduled(self, **changes: Any) -> Simulation:
        return replace(self, schedule=replace(self.schedule, **changes))
