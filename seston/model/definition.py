"""The frozen description of a model, which every method and analysis reads."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from pathlib import Path

from seston.model.distributions import Distribution
from seston.model.expressions.parser import TIME_NAMES
from seston.model.expressions.trees import Expression
from seston.model.reading.document import Document


@dataclass(frozen=True, kw_only=True)
class Entry:
    name: str
    place: str
    units: str = ""
    description: str = ""
    # For a member of an indexed entry, as phyto[2]: the entry's dimensions, and its position in them.
    over: tuple[str, ...] = ()
    index: tuple[int, ...] = ()

    @property
    def family(self) -> str:
        return self.name.partition("[")[0]


def families(entries: Iterable[Entry]) -> dict[str, Entry]:
    """One member of each, under the name that the output gives them all."""
    return {entry.family: entry for entry in entries}


def flat_name(name: str) -> str:
    """For a single member in the output: growth[greens] is growth_greens."""
    return re.sub(r"[\[,]", "_", name).removesuffix("]")


@dataclass(frozen=True, kw_only=True)
class Parameter(Entry):
    value: Expression | None
    distribution: Distribution | None

    @property
    def formulas(self) -> list[Expression]:
        return [*([self.value] if self.value else []), *([self.distribution.call] if self.distribution else [])]


@dataclass(frozen=True, kw_only=True)
class Noise:
    sd: Expression
    correlation_time: float
    relative: bool


@dataclass(frozen=True, kw_only=True)
class Source:
    """Where in a user's file a series is."""

    file: Path
    column: str
    file_units: str = ""
    where: str = ""
    time_column: str = ""
    date_order: str = ""
    sheet: str = ""


@dataclass(frozen=True, kw_only=True)
class Forcing(Entry):
    default: Expression | None
    file: Source | None
    hold: bool
    noise: Noise | None


@dataclass(frozen=True, kw_only=True)
class State(Entry):
    initial: Expression
    population: bool
    signed: bool
    # What it was made for, if the file does not declare it: a conveyor's "cohort", or a process's "total".
    role: str = ""


@dataclass(frozen=True, kw_only=True)
class Let(Entry):
    value: Expression
    save: bool


@dataclass(frozen=True, kw_only=True)
class Process(Entry):
    rate: Expression
    change: Mapping[str, Expression]
    random: bool = False


@dataclass(frozen=True, kw_only=True)
class Pulse(Entry):
    """A sudden change, due either at times (`at`, then `every` up to `until`) or `when` a condition turns true.

    A transfer is a pulse that makes its change once for each individual of a `source` that a `probability` picks.
    """

    at: tuple[Fraction | Expression, ...]
    every: Fraction | None
    until: Fraction | None = None
    when: Expression | None = None
    armed: bool = True
    change: Mapping[str, Expression]
    set: Mapping[str, Expression] = field(default_factory=dict)
    source: str = ""
    probability: Expression | None = None


@dataclass(frozen=True, kw_only=True)
class Conveyor(Entry):
    """As the file gives it. The model holds it as cohorts, transfers between them, and a let for their sum."""

    initial: Expression
    population: bool
    every: Fraction
    cohorts: int
    to: str
    leak: Expression | None
    leak_to: str


@dataclass(frozen=True, kw_only=True)
class Outcome(Entry):
    condition: Expression
    after: float = 0.0
    # A built-in extinction counts only once this amount has been above zero.
    once_present: Expression | None = None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model:
    """A checked model, as `seston.load` gives it. Its `name` and `description` are public."""

    name: str
    description: str
    time_unit: str
    step: Fraction | None
    duration: Fraction | None
    save_every: Fraction | None
    start: datetime | None
    dimensions: Mapping[str, tuple[str, ...] | tuple[int, ...]]
    # The parameters that set their sizes.
    sizes: frozenset[str]
    # Parameters come after those that they use.
    parameters: Mapping[str, Parameter]
    forcing: Mapping[str, Forcing]
    states: Mapping[str, State]
    lets: Mapping[str, Let]
    processes: Mapping[str, Process]
    pulses: Mapping[str, Pulse]
    outcomes: Mapping[str, Outcome]
    # The names that each parameter, forcing and let uses directly; every key comes after those it uses.
    uses: Mapping[str, frozenset[str]]
    document: Document

    def __repr__(self) -> str:
        return f"<seston.Model {self.name!r}: {len(self.states)} states, {len(self.processes)} processes>"

    @property
    def saved(self) -> dict[str, Entry]:
        """The quantities that have trajectories in the output."""
        states = {name: state for name, state in self.states.items() if state.role != "cohort"}
        return {**states, **{name: let for name, let in self.lets.items() if let.save}}

    @property
    def timeless(self) -> bool:
        """Whether only events change the rates, so that the exact method is exact at any step."""
        formulas = [formula for p in self.processes.values() for formula in (p.rate, *p.change.values())]
        used = self.sources(name for formula in formulas for name in formula.names)
        return not used & {*TIME_NAMES, *self.forcing} and all(process.random for process in self.processes.values())

    @property
    def declared(self) -> list[State]:
        return [state for state in self.states.values() if not state.role]

    @property
    def counted_transfers(self) -> list[str]:
        """Those that move individuals, and so are random."""
        return sorted(name for name, p in self.pulses.items() if p.source and self.states[p.source].population)

    @property
    def drawn(self) -> list[str]:
        return [name for name, parameter in self.parameters.items() if parameter.distribution]

    @property
    def noisy(self) -> dict[str, Noise]:
        return {name: forcing.noise for name, forcing in self.forcing.items() if forcing.noise}

    def sources(self, names: Iterable[str]) -> set[str]:
        """The names, with all that they use, directly or not."""
        found, pending = set(), list(names)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending.extend(self.uses.get(name, ()))
        return found
