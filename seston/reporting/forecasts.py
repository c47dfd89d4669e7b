"""The plot of a forecast."""

import math

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.errors import InputError, suggest
from seston.io.paths import FilePath
from seston.messages import command
from seston.model.entries import Observation
from seston.reporting.canvas import BLUE, VERMILION, axis_label, canvas
from seston.reporting.samples import SamplePoints, draw_samples
from seston.reporting.view import MAX_TIMES, View, Viewed, viewing

# Before the days ahead, a close view shows this many times their length.
RECENT_HORIZONS = 4
# From this many samples on, their dots are smaller.
MANY_SAMPLES = 300
# The axis of a logarithmic observation is logarithmic if the bands span more than this factor.
WIDE_SPAN = 30


def forecast(
    result: Viewed,
    name: str | None = None,
    ax: Axes | None = None,
    *,
    recent: bool = False,
    save: FilePath | None = None,
) -> Axes:
    """Draws the samples of an observation, the filtered band, and the forecast.

    Parameters
    ----------
    result
        What `forecast` returned, or the path of its file.
    name
        The observation. By default it is the one with the most samples.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    recent
        Whether to show only the last samples and the days ahead.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with viewing(result) as view, canvas(ax, save) as ax:
        if not view.forecast:
            raise InputError(f"{view.result.label}: is not a forecast. Make one with {command('forecast')}.")
        samples = view.forecast["samples"]
        name = name or max(samples, key=lambda observation: len(samples[observation]))
        if name not in samples:
            raise InputError(f"{view.result.label}: has no observation {name!r}. {suggest(name, samples)}")
        _draw_forecast(ax, view, view.model.observations[name], recent)
    return ax


def _draw_forecast(ax: Axes, view: View, observation: Observation, recent: bool) -> None:
    last_sample = view.forecast["last_sample"]
    begin, end = view.ends
    if recent and end > last_sample:
        begin = max(begin, last_sample - RECENT_HORIZONS * (end - last_sample))
    elapsed, quantiles = _quantiles_since(view, observation, begin)

    # The two parts share one time, so that no gap lies between them.
    joint = _last_index_until(elapsed, last_sample)
    filtered = slice(joint + 1)
    ahead = slice(joint, None)
    _draw_bands(ax, view.moments(elapsed[filtered]), quantiles[:, filtered], BLUE, "filtered", "9 samples in 10")
    _draw_bands(ax, view.moments(elapsed[ahead]), quantiles[:, ahead], VERMILION, "forecast", "")

    times, values, limits = np.array(view.forecast["samples"][observation.name], float).reshape(-1, 3).T
    shown = times >= begin
    points = SamplePoints(view.moments(times[shown]), values[shown], limits[shown])
    size = 3.5 if shown.sum() < MANY_SAMPLES else 1.5
    draw_samples(ax, points, "samples", dot_size=size, triangle_size=size)

    ax.axvline(view.moments(np.array(last_sample)), color="0.5", lw=0.8)
    if observation.kind.startswith("log") and 0 < WIDE_SPAN * np.nanmin(quantiles) < np.nanmax(quantiles):
        ax.set_yscale("log")
    ax.set_ylabel(axis_label(observation.name, observation.units))
    view.label_time(ax, begin)


def _quantiles_since(view: View, observation: Observation, begin: float) -> tuple[Floats, Floats]:
    """Gives as many saved times from `begin` on as a picture can show, and the simulated samples [quantile, time]."""
    elapsed = view.result.read("elapsed")
    first = _last_index_until(elapsed, begin)
    times = slice(first, None, math.ceil((len(elapsed) - first) / MAX_TIMES))
    quantiles = view.result.read(f"{observation.simulated.family}_quantile", (*observation.index, slice(None), times))
    return elapsed[times], quantiles


def _last_index_until(elapsed: Floats, time: float) -> int:
    """Gives the index of the last time that is not after `time`, or 0 if all are."""
    return max(int(np.searchsorted(elapsed, time, "right")) - 1, 0)


def _draw_bands(ax: Axes, time: Floats, quantiles: Floats, colour: str, label: str, band_label: str) -> None:
    lowest, low, median, high, highest = quantiles
    ax.fill_between(time, lowest, highest, color=colour, alpha=0.15, lw=0, label=band_label)
    ax.fill_between(time, low, high, color=colour, alpha=0.25, lw=0)
    ax.plot(time, median, color=colour, lw=1.5, label=label)
