"""Keeps what each sampling time did to a large filter, and warns of what went wrong."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from scipy import special

from seston.analysis.filtering.filter import Assimilated, Filter, Passage
from seston.analysis.filtering.updates import Updated
from seston.analysis.variants import noise_kinds
from seston.errors import warn
from seston.io.tables.samples import Samples
from seston.messages import command, option
from seston.model.distributions import SAMPLE_KINDS

# Below this effective number of particles, a band's ends rest on single ones.
FEW = 25
FEW_IN_A_GROUP = 4
# A Kalman update that finds a sample further off than this many standard deviations has lost the lake.
FAR = 6


class HistoryEntry(NamedTuple):
    """One sampling time of a filter, with its groups taken together."""

    time: Fraction
    samples: int
    # The log density of the samples given the earlier ones, and the effective number of particles that they left.
    log_density: float
    effective: float
    updated: Updated
    # Why no particle could give the samples, or else empty text.
    cause: str


class History:
    """The collector of a filter's likelihood and of its troubles. Only sampling times after `since` count."""

    def __init__(
        self, ensemble: Filter, samples: Samples, since: float = -math.inf, replicates: int | None = None
    ) -> None:
        """Prepares to collect. `replicates` is how many of the particles the user sees, if that is not all."""
        assert ensemble.update
        self._count = len(ensemble.particles)
        self._replicates = replicates or self._count
        self.entries: list[HistoryEntry] = []
        self._particles = ensemble.particles
        self._update = ensemble.update
        self._samples = samples
        self._since = since
        self._distinct_at_start = self._count_distinct_parameters()

    @property
    def log_likelihood(self) -> float:
        return math.fsum(entry.log_density for entry in self.entries)

    @property
    def posterior_rows(self) -> int | None:
        """How many rows of a posterior keep their equal weights, or None if the samples weigh all the particles."""
        rows = len(self._update.groups)
        return rows if rows > 1 else None

    def collect(self, passage: Passage) -> None:
        for assimilated in passage.assimilated:
            if assimilated.sampling_time.time > self._since:
                self.entries.append(self._entry_of(assimilated))

    def _entry_of(self, assimilated: Assimilated) -> HistoryEntry:
        sampling_time, _, updated = assimilated
        groups = self._update.groups
        if len(groups) == 1:
            log_density = float(updated.log_densities[0])
        else:
            log_density = float(special.logsumexp(updated.log_densities, b=groups.sizes / self._count))
        return HistoryEntry(
            time=sampling_time.time,
            samples=len(sampling_time.samples),
            log_density=log_density,
            effective=float(updated.effective.sum()) * (self._replicates / self._count),
            updated=updated._replace(parents=None, origins=None),
            cause=self._cause(assimilated) if log_density == -math.inf else "",
        )

    def _cause(self, assimilated: Assimilated) -> str:
        sample = assimilated.updated.worst_sample
        density, arguments = self._update.distribution_of(sample, assimilated.recorded)
        observation = self._update.simulation.model.observations[sample.observation]
        roles, rule = SAMPLE_KINDS[observation.kind]
        given = ", ".join(f"{role} = {values[0]:.4g}" for role, values in zip(roles, arguments, strict=True))
        if not density.is_valid(arguments).any():
            return f"At {observation.place}, {observation.kind} needs {rule}, but the first replicate has {given}."
        return (
            f"The first replicate has {given}. Check the sample. If a population has died out in every replicate, "
            f"give it a process by which it comes back, or use more {option('replicates')}."
        )

    def warn_of_forecast(self) -> None:
        """Warns of all that makes a forecast from this filter doubtful."""
        if not noise_kinds(self._update.simulation):
            warn(
                "All replicates are alike, so the samples cannot move them, and the forecast has no spread but that of "
                "the samples. Give a process `noise`, a forcing `noise`, or a parameter a `distribution`."
            )
        self.warn_of_samples()
        left = self._count_distinct_parameters()
        if left < min(FEW, self._distinct_at_start / 5):
            warn(
                f"Resampling has left only {left} of the {self._distinct_at_start:,} sets of drawn parameters, so the "
                f"forecast is too sure of them. Calibrate them with {command('infer')} and use the file that it "
                f"writes, or use {option('update', 'kalman')}."
            )

    def warn_of_samples(self) -> None:
        """Warns of the samples that no particle could give, that too few could, or that lay far from all."""
        lost = [entry for entry in self.entries if entry.cause]
        if lost:
            warn(
                f"No replicate could give {self._describe(lost[0])}{_and_others(lost)}. {lost[0].cause} The filter "
                "went on without it, and the likelihood is zero."
            )
        passed = [entry for entry in self.entries if not entry.cause]
        count = self._replicates
        least = min(max(FEW, FEW_IN_A_GROUP * len(self._update.groups)) / self._count, 1 / 5) * count
        thin = [entry for entry in passed if entry.effective < least]
        if thin:
            worst = min(thin, key=lambda entry: entry.effective)
            by_kalman = f"For precise or frequent samples, use {option('update', 'kalman')}. "
            warn(
                f"The filter collapsed at {self._describe(worst)}{_and_others(thin)}: an effective "
                f"{worst.effective:.3g} of the {count:,} replicates were left. Its band and its intervals are too "
                f"narrow after that, and its likelihood too low. {by_kalman if worst.updated.added is None else ''}"
                "For an outlier, check the sample, or use student_t or log_student_t. Otherwise use more "
                f"{option('replicates')}, or give the model more noise."
            )
        far = [entry for entry in passed if entry.updated.standardised_innovation > FAR]
        if far:
            worst = max(far, key=lambda entry: entry.updated.standardised_innovation)
            warn(
                f"The ensemble missed {self._describe(worst)} by {worst.updated.standardised_innovation:.3g} standard "
                f"deviations{_and_others(far)}. Check the sample. If it is right, the model has too little noise, and "
                "its band is too narrow."
            )

    def _describe(self, entry: HistoryEntry) -> str:
        return self._samples.describe(entry.updated.worst_sample)

    def _count_distinct_parameters(self) -> int:
        """Counts the different sets of those drawn parameters that still act, unlike one that gave an initial state."""
        model = self._update.simulation.model
        formulas = [*model.rate_formulas, *model.event_formulas, *model.noisy_rates.values()]
        formulas += [observation.distribution for observation in model.observations.values()]
        used = model.sources(name for formula in formulas for name in formula.names)
        columns = [values.tolist() for name, values in self._particles.parameters.items() if name in used]
        return len(set(zip(*columns, strict=True)))


def _and_others(entries: Sequence[HistoryEntry]) -> str:
    others = len(entries) - 1
    if not others:
        return ""
    return f" (and likewise at {others} other {'time' if others == 1 else 'times'})"
