"""The plot of a state's budget: what each process has added to it or taken from it."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.errors import InputError
from seston.io.paths import FilePath
from seston.io.results.reading import ResultSource
from seston.messages import option
from seston.model.definition import Model
from seston.model.entries import Process, Pulse
from seston.model.expressions.trees import evaluate
from seston.reporting.canvas import axis_label, canvas, plain, styles
from seston.reporting.view import Line, View, viewing


def budget(
    result: ResultSource,
    name: str,
    ax: Axes | None = None,
    *,
    scenario: Mapping[str, float] | None = None,
    save: FilePath | None = None,
) -> Axes:
    """Draws what each process has added to a state or taken from it, on average.

    Parameters
    ----------
    result
        A result that was run with `totals`, or the path of its file.
    name
        The state's name.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    scenario
        Which scenario to draw. By default it is the first.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with viewing(result) as view, canvas(ax, save) as ax:
        line = view.lines("saved", name, scenario)[0]
        terms = budget_terms(view, line)
        if not terms:
            raise InputError(
                f"{view.result.label}: kept no total of a process that changes {name!r}. Use {option('totals')}."
            )
        draw_budget(ax, view, line, terms)
    return ax


def _processes_and_pulses(model: Model) -> list[Process | Pulse]:
    return [*model.processes.values(), *model.pulses.values()]


def budget_terms(view: View, line: Line) -> dict[str, Floats]:
    """Gives what each process or pulse has added to a state so far, or nothing if all of that is zero.

    A total tells this only where each event makes the same change. The others are left out.
    """
    scenario = line.index[: len(view.grid)]
    constants = view.shared_constants(scenario)
    terms: dict[str, Floats] = {}
    for process in _processes_and_pulses(view.model):
        change = process.change.get(line.name)
        total = f"{process.family}_total_mean"
        if change and change.names <= constants.keys() and total in view.result.variables:
            added = evaluate(change.tree, constants) * view.curve(total, scenario + process.index)
            terms[process.family] = terms.get(process.family, 0) + added
    return terms if np.any(list(terms.values())) else {}


def draw_budget(ax: Axes, view: View, line: Line, terms: dict[str, Floats]) -> None:
    """Draws the terms, the net change, and the part of it that the terms leave unexplained."""
    time = view.moments(view.elapsed)
    amount = view.curve(f"{line.family}_mean", line.index)
    net_change = amount - amount[0]
    remainder = net_change - sum(terms.values())
    curves = dict(terms)
    if np.abs(remainder).max() > 1e-6 * np.abs(list(terms.values())).max():
        curves[_remainder_label(view.model, line.name, terms)] = remainder
    for (name, values), style in zip(curves.items(), styles(), strict=False):
        if values.any():
            ax.plot(time, values, label=plain(name), **style)
    ax.plot(time, net_change, color="black", lw=2, label="net change")
    ax.set_ylabel(axis_label(f"Added to {line.name} so far", view.model.saved[line.name].units))
    view.label_time(ax)


def _remainder_label(model: Model, state: str, terms: dict[str, Floats]) -> str:
    """Names the processes and the pulses that change the state, but have no term of their own."""
    changing = {process.family for process in _processes_and_pulses(model) if state in process.change}
    setting = {pulse.family for pulse in model.pulses.values() if state in pulse.set}
    others = (changing | setting) - terms.keys()
    return " and ".join(sorted(others)) if len(others) < 3 else "all others"
