"""What `seston.fit` gives."""

from typing import TypedDict

from seston.analysis.fitted_series import FittedSeries
from seston.analysis.step_findings import StepFindings


class Identifiability(TypedDict):
    """Reasons not to trust a fitted value."""

    on_bound: list[str]
    """The parameters that ended on one of their bounds."""
    unconstrained: list[str]
    """The parameters of which the data say almost nothing."""
    inseparable: list[list[str]]
    """Groups of parameters that the data cannot tell apart."""
    held: list[str]
    """The members of those groups that get no distribution in the fitted model."""


class Fit(Identifiability, StepFindings):
    """What `fit` gives."""

    model: str
    """The model's name."""
    method: str
    """The method that was used."""
    parameters: dict[str, float]
    """The fitted values."""
    intervals: dict[str, list[float]]
    """The two ends of each value's 95 % interval."""
    observations: int
    """How many observations were used."""
    sum_of_squares: float
    """The sum of the weighted squared residuals. Those of an observation are in units of its own scatter."""
    log_likelihood: float | None
    """The log-likelihood of the samples of the model's observations, at the fitted values. It is None without any."""
    time_unit: str
    """The unit of all times here."""
    start: str | None
    """The date of time zero, if the run has one."""
    log: bool
    """Whether logarithms were asked for, which applies to the columns that have no observation."""
    series: dict[str, FittedSeries]
    """The observed quantities, by name."""
    warnings: list[str]
    """The warnings that were given."""
