"""All that decides a replicate's path."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.errors import InputError
from seston.memo import Memo
from seston.messages import option
from seston.model.definition import Model
from seston.model.expressions.trees import Expression, evaluate
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.model.values import constants
from seston.stochastic.accumulator import WindowAccumulator
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.incidents import Incidents
from seston.stochastic.initial import InitialState
from seston.stochastic.method import Method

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
    """A model with its times, forcing, method and seed. With a scenario and an index, that decides a path."""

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
        """The processes whose white noise is not switched off by an sd of zero."""
        return [name for name, sd in self.model.noisy_rates.items() if self._is_not_zero(sd)]

    def _is_not_zero(self, sd: Expression) -> bool:
        """Tells whether an sd may be other than zero, in any replicate or scenario."""
        if self._per_replicate_sources(sd):
            return True
        return any(evaluate(sd.tree, self.constants(scenario)) for scenario in range(len(self.scenarios)))

    def _per_replicate_sources(self, formula: Expression) -> set[str]:
        """Gives the parameters behind a formula that differ between replicates."""
        return set(self.per_replicate) & self.model.sources(formula.names)

    @property
    def has_random_events(self) -> bool:
        """True if births, deaths or transfers are random."""
        model = self.model
        return self.method.random and bool(
            model.counted_transfers or any(each.random for each in model.processes.values())
        )

    @property
    def has_environmental_noise(self) -> bool:
        """True if noise on forcings or on rates makes the replicates differ."""
        return self.method.stepped and bool(self.noisy or self.noisy_rates)

    @property
    def replicates_differ(self) -> bool:
        starts_differ = self.initial and self.initial.differs
        return bool(self.method.random or self.model.drawn or self.has_environmental_noise or starts_differ)

    @property
    def order(self) -> int:
        """The order of the step's error."""
        return self.model.order if self.method.leaps else 1

    @cached_property
    def shape(self) -> str:
        """A text of all that a kernel's source depends on. The values of parameters are no part of it."""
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
        """The layout of the replicates' state. Writing a kernel adds rows, so a solver has a layout of its own."""
        return _layouts.get(self.shape, partial(Layout, self.model, self.per_replicate))

    @cached_property
    def _accumulators(self) -> dict[int, WindowAccumulator]:
        return {}

    def accumulator(self, scenario: int = 0) -> WindowAccumulator:
        """Gives what applies a scenario's windows of measures and outcomes."""
        if not self.model.measures:  # Only a measure's window can differ between scenarios.
            scenario = 0
        if scenario not in self._accumulators:
            self._accumulators[scenario] = self._new_accumulator(scenario)
        return self._accumulators[scenario]

    def _new_accumulator(self, scenario: int) -> WindowAccumulator:
        times = [time for window in self.model.windows.values() for time in (window.after, window.before) if time]
        for time in times:
            if names := self._per_replicate_sources(time):
                raise InputError(
                    f"{time.place}: all replicates share a measure's window, so it cannot use {min(names)!r}, which "
                    f"differs between them. Use {option('vary')} to try several windows."
                )
        since = self.schedule.origin if self.counted_from is None else self.counted_from
        constants = self.constants(scenario) if times else {}
        return WindowAccumulator(self.model, self.layout, self.schedule, constants, since)

    def constants(self, scenario: int) -> dict[str, float]:
        return constants(self.model, self.scenarios[scenario])

    def resets(self, begin: Fraction, end: Fraction) -> list[tuple[Fraction, tuple[str, ...]]]:
        """Lists the times from `begin` until just before `end` at which a sample resets states, with those states."""
        resets = []
        for name, observation in self.model.observations.items():
            if not observation.reset:
                continue
            times = self._save_times(begin, end) if self.sample_times is None else self.sample_times.get(name, ())
            in_span = times[bisect_left(times, begin) : bisect_left(times, end)]
            resets += [(time, observation.reset) for time in in_span]
        return sorted(resets)

    def _save_times(self, begin: Fraction, end: Fraction) -> list[Fraction]:
        """Lists the times of the saves in the steps that touch a span."""
        schedule = self.schedule
        saves = schedule.saves_in(range(schedule.boundary_before(begin), schedule.boundary_before(end) + 1))
        return [schedule.time_of(boundary) for boundary in schedule.saved_boundaries(saves).tolist()]

    def rescheduled(self, **changes: Any) -> Simulation:
        """Gives the same simulation with some fields of its schedule changed."""
        return replace(self, schedule=replace(self.schedule, **changes))
