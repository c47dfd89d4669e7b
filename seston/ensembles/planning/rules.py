"""The rule for what one command hands to the next: what becomes of each option.

Every option of `run` has a row here, and so has every keyword of the commands that meet samples. `carrying.py` and
`reminders.py` apply the rule.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, NamedTuple


class Fate(Enum):
    """What becomes of an option in a later command that leaves it out."""

    # It has become a part of the model that the file describes.
    WRITTEN = auto()
    # The later command takes it as its default.
    CARRIED = auto()
    # A warning names it, if the later command would have come out differently with it.
    NAMED = auto()
    # It says what one command is asked for, and has no bearing on the next.
    OWN = auto()


class Rule(NamedTuple):
    """What becomes of one option."""

    # In a command that is given the file of `fit` or `infer`.
    in_file: Fate
    # In a command that goes on from a result. Most are only named, so that released programs keep their numbers.
    after_initial: Fate
    # Whether it decides the result. Work is then never resumed with another value.
    decides: bool = True


_OF_THE_MODEL = Rule(Fate.WRITTEN, Fate.NAMED)
_OF_THE_SOLVER = Rule(Fate.CARRIED, Fate.NAMED)
# The next command may read other files, for which such an option would be wrong.
_OF_READING = Rule(Fate.NAMED, Fate.NAMED)
_OF_THE_ENSEMBLE = Rule(Fate.OWN, Fate.CARRIED)
_OF_THE_QUESTION = Rule(Fate.OWN, Fate.OWN)
_OF_THE_MACHINE = Rule(Fate.OWN, Fate.OWN, decides=False)

RULES: dict[str, Rule] = {
    "parameters": _OF_THE_MODEL,
    "step": _OF_THE_MODEL,
    "order": _OF_THE_MODEL,
    "forcing": _OF_THE_MODEL,
    "draw": Rule(Fate.WRITTEN, Fate.CARRIED),
    "start": Rule(Fate.WRITTEN, Fate.CARRIED),
    "save_every": Rule(Fate.WRITTEN, Fate.OWN),
    # A file cannot hold a result. Initial values that are given by name are written into its model.
    "initial": Rule(Fate.NAMED, Fate.OWN),
    "method": _OF_THE_SOLVER,
    "normal_above": _OF_THE_SOLVER,
    "tolerance": _OF_THE_SOLVER,
    "update": _OF_THE_SOLVER,
    # In a file, these stay with the forcing's data. They are named if the next command brings other data.
    "forcing_units": _OF_THE_MODEL,
    "forcing_where": _OF_THE_MODEL,
    "time_column": _OF_READING,
    "date_order": _OF_READING,
    "data_units": _OF_READING,
    "data_where": _OF_READING,
    "weights": Rule(Fate.NAMED, Fate.OWN),
    "log": Rule(Fate.NAMED, Fate.OWN),
    "weather_units": Rule(Fate.OWN, Fate.NAMED),
    "weather_where": Rule(Fate.OWN, Fate.NAMED),
    "vary": _OF_THE_ENSEMBLE,
    "replicates": _OF_THE_ENSEMBLE,
    "first_replicate": _OF_THE_ENSEMBLE,
    "seed": _OF_THE_QUESTION,
    "duration": _OF_THE_QUESTION,
    "end": _OF_THE_QUESTION,
    "totals": _OF_THE_QUESTION,
    "keep": _OF_THE_QUESTION,
    "save": _OF_THE_QUESTION,
    "single_precision": _OF_THE_QUESTION,
    "data": _OF_THE_QUESTION,
    "fit": _OF_THE_QUESTION,
    "horizon": _OF_THE_QUESTION,
    "weather": _OF_THE_QUESTION,
    "since": _OF_THE_QUESTION,
    "leads": _OF_THE_QUESTION,
    # It only limits how far the chains go, so an inference may be resumed with more.
    "iterations": _OF_THE_MACHINE,
    "step_check": _OF_THE_MACHINE,
    "output": _OF_THE_MACHINE,
    "compress": _OF_THE_MACHINE,
    "workers": _OF_THE_MACHINE,
    "scheduler": _OF_THE_MACHINE,
    "client": _OF_THE_MACHINE,
    "resume": _OF_THE_MACHINE,
    "overwrite": _OF_THE_MACHINE,
    "progress": _OF_THE_MACHINE,
}


class DefaultText(str):
    """The default of a keyword. It gives way to what a file carries, unlike the same text from a user."""


class DefaultNumber(int):
    """The same for a number."""


DEFAULT_UPDATE = DefaultText("particle")


def is_given(value: object) -> bool:
    """Tells whether an option has a value that someone chose."""
    return value is not None and value is not False and not isinstance(value, DefaultText | DefaultNumber)


def for_file(options: Mapping[str, Any]) -> dict[str, Any]:
    """Picks the given options that the file of `fit` or `infer` records beside its model."""
    recorded = (Fate.CARRIED, Fate.NAMED)
    return {name: value for name, value in options.items() if RULES[name].in_file in recorded and is_given(value)}


def for_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Picks the given options that decide a result, for its settings."""
    return {name: value for name, value in options.items() if RULES[name].decides and is_given(value)}
