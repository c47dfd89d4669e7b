"""The settings of a run: all that decides its data, by which a checkpoint or a slice is known to belong to it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any

from seston.io.results.upgrades import upgraded_settings
from seston.messages import option

# The settings in which the slices of one run differ.
OF_ONE_SLICE = ("replicates", "first_replicate", "initial_checksum")

# The settings that are stored even if they are None. Any other is then left out.
_ALWAYS_STORED = ("normal_above", "start", "keep")
# The settings whose values are digests, which would tell a reader nothing.
_IN_WORDS = {
    "model": "the model",
    "initial": "the result that it starts from",
    "initial_checksum": "the result that it starts from",
    "data": "the samples",
    "samples": "the samples",
}


@dataclass(frozen=True)
class EarlierRun:
    """The result that a run goes on from."""

    # When it ended, and how many steps led up to that time.
    time: Fraction
    steps: int
    # A digest of its settings, which is the same for all its slices.
    digest: str


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that decides the data of a run. The fields are the keys of the stored JSON, in their order.

    Lengths of time are in the model's time unit.
    """

    # A digest of the model's meaning.
    model: str
    # For each forcing from a file: the file's checksum, and how it was read.
    forcing: Mapping[str, Mapping[str, Any]]
    seed: int
    method: str
    normal_above: float | None = None
    # The date of time zero, as ISO 8601 writes it.
    start: str | None
    duration: Fraction
    step: Fraction
    order: int
    tolerance: float | None = None
    save_every: Fraction
    # These two stand for lengths that follow the calendar, for which `step` and `save_every` are only rough.
    calendar_step: str | None = None
    calendar_save_every: str | None = None
    # The parameters that the options set, and those that they draw.
    parameters: Mapping[str, float | str]
    draw: Mapping[str, Any]
    totals: Sequence[str]
    vary: Mapping[str, list[float]]
    replicates: int
    first_replicate: int
    # How many trajectories are kept, and of which quantities. None stands for all.
    keep: int | None
    save: Sequence[str] | None = None
    single_precision: bool = False
    stream_version: int
    initial: EarlierRun | None = None
    # A digest of the values with which the earlier run ended.
    initial_checksum: str | None = None
    initial_states: Mapping[str, Any] | None = None
    # Of an analysis that takes samples: their checksums by observation, and the filter's update.
    data: Mapping[str, str] | None = None
    update: str | None = None
    # A digest of the samples as they count, and the options with which they were read, by keyword.
    samples: str | None = None
    reading: Mapping[str, Any] | None = None
    # Of a forecast: the checksums of the weather ahead, by forcing.
    weather: Mapping[str, str] | None = None
    # Of an inference: the parameters that the options add to those with a prior.
    fit: Sequence[str] | None = None
    # Settings that a later Seston wrote. They are kept so that its work is not taken for that of this one.
    unknown: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def from_json(text: str) -> "Settings":
        record = upgraded_settings(json.loads(text))
        values = {name: record.pop(name) for name in _stored_names() if name in record}
        for name in ("duration", "step", "save_every"):
            values[name] = Fraction(values[name])
        values["vary"] = dict(values["vary"])
        if "initial" in values:
            earlier = values["initial"]
            values["initial"] = EarlierRun(Fraction(earlier["time"]), earlier["steps"], earlier["run"])
        return Settings(**values, unknown=record)

    def as_record(self) -> dict[str, Any]:
        """Gives what is stored as JSON. Digests are made of it, so its form must not change."""
        record = {name: getattr(self, name) for name in _stored_names()}
        for name in ("duration", "step", "save_every"):
            record[name] = str(record[name])
        for name in ("totals", "save", "fit"):
            if record[name] is not None:
                record[name] = list(record[name])
        record["vary"] = [[name, values] for name, values in self.vary.items()]
        record["single_precision"] = True if self.single_precision else None
        if self.initial is not None:
            earlier = self.initial
            record["initial"] = {"time": str(earlier.time), "steps": earlier.steps, "run": earlier.digest}
        # An inference stores None for an update that it is left to choose.
        always = _ALWAYS_STORED if self.fit is None else (*_ALWAYS_STORED, "update")
        stored = {name: value for name, value in record.items() if value is not None or name in always}
        return stored | dict(self.unknown)


def _stored_names() -> list[str]:
    return [setting.name for setting in fields(Settings) if setting.name != "unknown"]


def differences(ours: Settings, theirs: Settings, ignored: tuple[str, ...] = ()) -> str:
    """Says in words how `theirs` departs from `ours`. The text is empty if it does not."""
    if theirs.samples is None:  # Earlier releases recorded only the files. The log of likelihoods guards the rest.
        ignored = (*ignored, "samples", "reading")
    our_record = ours.as_record()
    their_record = theirs.as_record()
    phrases = []
    for key in our_record | their_record:
        our_value = our_record.get(key)
        their_value = their_record.get(key)
        if key in ignored or our_value == their_value:
            continue
        if key == "forcing":
            names = {**ours.forcing, **theirs.forcing}
            changed = [name for name in names if ours.forcing.get(name) != theirs.forcing.get(name)]
            phrases.append(f"the forcing ({', '.join(changed)})")
        elif key == "reading":
            our_options = our_value or {}
            their_options = their_value or {}
            keywords = our_options | their_options
            phrases += [option(name) for name in keywords if our_options.get(name) != their_options.get(name)]
        else:
            phrases.append(_IN_WORDS.get(key, f"{key} ({their_value}, not {our_value})"))
    return ", ".join(dict.fromkeys(phrases))
