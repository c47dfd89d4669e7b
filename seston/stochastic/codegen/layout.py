"""Which row of a block holds what."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.model.definition import Model
from seston.model.entries import State
from seston.model.expressions.trees import Expression, evaluate
from seston.model.switches import Switches
from seston.model.values import constant_names
from seston.stochastic.incidents import Incident, Incidents
from seston.stochastic.jit.routines import aligned
from seston.stochastic.jit.sizes import BLOCK, FIRST_KIND, POOL, POPULATION, SIGNED_POOL


class Rows(dict[tuple[str, ...], int]):
    """The row of each key. A key gets the next free row when it is first asked for."""

    def __missing__(self, key: tuple[str, ...]) -> int:
        return self.setdefault(key, len(self))

    def span(self, kind: str, names: Iterable[str]) -> slice:
        """Adds neighbouring rows, one for each name."""
        first = len(self)
        self.update({(kind, name): first + offset for offset, name in enumerate(names)})
        return slice(first, len(self))


@dataclass(frozen=True, eq=False)
class Reaction:
    """A process or a pulse as the block holds it: the row of its amount, and of its change to each state."""

    name: str
    rate: Expression | None
    # Whether its amount is never negative: a count of events, of firings or of individuals.
    random: bool
    formulas: Mapping[str, Expression]
    amount: int
    changes: Mapping[str, int]


class Layout:
    """The rows of a model's block, and the order of its reactions and random streams.

    `per_replicate` names the parameters of which each replicate has its own value. The order of the rows that
    replicates carry is part of the format of checkpoints.
    """

    def __init__(self, model: Model, per_replicate: Iterable[str]) -> None:
        self.model = model
        # How many of the recorded quantities are saved. The arguments of observations follow them.
        self.saved = len(model.saved)
        self.per_replicate_constants = _dependent_constants(model, per_replicate)
        self.shared_constants = [name for name in constant_names(model) if name not in self.per_replicate_constants]
        self.switches = Switches(model, self.per_replicate_constants)
        times = [time for pulse in model.pulses.values() for time in pulse.time_formulas]
        timing = self.switches.names | model.sources(name for time in times for name in time.names)
        # Replicates that differ in these have their steps split at different times.
        self.per_replicate_timing = [name for name in self.per_replicate_constants if name in timing]
        # The same for the stops of the ode solver, which also stops where a formula of time has a corner.
        stopping = timing | self.switches.corner_names
        self.per_replicate_stops = [name for name in self.per_replicate_constants if name in stopping]

        self.rows = Rows()
        self._add_carried_rows()
        # The rows so far are all that a replicate carries from one step to the next.
        self.carried = len(self.rows)
        # The factors of white noise come next, since the exact method sorts them with the carried rows.
        self.factors = self.rows.span("factor", model.noisy_rates)
        # Rows that hold one plain number throughout.
        self.literals: dict[int, float] = {}
        self._add_reactions()
        # The first of the rows that hold each site's `Incident`. Writing a kernel adds the sites.
        self.sites: dict[str, int] = {}
        # The random streams, in the order of their keys.
        self.streams = [
            ("cuts", ""),
            ("events", ""),
            *(("process", process.name) for process in self.random),
            *(("noise", name) for name in model.noisy),
            *(("transfer", name) for name in model.counted_transfers),
            *(("white noise", name) for name in model.noisy_rates),
            *(("burst", process.name) for process in self.depleting if process.random),
        ]

    def _add_carried_rows(self) -> None:
        model = self.model
        rows = self.rows
        self.states = rows.span("state", model.states)
        self.outcomes = rows.span("outcome", model.outcomes)
        self.cuts = rows.span("cuts", model.states)
        self.constants = rows.span("constant", self.per_replicate_constants)
        rows.span("present", (name for name, outcome in model.outcomes.items() if outcome.once_present))
        self.armed = rows.span("armed", (name for name, pulse in model.pulses.items() if pulse.when))
        rows.span("noise", model.noisy)
        rows.span("firings", model.counted_transfers)
        # When the condition of an outcome that must last became true.
        self.since = rows.span("since", (name for name, outcome in model.outcomes.items() if outcome.lasting))
        # Of each measure: what has been gathered, the time of that, and the latest value of its formula.
        for kind in ("gathered", "gathered at", "latest"):
            rows.span(kind, model.measures)
        self.events = rows["events",]
        self.failed = rows["failed",]

    def _add_reactions(self) -> None:
        """Adds the processes and the pulses, and the rows in which a step works with them."""
        model = self.model
        rows = self.rows
        # Sorted by name, so that the order of the file changes no bit. Those that are drawn come first.
        processes = sorted(model.processes.values(), key=lambda process: (not process.random, process.name))
        pulses = list(dict.fromkeys([*model.counted_transfers, *sorted(model.pulses)]))
        self.amounts = rows.span("process", (process.name for process in processes))
        rows.span("pulse", pulses)
        self.pulse_cuts = rows.span("pulse cuts", model.states if model.pulses else ())
        self.faulty = rows["faulty",]
        self.means = rows.span("mean", (process.name for process in processes if process.random))
        self.overdraws = rows.span("overdraw", model.states)
        rows.span("overdrawer", model.states)
        self.processes = [self._process(process.name) for process in processes]
        self.random = [process for process in self.processes if process.random]
        self.noisy = [process for process in self.processes if process.name in model.noisy_rates]
        self.pulses = [self._pulse(name) for name in pulses]

    def _process(self, name: str) -> Reaction:
        process = self.model.processes[name]
        changes = {state: self._shared_change_row(formula) for state, formula in sorted(process.change.items())}
        return Reaction(name, process.rate, process.random, process.change, self.rows["process", name], changes)

    def _pulse(self, name: str) -> Reaction:
        pulse = self.model.pulses[name]
        changes = {}
        for state, formula in sorted(pulse.change.items()):
            if isinstance(formula.tree, float) and formula.tree.is_integer():
                changes[state] = self._shared_change_row(formula)
            else:  # It is rounded or not according to the state, so it needs a row of its own.
                changes[state] = self.rows["pulse change", name, state]
        may_run_backwards = bool(pulse.source) and self.model.states[pulse.source].signed
        return Reaction(name, None, not may_run_backwards, pulse.change, self.rows["pulse", name], changes)

    def _shared_change_row(self, formula: Expression) -> int:
        """Gives the row of a change, which all equal changes share."""
        index = self.rows["change", repr(formula.tree)]
        if isinstance(formula.tree, float):
            self.literals[index] = evaluate(formula.tree, {})
        return index

    def taken_by(self, reaction: Reaction) -> set[str]:
        """Gives the states whose change is negative, or is a formula and so may be."""
        return {state for state, index in reaction.changes.items() if self.literals.get(index, -1) < 0}

    @cached_property
    def depleting(self) -> dict[Reaction, list[str]]:
        """The processes with white noise that may use up states on which they depend, each with those states."""
        model = self.model
        depleting = {}
        for process in self.noisy:
            formulas = [model.processes[process.name].rate, *process.formulas.values()]
            used = model.sources(name for formula in formulas for name in formula.names)
            # A process of pools may run backwards.
            taken = self.taken_by(process) if process.random else set(process.changes)
            if states := sorted(name for name in taken & used if not model.states[name].signed):
                depleting[process] = states
        return depleting

    @cached_property
    def guarded(self) -> dict[str, list[str]]:
        """The states whose overdraw may be an incident, each with the outcomes that it must cause to be one.

        A population has the empty name for that, since its overdraw always counts.
        """
        model = self.model
        taken = {state for process in self.processes for state in self.taken_by(process)}
        tested = {name: model.sources(outcome.condition.names) for name, outcome in model.outcomes.items()}
        guarded = {}
        for name, state in model.states.items():
            if name not in taken or state.signed:
                continue
            outcomes = [""] if state.population else [outcome for outcome in tested if name in tested[outcome]]
            if outcomes:
                guarded[name] = outcomes
        return guarded

    def key(self, purpose: str, name: str = "") -> str:
        """Gives the source with which a kernel reads a stream's key."""
        return f"keys[{self.streams.index((purpose, name))}]"

    def stoichiometry(self, reactions: Sequence[Reaction], counted: int) -> NDArray[np.int64]:
        """Gives the table from which shared routines read what reactions change.

        In order, it has: the numbers of states, reactions and counted reactions; each state's kind; where each
        reaction's terms begin, and where the last end; then the terms, each a state's row and its change's row.
        The first `counted` reactions happen in whole numbers.
        """
        kinds = [_kind_of(state) for state in self.model.states.values()]
        first_term = FIRST_KIND + len(kinds) + len(reactions) + 1
        starts = [first_term]
        terms = []
        for reaction in reactions:
            for state, change in reaction.changes.items():
                terms += [self.rows["state", state], change]
            starts.append(first_term + len(terms))
        return np.array([len(kinds), len(reactions), counted, *kinds, *starts, *terms], np.int64)

    def new_block(self, lanes: int = BLOCK) -> Floats:
        """Makes a block. Call it once the kernel is written, since writing adds rows."""
        block = aligned(len(self.rows), lanes)
        for row, value in self.literals.items():
            block[row] = value
        block[list(self.sites.values())] = np.inf
        return block

    def new_work(self) -> Floats:
        """Makes scratch space for the shared routines."""
        return aligned(4 * BLOCK + 6 * max(len(self.model.states), len(self.processes), len(self.pulses)))

    def groups(self, state: Floats, names: Sequence[str]) -> Iterator[tuple[dict[str, float], NDArray[np.intp]]]:
        """Groups the replicates that have not failed by some constants. Gives each group's values and places."""
        sound = np.flatnonzero(state[self.failed] == 0)
        if not len(sound):
            return
        values = state[[self.rows["constant", name] for name in names]][:, sound]
        order = np.lexsort(values) if names else np.arange(len(sound))
        differs_from_next = np.diff(values[:, order]).any(axis=0)
        for group in np.split(order, np.flatnonzero(differs_from_next) + 1):
            yield dict(zip(names, values[:, group[0]].tolist(), strict=True)), sound[group]

    def site(self, *parts: str) -> int:
        """Gives the first of the rows that hold a site's `Incident`, and adds them if the site is new."""
        name = " ".join(parts)
        if name not in self.sites:
            self.sites[name] = self.rows.span(f"incident {name}", Incident._fields).start
        return self.sites[name]

    def collect_incidents(self, block: Floats, incidents: Incidents) -> None:
        """Moves the incidents that a block holds into `incidents`."""
        if not self.sites or not block[list(self.sites.values())].min() < np.inf:
            return
        for site, row in self.sites.items():
            if block[row].min() < np.inf:
                in_each_lane = block[row : row + len(Incident._fields)].T.tolist()
                incidents.include({site: min(in_each_lane)})
                block[row] = np.inf


def _dependent_constants(model: Model, parameters: Iterable[str]) -> list[str]:
    """Lists some parameters and all constants that are made of them, each after those that it uses."""
    dependent = dict.fromkeys(parameters)
    for name in constant_names(model):
        if name in dependent or model.uses[name] & dependent.keys():
            dependent.pop(name, None)  # So that it moves to the end.
            dependent[name] = None
    return list(dependent)


def _kind_of(state: State) -> int:
    if state.population:
        return POPULATION
    return SIGNED_POOL if state.signed else POOL
