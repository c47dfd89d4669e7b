"""Plots of what `sensitivity`, `fit`, `discover` and `rare` give."""

import textwrap
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from seston.errors import InputError, suggest
from seston.io.paths import FilePath
from seston.reporting.canvas import BLUE, VERMILION, axis_label, canvas, plain, styles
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
        rows = (findings.get("effects") or findings["indices"])[:MOST_BARS]
        places = np.arange(len(rows))
        if "effects" in findings:
            shares, signs = (np.array([row[key] for row in rows]) for key in ("percent_explained", "sign"))
            for chosen, label, colour in ((signs >= 0, "raises it", BLUE), (signs < 0, "lowers it", VERMILION)):
                ax.bar_label(ax.barh(places[chosen], shares[chosen], color=colour, label=label), fmt="%.1f", padding=3)
            ax.set(xlabel=plain(f"Variation of {findings['response']} explained (%)"), xlim=(0, 1.1 * shares.max()))
        else:
            for order, label, shift, colour in (("first", "alone", -0.2, BLUE), ("total", "in all", 0.2, VERMILION)):
                index, low, high = ([row[f"{order}_order{end}"] for row in rows] for end in ("", "_lower", "_upper"))
                ax.barh(places + shift, index, 0.4, color=colour, label=label)
                ax.hlines(places + shift, low, high, color="black", lw=1)
            ax.set_xlabel(plain(f"Share of the variance of {findings['response']}"))
        ax.set_yticks(places, [plain(row["term"].replace("*", " × ")) for row in rows], fontsize="small")
        ax.invert_yaxis()
    return ax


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
    chosen = {key: series for key, series in findings["series"].items() if name in (None, key)}
    with canvas(ax, save) as ax:
        for (key, series), style in zip(chosen.items(), styles(), strict=False):
            alone = len(chosen) == 1
            scale = 1 if alone else np.abs(series["observed"]).max() or 1
            curve, observed = (np.array(series[part], float) / scale for part in ("curve", "observed"))
            ax.plot(_times(findings, series["curve_times"]), curve, label="model" if alone else plain(key), **style)
            dots = {"color": "black", "label": "observed"} if alone else {"color": style["color"]}
            ax.plot(_times(findings, series["times"]), observed, "o", ms=3, **dots)
            ax.set_ylabel(axis_label(key, series["units"]) if alone else "Share of the largest observation")
        ax.set_yscale("log" if findings.get("log") else "linear")
        label_time(ax, findings["time_unit"], _start(findings))
    return ax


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
        if (share := findings["probability"]) is None:
            reason = "\n".join(map(plain, textwrap.wrap(findings["warnings"][-1], 60)))
            ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
            ax.set_axis_off()
        else:
            times, shares = _times(findings, findings["times"]), np.array(findings["by_time"])
            ax.semilogy(times, np.where(shares > 1e-4 * share, shares, np.nan), color=BLUE)
            ax.errorbar(
                times[-1], share, [[share - findings["lower"]], [findings["upper"] - share]], fmt="ko", capsize=4
            )
            ax.set_xlim(left=times[0])
            ax.set_ylim(top=min(ax.get_ylim()[1], 1.2))
        label_time(ax, findings["time_unit"], _start(findings))
    return ax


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
    values, shares, lower, upper = (
        np.array([p[key] for p in findings["curve"]]) for key in ("value", "probability", "lower", "upper")
    )
    with canvas(ax, save) as ax:
        ax.errorbar(
            values,
            shares,
            [shares - lower, upper - shares],
            fmt="o",
            ms=3,
            lw=0.8,
            color=BLUE,
            label="with 95% interval",
        )
        ax.axhline(findings["risk"], color="black", lw=1, ls="--", label=f"risk of {100 * findings['risk']:g}%")
        for found in findings["crossings"]:
            ax.axvspan(found["lower"], found["upper"], color=VERMILION, alpha=0.25, lw=0)
            ax.axvline(found["value"], color=VERMILION, lw=1.2, label=f"safe {found['safe_side']} {found['value']:.3g}")
        if values[0] <= findings["present"] <= values[-1]:
            ax.axvline(findings["present"], color="0.4", lw=1, ls=":", label="the model's value")
        ax.set_xscale("log" if values[0] > 0 and values[-1] > 100 * values[0] else "linear")
        ax.set_xlabel(axis_label(findings["parameter"], findings["units"]))
        ax.set_ylabel(plain(f"Probability of {findings['outcome']}{' in the worst year' * findings['per_year']}"))
        ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def _start(findings: Findings) -> datetime | None:
    return datetime.fromisoformat(findings["start"]) if findings["start"] else None


def _times(findings: Findings, elapsed: list[float]) -> Any:
    return moments(np.array(elapsed), findings["time_unit"], _start(findings))
