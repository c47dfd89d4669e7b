"""Compares pilots with each other, and gives the error of each mean, standard deviation, measure and probability."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from seston.arrays import Floats
from seston.ensembles.planning.pilots import PilotRun, Pilots
from seston.model.expressions.trees import Expression
from seston.stochastic.jit.sizes import WIDE
from seston.stochastic.simulation import Simulation

MEAN = "mean"
SD = "sd"
MEASURE = "measure"
PROBABILITY = "probability"

# The probability with which chance alone seems to be an error of one statistic, at any of its times.
FALSE_ALARMS = 0.002
# A spread that is less than this share of its mean's range, or within rounding of its mean, counts as that large. So
# the few random births of a whole lake do not decide its step.
LEAST_SPREAD = 1e-4
ROUNDING = 1e-9
# A step that overdraws a state may give the same wrong zero as half of it. Then one this many times shorter
# than the model's is asked too.
PARTS_PAST_OVERDRAWS = 64


class Error(NamedTuple):
    """The error of one statistic, at its worst time and scenario. All are shares of its size, or of one."""

    statistic: str
    name: str
    # The largest error that chance does not explain, or zero. It is infinite where the pilots do not converge.
    shown: float
    # The least and the most that the error may be. The first is beyond chance, and the second has 95 % confidence.
    least: float
    most: float
    # Whether the pilots differed in it at all. An outcome that none of them meets has not been seen.
    seen: bool = True
    # The largest standard deviation that the pilots had, in the units of the quantity.
    spread: float = math.inf
    # It falls at least as fast as this power of the step.
    order: float = 1.0

    def for_step(self, share: float) -> "Error":
        """Gives the error to expect of a step that is this share as long."""
        factor = share**self.order
        return self._replace(shown=self.shown * factor, least=self.least * factor, most=self.most * factor)


class NoiselessPilots:
    """The pilots without noise. Each has the step cut in some number of parts, and is run once at most."""

    def __init__(self, pilots: Pilots, budget: float) -> None:
        """Prepares pilots, of which those for one estimate may take `budget` seconds."""
        self.pilots = pilots
        self._budget = budget
        self._replicates = WIDE if pilots.starts_differ else 1  # The same in every slice of a job array.
        self._by_parts: dict[int, PilotRun] = {}

    def seconds(self, parts: int) -> float:
        return sum(self.pilots.seconds(finer * parts, self._replicates, noise=False) for finer in (1, 2, 4))

    def affordable(self, parts: int) -> bool:
        return self.seconds(parts) <= self._budget

    def _run(self, parts: int) -> PilotRun:
        if parts not in self._by_parts:
            self._by_parts[parts] = self.pilots.without_noise(parts, self._replicates)
        return self._by_parts[parts]

    def errors(self, parts: int = 1, saves: slice = slice(None)) -> list[Error]:
        """Estimates the errors of the step that is cut in parts, by Richardson's extrapolation from two shorter ones.

        Measures and outcomes count only if nothing is random, since a run without noise would otherwise not show them.
        """
        finest_parts = 4 * parts
        may_hide_overdraws = self._run(finest_parts).overdrew and finest_parts < PARTS_PAST_OVERDRAWS
        if may_hide_overdraws and self.affordable(PARTS_PAST_OVERDRAWS // 4):
            finest_parts = PARTS_PAST_OVERDRAWS
        runs = [self._run(each) for each in (parts, finest_parts // 2, finest_parts)]
        simulation = self.pilots.simulation
        model = simulation.model
        saved = np.array([run.saved[:, saves, :, 0] for run in runs])
        failed = ~np.isfinite(saved[-1]).any(axis=2)
        shares = {(MEAN, name): _extrapolated(saved[..., row], failed) for row, name in enumerate(model.saved)}
        if not self.pilots.are_random and saves == slice(None):
            for name, measure in model.measures.items():
                # A time is a whole number of steps, and may be equally wrong in all three runs.
                unseen = float(simulation.schedule.step / finest_parts) if measure.kind in ("time", "peak_time") else 0
                shares[MEASURE, name] = _extrapolated(
                    np.array([run.measures[name][..., 0] for run in runs]), unseen=unseen
                )
            for name in model.outcomes:
                shares[PROBABILITY, name] = float(np.any(runs[0].outcomes[name] != runs[-1].outcomes[name]))
        return [Error(*key, share, share, share) for key, share in shares.items()]


def _extrapolated(values: Floats, failed: NDArray[np.bool_] | bool = False, *, unseen: float = 0) -> float:
    """Gives the error of the first of three runs [run, scenario, time], as a share of each scenario's peak."""
    coarse, fine, finest = values
    with np.errstate(all="ignore"):
        peaks = np.nan_to_num(np.abs(finest), posinf=0).max(axis=1)
        peaks = np.where(peaks > 0, peaks, np.nan_to_num(np.abs(coarse), posinf=0).max(axis=1))
        # A let that is no number at any step says nothing of the step.
        unknown = ~np.isfinite(values).any(axis=0) & np.logical_not(failed)
        gap = np.where(unknown, 0, np.abs(coarse - finest)).max(axis=1)
        # The finest step's own error is at most this, if errors fall in proportion to the step or faster.
        last_change = np.where(unknown, 0, np.abs(fine - finest)).max(axis=1)
        own_error = np.maximum(last_change, np.where(peaks > 0, unseen, 0))
        return float(np.nan_to_num((gap + own_error) / (peaks + 1e-300), nan=np.inf, posinf=np.inf).max())


def paired_errors(pilots: Pilots, pair: Sequence[PilotRun], pieces: int) -> Iterator[Error]:
    """Gives the errors of the coarse run, from what has changed in the run whose steps are its pieces."""
    coarse, fine = pair
    simulation = pilots.simulation
    model = simulation.model
    for row, name in enumerate(model.saved):
        for statistic, changes in _changes_of(coarse.saved[:, :, row], fine.saved[:, :, row]).items():
            error = _error(statistic, name, changes, pieces, likely_order=simulation.order if statistic == MEAN else 1)
            yield error._replace(spread=changes.spread, seen=changes.spread > 0 or error.most > 0)
    for name, measure in model.measures.items():
        changes = _changes_of(coarse.measures[name], fine.measures[name])[MEAN]
        yield _error(
            MEASURE,
            name,
            changes,
            pieces,
            order=_order_of_extremes(simulation, measure.value) if measure.is_peak else 1.0,
        )
    for name, outcome in model.outcomes.items():
        met = np.array([coarse.outcomes[name], fine.outcomes[name]])
        met = np.where(np.isnan(met).any(axis=0), 0, met)
        flips = met[0] - met[1]
        count = flips.shape[-1]
        # Two more flips than were seen keep the error of a few above zero.
        changes = _Changes(flips.mean(axis=-1), np.sqrt(flips.var(axis=-1) / count + 2 / count**2), count)
        error = _error(
            PROBABILITY,
            name,
            changes,
            pieces,
            order=1.0 if outcome.once_present else _order_of_extremes(simulation, outcome.test),
        )
        is_seen = bool(np.ptp(met, axis=(0, -1)).any())
        yield error._replace(shown=min(error.shown, 1.0), most=min(error.most, 1.0), seen=is_seen)


def _order_of_extremes(simulation: Simulation, formula: Expression) -> float:
    """Gives the order of the error of a formula's peak.

    A path that jumps at random may pass a level and come back within a step. That error falls with the step's root.
    """
    uses_noise = simulation.model.sources(formula.names).intersection(simulation.noisy)
    return 0.5 if uses_noise or simulation.has_random_events or simulation.noisy_rates else 1.0


class _Changes(NamedTuple):
    """What a shorter step has changed in a statistic, as [scenario, time] and as shares of its size."""

    values: Floats
    standard_errors: Floats
    pairs: int
    spread: float = math.inf


def _changes_of(coarse: Floats, fine: Floats) -> dict[str, _Changes]:
    """Gives the changes of the mean and of the standard deviation of values that are [scenario, time, replicate]."""
    # A pair counts only where both have a value. One may have failed, or a let may be no number.
    is_known = np.isfinite(coarse) & np.isfinite(fine)
    counts = is_known.sum(axis=-1)

    def mean_of(values: Floats) -> Floats:
        return np.where(is_known, values, 0).sum(axis=-1) / counts

    def standard_error_of(values: Floats) -> Floats:
        return np.sqrt(mean_of((values - mean_of(values)[..., None]) ** 2) / (counts - 1))

    with np.errstate(all="ignore"):
        means = [mean_of(values) for values in (coarse, fine)]
        squares = [(values - mean[..., None]) ** 2 for values, mean in zip((coarse, fine), means, strict=True)]
        sds = [np.sqrt(mean_of(each)) for each in squares]
        known_means = np.nan_to_num(means[1], posinf=0, neginf=0)
        peak = np.abs(known_means).max(axis=1, keepdims=True)
        known_sds = np.nan_to_num(sds, posinf=0)
        peak_sd = known_sds[1].max(axis=1, keepdims=True)

        # A mean near zero, as that of a signed state may be, is judged by its spread.
        size = _not_zero(np.maximum(peak, peak_sd), means[0])
        of_mean = (means[0] - means[1]) / size, standard_error_of(coarse - fine) / size

        least_spread = np.maximum(LEAST_SPREAD * np.ptp(known_means, axis=1, keepdims=True), ROUNDING * peak)
        size = _not_zero(np.maximum(peak_sd, least_spread), sds[0])
        # The difference of two standard deviations is that of their variances, over their sum.
        standard_errors = standard_error_of(squares[0] - squares[1]) / (sds[0] + sds[1] + 1e-300)
        of_sd = (sds[0] - sds[1]) / size, standard_errors / size
    spread = float(np.where(known_sds[0] > ROUNDING * peak, known_sds[0], 0).max())
    return {MEAN: _Changes(*of_mean, coarse.shape[-1], spread), SD: _Changes(*of_sd, coarse.shape[-1], spread)}


def _not_zero(sizes: Floats, coarse: Floats) -> Floats:
    """Gives the sizes. Where the fine run has only zeros, the coarse one's peak stands in."""
    return np.where(sizes > 0, sizes, np.nan_to_num(np.abs(coarse), posinf=0).max(axis=1, keepdims=True) + 1e-300)


def _error(
    statistic: str, name: str, changes: _Changes, pieces: int, *, order: float = 1.0, likely_order: int = 1
) -> Error:
    """Extrapolates from a change to the whole error. A change that is no number says nothing of the step.

    The estimate takes the error to fall with the likely order of the step, and the most that it may be with `order`.
    """
    is_known = np.isfinite(changes.values + changes.standard_errors)
    sizes = np.abs(changes.values[is_known])
    noise = changes.standard_errors[is_known]
    beyond_chance = sizes + special.stdtrit(changes.pairs - 1, FALSE_ALARMS / 2 / max(len(sizes), 1)) * noise
    likely_removed = 1 - float(pieces) ** -likely_order
    least_removed = 1 - pieces**-order
    return Error(
        statistic,
        name,
        shown=float(sizes[beyond_chance > 0].max(initial=0)) / likely_removed,
        least=float(beyond_chance.max(initial=0)) / likely_removed,
        most=float((sizes + 2 * noise).max(initial=0)) / least_removed,
        order=order,
    )
