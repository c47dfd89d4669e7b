"""What `seston.discover` gives."""

from typing import TypedDict

from seston.analysis.fitted_series import FittedSeries


class TermTest(TypedDict):
    """An F test of an equation with fewer terms against the full one."""

    deleted: list[str]
    """The terms that were left out."""
    F: float
    """The F ratio."""
    critical: float
    """The ratio above which the shorter equation is rejected."""
    p: float
    """The p value."""
    power: float
    """The test's power against the departure that was observed."""
    accepted: bool
    """Whether the shorter equation is accepted."""


class Candidates(TypedDict):
    """The models that were integrated."""

    tried: int
    """How many there were."""
    diverged: int
    """How many went far from the data."""
    strayed: int
    """How many stayed near, but did no better than a column's mean."""


class DiscoveredSeries(FittedSeries):
    """One state."""

    rmse_of_mean: float
    """The error that the observations' own mean would have."""


class Discovery(TypedDict):
    """What `discover` gives."""

    data: str
    """The name of the data file."""
    method: str
    """The kind of regression: `exact` or `greedy`."""
    equations: dict[str, dict[str, float]]
    """For each state, the coefficient of each term in its slope."""
    tests: dict[str, list[TermTest]]
    """For each state, the tests that were made."""
    candidates: Candidates
    """What became of the candidate models."""
    time_unit: str
    """The unit of all times here."""
    start: str | None
    """The date of the first row, if the table has dates."""
    series: dict[str, DiscoveredSeries]
    """The states, by name."""
    warnings: list[str]
    """The warnings that were given."""
