"""Plots of measures, and of outcomes that are counted per year."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from seston.arrays import Floats
from seston.io.paths import FilePath
from seston.io.results.reading import units_of
from seston.reporting.canvas import axis_label, canvas, plain, styles
from seston.reporting.view import Line, View, Viewed, viewing

HISTOGRAM_BINS = 40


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
        # This is [line, replicate], or [line, year, replicate] for a measure that is per year.
        values = np.array([view.result.read(line.family, line.index) for line in lines])
        label = axis_label(name, units_of(view.result, lines[0].family))
        if values.ndim == 3:
            low, median, high = np.quantile(values, [0.05, 0.5, 0.95], axis=2)
            labels = [line.label or "median, and 9 runs in 10" for line in lines]
            draw_by_year(ax, view, labels, low, median, high)
            ax.set_ylabel(label)
        else:
            _draw_histograms(ax, lines, values)
            ax.set_xlabel(label)
    return ax


def _draw_histograms(ax: Axes, lines: list[Line], values: Floats) -> None:
    edges = np.histogram_bin_edges(values[np.isfinite(values)], HISTOGRAM_BINS)
    for line, by_replicate, style in zip(lines, values, styles(), strict=False):
        counts, _ = np.histogram(by_replicate[np.isfinite(by_replicate)], edges)
        ax.stairs(counts / len(by_replicate), edges, fill=len(lines) == 1, lw=1.5, label=plain(line.label), **style)
    ax.set_ylabel("Share of the runs")
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def draw_by_year(ax: Axes, view: View, labels: list[str], low: Floats, middle: Floats, high: Floats) -> None:
    """Draws a point with a bar for each year. The arrays are [line, year]."""
    years = view.result.read("year")
    for number, (label, style) in enumerate(zip(labels, styles(), strict=False)):
        # The lines stand side by side within a year, so that their bars do not hide each other.
        positions = years + 0.4 * ((number + 0.5) / len(labels) - 0.5)
        draw_error_bars(ax, positions, (low[number], middle[number], high[number]), label, style)
    ax.set(xlabel="Year", xlim=(years[0] - 0.5, years[-1] + 0.5))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False)


def draw_error_bars(ax: Axes, positions: Floats, rows: Iterable[Floats], label: str, style: dict[str, Any]) -> None:
    """Draws a line of points with bars. The three `rows` are the lower ends, the values and the upper ends."""
    low, middle, high = rows
    errors = [middle - low, high - middle]
    ax.errorbar(positions, middle, errors, marker="o", ms=4, capsize=3, label=plain(label), **style)
