"""Writes the code that gathers measures. It gathers all the time, and `WindowAccumulator` applies their windows."""

from collections.abc import Iterator

from seston.model.entries import Measure
from seston.stochastic.codegen.graph import Node, apply, number, truth, where
from seston.stochastic.codegen.step_writer import StepWriter


def measured_values(writer: StepWriter) -> Iterator[tuple[Measure, Node]]:
    """Gives each measure with the value that is gathered. A minimum is gathered as the maximum of the negative."""
    for measure in writer.model.measures.values():
        value = writer.formula(measure.value)
        if measure.kind == "time":
            value = truth(value)
        value = number(value)
        if measure.kind == "min":
            value = -value
        yield measure, value


def write_latest(writer: StepWriter) -> None:
    writer.code.store({writer.rows["latest", measure.name]: value for measure, value in measured_values(writer)})


def write_peaks(writer: StepWriter, time: Node, counts: Node | None = None) -> None:
    """Writes code that keeps new peaks, in the lanes in which this instant `counts`. NaN spoils its measure."""
    updates: dict[int, Node] = {}
    for measure, value in measured_values(writer):
        if measure.is_peak:
            is_nan = apply("!=", value, value)
            higher = (value > writer.held("gathered", measure.name)) | is_nan
            if counts is not None:
                higher &= counts
            updates |= _updates(writer, measure, value, time, higher)
    writer.code.store(updates)


def write_sums(writer: StepWriter, length: Node) -> None:
    """Writes code that adds to the sums, as if the present values held for this length of time."""
    updates = {}
    for measure, value in measured_values(writer):
        if measure.is_sum:
            gathered = writer.rows["gathered", measure.name]
            updates[gathered] = writer.held("gathered", measure.name) + where(length > 0.0, value * length, 0.0)
    writer.code.store(updates)


def write_before_pulses(writer: StepWriter, time: Node, fires: Node) -> None:
    """Writes code that keeps the values just before pulses fire.

    A peak may end with a harvest, and a window may close just before one.
    """
    write_peaks(writer, time, fires)
    for measure, value in measured_values(writer):
        if measure.kind == "final":
            first_firing = fires & (writer.held("gathered at", measure.name) < time)
            writer.code.store(_updates(writer, measure, value, time, first_firing))


def _updates(writer: StepWriter, measure: Measure, value: Node, time: Node, chosen: Node) -> dict[int, Node]:
    """Gives a measure's rows, with this value and this time in the chosen lanes."""
    return {
        writer.rows["gathered", measure.name]: where(chosen, value, writer.held("gathered", measure.name)),
        writer.rows["gathered at", measure.name]: where(chosen, time, writer.held("gathered at", measure.name)),
    }
