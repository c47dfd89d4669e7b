"""Plots of what `sensitivity`, `fit`, `discover` and `rare` give."""

import textwrap
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from seston.errors import InputError, suggest
from seston.io.paths import FilePath
from seston.reporting.canvas import BLUE, VERMILION, axis_label, canvas, plain, styles
from seston.reporting.view import label_time, moments
from seston.reporting.words import Findings

MOST_BARS = 12


def sensitivity(findings: Findings, ax: Axes | None = None, *, save: FilePath | None = None) -> Axes:
    """The largest effects with their signs, or Sobol's indices with their intervals."""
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
    """The curve that `fit` or `discover` found, through its observations. Without a `name`, all, each over its peak."""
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
    """The chance of the outcome by each time, with the 95 % interval at the end."""
    with canvas(ax, save) as ax:
        ax.set_ylabel(plain(f"Chance of {findings['outcome']} so far"))
        if (chance := findings["probability"]) is None:
            reason = "\n".join(map(plain, textwrap.wrap(findings["warnings"][-1], 60)))
            ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
            ax.set_axis_off()
        else:
            times, shares = _times(findings, findings["times"]), np.array(findings["by_time"])
            ax.semilogy(times, np.where(shares > 1e-4 * chance, shares, np.nan), color=BLUE)
            ax.errorbar(
                times[-1], chance, [[chance - findings["lower"]], [findings["upper"] - chance]], fmt="ko", capsize=4
            )
            ax.set_xlim(left=times[0])
            ax.set_ylim(top=min(ax.get_ylim()[1], 1.2))
        label_time(ax, findings["time_unit"], _start(findings))
    return ax


def _start(findings: Findings) -> datetime | None:
    return datetime.fromisoformat(findings["start"]) if findings["start"] else None


def _times(findings: Findings, elapsed: list[float]) -> Any:
    return moments(np.array(elapsed), findings["time_unit"], _start(findings))
