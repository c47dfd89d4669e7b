"""What `seston.compare` gives."""

from typing import Literal, NotRequired, TypedDict

from seston.ensembles.statistics.findings import OutcomeStatistics, RunDescription


class MeanDifference(TypedDict):
    """The difference between two runs' means of one quantity. A value is None where a run failed."""

    final: float | None
    """The difference at the last time."""
    final_error: float | None
    """Its standard error."""
    largest: float | None
    """The difference at the time at which it is largest."""
    largest_error: float | None
    """Its standard error."""
    largest_time: float
    """That time."""
    share_of_peak: float | None
    """The largest difference as a share of the quantity's peak."""
    significant: bool
    """Whether the difference is, at some time, both beyond its error and large enough to matter."""


class Spread(TypedDict):
    """What one source of randomness does alone."""

    share: float | None
    """Its variance, averaged over time, as a share of the sum over all sources."""
    final_sd: float | None
    """The standard deviation that it gives at the last time."""


class StateComparison(TypedDict):
    """A state or a saved let."""

    units: str
    """Its units, or empty text."""
    final: dict[str, float | None]
    """Its final mean in the runs `ensemble`, `euler` and `ode`."""
    noise_effect: MeanDifference
    """The ensemble's mean minus the baseline."""
    step_error: MeanDifference
    """`euler` minus `ode`."""
    spread: dict[str, Spread]
    """By source: `demographic`, `weather`, `parameters` or `initial`."""


class OutcomeComparison(OutcomeStatistics):
    """An outcome in the ensemble, beside the deterministic runs."""

    euler_time: float | None
    """When `euler` meets it, or None if it does not."""
    ode_time: float | None
    """When `ode` meets it, or None if it does not."""
    missed: bool
    """Whether some replicate meets it, but `euler` or `ode` does not."""


class OutcomeChange(TypedDict):
    """An outcome at half the step."""

    probability: float
    """Its probability there."""
    change: float
    """That probability minus the ensemble's."""
    error: float
    """The standard error of the change."""


class StepCheck(TypedDict):
    """Whether the step is short enough."""

    verdict: Literal["too long", "short enough", "cannot tell"]
    """It cannot tell if no answer moves, but there are too few replicates to rule out a change of 5 %."""
    moves: bool
    """Whether the step changes any answer. False alone does not mean that it is short enough: see `verdict`."""
    moved: list[str]
    """The quantities, measures and outcomes that halving changes, with those in `deterministic`."""
    deterministic: list[str]
    """The quantities in which `euler` departs from `ode` by more than 1 % of the peak."""
    spread: NotRequired[dict[str, float | None]]
    """For each quantity, the error that the step gives its standard deviation, as a share. It is 0 if none shows."""
    unresolved: list[str]
    """The quantities and outcomes that did not move, but in which randomness could hide a change of 5 %."""
    suggested_replicates: int | None
    """Enough replicates to tell, if these are too few."""
    suggested_step: float | None
    """A step that should be short enough, if this one is not."""
    states: dict[str, MeanDifference]
    """For each quantity, the mean at half the step minus the ensemble's."""
    outcomes: dict[str, OutcomeChange]
    """The outcomes at half the step."""


class ScenarioComparison(TypedDict):
    """One scenario."""

    parameters: dict[str, float]
    """The values of the varied parameters."""
    states: dict[str, StateComparison]
    """The states and the saved lets, by name."""
    outcomes: dict[str, OutcomeComparison]
    """The outcomes, by name."""
    step_check: StepCheck | None
    """None if the step could not be checked."""


class Comparison(RunDescription):
    """What `compare` gives."""

    baseline: str
    """The deterministic run that the ensemble is set against: `euler` or `ode`."""
    seconds: dict[str, float]
    """The time that the runs `ensemble`, `euler` and `ode` took, without compiling."""
    states: NotRequired[dict[str, StateComparison]]
    """As in a scenario, where no parameter is varied."""
    outcomes: NotRequired[dict[str, OutcomeComparison]]
    """As in a scenario, where no parameter is varied."""
    step_check: NotRequired[StepCheck | None]
    """As in a scenario, where no parameter is varied."""
    scenarios: NotRequired[list[ScenarioComparison]]
    """The scenarios, where parameters are varied."""
