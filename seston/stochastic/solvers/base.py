"""What the solvers of all methods share."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from seston.arrays import Floats
from seston.memo import Memo
from seston.model.expressions.trees import Tree
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.step_code import write_reading
from seston.stochastic.simulation import Replicates, Simulation
from seston.stochastic.solvers.kernel import Kernel
from seston.stochastic.solvers.timeline import Instant, Span

_written: Memo[tuple[Layout, Any]] = Memo()


class Solver(ABC):
    """A simulation, compiled for its method. It may be used by many threads.

    `write` gives the `source` from a layout and the `choices`.
    """

    # A long span is cut into legs at every multiple of this many steps.
    leg_steps: int

    def __init__(self, simulation: Simulation, write: Callable[..., Any], **choices: Any) -> None:
        def write_afresh() -> tuple[Layout, Any]:
            layout = Layout(simulation.model, simulation.per_replicate)
            return layout, write(layout, **choices)

        layout, self.source = _written.get((simulation.shape, write, *choices.items()), write_afresh)
        self.simulation = simulation
        # Models of the same shape share a layout, but messages must name the places in this one.
        self.layout = copy(layout)
        self.layout.model = simulation.model
        self._readers: dict[Tree, Kernel] = {}

    @abstractmethod
    def advance_leg(self, span: Span, replicates: Replicates) -> tuple[Floats, int]:
        """Does what `advance` does, for a span that is not too long."""

    def advance(self, span: Span, replicates: Replicates) -> tuple[Floats, int]:
        """Updates the state. Gives what was saved, as [save, quantity, replicate], and the part of the last step."""
        legs = [self.advance_leg(leg, replicates) for leg in self._legs(span)]
        saved, part = legs[-1]
        if len(legs) > 1:
            saved = np.concatenate([saved_in_leg for saved_in_leg, _ in legs])
        if self.simulation.nan_on_failure:
            saved[:, :, replicates.state[self.layout.failed] > 0] = np.nan
        return saved, part

    def _legs(self, span: Span) -> list[Span]:
        schedule = self.simulation.schedule
        if not span.start.time <= span.until <= schedule.end:
            raise ValueError(
                f"Cannot advance from {span.start.time} to {span.until} in a run that ends at {schedule.end}."
            )
        legs = []
        boundary = (schedule.boundary_before(span.start.time) // self.leg_steps + 1) * self.leg_steps
        while (cut := schedule.time_of(boundary)) < span.until:
            before = bisect_left(span.saves, schedule.as_float(cut))
            legs.append(span._replace(until=cut, apply_events=False, saves=span.saves[:before]))
            span = span._replace(start=Instant(cut, events_applied=False), saves=span.saves[before:])
            boundary += self.leg_steps
        return [*legs, span]

    def evaluate(self, formula: Tree, scenario: int, instant: Instant, replicates: Replicates) -> Floats:
        """Gives a formula's value in each replicate. The formula is compiled when it is first asked for."""
        if formula not in self._readers:
            source = write_reading(self.layout, formula, noise=self.simulation.method.stepped)
            self._readers[formula] = Kernel(self.simulation, self.layout, source, {})
        # This kernel saves once, whatever the time to save is.
        span = Span(scenario, instant, instant.time, apply_events=True, saves=(0.0,))
        saved, _ = self._readers[formula].run(span, replicates, quantities=1)
        return saved[0, 0]
