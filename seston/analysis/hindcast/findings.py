"""What `seston.hindcast` gives."""

from typing import TypedDict


class Score(TypedDict):
    """How good one kind of forecast was, for one observation at one lead."""

    observation: str
    """The observation's name."""
    lead: float
    """Each forecast used only samples that were at least this much older than its own."""
    forecast: str
    """One of "model", "climatology", "persistence" and "seasonal_ar"."""
    samples: int
    """How many samples were forecast."""
    left_out: int
    """How many more were left out for all forecasts, since their observation had no sample that was one lead older."""
    crps: float | None
    """The mean continuous ranked probability score, in the samples' units. Lower is better. Heavy tails give None."""
    log_crps: float | None
    """The same of the logarithms, with one added to counts. It is None if samples can be zero or negative."""
    coverage: float | None
    """The share of the samples that lay in the middle 90 % of their forecast."""
    calibration: list[float]
    """The share of the samples that lay below each of the `quantiles` of their forecast."""


class Difference(TypedDict):
    """The model's mean score minus that of a null forecast. Below zero, the model is better."""

    observation: str
    """The observation's name."""
    lead: float
    """The lead."""
    forecast: str
    """The null forecast."""
    score: str
    """Either "crps" or "log_crps"."""
    difference: float
    """The difference of the means."""
    lower: float | None
    """The lower end of its 95 % interval, or None if there are too few samples."""
    upper: float | None
    """The upper end of that interval."""
    block: int
    """How many neighbouring samples are worth one that is independent, since their forecasts err together."""
    reliable: bool
    """Whether the samples are worth at least six independent ones. If not, the interval may be too narrow."""


class Hindcast(TypedDict):
    """What `hindcast` gives."""

    model: str
    """The model's name."""
    method: str
    """The method that was used."""
    update: str
    """Either "particle" or "kalman"."""
    seed: int
    """The seed, with which the same numbers come again."""
    replicates: int
    """The number of replicates."""
    since: float
    """The time from which samples were forecast."""
    scores: list[Score]
    """By observation, lead and forecast."""
    differences: list[Difference]
    """By observation, lead, null forecast and score."""
    quantiles: list[float]
    """The shares at which the calibration is given."""
    units: dict[str, str]
    """Each observation's units, or empty text."""
    time_unit: str
    """The unit of all times here."""
    start: str | None
    """The date of time zero, if the run has one."""
    warnings: list[str]
    """The warnings that were given."""
