"""Plots of outcomes: how likely, when, and in which scenario."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from seston.arrays import Floats
from seston.errors import InputError
from seston.io.paths import FilePath
from seston.io.results.reading import units_of
from seston.io.results.store import Index
from seston.reporting.canvas import axis_label, canvas, plain, styles
from seston.reporting.measures import draw_by_year
from seston.reporting.view import View, Viewed, viewing
from seston.reporting.words import scenario_name

_ENDS = ("lower", "probability", "upper")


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
        lines, subject = view.lines(kind := view.kind_of(outcome), outcome, scenario), f" of {outcome}" * bool(outcome)
        if kind == "yearly":
            found = (
                np.array([view.result.read(f"{each.family}_{end}", each.index) for each in lines]) for end in _ENDS
            )
            draw_by_year(ax, view, [line.label for line in lines], *found)
            _label_shares(ax, f"Probability{subject} in the year")
            return ax
        time = view.moments(view.elapsed)
        for line, style in zip(lines, styles(), strict=False):
            low, share, high = (view.curve(f"{line.family}_{end}", line.index) for end in _ENDS)
            ax.fill_between(time, low, high, color=style["color"], alpha=0.2, lw=0)
            ax.plot(time, share, label=plain(line.label), **style)
        _label_shares(ax, f"Probability{subject} so far")
        view.label_time(ax, view.since)
    return ax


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
        edges, lines = np.linspace(view.since, view.ends[1], 53), view.lines(view.kind_of(outcome), outcome, scenario)
        for line, style in zip(lines, styles(), strict=False):
            first = view.result.read(f"{line.family}_time", line.index)
            shares = np.histogram(first[~np.isnan(first)], edges)[0] / first.shape[-1]
            ax.stairs(shares, view.moments(edges), fill=len(lines) == 1, lw=1.5, label=plain(line.label), **style)
        _label_shares(ax, f"Runs that first meet {outcome}")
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
            raise InputError(f"{view.result.label}: has no scenarios. Make some with --vary.")
        (name, values), *_ = view.grid.items()
        order = np.argsort(values)
        for line, style in zip(
            view.lines(kind := view.kind_of(outcome), outcome, {name: values[0]}), styles(), strict=False
        ):
            low, share, high = _by_scenario(view, kind, line.family, (slice(None), *line.index[1:]))[:, order]
            label = line.label.replace(f"{scenario_name({name: values[0]})}, ", "")
            ax.errorbar(
                values[order],
                share,
                [share - low, high - share],
                marker="o",
                ms=4,
                capsize=3,
                label=plain(label),
                **style,
            )
        ax.set_xscale("log" if values.min() > 0 and values.max() > 100 * values.min() else "linear")
        ax.set_xlabel(axis_label(name, units_of(view.result, name)))
        if kind == "measures":
            ax.set_ylabel(axis_label(f"Mean of {outcome}", units_of(view.result, outcome.partition("[")[0])))
        else:
            _label_shares(ax, f"Probability of {outcome}{' in the worst year' * (kind == 'yearly')}")
    return ax


def _by_scenario(view: View, kind: str, family: str, index: Index) -> Floats:
    """The lower end, the value and the upper end, as rows."""
    if kind == "measures":
        values = view.result.read(family, index).reshape(
            len(next(iter(view.grid.values()))), -1, view.result.shape(family)[-1]
        )
        means = np.array(
            [each[~np.isnan(each).all(axis=1)].mean(axis=0) if np.isfinite(each).any() else each[0] for each in values]
        )
        error = 1.96 * means.std(axis=1) / np.sqrt(means.shape[1])
        return means.mean(axis=1) + np.outer([-1, 0, 1], error)
    found = np.array([view.result.read(f"{family}_{end}", index) for end in _ENDS])
    worst = np.nan_to_num(found[1], nan=-1).argmax(axis=1) if kind == "yearly" else -1
    return found[:, np.arange(found.shape[1]), worst]


def _label_shares(ax: Axes, label: str) -> None:
    ax.set_ylabel(plain(label))
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
