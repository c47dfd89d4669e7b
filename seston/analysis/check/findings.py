"""What `seston.check` gives."""

from typing import NotRequired, TypedDict

from seston.io.tables.findings import ForcingFacts


class Check(TypedDict):
    """What `check` gives. A model with no step or no duration lacks the keys that are not always there."""

    model: str
    """The model's name."""
    states: list[str]
    """The names of its states."""
    processes: list[str]
    """The names of its processes."""
    outcomes: list[str]
    """The names of its outcomes."""
    time_unit: NotRequired[str]
    """The unit of all times here."""
    steps: NotRequired[int]
    """How many steps a run takes."""
    saves: NotRequired[int]
    """How many times it saves."""
    replicates: NotRequired[int]
    """How many replicates it has."""
    output_bytes: NotRequired[int]
    """About how large its output is."""
    initial_rates: NotRequired[dict[str, float]]
    """Each process's rate at the start."""
    forcing: dict[str, ForcingFacts]
    """What was read for each forcing that comes from a file."""
    unit_problems: list[str]
    """What disagrees in the model's units, as sentences."""
    warnings: list[str]
    """The warnings that were given."""
