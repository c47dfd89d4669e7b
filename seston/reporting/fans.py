"""The fan of a quantity: its median through time, with bands for its spread."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.io.paths import DataFiles, FilePath
from seston.io.results.reading import ResultSource
from seston.io.tables.samples import Data, read_samples
from seston.model.definition import Model
from seston.model.entries import State
from seston.model.reading.checks import GROUP
from seston.reporting.canvas import VERMILION, axis_label, canvas, plain, styles
from seston.reporting.samples import SamplePoints, SamplesByQuantity, draw_samples, samples_by_quantity
from seston.reporting.view import Line, View, viewing

SINGLE_RUNS = 4
# Lines share an axis only if their peaks are within this factor.
SHARED_AXIS = 20
# The row of the median among the five quantiles that a result holds.
MEDIAN = 2


def fan(
    result: ResultSource,
    name: str,
    ax: Axes | None = None,
    *,
    scenario: Mapping[str, float] | None = None,
    log: bool | None = None,
    data: DataFiles | None = None,
    save: FilePath | None = None,
) -> Axes:
    """Draws the median and the spread of a quantity through time, with a few single replicates.

    Parameters
    ----------
    result
        A Dataset from `run` or `forecast`, a selection of one, or the path of its file.
    name
        A state, a saved let or an observation, or one member of it, as in "phyto[2]".
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    scenario
        Which scenarios to draw, as in {"load_factor": 2}. By default, all are drawn.
    log
        Whether the scale is logarithmic. By default it is where the values need it.
    data
        Samples to draw too, as a file or as data of pandas or xarray.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with viewing(result) as view, canvas(ax, save) as ax:
        samples = read_samples(view.model, Data(data), view.start, implied=True)
        lines = view.lines("saved", _name_in_result(view.model, name), scenario)
        draw_fan(ax, view, lines, samples_by_quantity(view, samples), log=log)
    return ax


def _name_in_result(model: Model, name: str) -> str:
    """Gives the name of an observation's simulated samples, unless a state or a saved let has the same name."""
    if any(name in (entry.name, entry.family) for entry in model.saved.values()):
        return name
    for observation in model.observations.values():
        if name == observation.name:
            return observation.simulated.name
        if name == observation.family:
            return observation.simulated.family
    return name


def draw_fan(
    ax: Axes,
    view: View,
    lines: list[Line],
    samples: SamplesByQuantity,
    *,
    log: bool | None = None,
    single_runs: bool = True,
) -> None:
    """Draws lines of one family with their samples. A line that is alone is drawn in more detail."""
    is_alone = len(lines) == 1
    all_quantiles = []
    for line, style in zip(lines, styles(), strict=False):
        quantiles = view.curve(f"{line.family}_quantile", (*line.index, slice(None)))
        if view.replicates > 1 and not np.isnan(quantiles).all():
            _draw_median(ax, view, line, quantiles, style, is_alone, single_runs)
        else:
            mean = view.curve(f"{line.family}_mean", line.index)
            _draw_mean(ax, view, line, mean, style, is_alone)
            quantiles = np.tile(mean, (len(quantiles), 1))
        all_quantiles.append(quantiles)
        colour = VERMILION if is_alone else style["color"]
        _draw_deterministic_run(ax, view, line, colour, "deterministic run" if line is lines[0] else "")

    names = sorted({line.name for line in lines})
    _draw_samples(ax, view, [samples[name] for name in names if name in samples])
    entry = view.model.outputs[lines[0].name]
    ax.set_ylabel(axis_label(entry.name if len(names) == 1 else entry.family, entry.units))
    is_count = isinstance(entry, State) and entry.population
    choose_scale(ax, np.array(all_quantiles), is_count, log)
    view.label_time(ax)


def _draw_median(
    ax: Axes, view: View, line: Line, quantiles: Floats, style: dict[str, Any], is_alone: bool, single_runs: bool
) -> None:
    time = view.moments(view.elapsed)
    if is_alone:
        draw_bands(ax, time, quantiles, style["color"])
        if single_runs and line.family in view.result.variables:
            _draw_single_runs(ax, view, line)
    else:
        ax.fill_between(time, quantiles[0], quantiles[-1], color=style["color"], alpha=0.15, lw=0)
    ax.plot(time, quantiles[MEDIAN], lw=1.8, label="median" if is_alone else plain(line.label), **style)


def draw_bands(ax: Axes, time: Floats, quantiles: Floats, colour: str) -> None:
    """Draws the bands that hold nine runs in ten, and half of the runs."""
    lowest, low, _, high, highest = quantiles
    ax.fill_between(time, lowest, highest, color=colour, alpha=0.15, lw=0, label="9 runs in 10")
    ax.fill_between(time, low, high, color=colour, alpha=0.25, lw=0, label="half of the runs")


def _draw_single_runs(ax: Axes, view: View, line: Line) -> None:
    time = view.moments(view.elapsed)
    for number, trajectory in enumerate(view.curve(line.family, (*line.index, slice(SINGLE_RUNS)))):
        # Before a forecast's last sample, resampling puts now this replicate and now that one into a row.
        shown = np.where(view.elapsed >= view.since, trajectory, np.nan)
        ax.plot(time, shown, color="0.35", lw=0.5, label="single runs" if number == 0 else "")


def _draw_mean(ax: Axes, view: View, line: Line, mean: Floats, style: dict[str, Any], is_alone: bool) -> None:
    """Draws the mean, for a single replicate or a result without quantiles. Several replicates get a band of one sd."""
    time = view.moments(view.elapsed)
    if view.replicates > 1:
        sd = view.curve(f"{line.family}_sd", line.index)
        low = (mean - sd).clip(0) if mean.min() >= 0 else mean - sd
        label = "mean ± sd" if is_alone else ""
        ax.fill_between(time, low, mean + sd, color=style["color"], alpha=0.2, lw=0, label=label)
    ax.plot(time, mean, lw=1.8, label="mean" if is_alone else plain(line.label), **style)


def _draw_deterministic_run(ax: Axes, view: View, line: Line, colour: str, label: str) -> None:
    """Draws the run without noise, if the result is the file of a comparison."""
    if not view.comparison:
        return
    variable = f"{GROUP}/{line.family}_{view.comparison['baseline']}"
    if variable in view.result.variables:
        values = view.curve(variable, line.index)
        ax.plot(view.moments(view.elapsed), values, color=colour, lw=1.3, dashes=(4, 2), label=label)


def _draw_samples(ax: Axes, view: View, by_member: list[SamplePoints]) -> None:
    """Draws the samples of all the members together, so that the legend names them once."""
    if by_member:
        times, values, limits = np.concatenate(by_member, axis=1)
        draw_samples(ax, SamplePoints(view.moments(times), values, limits), "observed")


def alike_in_size(view: View, lines: list[Line]) -> list[list[Line]]:
    """Divides lines into groups that can share an axis, with the largest first."""
    peaks = [float(np.nan_to_num(np.abs(view.curve(f"{line.family}_mean", line.index))).max()) for line in lines]
    # The largest peak of each group. A line that is always zero joins the last group.
    tops: list[float] = []
    for peak in sorted(peaks, reverse=True):
        if not tops or 0 < SHARED_AXIS * peak < tops[-1]:
            tops.append(peak)
    groups: dict[float, list[Line]] = {top: [] for top in tops}
    for line, peak in zip(lines, peaks, strict=True):
        nearest_top = min(top for top in tops if top >= peak)
        groups[nearest_top].append(line)
    return list(groups.values())


def choose_scale(ax: Axes, quantiles: Floats, is_count: bool, log: bool | None = None) -> None:
    """Makes the axis logarithmic if `log` says so, or else if the medians of a count span over two decades.

    `quantiles` is [line, quantile, time]. A count's axis is straight below 1, so that it can show 0.
    """
    medians = quantiles[:, MEDIAN]
    positive = medians[np.isfinite(medians) & (medians > 0)]
    if not len(positive):
        return
    if log is None:
        log = is_count and positive.max() > 100 * positive.min()
    if not log:
        return
    if is_count and np.nanmin(quantiles) < 1:
        use_count_scale(ax)
        ax.set_ylim(bottom=0)
    else:
        ax.set_yscale("log")


def use_count_scale(ax: Axes) -> None:
    ax.set_yscale("symlog", linthresh=1, linscale=0.5)
