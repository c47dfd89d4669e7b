"""The ensemble Kalman update, in the two steps of Anderson (2003), which need no random numbers.

First the predicted values of a sample are shifted and drawn together, until they have the mean and the variance that
follow from it. Then each state moves by its regression on them.
"""

from collections.abc import Collection

import numpy as np
from scipy import special

from seston.analysis.filtering.groups import Groups
from seston.analysis.filtering.samples import Sample, Visit
from seston.analysis.filtering.updates import Update, Updated
from seston.arrays import Floats
from seston.model.definition import Model
from seston.model.expressions.trees import Call, names_in, subtrees
from seston.model.tabulated import Tabulated
from seston.stochastic.densities import DENSITIES, Arguments, Density
from seston.stochastic.particles import Particles
from seston.stochastic.simulation import Simulation

# With this effective number of particles, their weights give better moments than a normal approximation does.
ENOUGH_WEIGHT = 15
# No update takes a state below this share of what it was, since nothing grows back from zero.
LEAST_SHARE = 1e-3


class Kalman(Update):
    name = "kalman"

    def __init__(self, simulation: Simulation, groups: Groups, held: Collection[str]) -> None:
        super().__init__(simulation, groups, held)
        model, rows = simulation.model, simulation.layout.rows
        self._states = {name: rows["state", name] for name in model.acting_states}
        self._noise = [rows["noise", name] for name in simulation.noisy if simulation.method.stepped]
        self._drawn = [name for name in model.drawn if name not in held]
        self._on_logs = {name: _is_on_logs(model, name) for name in model.observations}

    def __call__(self, particles: Particles, visit: Visit, recorded: Floats) -> Updated:
        states = self.simulation.layout.states
        before, total, surprises = particles.state[states].copy(), np.zeros(len(self.groups)), list[float]()
        with np.errstate(all="ignore"):
            for number, sample in enumerate(visit.samples):
                if number:
                    (recorded,) = particles.record(visit.time, [self.simulation.schedule.as_float(visit.time)])
                shift = _Shift(self.groups, sample, *self.law_of(sample, recorded))
                self._move(particles, shift, self._on_logs[sample.observation])
                total, surprises = total + shift.log_density, [*surprises, shift.surprise]
            added = (particles.state[states] - before).mean(axis=1)
        hardest = int(np.argmax(surprises))
        return Updated(
            total, np.where(total > -np.inf, self.groups.sizes, 0.0), visit.samples[hardest], surprises[hardest], added
        )

    def _move(self, particles: Particles, shift: "_Shift", on_logs: bool) -> None:
        model, state = self.simulation.model, particles.state
        for name, row in self._states.items():
            kind, amounts = model.states[name], state[row]
            counted = kind.population and self.simulation.method.random
            if kind.signed:
                state[row] += shift.of(amounts)
                continue
            lifted = amounts + 0.5 * counted  # So that a population that has died out has a logarithm.
            logged = on_logs & (self.groups.least(lifted) > 0)
            change = lifted * np.expm1(shift.of(np.log(lifted))) if logged.any() else 0.0
            if not logged.all():
                linear = np.maximum(shift.of(amounts), (LEAST_SHARE - 1) * amounts)
                change = np.where(self.groups.each(logged), change, linear)
            moved = np.maximum(amounts + change, 0)
            state[row] = self._whole(moved) if counted else moved
        for row in self._noise:
            state[row] += shift.of(state[row])
        if self._drawn:
            values = self.simulation.constants(0) | particles.parameters
            particles.set_parameters({name: self._moved_parameter(name, values, shift) for name in self._drawn})

    def _whole(self, amounts: Floats) -> Floats:
        """Each is rounded up or down so that its group keeps its total. Plain rounding would lose small moves."""
        whole = np.floor(amounts)
        if (whole == amounts).all():
            return whole
        # As integers, so that the sums are exact, and no group depends on those before it.
        parts = np.nan_to_num((amounts - whole) * 2**20).astype(np.int64)
        ends = parts.cumsum()
        ends -= self.groups.each((ends - parts)[self.groups.edges[:-1]]) - 2**19
        return whole + ((ends >> 20) - ((ends - parts) >> 20))

    def _moved_parameter(self, name: str, values: dict[str, Floats | float], shift: "_Shift") -> Floats:
        """It moves on a scale that keeps it within the bounds of its distribution."""
        distribution, now = self.simulation.model.parameters[name].distribution, np.asarray(values[name])
        assert distribution
        low, high = (distribution.quantiles(np.array([end]), values) for end in (0.0, 1.0))
        if isinstance(distribution, Tabulated):
            low, high = np.array([[min(distribution.values)], [max(distribution.values)]])
        if np.isfinite(low + high).all():
            score = special.ndtri(np.clip((now - low) / (high - low), 1e-15, 1 - 1e-15))
            moved = low + (high - low) * special.ndtr(score + shift.of(score))
        elif np.isfinite(low).all():
            moved = low + (now - low) * np.exp(shift.of(np.log(now - low)))
        else:
            moved = now + shift.of(now)
        return np.where(np.isfinite(moved), moved, now)


class _Shift:
    """How one sample moves the particles' predictions of it."""

    def __init__(self, groups: Groups, sample: Sample, density: Density, arguments: Arguments) -> None:
        censored, self._groups = not np.isnan(sample.limit), groups
        predicted, value, variances, log_slope = density.gaussian(sample.limit if censored else sample.value, arguments)
        if (extinct := predicted == -np.inf).any():  # The logarithm of zero stands with the least of the others.
            predicted = np.where(extinct, groups.each(groups.least(np.where(extinct, np.inf, predicted))), predicted)
        mean = groups.mean(np.where(density.is_valid(arguments), predicted, np.nan))
        self._departures = predicted - groups.each(mean)
        spread, noise = groups.mean(self._departures**2), groups.mean(variances)
        prior = spread * groups.sizes / np.maximum(groups.sizes - 1, 1)
        score = (value - mean) / np.sqrt(prior + noise)
        if censored:
            log_density, surprise = special.log_ndtr(score), np.maximum(-score, 0)
        else:
            log_density, surprise = -0.5 * (score**2 + np.log(2 * np.pi * (prior + noise))) + log_slope, np.abs(score)
        offset, kept = prior / (prior + noise) * (value - mean), noise / (prior + noise)
        if censored or not density.is_gaussian:
            log_weights = density.log_weights(sample.value, sample.limit, arguments)
            top = -groups.least(-log_weights)
            weights = np.exp(log_weights - groups.each(top))
            total = groups.mean(weights)
            enough = groups.sizes * total**2 / groups.mean(weights**2) >= np.minimum(ENOUGH_WEIGHT, groups.sizes / 2)
            first, second = (groups.mean(weights * self._departures**power) / total for power in (1, 2))
            offset, kept = np.where(enough, first, offset), np.where(enough, (second - first**2) / spread, kept)
            log_density, surprise = np.where(enough, top + np.log(total), log_density), np.where(enough, 0, surprise)
        self.log_density = np.where(log_density < np.inf, log_density, -np.inf)
        self.surprise = float(np.median(np.nan_to_num(surprise, nan=np.inf)))
        # Where the predictions differ only by rounding, there is nothing to regress on.
        moves = (self.log_density > -np.inf) & (spread > (1e-13 * mean) ** 2)
        steps = (
            groups.each(offset / spread) + groups.each((np.sqrt(np.maximum(kept, 0)) - 1) / spread) * self._departures
        )
        self._steps = steps if moves.all() else np.where(groups.each(moves), steps, 0.0)
        self._departures = self._departures if moves.all() else np.where(groups.each(moves), self._departures, 0.0)

    def of(self, values: Floats) -> Floats:
        """How far each particle's value of anything moves with its prediction."""
        groups = self._groups
        from_first = values - groups.each(values[groups.edges[:-1]])
        return groups.each(groups.mean(from_first * self._departures)) * self._steps


def _is_on_logs(model: Model, name: str) -> bool:
    """Whether an observation sees the logarithms of the states, so that they are best moved on that scale."""
    observation = model.observations[name]
    lets = [model.lets[used].value for used in model.sources(observation.distribution.names) if used in model.lets]
    calls = (
        part
        for formula in (observation.distribution, *lets)
        for part in subtrees(formula.tree)
        if isinstance(part, Call)
    )
    return DENSITIES[observation.kind].counts or any(
        str(call.operation) in ("log", "log2", "log10", "log1p") and model.sources(names_in(call)) & model.states.keys()
        for call in calls
    )
