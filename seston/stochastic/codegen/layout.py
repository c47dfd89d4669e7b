"""Which row of a block holds what."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from seston.arrays import Floats
from seston.model.definition import Model
from seston.model.expressions.trees import Expression, evaluate
from seston.model.switches import Switches
from seston.model.values import constant_names
from seston.stochastic.incidents import Incident, Incidents
from seston.stochastic.jit.routines import aligned
from seston.stochastic.jit.sizes import BLOCK, POOL, POPULATION, SIGNED_POOL


class Rows(dict[tuple[str, ...], int]):
    """Gives each key the next free row when it is first asked for."""

    def __missing__(self, key: tuple[str, ...]) -> int:
        return self.setdefault(key, len(self))

    def span(self, kind: str, names: Iterable[str]) -> slice:
        """Neighbouring rows, one for each name."""
        first = len(self)
        self.update({(kind, name): first + offset for offset, name in enumerate(names)})
        return slice(first, len(self))


@dataclass(frozen=True, eq=False)
class Mover:
    """A process or a pulse as the block holds it: the row of its amount, and of its change to each state."""

    name: str
    rate: Expression | None
    # Whether its amount is never negative: a count of events, of firings or of individuals.
    random: bool
    formulas: Mapping[str, Expression]
    amount: int
    changes: Mapping[str, int]


class Layout:
    def __init__(self, model: Model, own: Iterable[str]) -> None:
        """`own` names the parameters of which each replicate has its own value."""
        self.model, self.saved = model, len(model.saved)
        found = dict.fromkeys(own)
        for name in constant_names(model):
            if name in found or model.uses[name] & found.keys():
                found.pop(name, None)
                found[name] = None
        self.per_replicate_constants = list(found)
        self.shared_constants = [name for name in constant_names(model) if name not in found]
        self.switches = Switches(model, self.per_replicate_constants)
        times = [time for pulse in model.pulses.values() for time in pulse.time_formulas]
        timing = self.switches.names | model.sources(name for time in times for name in time.names)
        # Replicates that differ in these have their steps split at different times.
        self.per_replicate_timing = [name for name in self.per_replicate_constants if name in timing]
        self.own_corners = [
            name for name in self.per_replicate_constants if name in timing | self.switches.corner_names
        ]
        # Sorted by name, so that the order of the file changes no bit; the random ones come first.
        processes = sorted(model.processes.values(), key=lambda process: (not process.random, process.name))

        rows = self.rows = Rows()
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
        self.events, self.failed = rows["events",], rows["failed",]
        # The rows so far are all that a replicate carries from one step to the next.
        self.carried = len(rows)
        self.amounts = rows.span("process", (process.name for process in processes))
        rows.span("pulse", pulses := list(dict.fromkeys([*model.counted_transfers, *sorted(model.pulses)])))
        self.pulse_cuts = rows.span("pulse cuts", model.states if model.pulses else ())
        self.faulty = rows["faulty",]
        self.means = rows.span("mean", (process.name for process in processes if process.random))
        self.overdraws = rows.span("overdraw", model.states)
        rows.span("overdrawer", model.states)
        # The first of the rows that hold each site's `Incident`. Writing a kernel adds the sites.
        self.sites: dict[str, int] = {}
        # Rows that hold one plain number throughout.
        self.literals: dict[int, float] = {}
        self.processes = [self._mover("process", p.name, p.change, p.rate, p.random) for p in processes]
        self.random = [mover for mover in self.processes if mover.random]
        self.pulses = [
            self._mover("pulse", name, model.pulses[name].change, None, self._forward(name)) for name in pulses
        ]
        # The random streams, in the order of their keys.
        self.streams = [("cuts", ""), ("events", ""), *(("process", mover.name) for mover in self.random)]
        self.streams += [*(("noise", n) for n in model.noisy), *(("transfer", n) for n in model.counted_transfers)]
        self.streams += [("white noise", name) for name in model.noisy_rates]

    @cached_property
    def guarded(self) -> dict[str, list[str]]:
        """The states whose overdraw may be an incident: populations, and pools with the outcomes that test them."""
        model = self.model
        taken = {s for p in self.processes for s, row in p.changes.items() if self.literals.get(row, -1) < 0}
        tested = {name: model.sources(outcome.condition.names) for name, outcome in model.outcomes.items()}
        found = {
            name: [""] if state.population else [outcome for outcome in tested if name in tested[outcome]]
            for name, state in model.states.items()
            if name in taken and not state.signed
        }
        return {name: outcomes for name, outcomes in found.items() if outcomes}

    def _forward(self, pulse: str) -> bool:
        source = self.model.pulses[pulse].source
        return not (source and self.model.states[source].signed)

    def key(self, purpose: str, name: str = "") -> str:
        """In a kernel's source."""
        return f"keys[{self.streams.index((purpose, name))}]"

    def _mover(
        self, kind: str, name: str, formulas: Mapping[str, Expression], rate: Expression | None, random: bool
    ) -> Mover:
        changes = {}
        for state, formula in sorted(formulas.items()):
            # Equal changes of processes share a row. A pulse's are rounded or not according to the state.
            plain = isinstance(formula.tree, float) and (rate or formula.tree.is_integer())
            changes[state] = self.rows[
                ("change", repr(formula.tree)) if rate or plain else ("pulse change", name, state)
            ]
            if plain:
                self.literals[changes[state]] = evaluate(formula.tree, {})
        return Mover(name, rate, random, formulas, self.rows[kind, name], changes)

    def stoichiometry(self, movers: Sequence[Mover], counted: int) -> NDArray[np.int64]:
        """The movers as `cut_back` reads them. The first `counted` happen in whole numbers.

        In order: the numbers of states, movers and counted movers; each state's kind; where each mover's
        terms begin, and where the last end; then the terms, each a state's row and its change's row.
        """
        states = self.model.states.values()
        kinds = [POPULATION if state.population else SIGNED_POOL if state.signed else POOL for state in states]
        starts, terms = [4 + len(kinds) + len(movers)], []
        for mover in movers:
            for state, change in mover.changes.items():
                terms += [self.rows["state", state], change]
            starts.append(starts[0] + len(terms))
        return np.array([len(kinds), len(movers), counted, *kinds, *starts, *terms], np.int64)

    def new_block(self, lanes: int = BLOCK) -> Floats:
        """Call it once the kernel is written, since writing adds rows."""
        block = aligned(len(self.rows), lanes)
        for row, value in self.literals.items():
            block[row] = value
        block[list(self.sites.values())] = np.inf
        return block

    def groups(self, state: Floats, names: Sequence[str]) -> Iterator[tuple[dict[str, float], NDArray[np.intp]]]:
        """The replicates that have not failed, grouped by the values of some of their own constants."""
        sound = np.flatnonzero(state[self.failed] == 0)
        values = state[[self.rows["constant", name] for name in names]][:, sound]
        order = np.lexsort(values) if names else np.arange(len(sound))
        for group in np.split(order, np.flatnonzero(np.diff(values[:, order]).any(axis=0)) + 1) if len(sound) else ():
            yield dict(zip(names, values[:, group[0]].tolist(), strict=True)), sound[group]

    def site(self, *parts: str) -> int:
        name = " ".join(parts)
        if name not in self.sites:
            self.sites[name] = self.rows.span(f"incident {name}", Incident._fields).start
        return self.sites[name]

    def collect_incidents(self, block: Floats, incidents: Incidents) -> None:
        """Takes them out of a block."""
        if self.sites and block[list(self.sites.values())].min() < np.inf:
            for site, row in self.sites.items():
                if block[row].min() < np.inf:
                    incidents.include({site: min(block[row : row + len(Incident._fields)].T.tolist())})
                    block[row] = np.inf

    def new_work(self) -> Floats:
        """Scratch space for the shared routines."""
        return aligned(4 * BLOCK + 6 * max(len(self.model.states), len(self.processes), len(self.pulses)))
