"""Writes the code that gathers measures. It gathers all the time, and `stochastic/tally.py` applies their windows."""

from collections.abc import Iterator

from seston.model.definition import Measure
from seston.stochastic.codegen.graph import Node, apply, number, truth, where
from seston.stochastic.codegen.phases import Phases


def measured_values(phases: Phases) -> Iterator[tuple[Measure, Node]]:
    """A minimum is gathered as the maximum of the negative."""
    for measure in phases.model.measures.values():
        value = phases.formula(measure.value)
        value = number(truth(value) if measure.kind == "time" else value)
        yield measure, -value if measure.kind == "min" else value


def write_latest(phases: Phases) -> None:
    phases.code.store({phases.rows["latest", measure.name]: value for measure, value in measured_values(phases)})


def write_peaks(phases: Phases, time: Node, counts: Node | None = None) -> None:
    """In the lanes in which this instant `counts`. A value that is no number spoils its measure."""
    updates: dict[int, Node] = {}
    for measure, value in measured_values(phases):
        if measure.is_peak:
            higher = (value > phases.held("gathered", measure.name)) | apply("!=", value, value)
            updates |= _kept(phases, measure, value, time, higher if counts is None else higher & counts)
    phases.code.store(updates)


def write_sums(phases: Phases, length: Node) -> None:
    """The present values hold for this length of time."""
    phases.code.store(
        {
            phases.rows["gathered", measure.name]: phases.held("gathered", measure.name)
            + where(length > 0.0, value * length, 0.0)
            for measure, value in measured_values(phases)
            if measure.is_sum
        }
    )


def write_before_pulses(phases: Phases, time: Node, fires: Node) -> None:
    """A peak may end with a harvest, and a window may close just before one."""
    write_peaks(phases, time, fires)
    for measure, value in measured_values(phases):
        if measure.kind == "final":
            first = fires & (phases.held("gathered at", measure.name) < time)
            phases.code.store(_kept(phases, measure, value, time, first))


def _kept(phases: Phases, measure: Measure, value: Node, time: Node, chosen: Node) -> dict[int, Node]:
    return {
        phases.rows[kind, measure.name]: where(chosen, new, phases.held(kind, measure.name))
        for kind, new in (("gathered", value), ("gathered at", time))
    }
