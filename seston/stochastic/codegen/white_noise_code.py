"""Writes the code that gives white noise its effect on the rates.

In a step, a process with white noise runs for the step's length times a gamma factor. A shorter step makes large
factors rarer, but also larger, so a rate that was held all that time would overdraw its state at any step. A process
that uses up a state behind its own rate therefore takes only one step's worth with the others. The rest is its burst.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from seston.model.expressions.trees import Tree
from seston.stochastic.codegen.burst_code import Burst, direction_of
from seston.stochastic.codegen.graph import Node, apply, fold, where
from seston.stochastic.codegen.layout import Reaction
from seston.stochastic.codegen.reaction_code import copies_of_means, write_amounts
from seston.stochastic.codegen.step_writer import StepWriter
from seston.stochastic.codegen.writer import EACH_VECTOR, row


class WhiteNoise:
    """The parts of a step's code that apply white noise. For a model without any, they write nothing.

    With `events`, random processes have no bursts, since their rates follow each event already.
    """

    def __init__(self, writer: StepWriter, length: Node, *, events: bool) -> None:
        self._writer = writer
        self._length = length
        self._noisy = writer.layout.noisy
        self._bursting = [process for process in writer.layout.depleting if not (events and process.random)]
        # For each process with bursts, the part of the step for which it runs with the others.
        self.shares = {process: writer.held("shared part", process.name) for process in self._bursting}

    def write_factors(self) -> None:
        """Writes code that draws the gamma factors. Those of two half steps average to that of a whole one."""
        writer = self._writer
        code = writer.code
        for process in self._noisy:
            factor = writer.rows["factor", process.name]
            sd = writer.formula(writer.model.noisy_rates[process.name])
            with code.under(EACH_VECTOR):
                code.store({factor: where(Node("double(draw_factors)"), sd * sd / self._length, 1.0)})
            with code.under("if draw_factors:"):
                key = writer.layout.key("white noise", process.name)
                code.line(f"invoke(draw_factors, (at(block, {factor}, 0), replicates, lanes, {key}, step, part))")
            if process in self._bursting:
                with code.under(EACH_VECTOR):
                    self._write_split(process)

    def _write_split(self, process: Reaction) -> None:
        """Writes code that splits a factor into the shared part and the burst, where the process now depletes."""
        writer = self._writer
        factor = writer.held("factor", process.name)
        direction = direction_of(process, writer.rates[process])
        changes = [writer.formula(process.formulas[state]) for state in writer.layout.depleting[process]]
        depletes = fold("or", (direction * change < 0.0 for change in changes))
        parts = {
            "shared part": where(depletes, apply("min", factor, 1.0), 1.0),
            "burst": where(depletes, apply("max", factor - 1.0, 0.0), 0.0),
            "factor": where(depletes, 1.0, factor),
        }
        writer.code.store({writer.rows[kind, process.name]: part for kind, part in parts.items()})

    @contextmanager
    def beside_bursts(self, times: Mapping[Tree, Node]) -> Iterator[None]:
        """Opens the block for the rest of the step, and writes the bursts. These read the clock at `times`.

        The bursts come after the rest in one step, and before it in the next, so the errors of that order cancel.
        """
        if not self._bursting:
            yield
            return
        writer = self._writer
        code = writer.code
        with code.under("for phase in range(2):"):
            with code.under("if phase == step % 2:"):
                with code.under("if phase:"), code.under(EACH_VECTOR):
                    write_amounts(writer, self._length)  # The bursts have changed the states.
                self._write_scaling(self.shares)
                yield
            with code.under("else:"), code.under(EACH_VECTOR):
                for process in self._bursting:
                    Burst(writer, process, times, self._length).write()

    def apply_factors(self) -> None:
        """Writes code that multiplies the stored amounts by their factors."""
        factors = {process: self._writer.held("factor", process.name) for process in self._noisy}
        self._write_scaling(factors)
        for process, factor in factors.items():
            self._writer.rates[process] *= factor  # The exact method works out its rates again after each event.

    def _write_scaling(self, factors: Mapping[Reaction, Node]) -> None:
        if not factors:
            return
        writer = self._writer
        amounts = {process.amount: row(process.amount) * factor for process, factor in factors.items()}
        with writer.code.under(EACH_VECTOR):
            writer.code.store(amounts | copies_of_means(writer, amounts))
