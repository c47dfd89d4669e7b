"""The particle core: a set of replicates, which every ensemble and every analysis advances and reads."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from seston.arrays import Floats
from seston.errors import InputError
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.trees import Tree
from seston.model.values import check_constants, constant, initial_state, is_sound, per_replicate_values
from seston.stochastic.carried_draws import carried_draws
from seston.stochastic.incidents import Incidents
from seston.stochastic.initial import RowKey
from seston.stochastic.sampling.streams import replicate_uniforms, stream_key
from seston.stochastic.simulation import Replicates
from seston.stochastic.solvers.base import Solver
from seston.stochastic.solvers.timeline import Instant, Span


class Particles:
    """Replicates of one scenario that stand at the same instant.

    Random numbers belong to the places in the set: place k draws those of `indices[k]`, whatever state is put there.
    """

    def __init__(self, solver: Solver, scenario: int, replicates: Replicates, instant: Instant) -> None:
        self.solver = solver
        self.scenario = scenario
        self.instant = instant
        self._layout = solver.layout
        self._replicates = replicates

    @staticmethod
    def start(
        solver: Solver,
        indices: ArrayLike,
        *,
        scenario: int = 0,
        parameters: Mapping[str, Floats] | None = None,
        stop: NDArray[np.int64] | None = None,
    ) -> Particles:
        """Makes replicates at the run's first instant. `parameters` has values for the simulation's `given` ones."""
        simulation = solver.simulation
        model = simulation.model
        layout = solver.layout
        accumulator = simulation.accumulator(scenario)
        indices = np.array(indices, np.uint64)
        state = np.zeros((accumulator.rows, len(indices)))
        state[layout.outcomes] = state[layout.since] = np.inf
        accumulator.start(state)
        state[layout.armed] = np.array([pulse.armed for pulse in model.pulses.values() if pulse.when])[:, None]
        if stop is None:
            stop = np.zeros(1, np.int64)
        replicates = Replicates(indices, state, stop, Incidents())
        instant = Instant(simulation.schedule.origin, events_applied=simulation.initial is not None)
        particles = Particles(solver, scenario, replicates, instant)

        earlier = simulation.initial.rows_of(scenario, indices) if simulation.initial else {}
        known = carried_draws(simulation, scenario, earlier, parameters or {}, particles._probabilities)
        particles._set_constants(known, initial_states=not earlier)
        if earlier:
            particles._go_on_from(earlier)
        return particles

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def indices(self) -> NDArray[np.uint64]:
        return self._replicates.indices

    @property
    def state(self) -> Floats:
        """The rows that the replicates carry from one step to the next, as [row, replicate]. `Layout` names them."""
        return self._replicates.state

    @state.setter
    def state(self, values: Floats) -> None:
        self._replicates.state[...] = values

    @property
    def parameters(self) -> dict[str, Floats]:
        """The parameters of which each replicate has its own value."""
        return {
            name: self.state[self._layout.rows["constant", name]].copy()
            for name in self.solver.simulation.per_replicate
        }

    def set_parameters(self, values: Mapping[str, Floats]) -> None:
        """Changes some of `parameters`, and with them the constants that are made of them."""
        if shared := values.keys() - self.solver.simulation.per_replicate:
            raise ValueError(f"All replicates share {min(shared)!r}. Name it in the simulation's `given`.")
        self._set_constants(self.parameters | dict(values), initial_states=False)

    @property
    def failed(self) -> NDArray[np.bool_]:
        """The replicates that have met a fault, in a simulation with `nan_on_failure`."""
        return self.state[self._layout.failed] > 0

    @property
    def incidents(self) -> Incidents:
        """The incidents that these replicates and their copies have met so far."""
        return self._replicates.incidents

    def first_times(self, outcome: str) -> Floats:
        """Gives when each replicate first met an outcome, or infinity if it has not."""
        return self.times_by_period(outcome).min(axis=0)

    def times_by_period(self, outcome: str) -> Floats:
        """Gives `first_times` as [period, replicate]. There is one period, unless the outcome is counted per year."""
        if self.solver.simulation.model.outcomes[outcome].window:
            return self.solver.simulation.accumulator(self.scenario).first_times(outcome, self.state, self.instant.time)
        return self.state[[self._layout.rows["outcome", outcome]]]

    def measured(self, measure: str) -> Floats:
        """Gives a measure at the run's end, as [period, replicate]."""
        return self.solver.simulation.accumulator(self.scenario).measured(measure, self.state)

    def read(self, quantity: Tree) -> Floats:
        """Gives the present value of a state, a let, a forcing, a parameter, or any formula of them."""
        if not self.instant.events_applied:
            self.advance(self.instant.time)
        if isinstance(quantity, str) and quantity in self._layout.model.states:
            return self.state[self._layout.rows["state", quantity]].copy()
        return self.solver.evaluate(quantity, self.scenario, self.instant, self._replicates)

    def advance(self, until: Fraction, saves: Iterable[float] = (), *, apply_events: bool = True) -> Floats:
        """Goes on to a time, and through all that happens then. A time within a step splits the step.

        Gives the saved quantities at the times `saves`, as [save, quantity, replicate]. Under a stepped method, each
        of those is a boundary or `until`. Without `apply_events` it stops just before `until`, which must then be
        a boundary.
        """
        return self.record(until, saves, apply_events=apply_events)[:, : self._layout.saved]

    def record(self, until: Fraction, saves: Iterable[float] = (), *, apply_events: bool = True) -> Floats:
        """Does what `advance` does, but the arguments of the observations follow the saved quantities."""
        saves_left = tuple(saves)
        recorded = []
        for time, action in self._pauses(until, apply_events):
            before = bisect_right(saves_left, self.solver.simulation.schedule.as_float(time))
            if before or time > self.instant.time or not self.instant.events_applied:
                recorded.append(self._move(time, saves_left[:before], apply_events=True))
            action(self.state)
            saves_left = saves_left[before:]
        last = self._move(until, saves_left, apply_events=apply_events)
        return np.concatenate([*recorded, last]) if recorded else last

    def _pauses(self, until: Fraction, apply_events: bool) -> list[tuple[Fraction, Callable[[Floats], None]]]:
        """Lists the times on the way at which a window or a sample acts on the state, each with its action."""
        simulation = self.solver.simulation
        now = self.instant
        accumulator = simulation.accumulator(self.scenario)
        pauses = list(accumulator.edges(now.time, until, at_begin=not now.events_applied, at_end=apply_events))
        pauses += [(time, partial(self._reset, time, states)) for time, states in simulation.resets(now.time, until)]
        return sorted(pauses, key=lambda pause: pause[0])

    def _reset(self, time: Fraction, states: Iterable[str], state: Floats) -> None:
        if self._layout.model.measures:
            self.solver.simulation.accumulator(self.scenario).keep_peaks(time, state)
        state[[self._layout.rows["state", name] for name in states]] = 0

    def _move(self, until: Fraction, saves: tuple[float, ...], *, apply_events: bool) -> Floats:
        span = Span(self.scenario, self.instant, until, apply_events, saves)
        saved, part = self.solver.advance(span, self._replicates)
        self.instant = Instant(until, apply_events, part)
        return saved

    def resample(self, parents: NDArray[np.intp]) -> None:
        """Gives place k the whole state of the replicate `parents[k]`. It goes on with random numbers of its own.

        The number of replicates may change. The places are then numbered on from the first index.
        """
        if len(parents) != len(self):
            indices = self.indices[0] + np.arange(len(parents), dtype=np.uint64)
            self._replicates = self._replicates._replace(indices=indices, state=self.state.take(parents, axis=1))
            return
        for row in self.state:  # One at a time stays in the processor's cache, and many rows hold only zeros.
            if row[0] or row.any():
                row[:] = row.take(parents)

    def copy(self, places: slice = slice(None)) -> Particles:
        """Gives the same replicates with the same random numbers, which can be advanced apart from these."""
        replicates = self._replicates._replace(indices=self.indices[places].copy(), state=self.state[:, places].copy())
        return Particles(self.solver, self.scenario, replicates, self.instant)

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the solver when replicates travel to a worker. `carried_by` gives them the worker's."""
        return {name: value for name, value in vars(self).items() if name not in ("solver", "_layout")}

    def carried_by(self, solver: Solver, stop: NDArray[np.int64]) -> Particles:
        """Gives the same replicates under a solver of the same model, with no incidents yet."""
        replicates = self._replicates._replace(stop=stop, incidents=Incidents())
        return Particles(solver, self.scenario, replicates, self.instant)

    def moved_to(self, solver: Solver, indices: NDArray[np.int64], stop: NDArray[np.int64]) -> Particles:
        """Gives new replicates that go on from some of these, under a solver of the same model with another step."""
        # Multiples of a large prime visit the places out of their order, in which related ones stand together.
        state = self.state.take(indices * 1_000_003 % len(self), axis=1)
        replicates = Replicates(indices.astype(np.uint64), state, stop, Incidents())
        return Particles(solver, self.scenario, replicates, self.instant)

    def rejoin(self, parts: Sequence[tuple[slice, Particles]]) -> None:
        """Takes back the copies of all its places, which have been advanced apart to the same time."""
        for places, part in parts:
            self.state[:, places] = part.state
            self.incidents.include(part.incidents)
        self.instant = max(part.instant for _, part in parts)

    def restart_outcomes(self) -> None:
        """Makes outcomes count from now. A population that has died out has been present, so it is extinct at once."""
        for name, outcome in self._layout.model.outcomes.items():
            if outcome.once_present:
                self.state[self._layout.rows["present", name], self.first_times(name) < np.inf] = 1
        self.state[self._layout.outcomes] = self.state[self._layout.since] = np.inf

    def blocks(self) -> Iterator[Particles]:
        """Gives copies of as many replicates at a time as the method advances together."""
        size = self.solver.simulation.method.block
        return (self.copy(slice(first, first + size)) for first in range(0, len(self), size))

    def _set_constants(self, known: Mapping[str, Floats], *, initial_states: bool) -> None:
        """Draws the parameters that are not `known`, and works out all that is made of them."""
        simulation = self.solver.simulation
        model = simulation.model
        layout = self._layout
        shared = simulation.constants(self.scenario)
        if not layout.per_replicate_constants:
            if initial_states:
                self.state[layout.states] = np.array(initial_state(model, shared))[:, None]
            return

        given = {name: np.asarray(known[name], float) for name in layout.per_replicate_constants if name in known}
        missing = [name for name in layout.per_replicate_constants if name not in known]
        probabilities = self._probabilities(missing)
        values = per_replicate_values(model, missing, shared | given, probabilities)
        for name in layout.per_replicate_constants:
            self.state[layout.rows["constant", name]] = values[name]
        amounts = self._set_initial_states(values) if initial_states else []

        with np.errstate(all="ignore"):
            faulty = np.flatnonzero(~np.broadcast_to(is_sound(model, values, amounts), len(self)))
        if len(faulty) and not simulation.nan_on_failure:
            self._refuse(faulty[0], shared, missing, probabilities)
        self.state[layout.failed, faulty] = 1

    def _probabilities(self, names: Sequence[str]) -> dict[str, Floats]:
        """Draws, for each drawn parameter among `names`, the probability whose quantile each replicate takes."""
        model = self.solver.simulation.model
        probabilities = {}
        for name in model.drawn:
            distribution = model.parameters[name].distribution
            if distribution and name in names:
                probabilities[name] = self._uniforms(*distribution.stream(name))
        return probabilities

    def _set_initial_states(self, constants: Mapping[str, Any]) -> list[Floats]:
        """Sets the states from each replicate's constants. Gives their amounts before populations are rounded."""
        amounts = []
        for name, state in self.solver.simulation.model.states.items():
            amount = evaluate_arrays(state.initial.tree, constants)
            # Adding zero turns -0 into 0.
            self.state[self._layout.rows["state", name]] = np.rint(amount) + 0.0 if state.population else amount
            amounts.append(amount)
        return amounts

    def _refuse(
        self, place: int, shared: Mapping[str, float], missing: Iterable[str], probabilities: Mapping[str, Floats]
    ) -> None:
        """Raises the error for a replicate whose constants are unsound. The checks of single values name the cause."""
        layout = self._layout
        values = dict(shared)
        values |= zip(layout.per_replicate_constants, self.state[layout.constants, place].tolist(), strict=True)
        try:
            for name in missing:
                probability = probabilities[name][place] if name in probabilities else None
                constant(layout.model, name, values, probability)
            check_constants(layout.model, values)
            initial_state(layout.model, values)
        except InputError as error:
            listed = ", ".join(f"{name} = {values[name]:.6g}" for name in self.solver.simulation.per_replicate)
            raise InputError(f"{error.template} This is replicate {self.indices[place]}, with {listed}.") from None

    def _go_on_from(self, earlier: Mapping[RowKey, Floats]) -> None:
        """Takes over the rows that an earlier run has left, except its constants."""
        from scipy import special  # It is slow to import.

        simulation = self.solver.simulation
        rows = self._layout.rows
        for name in simulation.model.noisy:  # Noise that the earlier run did not have starts in its steady state.
            self.state[rows["noise", name]] = special.ndtri(self._uniforms("initial noise", name))
        for (kind, name), values in earlier.items():
            if (kind, name) in rows and kind != "constant":
                counted = simulation.method.random and kind == "state" and simulation.model.states[name].population
                self.state[rows[kind, name]] = np.rint(values) if counted else values

    def _uniforms(self, purpose: str, name: str) -> Floats:
        return replicate_uniforms(stream_key(self.solver.simulation.seed, purpose, name), self.indices)
