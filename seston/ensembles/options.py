"""The flags of a run, as Python gives them, and their checks."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from datetime import date, timedelta
from numbers import Integral, Real
from typing import Any

from seston.io.sources import DataFiles, FilePath
from seston.model.errors import InputError, suggest
from seston.stochastic.simulation import METHODS

Length = float | str | timedelta

DEFAULT_REPLICATES = 2000
# A replicate's index is one 32-bit word of the generator's counter.
MAX_REPLICATES = 2**32


@dataclass(frozen=True, kw_only=True)
class Options:
    """`seston.run` describes them."""

    output: FilePath | None = None
    replicates: int | None = None
    seed: int | None = None
    method: str = "poisson"
    duration: Length | None = None
    step: Length | None = None
    save_every: Length | None = None
    start: str | date | None = None
    end: str | date | None = None
    parameters: Mapping[str, float | str] | None = None
    vary: Mapping[str, Iterable[float]] | None = None
    draw: Mapping[str, str] | None = None
    forcing: DataFiles | None = None
    forcing_units: Mapping[str, str] | None = None
    forcing_where: Mapping[str, str] | None = None
    time_column: str | None = None
    date_order: str | None = None
    totals: Iterable[str] | bool | None = None
    keep: int | None = None
    first_replicate: int | None = None
    normal_above: float = 1000
    workers: int | None = None
    scheduler: FilePath | None = None
    client: Any = None
    resume: bool = False
    overwrite: bool = False
    progress: bool = False

    @staticmethod
    def of(keywords: Mapping[str, Any], refused: Iterable[str] = ()) -> "Options":
        known = [field.name for field in fields(Options) if field.name not in refused]
        for name in keywords:
            if name not in known:
                raise InputError(f"There is no option {name!r} here. {suggest(name, known)}")
        return Options(**keywords)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"--method: there is no method {self.method!r}. {suggest(str(self.method), METHODS)}")
        for name, low, high in (
            ("replicates", 1, MAX_REPLICATES),
            ("seed", 0, 2**63 - 1),
            ("keep", 0, MAX_REPLICATES),
            ("first_replicate", 0, MAX_REPLICATES - 1),
            ("workers", 1, 4096),
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(value, flag_of(name), low, high))
        if not (isinstance(self.normal_above, Real) and self.normal_above >= 0):
            raise InputError(f"--normal-above: must be a mean of zero or more, not {self.normal_above!r}.")
        for name in ("parameters", "vary", "draw", "forcing_units", "forcing_where"):
            if not isinstance(getattr(self, name) or {}, Mapping):
                raise InputError(f"{name}: expected a dictionary by name, not {getattr(self, name)!r}.")
        if self.end is not None and self.duration is not None:
            raise InputError("--end and --duration both say when to stop. Give one.")
        if self.first_replicate is not None and self.seed is None:
            raise InputError("--first-replicate needs a --seed, the same for every slice of the run.")
        if self.resume and self.output is None:
            raise InputError("--resume needs an output file, beside which the checkpoint is kept.")
        if self.scheduler is not None and self.client is not None:
            raise InputError("Give either `scheduler` or `client`.")


def flag_of(keyword: str) -> str:
    return "--set" if keyword == "parameters" else "--" + keyword.replace("_", "-")


def whole_number(value: object, flag: str, low: int, high: int) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, Real) and math.isfinite(value) and value % 1 == 0)
    if not (whole and low <= int(value) <= high):  # type: ignore[call-overload]
        raise InputError(f"{flag}: must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]
