"""Everything that a model specifies, and the lists of its entries and formulas that follow from that."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Self

from seston.model.calibration import Calibration
from seston.model.entries import (
    Conveyor,
    DayOfYear,
    Entry,
    Forcing,
    Let,
    Measure,
    Noise,
    Observation,
    Outcome,
    Parameter,
    Process,
    Pulse,
    State,
    Window,
)
from seston.model.expressions.trees import Expression, Tree
from seston.model.in_memory import DataInMemory, FileOrData
from seston.model.reading.document import Document
from seston.model.tabulated import PosteriorColumn
from seston.model.times import Months


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Specification:
    """The settings and the entries of a checked model. `Model` adds how it is shown."""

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
    # Whether it lets every rate be negative, though no state.
    ode_negative_rates: bool
    start: datetime | None
    # If the model needs a start date and has none, the template of the error that a run then gives.
    missing_start: str = ""
    # The templates of warnings about what looks like a date, but is read as a subtraction.
    doubtful_dates: tuple[str, ...] = ()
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
    # What disagrees in its units, as the templates of messages.
    unit_problems: tuple[str, ...] = ()
    # The units that follow for a let, by its name, and for a rate, by "rate PROCESS".
    derived_units: Mapping[str, str] = field(default_factory=dict)
    # The time of the last sample that its posterior was inferred from.
    inferred_until: Fraction | None = None
    # For each row of its posterior, the Markov chain that it came from. It is empty if that is not known.
    posterior_chains: tuple[int, ...] = ()
    calibration: Calibration = field(default_factory=Calibration)

    @property
    def saved(self) -> dict[str, Entry]:
        """The states and the lets that have trajectories in the output."""
        states = {name: state for name, state in self.states.items() if state.role != "cohort"}
        lets = {name: let for name, let in self.lets.items() if let.save}
        return {**states, **lets}

    @property
    def outputs(self) -> dict[str, Entry]:
        """The entries that have trajectories in the output: what is saved, and then the simulated samples."""
        samples = (observation.simulated for observation in self.observations.values())
        return self.saved | {entry.name: entry for entry in samples}

    @property
    def recorded(self) -> list[Tree]:
        """The values that a solver gives at each save: what is saved, and then the arguments of each observation."""
        arguments = (tree for observation in self.observations.values() for tree in observation.arguments)
        return [*self.saved, *arguments]

    @property
    def rate_formulas(self) -> list[Expression]:
        """The rates and the changes of the processes."""
        formulas = []
        for process in self.processes.values():
            formulas.append(process.rate)
            formulas.extend(process.change.values())
        return formulas

    @property
    def conditions(self) -> list[Expression]:
        """The conditions of the triggers and the outcomes, and the formulas of the measures."""
        triggers = [pulse.when for pulse in self.pulses.values() if pulse.when]
        tests = [outcome.test for outcome in self.outcomes.values()]
        measured = [measure.value for measure in self.measures.values()]
        return [*triggers, *tests, *measured]

    @property
    def event_formulas(self) -> list[Expression]:
        """The formulas that are read at an instant: the conditions, and the amounts of pulses."""
        formulas = self.conditions
        for pulse in self.pulses.values():
            formulas.extend(pulse.change.values())
            formulas.extend(pulse.set.values())
            if pulse.probability:
                formulas.append(pulse.probability)
        return formulas

    @property
    def single_outcomes(self) -> dict[str, Outcome]:
        """The outcomes that are not counted per year."""
        return {name: outcome for name, outcome in self.outcomes.items() if not outcome.yearly}

    @property
    def windows(self) -> dict[tuple[str, str], Window]:
        """The windows, by the kind of entry and its name."""
        of_outcomes = {("outcome", name): outcome.window for name, outcome in self.outcomes.items() if outcome.window}
        of_measures = {("measure", name): measure.window for name, measure in self.measures.items()}
        return of_outcomes | of_measures

    @property
    def acting_states(self) -> list[str]:
        """The states on which anything depends. The others only keep accounts."""
        observed = [observation.distribution for observation in self.observations.values()]
        formulas = [*self.rate_formulas, *self.event_formulas, *observed]
        used = self.sources(name for formula in formulas for name in formula.names)
        used.update(pulse.source for pulse in self.pulses.values())
        return [name for name in self.states if name in used]

    @property
    def declared(self) -> list[State]:
        """The states that the file declares, without cohorts and running totals."""
        return [state for state in self.states.values() if not state.role]

    @property
    def counted_transfers(self) -> list[str]:
        """The transfers that move individuals, and so are random."""
        return sorted(
            name for name, pulse in self.pulses.items() if pulse.source and self.states[pulse.source].population
        )

    @property
    def drawn(self) -> list[str]:
        """The parameters that each replicate draws."""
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
        """The noise, by forcing."""
        return {name: forcing.noise for name, forcing in self.forcing.items() if forcing.noise}

    def sources(self, names: Iterable[str]) -> set[str]:
        """Gives the names together with all that they use, directly or not."""
        reached = set()
        pending = list(names)
        while pending:
            name = pending.pop()
            if name not in reached:
                reached.add(name)
                pending.extend(self.uses.get(name, ()))
        return reached

    def without_data(self) -> Self:
        """Gives the model with only the names of its data in memory. That is enough once the forcing has been read."""
        if not self.document.data:
            return self
        return self.with_data_of(self.document.without_data())

    def with_data_of(self, document: Document) -> Self:
        """Gives the model of another document, which differs only in whether it holds its data in memory."""
        data = document.data

        def file_for(file: FileOrData) -> FileOrData:
            if isinstance(file, DataInMemory):
                return data.get(file.name, Path(file.name))
            return data.get(str(file), file)

        forcing = dict(self.forcing)
        for name, entry in self.forcing.items():
            if entry.file:
                more_files = tuple(map(file_for, entry.file.more_files))
                source = replace(entry.file, file=file_for(entry.file.file), more_files=more_files)
                forcing[name] = replace(entry, file=source)
        return replace(self, document=document, forcing=forcing)
