"""Plots of measures, and of outcomes that are counted per year."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from seston.arrays import Floats
from seston.io.paths import FilePath
from seston.io.results.reading import units_of
from seston.reporting.canvas import axis_label, canvas, plain, styles
from seston.reporting.view import View, Viewed, viewing


def measure(
    result: Viewed,
    name: str,
    ax: Axes | None = None,
    *,
    scenario: Mapping[str, float] | None = None,
    save: FilePath | None = None,
) -> Axes:
    """Draws how a measure is spread over the replicates. One that is per year is drawn by year.

    Parameters
    ----------
    result
        A Dataset from `run` or `forecast`, a selection of one, or the path of its file.
    name
        The measure's name.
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
        lines = view.lines("measures", name, scenario)
        values = np.array([view.result.read(line.family, line.index) for line in lines])
        label = axis_label(name, units_of(view.result, lines[0].family))
        if values.ndim == 3:
            low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], axis=2)
            draw_by_year(ax, view, [line.label or "median, and 9 runs in 10" for line in lines], low, middle, high)
            ax.set_ylabel(label)
        else:
            edges = np.histogram_bin_edges(values[np.isfinite(values)], 40)
            for line, own, style in zip(lines, values, styles(), strict=False):
                shares = np.histogram(own[np.isfinite(own)], edges)[0] / len(own)
                ax.stairs(shares, edges, fill=len(lines) == 1, lw=1.5, label=plain(line.label), **style)
            ax.set(xlabel=label, ylabel="Share of the runs")
            ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def draw_by_year(ax: Axes, view: View, labels: list[str], low: Floats, middle: Floats, high: Floats) -> None:
    """The arrays are [line, year]."""
    years = view.result.read("year")
    for n, (label, style) in enumerate(zip(labels, styles(), strict=False)):
        places = years + 0.4 * ((n + 0.5) / len(labels) - 0.5)
        ax.errorbar(
            places,
            middle[n],
            [middle[n] - low[n], high[n] - middle[n]],
            marker="o",
            ms=4,
            capsize=3,
            label=plain(label),
            **style,
        )
    ax.set(xlabel="Year", xlim=(years[0] - 0.5, years[-1] + 0.5))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False)
