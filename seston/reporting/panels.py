"""Plots with several panels: the posterior that `infer` gives, and the skill that `hindcast` gives."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from seston.errors import InputError, suggest
from seston.io.paths import FilePath
from seston.model.times import format_duration
from seston.reporting.canvas import BLUE, COLOURS, SIZE, axis_label, canvas, open_frame, plain
from seston.reporting.words import Findings

MOST_OBSERVATIONS = 8
# One for each kind of forecast, of which the model's is the first.
_MARKERS = ("o", "s", "D", "^")


@contextmanager
def _panels(
    ax: Axes | None, save: FilePath | None, rows: int, columns: int, height: float
) -> Iterator[tuple[Axes, list[Axes]]]:
    """Divides the place of one set of axes into a grid. It gives those axes, which are hidden, and the panels."""
    with canvas(ax, save, (SIZE[0] * 1.2, height * rows)) as whole:
        place = whole.get_subplotspec()
        if not place:
            raise InputError("This plot has several panels, so `ax` must come from `subplots`.")
        grid = place.subgridspec(rows, columns)
        panels = [whole.figure.add_subplot(cell) for cell in grid]  # type: ignore[attr-defined]
        whole.set_visible(False)
        yield whole, panels
        for panel in panels:
            open_frame(panel)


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
    histograms = findings["histograms"]
    if name is not None and name not in histograms:
        raise InputError(f"There is no inferred parameter {name!r}. {suggest(name, histograms)}")
    names = list(histograms) if name is None else [name]
    if len(names) == 1:
        with canvas(ax, save) as ax:
            _draw_histogram(ax, names[0], histograms[names[0]])
        return ax
    columns = 2 if len(names) in (2, 4) else 3
    rows = math.ceil(len(names) / columns)
    with _panels(ax, save, rows, columns, height=2.2) as (ax, panels):
        for panel, parameter in zip(panels, names, strict=False):
            _draw_histogram(panel, parameter, histograms[parameter])
        for panel in panels[len(names) :]:
            panel.set_axis_off()
        panels[0].legend(frameon=False, fontsize="small")
    return ax


def _draw_histogram(ax: Axes, name: str, histogram: Findings) -> None:
    edges = histogram["edges"]
    ax.stairs(histogram["posterior"], edges, fill=True, color=BLUE, alpha=0.7, label="posterior")
    ax.stairs(histogram["prior"], edges, color="black", baseline=None, label="prior")
    if histogram["log"] and edges[-1] / edges[0] > 3:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=_ticks_in_a_decade(edges[-1] / edges[0])))
        ax.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
    ax.set(xlabel=axis_label(name, histogram["units"]), yticks=[])
    ax.spines["left"].set_visible(False)


def _ticks_in_a_decade(span: float) -> tuple[int, ...]:
    """Gives fewer ticks, the larger the factor that a logarithmic axis spans."""
    if span > 300:
        return (1,)
    if span > 20:
        return (1, 3)
    return (1, 2, 5)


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
    names = list(findings["units"])[:MOST_OBSERVATIONS] if name is None else [name]
    with _panels(ax, save, rows=len(names), columns=3, height=3.3) as (ax, panels):
        for row, observation in enumerate(names):
            _draw_skill(panels[3 * row : 3 * row + 3], findings, observation)
    return ax


def _draw_skill(panels: list[Axes], findings: Findings, name: str) -> None:
    """Draws the three panels of one observation."""
    score_panel, gain_panel, calibration_panel = panels
    scores = [score for score in findings["scores"] if score["observation"] == name]
    scores.sort(key=lambda score: score["lead"])
    leads = sorted({score["lead"] for score in scores})
    kinds = list(dict.fromkeys(score["forecast"] for score in scores))
    if scores[0]["log_crps"] is None:
        key = "crps"
        score_panel.set_ylabel(axis_label(f"CRPS of {name}", findings["units"][name]))
    else:
        key = "log_crps"
        score_panel.set_ylabel(plain(f"CRPS of log {name}"))
    differences = [row for row in findings["differences"] if row["observation"] == name and row["score"] == key]

    _draw_scores(score_panel, scores, key, kinds, leads)
    _draw_gains(gain_panel, differences, kinds, leads)
    for panel in (score_panel, gain_panel):
        panel.set_xlabel(f"Lead ({findings['time_unit']}s)")
    _draw_calibration(calibration_panel, scores, leads, findings)


def _style_of_forecast(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number], "marker": _MARKERS[number], "ms": 4}


def _draw_scores(ax: Axes, scores: list[Findings], key: str, kinds: list[str], leads: list[float]) -> None:
    for number, kind in enumerate(kinds):
        by_lead = [score[key] for score in scores if score["forecast"] == kind]
        width = 2.5 if number == 0 else 1
        ax.plot(leads, by_lead, lw=width, label=kind, **_style_of_forecast(number))
    ax.set_title("Lower is better", fontsize="medium")
    ax.legend(frameon=False, fontsize="small")


def _draw_gains(ax: Axes, differences: list[Findings], kinds: list[str], leads: list[float]) -> None:
    """Draws the model's score minus that of each null forecast. Those of one lead stand a little apart."""
    span = leads[-1] - leads[0] or leads[0]
    for number, kind in enumerate(kinds):
        style = _style_of_forecast(number)
        shift = 0.03 * (number - 2) * span
        for row in differences:
            if row["forecast"] == kind:
                position = row["lead"] + shift
                ax.plot(position, row["difference"], **style)
                ax.plot([position, position], [row["lower"], row["upper"]], color=style["color"])
    ax.axhline(0, color="black", lw=0.8)
    ax.set_ylabel("Model minus null, with 95% interval")
    ax.set_title("Below zero, the model is better", fontsize="medium")


def _draw_calibration(ax: Axes, scores: list[Findings], leads: list[float], findings: Findings) -> None:
    """Draws how many samples fell below each quantile, for the shortest lead, the middle one and the longest."""
    ax.plot([0, 1], [0, 1], color="black", lw=0.8)
    shown_leads = {leads[0], leads[len(leads) // 2], leads[-1]}
    shown = [score for score in scores if score["forecast"] == "model" and score["lead"] in shown_leads]
    for score, line_style in zip(shown, ("-", "--", ":"), strict=False):
        label = format_duration(score["lead"], findings["time_unit"])
        ax.plot(findings["quantiles"], score["calibration"], line_style, color=BLUE, label=label)
    ax.set(xlabel="Quantile of the model's forecast", ylabel="Samples below it")
    ax.set_title("On the diagonal, bands are right", fontsize="medium")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, fontsize="small")
