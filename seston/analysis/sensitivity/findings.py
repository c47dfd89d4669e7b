"""What `seston.sensitivity` gives."""

from typing import NotRequired, TypedDict


class Effect(TypedDict):
    """One term of the factorial."""

    term: str
    """A factor, or an interaction such as `a*b`."""
    percent_explained: float
    """The percentage of the response's variation that it explains."""
    sign: int
    """1 if it raises the response, and -1 if it lowers it."""
    effect: float
    """Half the change in the response from its low level to its high one."""
    F: float
    """Its F ratio."""
    p: float
    """The p value of that ratio."""
    entered: bool
    """Whether it is in the regression."""


class SobolIndex(TypedDict):
    """One factor's shares of the response's variance."""

    term: str
    """The factor."""
    first_order: float
    """Its share alone."""
    first_order_lower: float
    """The lower end of that share's 95 % interval."""
    first_order_upper: float
    """The upper end of that interval."""
    total_order: float
    """Its share together with its interactions."""
    total_order_lower: float
    """The lower end of that share's 95 % interval."""
    total_order_upper: float
    """The upper end of that interval."""


class Sensitivity(TypedDict):
    """What `sensitivity` gives. With `sobol` it has `indices`, and otherwise the five keys before that."""

    model: str
    """The model's name."""
    response: str
    """The response, as it was given."""
    method: str
    """The method that was used."""
    seed: int
    """The seed, with which the same numbers come again."""
    replicates: int
    """The number of replicates at each point."""
    factors: dict[str, list[float]]
    """Each factor's lowest and highest value."""
    points: int
    """How many sets of parameters were run."""
    centre: NotRequired[float]
    """The response with every factor at the middle of its range."""
    effects: NotRequired[list[Effect]]
    """The terms, with the largest first."""
    overall_F: NotRequired[float]
    """The F ratio of the whole regression."""
    overall_p: NotRequired[float]
    """The p value of that ratio."""
    percent_curvature: NotRequired[float]
    """The percentage of the variation that the centre's departure explains."""
    indices: NotRequired[list[SobolIndex]]
    """The factors, with the largest total share first."""
    warnings: list[str]
    """The warnings that were given."""
