"""What all parts of a step's code share: the model's names as nodes, and the reports of faults and incidents."""

from collections.abc import Mapping

from seston.model.expressions.trees import Expression, Tree
from seston.stochastic.codegen.graph import Literal, Node, apply, number, translate, truth, where
from seston.stochastic.codegen.layout import Layout
from seston.stochastic.codegen.writer import Writer, row
from seston.stochastic.jit.sizes import REASONS

_ZERO = Literal(0.0)


class StepWriter:
    """A `Writer` that knows the model, and the value of each of its names at one instant.

    `given` has a node for time, the day of the year, each constant, each series from a file and each switch. It may
    also have nodes for states, which are otherwise read from the block. With `noise`, forcings have their noise.
    """

    def __init__(self, layout: Layout, code: Writer, given: Mapping[Tree, Node], *, noise: bool) -> None:
        self.layout = layout
        self.model = layout.model
        self.rows = layout.rows
        self.code = code
        self.given = given
        self.names: dict[Tree, Node] = {name: self.held("state", name) for name in self.model.states}
        self.names.update(given)
        for name in self.model.uses:
            if name not in self.names:
                let = self.model.lets.get(name)
                self.names[name] = self.formula(let.value if let else self.model.forcing[name].default)
            if noise and name in self.model.noisy:
                self.names[name] = self._with_noise(name)
        self.rates = {process: number(self.formula(process.rate)) for process in layout.processes}

    def _with_noise(self, name: str) -> Node:
        """Gives a forcing's value with its noise added, or for relative noise, multiplied in."""
        noise = self.model.noisy[name]
        normal = self.held("noise", name)
        sd = self.formula(noise.sd)
        if not noise.relative:
            return self.names[name] + sd * normal
        variance = apply("log", sd * sd + 1.0)  # Of the logarithm of a factor with mean 1.
        return self.names[name] * apply("exp", apply("sqrt", variance) * normal - variance * 0.5)

    def held(self, *key: str) -> Node:
        """Gives what the block holds in the row with this key."""
        return row(self.rows[key])

    def formula(self, expression: Expression | None) -> Node:
        assert expression
        return translate(expression.tree, self.names)

    def recorded(self) -> list[Node]:
        """Gives the saved quantities, and then the arguments of the observations."""
        return [translate(tree, self.names) for tree in self.model.recorded]

    def fail_if(self, faulty: Node, reason: int, evidence: Mapping[int, Node] | None = None, unless: str = "") -> None:
        """Writes code that stores the evidence and returns the reason, or under `nan_on_failure` marks the lanes.

        `unless` is the source of a condition under which there is no fault.
        """
        condition = self.code.any(faulty)
        if unless:
            condition += f" and not {unless}"
        with self.code.under(f"if {condition}:"):
            with self.code.under("if not nan_on_failure:"):
                self.code.store({**(evidence or {}), self.layout.faulty: truth(faulty)})
                self.code.line(f"return {reason} + {REASONS} * boundary")
            self.code.store({self.layout.failed: where(faulty, 1.0, row(self.layout.failed))})

    def note_incident(
        self, site: tuple[str, ...], happened: Node, time: Node, turnover: Node = _ZERO, process: Node = _ZERO
    ) -> None:
        """Writes code that keeps each lane's least `Incident` at a site. A lane serves many replicates in turn."""
        first = self.layout.site(*site)
        kept_time, kept_turnover, kept_process = (row(first + offset) for offset in range(3))
        with self.code.under(f"if {self.code.any(happened)}:"):
            wins_tie = (turnover < kept_turnover) | ((turnover <= kept_turnover) & (process < kept_process))
            replaces = happened & ((time < kept_time) | ((time <= kept_time) & wins_tie))
            fields = enumerate((time, turnover, process), first)
            self.code.store({index: where(replaces, field, row(index)) for index, field in fields})
