"""Plots of outcomes: how likely, when, and in which scenario."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.ensembles.statistics.groups import stored_groups
from seston.ensembles.statistics.summary import summarise_measure
from seston.errors import InputError
from seston.io.paths import FilePath
from seston.io.results.reading import units_of
from seston.io.results.store import Index
from seston.messages import option
from seston.reporting.canvas import axis_label, canvas, label_probability, parameter_scale, plain, styles
from seston.reporting.measures import draw_by_year, draw_error_bars
from seston.reporting.view import Line, View, Viewed, family_of, viewing
from seston.reporting.words import scenario_name

# The variables of an outcome that give its probability with the 95 % interval.
_SUFFIXES = ("lower", "probability", "upper")
# In a run of one year, each is a week.
TIME_BINS = 52


def probability(
    result: Viewed,
    outcome: str | None = None,
    ax: Axes | None = None,
    *,
    scenario: Mapping[str, float] | None = None,
    save: FilePath | None = None,
) -> Axes:
    """Draws the probability of an outcome through time, or by year, with its 95 % interval.

    Parameters
    ----------
    result
        A Dataset from `run` or `forecast`, a selection of one, or the path of its file.
    outcome
        The outcome's name. By default, all are drawn.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    scenario
        Which scenarios to draw, as in {"load_factor": 2}. By default, all are drawn.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with viewing(result) as view, canvas(ax, save) as ax:
        kind = view.kind_of(outcome)
        lines = view.lines(kind, outcome, scenario)
        subject = f"Probability of {outcome}" if outcome else "Probability"
        if kind == "yearly":
            _draw_yearly_probability(ax, view, lines)
            label_probability(ax, f"{subject} in the year")
        else:
            _draw_probability_so_far(ax, view, lines)
            label_probability(ax, f"{subject} so far")
            view.label_time(ax, view.since)
    return ax


def _draw_yearly_probability(ax: Axes, view: View, lines: list[Line]) -> None:
    by_line = np.array([_read_probability(view, line.family, line.index) for line in lines])
    lower, probabilities, upper = by_line.swapaxes(0, 1)
    draw_by_year(ax, view, [line.label for line in lines], lower, probabilities, upper)


def _draw_probability_so_far(ax: Axes, view: View, lines: list[Line]) -> None:
    time = view.moments(view.elapsed)
    for line, style in zip(lines, styles(), strict=False):
        lower, probabilities, upper = _read_probability(view, line.family, (*line.index, view.times))
        ax.fill_between(time, lower, upper, color=style["color"], alpha=0.2, lw=0)
        ax.plot(time, probabilities, label=plain(line.label), **style)


def _read_probability(view: View, family: str, index: Index) -> Floats:
    """Reads an outcome's lower end, probability and upper end, along the first axis."""
    return np.array([view.result.read(f"{family}_{suffix}", index) for suffix in _SUFFIXES])


def times(
    result: Viewed,
    outcome: str,
    ax: Axes | None = None,
    *,
    scenario: Mapping[str, float] | None = None,
    save: FilePath | None = None,
) -> Axes:
    """Draws when the replicates first met an outcome.

    Parameters
    ----------
    result
        A Dataset from `run` or `forecast`, a selection of one, or the path of its file.
    outcome
        The outcome's name.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    scenario
        Which scenarios to draw, as in {"load_factor": 2}. By default, all are drawn.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with viewing(result) as view, canvas(ax, save) as ax:
        edges = np.linspace(view.since, view.ends[1], TIME_BINS + 1)
        lines = view.lines(view.kind_of(outcome), outcome, scenario)
        for line, style in zip(lines, styles(), strict=False):
            first_times = view.result.read(f"{line.family}_time", line.index)
            counts, _ = np.histogram(first_times[~np.isnan(first_times)], edges)
            fractions = counts / first_times.shape[-1]
            ax.stairs(fractions, view.moments(edges), fill=len(lines) == 1, lw=1.5, label=plain(line.label), **style)
        label_probability(ax, f"Runs that first meet {outcome}")
        view.label_time(ax, view.since)
    return ax


def scenarios(result: Viewed, outcome: str, ax: Axes | None = None, *, save: FilePath | None = None) -> Axes:
    """Draws an outcome's probability, or a measure's mean, against the first varied parameter.

    Parameters
    ----------
    result
        A Dataset from `run` or `forecast`, a selection of one, or the path of its file.
    outcome
        The name of the outcome or the measure.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with viewing(result) as view, canvas(ax, save) as ax:
        if not view.grid:
            raise InputError(f"{view.result.label}: has no scenarios. Make some with {option('vary')}.")
        parameter, values = next(iter(view.grid.items()))
        order = np.argsort(values)
        kind = view.kind_of(outcome)
        # Each line at the parameter's first value stands for one curve through all its values.
        at_first_value = {parameter: values[0]}
        for line, style in zip(view.lines(kind, outcome, at_first_value), styles(), strict=False):
            if kind == "measures":
                rows = _means_by_scenario(view, line, len(values))
            else:
                rows = _probabilities_by_scenario(view, kind, line)
            label = line.label.replace(f"{scenario_name(at_first_value)}, ", "")
            draw_error_bars(ax, values[order], rows[:, order], label, style)
        ax.set_xscale(parameter_scale(values.min(), values.max()))
        ax.set_xlabel(axis_label(parameter, units_of(view.result, parameter)))
        if kind == "measures":
            ax.set_ylabel(axis_label(f"Mean of {outcome}", units_of(view.result, family_of(outcome))))
        elif kind == "yearly":
            label_probability(ax, f"Probability of {outcome} in the worst year")
        else:
            label_probability(ax, f"Probability of {outcome}")
    return ax


def _means_by_scenario(view: View, line: Line, count: int) -> Floats:
    """Gives a measure's mean at each of the first parameter's values, as a summary does.

    The rows are the lower end of its 95 % interval, the mean and the upper end.
    """
    groups = stored_groups(view.result)
    summaries = [
        summarise_measure(view.result, line.family, (place, *line.index[1:]), groups) for place in range(count)
    ]
    return np.array([[each["lower"], each["mean"], each["upper"]] for each in summaries], float).T


def _probabilities_by_scenario(view: View, kind: str, line: Line) -> Floats:
    """Gives the probability at the end, or in the worst year. The rows are its lower end, itself and its upper end."""
    rows = _read_probability(view, line.family, (slice(None), *line.index[1:]))
    if kind != "yearly":
        return rows[:, :, -1]
    worst_years = np.nan_to_num(rows[1], nan=-1).argmax(axis=1)
    return rows[:, np.arange(len(worst_years)), worst_years]
