"""What `seston.limit` gives."""

from typing import TypedDict

from seston.analysis.step_findings import StepFindings


class Crossing(TypedDict):
    """A value of the parameter at which the probability crosses the risk. All are None if there is none."""

    value: float | None
    """The value."""
    lower: float | None
    """The lower end of its 95 % interval."""
    upper: float | None
    """The upper end of that interval."""
    safe_side: str | None
    """Either "below" or "above": the side of the value on which the probability is less than the risk."""


class RiskPoint(TypedDict):
    """The outcome's probability at one value of the parameter. If it is per year, this is of the worst year."""

    value: float
    """The parameter's value."""
    probability: float
    """The share of the replicates that met the outcome."""
    lower: float
    """The lower end of that share's 95 % interval."""
    upper: float
    """The upper end of that interval."""
    replicates: int
    """The number of replicates."""


class Limit(Crossing, StepFindings):
    """What `limit` gives. Of several crossings, the first four keys are of the one nearest to the `present` value."""

    model: str
    """The model's name."""
    outcome: str
    """The outcome."""
    per_year: bool
    """Whether the outcome is counted per year."""
    risk: float
    """The probability that was asked for."""
    parameter: str
    """The parameter."""
    units: str
    """Its units, or empty text."""
    present: float
    """Its value in the model."""
    crossings: list[Crossing]
    """All crossings in the range, by value."""
    curve: list[RiskPoint]
    """All values that were tried, in order."""
    method: str
    """The method that was used."""
    seed: int
    """The seed, with which the same numbers come again."""
    replicates: int
    """The most replicates that were run at any value."""
    groups: dict[str, int]
    """If the replicates share a `posterior` draw or a `start`: how many groups they form."""
    time_unit: str
    """The unit of the step."""
    warnings: list[str]
    """The warnings that were given."""
