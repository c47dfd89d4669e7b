"""What `seston.infer` gives."""

from typing import TypedDict

from seston.analysis.step_findings import StepFindings


class Diagnostics(TypedDict):
    """How far to trust the posterior."""

    converged: bool
    """Whether the chains have crossed the posterior several times, and have stopped drifting."""
    effective_samples: dict[str, float]
    """How many independent draws the sample of each parameter is worth."""
    drift: dict[str, float]
    """How far each mean moved from the first half of the sample to the second, in standard deviations."""
    uninformed: list[str]
    """The parameters whose posterior is much like their prior."""
    at_prior_edge: list[str]
    """The parameters that the data push against a bound of their prior, or far into its tail."""
    update: str
    """Either "particle" or "kalman". The likelihood of the Kalman update is an approximation."""
    particles: int
    """The number of particles in each filter."""
    likelihood_sd: float | None
    """The standard deviation of one filter's log-likelihood, or None if many filters give zero."""
    chains: int
    """The number of Markov chains."""
    iterations: int
    """How many iterations each chain made at the posterior. The first half is not used."""
    acceptance: float
    """The share of the proposals that was accepted."""
    filters: int
    """How many filters were run in all."""


class Histogram(TypedDict):
    """One parameter's prior and posterior, for drawing."""

    units: str
    """The parameter's units, or empty text."""
    log: bool
    """Whether the bins are even on a logarithmic scale."""
    edges: list[float]
    """The edges of the bins."""
    prior: list[float]
    """The share of the prior in each bin."""
    posterior: list[float]
    """The share of the posterior in each bin."""


class Inference(StepFindings):
    """What `infer` gives."""

    model: str
    """The model's name."""
    method: str
    """The method that was used."""
    seed: int
    """The seed, with which the same numbers come again."""
    parameters: dict[str, float]
    """The medians of the posterior."""
    intervals: dict[str, list[float]]
    """The two ends of each parameter's central 95 % interval."""
    best: dict[str, float]
    """The draw with the highest likelihood."""
    log_likelihood: float | None
    """At `best`, from fresh filters with many particles."""
    diagnostics: Diagnostics
    """How far to trust the posterior."""
    histograms: dict[str, Histogram]
    """The priors and the posteriors, by parameter."""
    samples: int
    """How many samples were used."""
    last_sample: float
    """The time of the last one."""
    time_unit: str
    """The unit of all times here."""
    start: str | None
    """The date of time zero, if the run has one."""
    warnings: list[str]
    """The warnings that were given."""
