"""What `seston.rare` gives."""

from typing import TypedDict


class RareEstimate(TypedDict):
    """The probability of a rare outcome. If none was found, the numbers are None and the lists are empty."""

    probability: float | None
    """The probability that it happens by the end of the run."""
    lower: float | None
    """The lower end of its 95 % interval."""
    upper: float | None
    """The upper end of that interval."""
    times: list[float]
    """Evenly spaced times, for a plot."""
    by_time: list[float]
    """The probability that it has happened by each of those times."""


class Rare(RareEstimate):
    """What `rare` gives."""

    model: str
    """The model's name."""
    outcome: str
    """The outcome's name."""
    method: str
    """The method that was used."""
    seed: int
    """The seed, with which the same numbers come again."""
    runs: int
    """How many independent runs the estimate rests on."""
    time_unit: str
    """The unit of all times here."""
    start: str | None
    """The date of time zero, if the run has one."""
    warnings: list[str]
    """The warnings that were given."""
