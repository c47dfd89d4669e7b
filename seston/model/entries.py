"""The kinds of entry that a model is made of: parameters, forcings, states, processes and so on."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from seston.model.distributions import Distribution
from seston.model.expressions.trees import Call, Expression, Tree, call
from seston.model.in_memory import FileOrData
from seston.model.times import Months


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A named part of a model. Every kind of entry has these fields."""

    name: str
    # The words that lead the user to where it was written.
    place: str
    units: str = ""
    description: str = ""
    # For a member of an indexed entry, as phyto[2]: the entry's dimensions, and its position in them.
    over: tuple[str, ...] = ()
    index: tuple[int, ...] = ()

    @property
    def family(self) -> str:
        """The name without its index, which all the members of an indexed entry share."""
        return self.name.partition("[")[0]


def families(entries: Iterable[Entry]) -> dict[str, Entry]:
    """Gives one member of each family, under the name that the output gives them all."""
    return {entry.family: entry for entry in entries}


def flat_name(name: str) -> str:
    """Gives the name that a single member has in the output: growth[greens] is growth_greens."""
    return re.sub(r"[\[,]", "_", name).removesuffix("]")


@dataclass(frozen=True, kw_only=True)
class Parameter(Entry):
    """A constant. It has a value, or a distribution from which each replicate draws it, or both."""

    value: Expression | None
    distribution: Distribution | None
    # It is not drawn after all, but takes its `value`, or else the median of its distribution.
    steady: bool = False

    @property
    def formulas(self) -> list[Expression]:
        """The value and then the distribution, as far as it has them."""
        formulas = [self.value] if self.value else []
        if self.distribution:
            formulas.append(self.distribution.call)
        return formulas


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The random departures of a forcing from its formula or its data, which are correlated in time."""

    sd: Expression
    correlation_time: Expression
    relative: bool


@dataclass(frozen=True, kw_only=True)
class Source:
    """The place of a series in a user's file, or in data that was given in place of a file."""

    file: FileOrData
    column: str
    file_units: str = ""
    where: str = ""
    time_column: str = ""
    date_order: str = ""
    sheet: str = ""
    # Where a series is in several files. Each of these, and `file` too, may be a pattern.
    more_files: tuple[FileOrData, ...] = ()
    # Of a weather ensemble: the column or dimension of its members, and one of them.
    member: tuple[str, float | str] | None = None


@dataclass(frozen=True, kw_only=True)
class Forcing(Entry):
    """An input that changes in time, such as temperature. It comes from data, or else from its `default` formula."""

    default: Expression | None
    file: Source | None
    # Whether each value of the data lasts until the next. Otherwise straight lines join them.
    hold: bool
    noise: Noise | None
    # A series from a file is replaced by its means over stretches of this length.
    average_over: Fraction | None = None
    # Whether it may stay at its default without a warning, when files give other forcings.
    optional: bool = False


@dataclass(frozen=True, kw_only=True)
class State(Entry):
    """A population, which is a whole number of individuals, or a pool, which is any amount."""

    initial: Expression
    population: bool
    # Whether it may be negative.
    signed: bool
    # What it was made for, if the file does not declare it: a conveyor's "cohort", or a process's "total".
    role: str = ""


@dataclass(frozen=True, kw_only=True)
class Let(Entry):
    """A formula that has a name, by which other formulas can use it."""

    value: Expression
    save: bool


@dataclass(frozen=True, kw_only=True)
class Process(Entry):
    """Something that happens at a rate, and changes some states each time."""

    rate: Expression
    change: Mapping[str, Expression]
    # Whether it changes a population, and so happens as random events.
    random: bool = False
    # White noise: the sd of the rate's mean over one unit of time, as a share of the rate.
    noise: Expression | None = None


@dataclass(frozen=True, kw_only=True)
class Pulse(Entry):
    """A sudden change, due either at times (`at`, then `every` up to `until`) or `when` a condition turns true.

    A transfer is a pulse that makes its change once for each individual of a `source` that a `probability` picks.
    """

    at: tuple[Fraction | Months | Expression, ...]
    every: Fraction | Months | Expression | None
    until: Fraction | Expression | None = None
    when: Expression | None = None
    armed: bool = True
    change: Mapping[str, Expression]
    set: Mapping[str, Expression] = field(default_factory=dict)
    source: str = ""
    probability: Expression | None = None

    @property
    def time_formulas(self) -> list[Expression]:
        """The times that are formulas, and not plain numbers."""
        return [time for time in (*self.at, self.every, self.until) if isinstance(time, Expression)]


@dataclass(frozen=True, kw_only=True)
class Conveyor(Entry):
    """A stock that holds what enters it for a fixed time.

    This is the entry as the file gives it. The model holds it as cohorts, transfers between them, and a let for their
    sum.
    """

    initial: Expression
    population: bool
    every: Fraction | Months
    cohorts: int
    to: str
    leak: Expression | None
    leak_to: str


# A month, and a day of it.
DayOfYear = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class Window:
    """The times at which a measure or an outcome counts: from `after` until just before `before`, in the `season`."""

    after: Expression | None = None
    before: Expression | None = None
    # Its first and its last day.
    season: tuple[DayOfYear, DayOfYear] | None = None
    # Whether each year has a value of its own.
    yearly: bool = False


@dataclass(frozen=True, kw_only=True)
class Measure(Entry):
    """One number for each replicate, such as the `max` of a formula."""

    kind: str
    value: Expression
    window: Window

    @property
    def is_peak(self) -> bool:
        return self.kind in ("max", "min", "peak_time")

    @property
    def is_sum(self) -> bool:
        return self.kind in ("mean", "integral", "time")


@dataclass(frozen=True, kw_only=True)
class Outcome(Entry):
    """A condition that a replicate may come to meet, such as an extinction."""

    condition: Expression
    after: Expression | None = None
    before: Expression | None = None
    # Only its season and its years. The other two are part of the `test`, so they may differ between replicates.
    window: Window | None = None
    # How long the condition must hold without a break.
    lasting: Expression | None = None
    # A built-in extinction counts only once this amount has been above zero.
    once_present: Expression | None = None

    @property
    def test(self) -> Expression:
        """The condition, between `after` and `before`."""
        tree = self.condition.tree
        if self.before:
            tree = call("and", call("<", "t", self.before.tree), tree)
        if self.after:
            tree = call("and", call(">=", "t", self.after.tree), tree)
        return replace(self.condition, tree=tree)

    @property
    def yearly(self) -> bool:
        return bool(self.window and self.window.yearly)


@dataclass(frozen=True, kw_only=True)
class Observation(Entry):
    """The distribution by which a sample scatters about the state."""

    distribution: Expression
    # The states that are set to zero once a sample has been taken.
    reset: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        """The name of the distribution, such as "lognormal"."""
        assert isinstance(self.distribution.tree, Call)
        return str(self.distribution.tree.operation)

    @property
    def arguments(self) -> tuple[Tree, ...]:
        assert isinstance(self.distribution.tree, Call)
        return self.distribution.tree.arguments

    @property
    def simulated(self) -> Observation:
        """The entry under the name that the output gives its simulated samples."""
        name = f"{self.family}_observed{self.name.removeprefix(self.family)}"
        return replace(self, name=name, description=f"simulated samples of {self.description or self.family}")
