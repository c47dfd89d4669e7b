"""What was read from a forcing file, as `seston.check` gives it."""

from typing import TypedDict

# Written as a call, since `from` is a keyword.
Gap = TypedDict("Gap", {"from": str, "to": str, "length": float})


class ConversionFacts(TypedDict):
    """The conversion of the values in some units to the model's: times the factor, plus the offset."""

    units: str
    """The units that they were in."""
    factor: float
    """The factor."""
    offset: float
    """The offset, which only temperatures have."""
    facts: list[str]
    """What was taken as known, such as a molar mass."""


class ForcingFacts(TypedDict):
    """One forcing that comes from a file."""

    file: str
    """The file."""
    column: str
    """The column."""
    file_units: str
    """The units that the file states, or empty text."""
    units: str
    """The model's units, to which the values were converted."""
    conversions: list[ConversionFacts]
    """Every conversion that was made."""
    time_column: str
    """The column or columns that gave the times."""
    zone: str
    """In words: how the file's times relate to the run's clock and to UTC."""
    non_detects: int
    """How many values were below a detection limit."""
    rows: int
    """How many values were read."""
    missing: int
    """How many were missing."""
    first: str
    """The first time, in words."""
    last: str
    """The last time, in words."""
    min: float
    """The least value, in the model's units."""
    max: float
    """The greatest value."""
    usual_interval: float
    """The median time between two values."""
    gaps: list[Gap]
    """The long gaps within the run. Each has `from` and `to` in words, and its `length`."""
