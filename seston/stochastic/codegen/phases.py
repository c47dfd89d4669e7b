"""Writes the parts of a step that all methods share: outcomes, rates, and moving the states."""

import math
from collections.abc import Mapping, Sequence

from seston.model.expressions.trees import Expression, Tree
from seston.stochastic.codegen.graph import Literal, Node, apply, fold, number, poison, translate, truth, where
from seston.stochastic.codegen.layout import Layout, Mover
from seston.stochastic.codegen.writer import Writer, row
from seston.stochastic.jit.sizes import BAD_RATE, REASONS

# The last few of a population are often overdrawn by chance, and that is sound. A step that is expected to take
# more than this share of a state is too long. Below it, chance overdraws twenty individuals in under 0.2 % of steps.
LARGE_SHARE = 0.5


class Phases:
    def __init__(self, layout: Layout, code: Writer, given: Mapping[Tree, Node], *, noise: bool) -> None:
        """`given` has a node for time, the day of the year, each constant, each series from a file and each switch."""
        self.layout, self.model, self.rows, self.code = layout, layout.model, layout.rows, code
        self.given = given
        self.names: dict[Tree, Node] = {**{name: self.held("state", name) for name in self.model.states}, **given}
        for name in self.model.uses:
            if name not in self.names:
                let = self.model.lets.get(name)
                self.names[name] = self.formula(let.value if let else self.model.forcing[name].default)
            if noise and name in self.model.noisy:
                self.names[name] = self._with_noise(name)
        self.rates = {mover: number(self.formula(mover.rate)) for mover in layout.processes}

    def _with_noise(self, name: str) -> Node:
        noise, normal = self.model.noisy[name], self.held("noise", name)
        sd = self.formula(noise.sd)
        if not noise.relative:
            return self.names[name] + sd * normal
        variance = apply("log", sd * sd + 1.0)  # Of the logarithm of a factor with mean 1.
        return self.names[name] * apply("exp", apply("sqrt", variance) * normal - variance * 0.5)

    def held(self, *key: str) -> Node:
        return row(self.rows[key])

    def formula(self, expression: Expression | None) -> Node:
        assert expression
        return translate(expression.tree, self.names)

    def recorded(self) -> list[Node]:
        return [translate(tree, self.names) for tree in self.model.recorded]

    def changes(self, movers: Sequence[Mover]) -> dict[int, Node]:
        """The changes that are not plain numbers, by the row in which they belong."""
        rows = {index: mover.formulas[state] for mover in movers for state, index in mover.changes.items()}
        return {index: self.formula(rows[index]) for index in rows if index not in self.layout.literals}

    def fail_if(self, faulty: Node, reason: int, evidence: Mapping[int, Node], also: str = "") -> None:
        with self.code.under(f"if {self.code.any(faulty)}{also}:"):
            with self.code.under("if not nan_on_failure:"):
                self.code.store({**evidence, self.layout.faulty: truth(faulty)})
                self.code.line(f"return {reason} + {REASONS} * boundary")
            self.code.store({self.layout.failed: where(faulty, 1.0, row(self.layout.failed))})

    def note(self, site: tuple[str, ...], happened: Node, *incident: Node) -> None:
        """Keeps each lane's least `Incident`. A lane serves many replicates in turn."""
        first, (time, turnover, process) = self.layout.site(*site), (*incident, Literal(0.0), Literal(0.0))[:3]
        with self.code.under(f"if {self.code.any(happened)}:"):
            less = (turnover < row(first + 1)) | ((turnover <= row(first + 1)) & (process < row(first + 2)))
            less = happened & ((time < row(first)) | ((time <= row(first)) & less))
            self.code.store({n: where(less, new, row(n)) for n, new in enumerate((time, turnover, process), first)})

    def outcomes_met(self) -> dict[str, Node]:
        met = {}
        for name, outcome in self.model.outcomes.items():
            met[name] = truth(self.formula(outcome.test))
            if outcome.once_present:
                met[name] &= self.held("present", name) > 0.0
        return met

    def outcome_signs(self) -> dict[str, Node]:
        """For each outcome, a condition that turns whenever there is news of it."""
        amounts = {name: outcome.once_present for name, outcome in self.model.outcomes.items() if outcome.once_present}
        return self.outcomes_met() | {name: self.formula(amount) > 0.0 for name, amount in amounts.items()}

    def outcome_news(self, time: Node) -> Node:
        """Where `test_outcomes` has anything to record. It joins numbers, since joining wide masks is slow."""
        news = []
        for name, met in self.outcomes_met().items():
            if self.model.outcomes[name].lasting:
                continue
            if amount := self.model.outcomes[name].once_present:
                present = self.held("present", name)
                news.append(where(self.formula(amount) > 0.0, Literal(1.0) - present, present))
            else:
                news.append(where(met, self.held("outcome", name) - time, 0.0))
        return fold("max", news) > 0.0

    def test_outcomes(self, time: Node) -> None:
        """News is rare, and looking for it is cheaper than storing that there is none."""
        updates = {}
        for name, met in self.outcomes_met().items():
            first = self.held("outcome", name)
            if lasting := self.model.outcomes[name].lasting:
                self._test_lasting(name, met, time, self.formula(lasting))
                continue
            updates[self.rows["outcome", name]] = where(met & (first >= math.inf), time, first)
            if amount := self.model.outcomes[name].once_present:
                updates[self.rows["present", name]] = self.formula(amount) > 0.0
        if updates:
            with self.code.under(f"if {self.code.any(self.outcome_news(time))}:"):
                self.code.store(updates)

    def _test_lasting(self, name: str, holds: Node, time: Node, lasting: Node) -> None:
        """The condition is taken to have held until now. So the outcome's time may lie before the present instant."""
        first, since = self.held("outcome", name), self.held("since", name)
        reached = (since + lasting * (1 - 1e-9) <= time) & (first >= math.inf)
        self.code.store(
            {
                self.rows["outcome", name]: where(reached, apply("min", since + lasting, time), first),
                self.rows["since", name]: where(holds, where(since >= math.inf, time, since), math.inf),
            }
        )

    def find_amounts(self, length: Node, also: str = "") -> None:
        """Stores each process's rate times `length`, and its changes."""
        layout, amounts = self.layout, {mover.amount: rate * length for mover, rate in self.rates.items()}
        self.code.store(amounts | self.means(amounts) | self.changes(layout.processes))
        if means := [amounts[mover.amount] for mover in self.layout.random]:
            self.fail_if(~(fold("min", means) + poison(means) >= 0.0), BAD_RATE, {}, also)

    def means(self, amounts: Mapping[int, Node]) -> dict[int, Node]:
        """Copies of some amounts. The sampler overwrites those, and an overdraw is judged by their means."""
        guarded, literals = self.layout.guarded, self.layout.literals
        return {
            self.rows["mean", mover.name]: amounts[mover.amount]
            for mover in self.layout.random
            if mover.amount in amounts
            and any(state in guarded and literals.get(index, -1) < 0 for state, index in mover.changes.items())
        }

    def flows(self, mover: Mover) -> dict[str, Node]:
        """What the stored amount does to each state."""
        amount, flows = row(mover.amount), {}
        for state, index in mover.changes.items():
            if index in self.layout.literals:
                flows[state] = amount * self.layout.literals[index]
            else:  # A change may be 0/0 when nothing happens, as a quota is when no cells are left.
                flows[state] = where(amount, amount * row(index), 0.0)
        return flows

    def move(
        self,
        movers: Sequence[Mover],
        reason: int,
        cuts: slice,
        stoichiometry: str,
        step: tuple[Node, Node] | None = None,
        net: bool = False,
    ) -> None:
        """Applies the stored amounts. Lanes that would overdraw a state are left to `cut_back`.

        For processes, `step` has its start and its length. With `net`, they may take what the same step brings.
        """
        taken: dict[str, list[Node]] = {state: [] for mover in movers for state in mover.changes}
        given: dict[str, list[Node]] = {state: [] for state in taken}
        for mover in movers:
            for state, flow in self.flows(mover).items():
                change = self.layout.literals.get(mover.changes[state])
                if self.model.states[state].signed:
                    given[state].append(flow)
                elif mover.random and change is not None:
                    (taken if change < 0 else given)[state].append(flow)
                else:
                    taken[state].append(apply("min", flow, 0.0))
                    given[state].append(apply("max", flow, 0.0))
        if not taken:
            return
        left = {state: fold("+", [self.names[state], *taken[state]]) for state in taken}
        moved = {state: fold("+", [left[state], *given[state]]) for state in taken}
        short = fold("min", ((moved if net else left)[state] for state in left if taken[state]), math.inf) < Literal(
            0.0
        )
        self.fail_if(poison(moved.values()), reason, {})
        self.code.line(f"short = {self.code.any(short)}")
        self.code.store({self.rows["state", state]: where(short, self.names[state], moved[state]) for state in moved})
        with self.code.under("if short:"):
            tables = ", ".join(f"at(block, {first}, i)" for first in (0, movers[0].amount, cuts.start))
            rest = f"{stoichiometry}, work, at(replicates, 0, i), short, {self.layout.key('cuts')}, step, part, BLOCK"
            if step and self.layout.guarded:
                rows = (0, movers[0].amount, self.layout.means.start, self.layout.overdraws.start)
                judged = "".join(f"at(block, {n}, i), " for n in rows)
                self.code.line(f"invoke(judge_overdraws, ({judged}stoichiometry, work, short))")
            self.code.line(f"invoke(cut_back, ({tables}, {rest}))")
            self.code.forget_rows()
            if step:
                self._note_overdraws(*step)

    def _note_overdraws(self, time: Node, length: Node) -> None:
        for state, outcomes in self.layout.guarded.items():
            share, process = self.held("overdraw", state), self.held("overdrawer", state)
            for name in outcomes:
                happened = share > LARGE_SHARE
                if name:
                    happened &= truth(self.formula(self.model.outcomes[name].test))
                    happened &= self.held("outcome", name) >= math.inf
                self.note(("overdrawn", state, name), happened, time, share / length, process)
