"""The ensemble Kalman update, in the two steps of Anderson (2003), which need no random numbers.

First the predicted values of a sample are shifted and drawn together, until they have the mean and the variance that
follow from it. Then each state moves by its regression on them.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from seston.analysis.filtering.groups import Groups
from seston.analysis.filtering.sampling_times import SamplingTime
from seston.analysis.filtering.strata import Stratifier
from seston.analysis.filtering.updates import Update, Updated
from seston.arrays import Floats
from seston.io.tables.samples import Sample
from seston.model.definition import Model
from seston.model.expressions.trees import Call, names_in, subtrees
from seston.model.tabulated import Tabulated
from seston.stochastic.densities import DENSITIES, Arguments, Density
from seston.stochastic.jit import routines
from seston.stochastic.jit.sizes import UNIFORM
from seston.stochastic.particles import Particles
from seston.stochastic.sampling.streams import stream_key
from seston.stochastic.simulation import Simulation

# With this effective number of particles, their weights give better moments than a normal approximation does.
ENOUGH_WEIGHT = 15
# No update takes a state below this share of what it was, since nothing grows back from zero.
LEAST_SHARE = 1e-3
LOGARITHMS = ("log", "log2", "log10", "log1p")


class Kalman(Update):
    """The update that moves every particle towards the samples, one sample after another."""

    name = "kalman"

    def __init__(self, simulation: Simulation, groups: Groups, held: Collection[str]) -> None:
        super().__init__(simulation, groups, held)
        model = simulation.model
        rows = simulation.layout.rows
        self._state_rows = {name: rows["state", name] for name in model.acting_states}
        self._noise_rows = [rows["noise", name] for name in simulation.noisy if simulation.method.stepped]
        self._stratifier = Stratifier(simulation, [name for name in model.drawn if name not in held])
        self._on_logs = {name: _is_on_logs(model, name) for name in model.observations}

    def __call__(self, particles: Particles, sampling_time: SamplingTime, recorded: Floats) -> Updated:
        time = sampling_time.time
        states = self.simulation.layout.states
        strata = self.groups
        origins = None
        if self._stratifier.is_needed:
            strata, origins = self._stratifier.sort(particles, self.groups)
            recorded = recorded[:, origins]
        before = particles.state[states].copy()
        log_densities = np.zeros(len(strata))
        innovations = []
        with np.errstate(all="ignore"):
            for number, sample in enumerate(sampling_time.samples):
                if number:  # The sample before has moved the particles.
                    (recorded,) = particles.record(time, [self.simulation.schedule.as_float(time)])
                shift = _Shift(strata, sample, *self.distribution_of(sample, recorded))
                self._move(particles, shift, self._on_logs[sample.observation])
                log_densities = log_densities + shift.log_density
                innovations.append(self._typical_innovation(shift))
            added = (particles.state[states] - before).mean(axis=1)
        worst = int(np.argmax(innovations))
        effective = np.where(log_densities > -np.inf, strata.sizes, 0.0)
        if origins is not None:
            parents, log_densities, effective = self._weigh_strata(particles, float(time), strata.each(log_densities))
            particles.resample(parents)
            origins = origins[parents]
        return Updated(
            log_densities, effective, sampling_time.samples[worst], innovations[worst], added, origins=origins
        )

    def _weigh_strata(
        self, particles: Particles, time: float, log_weights: Floats
    ) -> tuple[NDArray[np.int64], Floats, Floats]:
        """Picks parents by the density that each stratum gives the samples, as `Resampling` does by particle."""
        key = stream_key(self.simulation.seed, "strata")
        (uniforms,) = routines.variates(UNIFORM, key, time, particles.indices[self.groups.firsts])
        return routines.resample_groups(log_weights, self.groups.edges, uniforms)

    def _typical_innovation(self, shift: "_Shift") -> float:
        """Gives the median of the groups that can give the sample. Each is as far off as its nearest stratum."""
        first_strata = np.searchsorted(shift.groups.firsts, self.groups.firsts)
        by_group = np.minimum.reduceat(shift.standardised_innovations, first_strata)
        possible = by_group[by_group < np.inf]
        return float(np.median(possible)) if len(possible) else np.inf

    def _move(self, particles: Particles, shift: "_Shift", on_logs: bool) -> None:
        """Moves the states, the noise and the drawn parameters."""
        state = particles.state
        for name, row in self._state_rows.items():
            entry = self.simulation.model.states[name]
            if entry.signed:
                state[row] += shift.of(state[row])
            else:
                counted = entry.population and self.simulation.method.random
                state[row] = self._moved_amounts(state[row], shift, on_logs, counted)
        for row in self._noise_rows:
            state[row] += shift.of(state[row])
        if self._stratifier.continuous:
            self._move_parameters(particles, shift)

    def _move_parameters(self, particles: Particles, shift: "_Shift") -> None:
        """Moves the continuous parameters, except in a particle where that would turn a switch."""
        stratifier = self._stratifier
        values = self.simulation.constants(0) | particles.parameters
        moved = {name: self._moved_parameter(name, values, shift) for name in stratifier.continuous}
        labels = stratifier.labels(particles) if stratifier.switches else None
        particles.set_parameters(moved)
        if labels is not None:
            turned = (stratifier.labels(particles) != labels).any(axis=0)
            particles.set_parameters({name: np.where(turned, values[name], moved[name]) for name in moved})

    def _moved_amounts(self, amounts: Floats, shift: "_Shift", on_logs: bool, counted: bool) -> Floats:
        """Moves a state that cannot be negative. Its logarithm moves, in the groups where all particles have one."""
        lifted = amounts + 0.5 if counted else amounts  # So that a population that has died out has a logarithm.
        logged = on_logs & (shift.groups.least(lifted) > 0)
        change = lifted * np.expm1(shift.of(np.log(lifted))) if logged.any() else 0.0
        if not logged.all():
            linear = np.maximum(shift.of(amounts), (LEAST_SHARE - 1) * amounts)
            change = np.where(shift.groups.each(logged), change, linear)
        moved = np.maximum(amounts + change, 0)
        return _whole(moved, shift.groups) if counted else moved

    def _moved_parameter(self, name: str, values: dict[str, Floats | float], shift: "_Shift") -> Floats:
        """Moves a drawn parameter, on a scale that keeps it within the bounds of its distribution."""
        distribution = self.simulation.model.parameters[name].distribution
        assert distribution
        now = np.asarray(values[name])
        if isinstance(distribution, Tabulated):
            low = np.array([min(distribution.values)])
            high = np.array([max(distribution.values)])
        else:
            low, high = (distribution.quantiles(np.array([end]), values) for end in (0.0, 1.0))
        if np.isfinite(low + high).all():
            unconstrained = special.ndtri(np.clip((now - low) / (high - low), 1e-15, 1 - 1e-15))
            moved = low + (high - low) * special.ndtr(unconstrained + shift.of(unconstrained))
        elif np.isfinite(low).all():
            moved = low + (now - low) * np.exp(shift.of(np.log(now - low)))
        else:
            moved = now + shift.of(now)
        return np.where(np.isfinite(moved), moved, now)


def _whole(amounts: Floats, groups: Groups) -> Floats:
    """Rounds each amount up or down so that its group keeps its total. Plain rounding would lose small moves."""
    whole = np.floor(amounts)
    if (whole == amounts).all():
        return whole
    # The fractions are integers of 20 bits, so that the sums are exact, and no group depends on those before it.
    fractions = np.nan_to_num((amounts - whole) * 2**20).astype(np.int64)
    ends = fractions.cumsum()
    ends -= groups.each((ends - fractions)[groups.firsts]) - 2**19
    return whole + ((ends >> 20) - ((ends - fractions) >> 20))


class _Moments(NamedTuple):
    """What one sample says of each group's predictions of it."""

    # How far their mean moves, and the share of their variance that is left.
    offset: Floats
    variance_kept: Floats
    log_density: Floats
    standardised_innovation: Floats


class _Shift:
    """How one sample moves the particles' predictions of it."""

    def __init__(self, groups: Groups, sample: Sample, density: Density, arguments: Arguments) -> None:
        self.groups = groups
        gaussian = density.gaussian(sample.value if sample.detected else sample.limit, arguments)
        predicted = gaussian.predicted
        extinct = predicted == -np.inf
        if extinct.any():  # The logarithm of zero stands with the least of the others.
            predicted = np.where(extinct, groups.each(groups.least(np.where(extinct, np.inf, predicted))), predicted)
        mean = groups.mean(np.where(density.is_valid(arguments), predicted, np.nan))
        self._departures = predicted - groups.each(mean)
        self._variance = groups.mean(self._departures**2)
        # Where the predictions differ only by rounding, there is nothing to regress on.
        has_spread = self._variance > (1e-13 * mean) ** 2

        error = groups.mean(gaussian.variance)
        posterior = self._normal_posterior(gaussian.value - mean, error, gaussian.log_slope, sample.detected)
        possible = np.full(len(groups), True)
        if not (sample.detected and density.is_gaussian):
            log_weights = density.log_weights(sample.value, sample.limit, arguments)
            posterior = self._weighted_posterior(log_weights, posterior)
            # A sample without error, such as a full census, may fall between the particles and still be possible.
            possible = (groups.least(-log_weights) < np.inf) | ((error == 0) & has_spread)
        possible &= np.isfinite(posterior.log_density)
        self.log_density = np.where(possible, posterior.log_density, -np.inf)
        self.standardised_innovations = np.where(possible, posterior.standardised_innovation, np.inf)

        shrinking = (np.sqrt(np.maximum(posterior.variance_kept, 0)) - 1) / self._variance
        self._steps = groups.each(posterior.offset / self._variance) + groups.each(shrinking) * self._departures
        moves = possible & has_spread
        if not moves.all():
            self._steps = np.where(groups.each(moves), self._steps, 0.0)
            self._departures = np.where(groups.each(moves), self._departures, 0.0)

    def _normal_posterior(self, innovation: Floats, error: Floats, log_slope: float, detected: bool) -> _Moments:
        """Takes the predictions to be normal, and the sample to have a normal error of the variance `error`."""
        sizes = self.groups.sizes
        prior = self._variance * sizes / np.maximum(sizes - 1, 1)
        total = prior + error
        standardised = innovation / np.sqrt(total)
        if detected:
            log_density = -0.5 * (standardised**2 + np.log(2 * np.pi * total)) + log_slope
            distance = np.abs(standardised)
        else:
            log_density = special.log_ndtr(standardised)
            distance = np.maximum(-standardised, 0)
        return _Moments(prior / total * innovation, error / total, log_density, distance)

    def _weighted_posterior(self, log_weights: Floats, normal: _Moments) -> _Moments:
        """Takes the moments from the particles' exact weights, in the groups where enough of them have weight."""
        groups = self.groups
        top = -groups.least(-log_weights)
        weights = np.exp(log_weights - groups.each(top))
        mean_weight = groups.mean(weights)
        effective = groups.sizes * mean_weight**2 / groups.mean(weights**2)
        enough = effective >= np.minimum(ENOUGH_WEIGHT, groups.sizes / 2)
        first_moment = groups.mean(weights * self._departures) / mean_weight
        second_moment = groups.mean(weights * self._departures**2) / mean_weight
        return _Moments(
            np.where(enough, first_moment, normal.offset),
            np.where(enough, (second_moment - first_moment**2) / self._variance, normal.variance_kept),
            np.where(enough, top + np.log(mean_weight), normal.log_density),
            np.where(enough, 0, normal.standardised_innovation),
        )

    def of(self, values: Floats) -> Floats:
        """Gives how far each particle's value of anything moves with its prediction."""
        groups = self.groups
        from_first = values - groups.each(values[groups.firsts])
        return groups.each(groups.mean(from_first * self._departures)) * self._steps


def _is_on_logs(model: Model, name: str) -> bool:
    """Tells whether an observation sees the logarithms of the states, so that they are best moved on that scale."""
    observation = model.observations[name]
    if DENSITIES[observation.kind].counts:
        return True
    lets = [model.lets[used].value for used in model.sources(observation.distribution.names) if used in model.lets]
    for formula in (observation.distribution, *lets):
        for part in subtrees(formula.tree):
            is_logarithm = isinstance(part, Call) and str(part.operation) in LOGARITHMS
            if is_logarithm and model.sources(names_in(part)) & model.states.keys():
                return True
    return False
