"""Plots of what `sensitivity`, `fit`, `discover`, `rare` and `limit` give."""

import textwrap
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.errors import InputError, suggest
from seston.io.paths import FilePath
from seston.reporting.canvas import (
    BLUE,
    VERMILION,
    axis_label,
    canvas,
    label_probability,
    parameter_scale,
    plain,
    styles,
)
from seston.reporting.samples import BELOW_LIMIT, SamplePoints, draw_samples
from seston.reporting.view import label_time, moments
from seston.reporting.words import Findings

MOST_BARS = 12


def sensitivity(findings: Findings, ax: Axes | None = None, *, save: FilePath | None = None) -> Axes:
    """Draws the largest effects with their signs, or Sobol's indices with their intervals.

    Parameters
    ----------
    findings
        What `sensitivity` returned.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with canvas(ax, save) as ax:
        if "effects" in findings:
            rows = findings["effects"][:MOST_BARS]
            _draw_effects(ax, rows, findings["response"])
        else:
            rows = findings["indices"][:MOST_BARS]
            _draw_sobol_indices(ax, rows, findings["response"])
        terms = [plain(row["term"].replace("*", " × ")) for row in rows]
        ax.set_yticks(np.arange(len(rows)), terms, fontsize="small")
        ax.invert_yaxis()
    return ax


def _draw_effects(ax: Axes, effects: Sequence[Findings], response: str) -> None:
    positions = np.arange(len(effects))
    explained = _column(effects, "percent_explained")
    raises = _column(effects, "sign") >= 0
    for chosen, label, colour in ((raises, "raises it", BLUE), (~raises, "lowers it", VERMILION)):
        bars = ax.barh(positions[chosen], explained[chosen], color=colour, label=label)
        ax.bar_label(bars, fmt="%.1f", padding=3)
    ax.set(xlabel=plain(f"Variation of {response} explained (%)"), xlim=(0, 1.1 * explained.max()))


def _draw_sobol_indices(ax: Axes, indices: Sequence[Findings], response: str) -> None:
    for order, label, shift, colour in (
        ("first_order", "alone", -0.2, BLUE),
        ("total_order", "in all", 0.2, VERMILION),
    ):
        positions = np.arange(len(indices)) + shift
        ax.barh(positions, _column(indices, order), 0.4, color=colour, label=label)
        lower = _column(indices, f"{order}_lower")
        upper = _column(indices, f"{order}_upper")
        ax.hlines(positions, lower, upper, color="black", lw=1)
    ax.set_xlabel(plain(f"Share of the variance of {response}"))


def fit(findings: Findings, name: str | None = None, ax: Axes | None = None, *, save: FilePath | None = None) -> Axes:
    """Draws a fitted curve through its samples.

    Parameters
    ----------
    findings
        What `fit` or `discover` returned.
    name
        The quantity to draw. By default, all are drawn, each as a share of its peak.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if name is not None and name not in findings["series"]:
        raise InputError(f"There is no series {name!r}. {suggest(name, findings['series'])}")
    names = list(findings["series"]) if name is None else [name]
    with canvas(ax, save) as ax:
        if len(names) == 1:
            _draw_one_fit(ax, findings, names[0])
        else:
            _draw_scaled_fits(ax, findings)
        ax.set_yscale("log" if findings.get("log") else "linear")
        label_time(ax, findings["time_unit"], _start(findings))
    return ax


def _draw_one_fit(ax: Axes, findings: Findings, name: str) -> None:
    series = findings["series"][name]
    ax.plot(_times(findings, series["curve_times"]), np.array(series["curve"], float), color=BLUE, label="model")
    draw_samples(ax, _sample_points(findings, series), "observed")
    ax.set_ylabel(axis_label(name, series["units"]))


def _draw_scaled_fits(ax: Axes, findings: Findings) -> None:
    """Draws all the series on one axis, each divided by its largest sample."""
    for (name, series), style in zip(findings["series"].items(), styles(), strict=False):
        scale = np.abs(series["observed"]).max() or 1
        curve = np.array(series["curve"], float) / scale
        ax.plot(_times(findings, series["curve_times"]), curve, label=plain(name), **style)
        draw_samples(ax, _sample_points(findings, series, scale), "", colour=style["color"])
    if any(line.get_marker() == "v" for line in ax.lines):
        ax.plot([], [], "v", color="grey", label=BELOW_LIMIT)
    ax.set_ylabel("Share of the largest observation")


def _sample_points(findings: Findings, series: Findings, scale: float = 1) -> SamplePoints:
    values = np.array(series["observed"], float)
    # The findings of `discover` have no detection limits.
    limits = np.array(series["limits"], float) if "limits" in series else np.full(len(values), np.nan)
    return SamplePoints(_times(findings, series["times"]), values / scale, limits / scale)


def rare(findings: Findings, ax: Axes | None = None, *, save: FilePath | None = None) -> Axes:
    """Draws the probability of a rare outcome through time, with the 95 % interval at the end.

    Parameters
    ----------
    findings
        What `rare` returned.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with canvas(ax, save) as ax:
        ax.set_ylabel(plain(f"Probability of {findings['outcome']} so far"))
        if findings["probability"] is None:
            _write_reason(ax, findings["warnings"][-1])
        else:
            _draw_small_probability(ax, findings)
        label_time(ax, findings["time_unit"], _start(findings))
    return ax


def _write_reason(ax: Axes, reason: str) -> None:
    """Writes why there is nothing to draw, in place of the plot."""
    lines = [plain(line) for line in textwrap.wrap(reason, 60)]
    ax.text(0.5, 0.5, "\n".join(lines), ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()


def _draw_small_probability(ax: Axes, findings: Findings) -> None:
    times = _times(findings, findings["times"])
    final = findings["probability"]
    so_far = np.array(findings["by_time"])
    # The axis reaches only four decades below the final probability.
    ax.semilogy(times, np.where(so_far > 1e-4 * final, so_far, np.nan), color=BLUE)
    errors = [[final - findings["lower"]], [findings["upper"] - final]]
    ax.errorbar(times[-1], final, errors, fmt="ko", capsize=4)
    ax.set_xlim(left=times[0])
    _, top = ax.get_ylim()
    ax.set_ylim(top=min(top, 1.2))


def limit(findings: Findings, ax: Axes | None = None, *, save: FilePath | None = None) -> Axes:
    """Draws an outcome's probability against a parameter, with the risk and where it is crossed.

    Parameters
    ----------
    findings
        What `limit` returned.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    curve = findings["curve"]
    values = _column(curve, "value")
    probabilities = _column(curve, "probability")
    errors = [probabilities - _column(curve, "lower"), _column(curve, "upper") - probabilities]
    with canvas(ax, save) as ax:
        ax.errorbar(values, probabilities, errors, fmt="o", ms=3, lw=0.8, color=BLUE, label="with 95% interval")
        ax.axhline(findings["risk"], color="black", lw=1, ls="--", label=f"risk of {100 * findings['risk']:g}%")
        for crossing in findings["crossings"]:
            ax.axvspan(crossing["lower"], crossing["upper"], color=VERMILION, alpha=0.25, lw=0)
            label = f"safe {crossing['safe_side']} {crossing['value']:.3g}"
            ax.axvline(crossing["value"], color=VERMILION, lw=1.2, label=label)
        if values[0] <= findings["present"] <= values[-1]:
            ax.axvline(findings["present"], color="0.4", lw=1, ls=":", label="the model's value")
        ax.set_xscale(parameter_scale(values[0], values[-1]))
        ax.set_xlabel(axis_label(findings["parameter"], findings["units"]))
        period = " in the worst year" if findings["per_year"] else ""
        label_probability(ax, f"Probability of {findings['outcome']}{period}")
    return ax


def _column(rows: Sequence[Findings], key: str) -> Floats:
    return np.array([row[key] for row in rows])


def _start(findings: Findings) -> datetime | None:
    return datetime.fromisoformat(findings["start"]) if findings["start"] else None


def _times(findings: Findings, elapsed: list[float]) -> Any:
    return moments(np.array(elapsed), findings["time_unit"], _start(findings))
