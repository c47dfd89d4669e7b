"""The frozen description of a model, which every method and analysis reads."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from pathlib import Path

from seston.model.distributions import Distribution
from seston.model.expressions.trees import Call, Expression, Tree, call
from seston.model.reading.document import Document
from seston.model.tabulated import PosteriorColumn
from seston.model.times import Months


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
    # It is not drawn after all, but takes its `value`, or else the median of its distribution.
    steady: bool = False

    @property
    def formulas(self) -> list[Expression]:
        return [*([self.value] if self.value else []), *([self.distribution.call] if self.distribution else [])]


@dataclass(frozen=True, kw_only=True)
class Noise:
    sd: Expression
    correlation_time: Expression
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
    # Where a series is in several files. Each of these, and `file` too, may be a pattern.
    more_files: tuple[Path, ...] = ()
    # Of a weather ensemble: the column or dimension of its members, and one of them.
    member: tuple[str, float | str] | None = None


@dataclass(frozen=True, kw_only=True)
class Forcing(Entry):
    default: Expression | None
    file: Source | None
    hold: bool
    noise: Noise | None
    # A series from a file is replaced by its means over stretches of this length.
    average_over: Fraction | None = None
    # Whether it may stay at its default without a warning, when files give other forcings.
    optional: bool = False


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
        return [time for time in (*self.at, self.every, self.until) if isinstance(time, Expression)]


@dataclass(frozen=True, kw_only=True)
class Conveyor(Entry):
    """As the file gives it. The model holds it as cohorts, transfers between them, and a let for their sum."""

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
    """When a measure or an outcome counts: from `after` until just before `before`, and in the `season`."""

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
        for sign, time in (("<", self.before), (">=", self.after)):
            tree = call("and", call(sign, "t", time.tree), tree) if time else tree
        return replace(self.condition, tree=tree)

    @property
    def yearly(self) -> bool:
        return bool(self.window and self.window.yearly)


@dataclass(frozen=True, kw_only=True)
class Observation(Entry):
    """How a sample scatters about the state."""

    distribution: Expression
    # The states that are set to zero once a sample has been taken.
    reset: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        assert isinstance(self.distribution.tree, Call)
        return str(self.distribution.tree.operation)

    @property
    def arguments(self) -> tuple[Tree, ...]:
        assert isinstance(self.distribution.tree, Call)
        return self.distribution.tree.arguments

    @property
    def simulated(self) -> Observation:
        """As the output names its simulated samples."""
        name = f"{self.family}_observed{self.name.removeprefix(self.family)}"
        return replace(self, name=name, description=f"simulated samples of {self.description or self.family}")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Model:
    """A checked model, as `seston.load` gives it. Its `name` and `description` are public."""

    name: str
    description: str
    time_unit: str
    step: Fraction | Months | None
    duration: Fraction | Months | None
    save_every: Fraction | Months | None
    # Of the step, for the methods that leap: 1 or 2.
    order: int
    # Whether the ode method lets every state and every rate be negative, as SBML does.
    ode_below_zero: bool
    start: datetime | None
    # The hours by which the run's clock is ahead of UTC.
    utc_offset: float
    dimensions: Mapping[str, tuple[str, ...] | tuple[int, ...]]
    # The parameters that take one value in a run, each with what it sets.
    fixed: Mapping[str, str]
    # Parameters come after those that they use.
    parameters: Mapping[str, Parameter]
    forcing: Mapping[str, Forcing]
    states: Mapping[str, State]
    lets: Mapping[str, Let]
    processes: Mapping[str, Process]
    pulses: Mapping[str, Pulse]
    conveyors: Mapping[str, Conveyor]
    outcomes: Mapping[str, Outcome]
    measures: Mapping[str, Measure]
    observations: Mapping[str, Observation]
    # The day on which a year begins, for what is counted per year.
    year_start: DayOfYear
    # The quantities that a report shows first.
    highlight: tuple[str, ...]
    # The names that each parameter, forcing and let uses directly; every key comes after those it uses.
    uses: Mapping[str, frozenset[str]]
    document: Document
    # What disagrees in its units, as sentences. And by name, the units that follow for a let or for "rate PROCESS".
    unit_problems: tuple[str, ...] = ()
    derived_units: Mapping[str, str] = field(default_factory=dict)
    # The time of the last sample that its posterior was inferred from.
    inferred_until: Fraction | None = None

    def __repr__(self) -> str:
        return f"<seston.Model {self.name!r}: {len(self.states)} states, {len(self.processes)} processes>"

    def _repr_html_(self) -> str:
        """A notebook shows its equations and its parameters."""
        from seston.model.describe import as_html

        return as_html(self)

    @property
    def saved(self) -> dict[str, Entry]:
        """The states and the lets that have trajectories in the output."""
        states = {name: state for name, state in self.states.items() if state.role != "cohort"}
        return {**states, **{name: let for name, let in self.lets.items() if let.save}}

    @property
    def outputs(self) -> dict[str, Entry]:
        """All that has trajectories in the output: what is saved, and then the simulated samples."""
        return self.saved | {(each := observation.simulated).name: each for observation in self.observations.values()}

    @property
    def recorded(self) -> list[Tree]:
        """What a solver gives at each save: what is saved, and then the arguments of each observation."""
        return [*self.saved, *(tree for each in self.observations.values() for tree in each.arguments)]

    @property
    def rate_formulas(self) -> list[Expression]:
        return [formula for each in self.processes.values() for formula in (each.rate, *each.change.values())]

    @property
    def conditions(self) -> list[Expression]:
        """Of the triggers and the outcomes, and the formulas of the measures."""
        tests = (*(p.when for p in self.pulses.values() if p.when), *(o.test for o in self.outcomes.values()))
        return [*tests, *(measure.value for measure in self.measures.values())]

    @property
    def single_outcomes(self) -> dict[str, Outcome]:
        """Those that are not counted per year."""
        return {name: outcome for name, outcome in self.outcomes.items() if not outcome.yearly}

    @property
    def windows(self) -> dict[tuple[str, str], Window]:
        """By the kind of entry and its name."""
        found = {("outcome", name): each.window for name, each in self.outcomes.items() if each.window}
        return found | {("measure", name): each.window for name, each in self.measures.items()}

    @property
    def acting_states(self) -> list[str]:
        """Those on which anything depends. The others only keep accounts."""
        formulas = [*self.rate_formulas, *self.event_formulas, *(o.distribution for o in self.observations.values())]
        used = self.sources(name for formula in formulas for name in formula.names)
        return [name for name in self.states if name in used or any(p.source == name for p in self.pulses.values())]

    @property
    def event_formulas(self) -> list[Expression]:
        """Those that are read at an instant: the conditions, and the amounts of pulses."""
        amounts = (f for p in self.pulses.values() for f in (*p.change.values(), *p.set.values(), p.probability))
        return [*self.conditions, *filter(None, amounts)]

    @property
    def declared(self) -> list[State]:
        return [state for state in self.states.values() if not state.role]

    @property
    def counted_transfers(self) -> list[str]:
        """Those that move individuals, and so are random."""
        return sorted(name for name, p in self.pulses.items() if p.source and self.states[p.source].population)

    @property
    def drawn(self) -> list[str]:
        return [name for name, parameter in self.parameters.items() if parameter.distribution and not parameter.steady]

    @property
    def inferred(self) -> list[str]:
        """The parameters that are drawn as whole rows of a posterior."""
        return [name for name in self.drawn if isinstance(self.parameters[name].distribution, PosteriorColumn)]

    @property
    def noisy_rates(self) -> dict[str, Expression]:
        """The sd of the white noise, by process."""
        return {name: process.noise for name, process in self.processes.items() if process.noise}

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
