"""Plots of what `forecast`, `infer` and `hindcast` give."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from seston.errors import InputError, suggest
from seston.io.paths import FilePath
from seston.model.definition import Observation
from seston.model.times import format_duration
from seston.reporting.canvas import BLUE, COLOURS, SIZE, VERMILION, axis_label, canvas, plain
from seston.reporting.view import MAX_TIMES, View, Viewed, viewing
from seston.reporting.words import Findings

# Before the days ahead, a close view shows this many times their length.
RECENT_HORIZONS = 4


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
            raise InputError(f"{view.result.label}: is not a forecast. Make one with `seston forecast`.")
        known = view.forecast["samples"]
        if (name := name or max(known, key=lambda each: len(known[each]))) not in known:
            raise InputError(f"{view.result.label}: has no observation {name!r}. {suggest(name, known)}")
        _draw_forecast(ax, view, view.model.observations[name], recent)
    return ax


def _draw_forecast(ax: Axes, view: View, observation: Observation, recent: bool) -> None:
    last, (begin, end) = view.forecast["last_sample"], view.ends
    begin = max(begin, last - RECENT_HORIZONS * (end - last)) if recent and end > last else begin
    elapsed = view.result.read("elapsed")
    first = max(int(np.searchsorted(elapsed, begin, "right")) - 1, 0)
    times = slice(first, None, -(-(len(elapsed) - first) // MAX_TIMES))
    elapsed = elapsed[times]
    bands = view.result.read(f"{observation.simulated.family}_quantile", (*observation.index, slice(None), times))
    join = max(int(np.searchsorted(elapsed, last, "right")) - 1, 0)
    for part, colour, label in ((slice(join + 1), BLUE, "filtered"), (slice(join, None), VERMILION, "forecast")):
        time, (lowest, low, middle, high, highest) = view.moments(elapsed[part]), bands[:, part]
        ax.fill_between(
            time, lowest, highest, color=colour, alpha=0.15, lw=0, label="9 samples in 10" * (colour == BLUE)
        )
        ax.fill_between(time, low, high, color=colour, alpha=0.25, lw=0)
        ax.plot(time, middle, color=colour, lw=1.5, label=label)
    when, values, limits = np.array(view.forecast["samples"][observation.name], float).reshape(-1, 3).T
    shown, below = when >= begin, ~np.isnan(limits)
    size = 3.5 if shown.sum() < 300 else 1.5
    for chosen, heights, marker, label in (
        (~below, values, "ko", "samples"),
        (below, limits, "kv", "below this limit"),
    ):
        if (chosen := chosen & shown).any():
            ax.plot(view.moments(when[chosen]), heights[chosen], marker, ms=size, label=label)
    ax.axvline(view.moments(np.array(last)), color="0.5", lw=0.8)
    if observation.kind.startswith("log") and 0 < 30 * np.nanmin(bands) < np.nanmax(bands):
        ax.set_yscale("log")
    ax.set_ylabel(axis_label(observation.name, observation.units))
    view.label_time(ax, begin)


@contextmanager
def _panels(
    ax: Axes | None, save: FilePath | None, rows: int, columns: int, height: float
) -> Iterator[tuple[Axes, list[Axes]]]:
    """The place of one set of axes, shared out among several."""
    with canvas(ax, save, (SIZE[0] * 1.2, height * rows)) as whole:
        if not (place := whole.get_subplotspec()):
            raise InputError("This plot has several panels, so `ax` must come from `subplots`.")
        grid = place.subgridspec(rows, columns)
        panels = [whole.figure.add_subplot(cell) for cell in grid]  # type: ignore[attr-defined]
        whole.set_visible(False)
        yield whole, panels
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)


def posterior(
    findings: Findings, name: str | None = None, ax: Axes | None = None, *, save: FilePath | None = None
) -> Axes:
    """Draws the posterior of each parameter against its prior.

    Parameters
    ----------
    findings
        What `infer` returned.
    name
        One parameter to draw. By default, each has a panel.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if name is not None and name not in findings["histograms"]:
        raise InputError(f"There is no inferred parameter {name!r}. {suggest(name, findings['histograms'])}")
    chosen = {key: found for key, found in findings["histograms"].items() if name in (None, key)}
    if len(chosen) == 1:
        with canvas(ax, save) as ax:
            _draw_histogram(ax, *chosen.popitem())
        return ax
    columns = min(len(chosen), 2 if len(chosen) == 4 else 3)
    with _panels(ax, save, math.ceil(len(chosen) / columns), columns, 2.2) as (ax, panels):
        for panel, each in zip(panels, chosen.items(), strict=False):
            _draw_histogram(panel, *each)
        for panel in panels[len(chosen) :]:
            panel.set_axis_off()
        panels[0].legend(frameon=False, fontsize="small")
    return ax


def _draw_histogram(ax: Axes, name: str, found: Findings) -> None:
    ax.stairs(found["posterior"], found["edges"], fill=True, color=BLUE, alpha=0.7, label="posterior")
    ax.stairs(found["prior"], found["edges"], color="black", baseline=None, label="prior")
    if found["log"] and (span := found["edges"][-1] / found["edges"][0]) > 3:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1,) if span > 300 else (1, 3) if span > 20 else (1, 2, 5)))
        ax.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
    ax.set(xlabel=axis_label(name, found["units"]), yticks=[])
    ax.spines["left"].set_visible(False)


def skill(findings: Findings, name: str | None = None, ax: Axes | None = None, *, save: FilePath | None = None) -> Axes:
    """Draws the scores by lead, the model's gain over each null forecast, and its calibration.

    Parameters
    ----------
    findings
        What `hindcast` returned.
    name
        One observation to draw. By default, each has a row of panels.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if name is not None and name not in findings["units"]:
        raise InputError(f"There is no scored observation {name!r}. {suggest(name, findings['units'])}")
    names = [each for each in findings["units"] if name in (None, each)][:8]
    with _panels(ax, save, len(names), 3, 3.3) as (ax, panels):
        for number, each in enumerate(names):
            _draw_skill(panels[3 * number : 3 * number + 3], findings, each)
    return ax


def _draw_skill(panels: list[Axes], findings: Findings, name: str) -> None:
    (scores, gains, calibration), unit = panels, findings["time_unit"]
    rows = sorted((row for row in findings["scores"] if row["observation"] == name), key=lambda row: row["lead"])
    key, leads = "crps" if rows[0]["log_crps"] is None else "log_crps", sorted({row["lead"] for row in rows})
    for number, kind in enumerate(dict.fromkeys(row["forecast"] for row in rows)):
        style: dict[str, Any] = {"color": COLOURS[number], "marker": "osD^"[number], "ms": 4}
        scores.plot(
            leads, [row[key] for row in rows if row["forecast"] == kind], lw=1 if number else 2.5, label=kind, **style
        )
        for gap in findings["differences"]:
            if (gap["observation"], gap["forecast"], gap["score"]) == (name, kind, key):
                place = gap["lead"] + 0.03 * (number - 2) * (leads[-1] - leads[0] or leads[0])
                gains.plot(place, gap["difference"], **style)
                gains.plot([place, place], [gap["lower"], gap["upper"]], color=style["color"])
    gains.axhline(0, color="black", lw=0.8)
    scores.set_ylabel(
        axis_label(f"CRPS of {name}", findings["units"][name]) if key == "crps" else plain(f"CRPS of log {name}")
    )
    gains.set_ylabel("Model minus null, with 95% interval")
    for panel, title in ((scores, "Lower is better"), (gains, "Below zero, the model is better")):
        panel.set_xlabel(f"Lead ({unit}s)")
        panel.set_title(title, fontsize="medium")
    calibration.plot([0, 1], [0, 1], color="black", lw=0.8)
    shown = {leads[0], leads[len(leads) // 2], leads[-1]}
    for row, line in zip(
        (r for r in rows if r["forecast"] == "model" and r["lead"] in shown), ("-", "--", ":"), strict=False
    ):
        calibration.plot(
            findings["quantiles"], row["calibration"], line, color=BLUE, label=format_duration(row["lead"], unit)
        )
    calibration.set(xlabel="Quantile of the model's forecast", ylabel="Samples below it")
    calibration.set_title("On the diagonal, bands are right", fontsize="medium")
    for axis in (calibration.xaxis, calibration.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    for panel in (scores, calibration):
        panel.legend(frameon=False, fontsize="small")
