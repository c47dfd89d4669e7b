"""Plots of outcomes: how likely, when, and in which scenario."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from seston.errors import InputError
from seston.io.paths import FilePath
from seston.io.results.reading import units_of
from seston.io.results.store import Index
from seston.reporting.canvas import axis_label, canvas, plain, styles
from seston.reporting.view import Viewed, viewing
from seston.reporting.words import scenario_name


def probability(
    result: Viewed,
    outcome: str | None = None,
    ax: Axes | None = None,
    *,
    scenario: Mapping[str, float] | None = None,
    save: FilePath | None = None,
) -> Axes:
    """The share of replicates that has met an outcome, or each outcome, with its 95 % interval."""
    with viewing(result) as view, canvas(ax, save) as ax:
        time = view.moments(view.elapsed)
        for line, style in zip(view.lines("outcomes", outcome, scenario), styles(), strict=False):
            share, low, high = (
                view.curve(f"{line.family}_{end}", line.index) for end in ("probability", "lower", "upper")
            )
            ax.fill_between(time, low, high, color=style["color"], alpha=0.2, lw=0)
            ax.plot(time, share, label=plain(line.label), **style)
        _label_shares(ax, f"Chance of {outcome} so far" if outcome else "Chance so far")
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
    """When the replicates first met an outcome, as shares of them all."""
    with viewing(result) as view, canvas(ax, save) as ax:
        edges, lines = np.linspace(view.since, view.ends[1], 53), view.lines("outcomes", outcome, scenario)
        for line, style in zip(lines, styles(), strict=False):
            first = view.result.read(f"{line.family}_time", line.index)
            shares = np.histogram(first[~np.isnan(first)], edges)[0] / len(first)
            ax.stairs(shares, view.moments(edges), fill=len(lines) == 1, lw=1.5, label=plain(line.label), **style)
        _label_shares(ax, f"Runs that first meet {outcome}")
        view.label_time(ax, view.since)
    return ax


def scenarios(result: Viewed, outcome: str, ax: Axes | None = None, *, save: FilePath | None = None) -> Axes:
    """An outcome's final probability against the first varied parameter, with its 95 % interval."""
    with viewing(result) as view, canvas(ax, save) as ax:
        if not view.grid:
            raise InputError(f"{view.result.label}: has no scenarios. Make some with --vary.")
        (name, values), *_ = view.grid.items()
        order = np.argsort(values)
        for line, style in zip(view.lines("outcomes", outcome, {name: values[0]}), styles(), strict=False):
            index: Index = (slice(None), *line.index[1:], -1)
            share, low, high = (
                view.result.read(f"{line.family}_{end}", index)[order] for end in ("probability", "lower", "upper")
            )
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
        _label_shares(ax, f"Chance of {outcome}")
    return ax


def _label_shares(ax: Axes, label: str) -> None:
    ax.set_ylabel(plain(label))
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
