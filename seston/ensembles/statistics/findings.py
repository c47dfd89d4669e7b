"""What `seston.summary` gives."""

from typing import NotRequired, TypedDict


class OutcomeStatistics(TypedDict):
    """How likely an outcome is, and when it happens."""

    probability: float
    """The share of the replicates that has met it by the end."""
    lower: float
    """The lower end of that share's 95 % interval."""
    upper: float
    """The upper end of that interval."""
    count: int
    """How many replicates have met it."""
    median_time: float | None
    """The time by which half of all replicates have met it, or None if fewer do."""
    median_time_lower: float | None
    """The lower end of that time's 95 % interval."""
    median_time_upper: float | None
    """The upper end of that interval."""


class OutcomeSummary(OutcomeStatistics):
    """An outcome in one scenario."""

    count_at_start: int
    """How many replicates had met it by the first time already."""
    description: str
    """Its description, or else its condition."""
    difference: NotRequired[float]
    """In a later scenario: its probability minus that in the first scenario."""
    difference_lower: NotRequired[float]
    """The lower end of that difference's paired 95 % interval."""
    difference_upper: NotRequired[float]
    """The upper end of that interval."""
    years: NotRequired[dict[str, OutcomeStatistics]]
    """If it is per year: each year in which it can be met. The other figures are then of meeting it in any year."""


class MeasureStatistics(TypedDict):
    """A measure over the replicates. A value that is not finite is None."""

    mean: float | None
    """The mean."""
    lower: float | None
    """The lower end of that mean's 95 % interval."""
    upper: float | None
    """The upper end of that interval."""
    sd: float | None
    """The standard deviation."""
    quantiles: dict[str, float | None]
    """The quantiles, by their share, as in "0.05"."""
    skewed: bool
    """Whether a few replicates decide the mean, so that its interval may be too narrow."""


class MeasureSummary(MeasureStatistics):
    """A measure in one scenario. If it is per year, these figures are of all years together."""

    units: str
    """Its units, or empty text."""
    description: str
    """Its description, or else its formula."""
    years: NotRequired[dict[str, MeasureStatistics]]
    """If it is per year: each year that has a value."""


class StateSummary(TypedDict):
    """A state or a saved let in one scenario. A value that is not finite is None."""

    units: str
    """Its units, or empty text."""
    peak: float | None
    """The highest value of the mean over the replicates."""
    peak_time: float
    """The time of that highest value."""
    final_mean: float | None
    """The mean at the last time."""
    final_sd: float | None
    """The standard deviation at the last time."""
    final_quantiles: dict[str, float | None]
    """The quantiles at the last time, by their share, as in "0.05"."""


class ScenarioSummary(TypedDict):
    """One scenario."""

    parameters: dict[str, float]
    """The values of the varied parameters."""
    outcomes: dict[str, OutcomeSummary]
    """The outcomes, by name."""
    states: dict[str, StateSummary]
    """The states and the saved lets, by name."""
    measures: NotRequired[dict[str, MeasureSummary]]
    """The measures, if the model has any."""


class RunDescription(TypedDict):
    """Which run the findings are of."""

    model: str
    """The model's name."""
    method: str
    """The method that was used."""
    seed: int
    """The seed, with which the same numbers come again."""
    replicates: int
    """The number of replicates in each scenario."""
    time_unit: str
    """The unit of all times here."""
    start: str | None
    """The date of time zero, if the run has one."""
    first_time: float
    """The time at which the run begins. It is zero unless the run goes on from an earlier one."""
    duration: float
    """The length of the run, or of the part of it that was selected."""
    step: float
    """The length of a step."""
    warnings: list[str]
    """The warnings that were given."""


class EstimatedError(TypedDict):
    """The largest error that the step gives a mean, a standard deviation, a measure or a probability, from pilots."""

    share: float | None
    """The error as a share of the peak, or of 1 for a probability. It is None if the pilots cannot tell it."""
    quantity: str
    """The name of the quantity, the measure or the outcome."""
    statistic: str
    """Either "mean", "sd", "measure" or "probability"."""
    shown: bool
    """Whether the pilots show that error. If not, `share` is the most that their randomness may hide."""
    bounds: dict[str, float | None]
    """The most that the error may be, for each kind of statistic that was looked at."""
    unjudged: list[str]
    """The quantities whose spread comes from rare events that the pilots did not meet."""
    pairs: int
    """How many pairs of random pilots were run."""
    random: bool
    """Whether the replicates differ. Without any pairs, only their means were then looked at."""
    scenarios: int
    """How many of the scenarios were looked at."""


class Adjustment(TypedDict):
    """What the Kalman updates did to one state, as a mean over the replicates. No process stands behind it."""

    added: float
    """The sum of the updates that raised it."""
    removed: float
    """The sum of the updates that lowered it."""
    units: str
    """The state's units, or empty text."""


class Filtering(TypedDict):
    """How a forecast took its samples."""

    update: str
    """Either "particle" or "kalman"."""
    last_sample: float
    """The time of the last sample, from which the horizon and the outcomes count."""
    samples: int
    """How many samples were taken. Those of an earlier forecast that it goes on from do not count."""
    posterior_rows: int | None
    """How many rows of a posterior kept their equal weights. It is None without any, or if the file does not say."""
    grouped: bool
    """Whether the intervals allow for related replicates. Those of an earlier release's forecast do not."""
    weather: dict[str, list[str]]
    """For each forcing that `weather` gave, its members. Replicate k has member k, counted round and round."""
    adjustments: dict[str, Adjustment]
    """By state, under the Kalman update."""


class Summary(RunDescription):
    """What `summary` gives. On the command line, `run` and `merge` print it too."""

    groups: NotRequired[dict[str, int]]
    """If replicates share a `posterior` draw, a `start`, an `ancestor` or the `weather`: how many groups they form."""
    order: NotRequired[int]
    """The order of the step."""
    tolerance: NotRequired[float | None]
    """The tolerance for which the order and the step were chosen, if they were."""
    step_error: NotRequired[EstimatedError | None]
    """The error of the step. It is None if the method has none, if it was turned off, or if pilots are too slow."""
    log_likelihood: NotRequired[float | None]
    """Of a forecast: the log density of its samples, or None if no replicate could give one of them."""
    least_ess: NotRequired[float]
    """Of a forecast: the least effective number of replicates that any sample left."""
    forecast: NotRequired[Filtering]
    """Of a forecast: how it took its samples."""
    outcomes: NotRequired[dict[str, OutcomeSummary]]
    """The outcomes, where no parameter is varied."""
    states: NotRequired[dict[str, StateSummary]]
    """The states and the saved lets, where no parameter is varied."""
    measures: NotRequired[dict[str, MeasureSummary]]
    """The measures, where the model has any and no parameter is varied."""
    scenarios: NotRequired[list[ScenarioSummary]]
    """The scenarios, where parameters are varied."""
