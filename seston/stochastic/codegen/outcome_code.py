"""Writes the code that tests outcomes, and records when each was first met."""

import math

from seston.stochastic.codegen.graph import Literal, Node, apply, fold, truth, where
from seston.stochastic.codegen.step_writer import StepWriter


def outcomes_met(writer: StepWriter) -> dict[str, Node]:
    """Gives each outcome's condition. An extinction counts only once the population has been present."""
    conditions = {}
    for name, outcome in writer.model.outcomes.items():
        conditions[name] = truth(writer.formula(outcome.test))
        if outcome.once_present:
            conditions[name] &= writer.held("present", name) > 0.0
    return conditions


def outcome_signs(writer: StepWriter) -> dict[str, Node]:
    """Gives for each outcome a condition that changes whenever there is something to record of it."""
    signs = outcomes_met(writer)
    for name, outcome in writer.model.outcomes.items():
        if outcome.once_present:
            signs[name] = writer.formula(outcome.once_present) > 0.0
    return signs


def write_outcome_tests(writer: StepWriter, time: Node) -> None:
    """Writes code that records the outcomes which are met at this time."""
    updates = {}
    for name, met in outcomes_met(writer).items():
        outcome = writer.model.outcomes[name]
        if outcome.lasting:
            _write_lasting_test(writer, name, met, time, writer.formula(outcome.lasting))
            continue
        first_time = writer.held("outcome", name)
        updates[writer.rows["outcome", name]] = where(met & (first_time >= math.inf), time, first_time)
        if outcome.once_present:
            updates[writer.rows["present", name]] = writer.formula(outcome.once_present) > 0.0
    if updates:
        # Updates are rare, and looking for one is cheaper than storing that there is none.
        with writer.code.under(f"if {writer.code.any(_needs_update(writer, time))}:"):
            writer.code.store(updates)


def _needs_update(writer: StepWriter, time: Node) -> Node:
    """Gives the lanes that have anything to record. It joins numbers, since joining wide masks is slow."""
    signals = []
    for name, met in outcomes_met(writer).items():
        outcome = writer.model.outcomes[name]
        if outcome.lasting:
            continue
        if outcome.once_present:
            was_present = writer.held("present", name)
            is_present = writer.formula(outcome.once_present) > 0.0
            signals.append(where(is_present, Literal(1.0) - was_present, was_present))
        else:
            signals.append(where(met, writer.held("outcome", name) - time, 0.0))
    return fold("max", signals) > 0.0


def _write_lasting_test(writer: StepWriter, name: str, holds: Node, time: Node, lasting: Node) -> None:
    """Writes the test of an outcome whose condition must hold for some time.

    The condition is taken to have held until now. So the outcome's time may lie before the present instant.
    """
    first_time = writer.held("outcome", name)
    since = writer.held("since", name)
    reached = (since + lasting * (1 - 1e-9) <= time) & (first_time >= math.inf)
    writer.code.store(
        {
            writer.rows["outcome", name]: where(reached, apply("min", since + lasting, time), first_time),
            writer.rows["since", name]: where(holds, where(since >= math.inf, time, since), math.inf),
        }
    )
