"""All that decides a replicate's path, and what comes of advancing some replicates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from seston.model.definition import Model
from seston.model.errors import InputError
from seston.model.expressions import evaluate
from seston.model.schedule import Schedule
from seston.model.series import Floats, Series
from seston.model.values import check_constants, constant, constants, initial_state
from seston.stochastic.layout import Layout
from seston.stochastic.streams import replicate_uniforms, stream_key

METHODS = ("poisson", "normal", "exact", "euler", "ode")
RANDOM_METHODS = METHODS[:3]


class Stopped(Exception):
    """The work was called off."""


@dataclass(frozen=True)
class Simulation:
    model: Model
    schedule: Schedule
    series: Mapping[str, Series]
    method: str
    seed: int
    normal_above: float
    # The parameters that each scenario fixes.
    scenarios: Sequence[Mapping[str, float]]
    # Parameters with a given value for each replicate, in place of a drawn one.
    design: Mapping[str, Floats] = field(default_factory=dict)
    # Random numbers repeat after this many replicates, so that the points of a design can share them.
    period: int = 2**32
    # A replicate with a fault gives NaN, and the others go on. It is for searches, under euler or ode.
    lenient: bool = False
    # Under ode: the schedule splits the model's step in so many, only to read the curve more often.
    readings: int = 1

    @property
    def random(self) -> bool:
        return self.method in RANDOM_METHODS

    @property
    def noisy(self) -> list[str]:
        """The forcings whose noise is not switched off by an sd of zero."""
        model, own = self.model, {*self.model.drawn, *self.design}
        return [
            name
            for name, noise in model.noisy.items()
            if model.sources(noise.sd.names) & own
            or any(evaluate(noise.sd.tree, self.constants(index)) for index in range(len(self.scenarios)))
        ]

    def layout(self) -> Layout:
        return Layout(self.model, (*self.model.drawn, *self.design))

    def constants(self, scenario: int) -> dict[str, float]:
        return constants(self.model, self.scenarios[scenario])

    def start(self, layout: Layout, scenario: int, replicates: range) -> Floats:
        """What the replicates carry before the first step, one in each column."""
        model, values = self.model, self.constants(scenario)
        carried = np.zeros((layout.carried, len(replicates)))
        carried[layout.outcomes] = np.inf
        carried[layout.armed] = np.array([pulse.armed for pulse in model.pulses.values() if pulse.when])[:, None]
        if not layout.own_constants:
            carried[layout.states] = np.array(initial_state(model, values))[:, None]
            return carried

        indices = np.arange(replicates.start, replicates.stop) % self.period
        shares = {name: replicate_uniforms(stream_key(self.seed, "draw", name), indices) for name in model.drawn}
        for column, replicate in enumerate(replicates):
            try:
                for name in layout.own_constants:
                    if name in self.design:
                        values[name] = float(self.design[name][replicate])
                    else:
                        values[name] = constant(model, name, values, shares[name][column] if name in shares else None)
                check_constants(model, values)
                carried[layout.states, column] = initial_state(model, values)
            except InputError as error:
                if self.lenient:
                    carried[layout.failed, column] = 1
                    continue
                drawn = ", ".join(f"{name} = {values[name]:.6g}" for name in (*model.drawn, *self.design))
                raise InputError(f"{error} This is replicate {replicate}, with {drawn}.") from None
            carried[layout.constants, column] = [values[name] for name in layout.own_constants]
        return carried
