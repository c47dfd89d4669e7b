"""Plots of quantities in time: fans, forcing and budgets."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.errors import InputError, suggest, warn
from seston.io.paths import DataFiles, FilePath
from seston.io.results.reading import ResultSource
from seston.io.tables.observations import Observed, read_observations
from seston.model.definition import Process, Pulse
from seston.model.expressions.trees import evaluate
from seston.model.reading.checks import GROUP
from seston.model.times import SECONDS
from seston.reporting.canvas import BLUE, VERMILION, axis_label, canvas, plain, styles
from seston.reporting.view import Line, View, viewing

SINGLE_RUNS = 4
# Lines share an axis only if their peaks are within this factor.
SHARED_AXIS = 20
# The forcing is drawn as the mean and the range of this many instants, in each of about this many stretches.
# The first is prime, so that it keeps out of step with the days in a stretch.
SAMPLES, STRETCHES = 29, 365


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
        A state or a saved let, or one member of it, as in "phyto[2]".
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
        observed = within_run(view, read_observations(view.model, data, None, None, None, None))
        draw_fan(ax, view, view.lines("saved", name, scenario), observed, log)
    return ax


def within_run(view: View, observed: Mapping[str, Observed]) -> dict[str, Observed]:
    (start, end), found = view.ends, {}
    for name, points in observed.items():
        if not (inside := (points.times >= start) & (points.times <= end)).all():
            warn(f"{(~inside).sum()} of the {len(inside)} observations of {name!r} lie outside the run.")
        found[name] = replace(points, times=points.times[inside], values=points.values[inside])
    return found


def draw_fan(
    ax: Axes,
    view: View,
    lines: list[Line],
    observed: Mapping[str, Observed],
    log: bool | None,
    *,
    single_runs: bool = True,
) -> None:
    time, alone, family, drawn = view.moments(view.elapsed), len(lines) == 1, lines[0].family, []
    baseline = view.result.record("comparison")["baseline"] if "comparison" in view.result.attributes else None
    for line, style in zip(lines, styles(), strict=False):
        bands, middle = view.curve(f"{family}_quantile", (*line.index, slice(None))), "median"
        # The first release found quantiles only where it kept trajectories.
        if np.isnan(bands).all() or view.result.shape("realization")[0] == 1:
            bands, middle = np.tile(view.curve(f"{family}_mean", line.index), (5, 1)), "mean"
        drawn.append(bands)
        for low, shade, label in ((0, 0.15, "9 runs in 10"), (1, 0.25, "half of the runs"))[
            : (1 + alone) * (middle == "median")
        ]:
            ax.fill_between(
                time, bands[low], bands[4 - low], color=style["color"], alpha=shade, lw=0, label=label * alone
            )
        if middle == "mean" and view.result.shape("realization")[0] > 1:
            sd, least = view.curve(f"{family}_sd", line.index), 0 if bands.min() >= 0 else None
            band = (bands[2] - sd).clip(least), bands[2] + sd
            ax.fill_between(time, *band, color=style["color"], alpha=0.2, lw=0, label="mean ± sd" * alone)
        if alone and single_runs and middle == "median" and family in view.result.variables:
            for n, path in enumerate(view.curve(family, (*line.index, slice(SINGLE_RUNS)))):
                # Before a forecast's last sample, one place holds now this replicate and now that.
                ax.plot(
                    time,
                    np.where(view.elapsed >= view.since, path, np.nan),
                    color="0.35",
                    lw=0.5,
                    label="single runs" * (n == 0),
                )
        ax.plot(time, bands[2], lw=1.8, label=middle if alone else plain(line.label), **style)
        if (steady := f"{GROUP}/{family}_{baseline}") in view.result.variables:
            colour, label = VERMILION if alone else style["color"], "deterministic run" * (line is lines[0])
            ax.plot(time, view.curve(steady, line.index), color=colour, lw=1.3, dashes=(4, 2), label=label)
    for n, name in enumerate(sorted(observed.keys() & {line.name for line in lines})):
        points = observed[name]
        ax.plot(view.moments(points.times), points.values, "ko", ms=3, label="observed" * (n == 0))
    entry = view.model.outputs[lines[0].name]
    ax.set_ylabel(axis_label(lines[0].name if len({line.name for line in lines}) == 1 else family, entry.units))
    choose_scale(ax, np.array(drawn), getattr(entry, "population", False), log)
    view.label_time(ax)


def alike_in_size(view: View, lines: list[Line]) -> list[list[Line]]:
    """Groups that can share an axis, with the largest first."""
    sizes = [float(np.nan_to_num(np.abs(view.curve(f"{line.family}_mean", line.index))).max()) for line in lines]
    tops: list[float] = []
    for size in sorted(sizes, reverse=True):
        tops += [size] * (not tops or 0 < SHARED_AXIS * size < tops[-1])
    return [
        [line for line, size in zip(lines, sizes, strict=True) if min(t for t in tops if t >= size) == top]
        for top in tops
    ]


def choose_scale(ax: Axes, bands: Floats, counted: bool, log: bool | None) -> None:
    """Logarithmic where the medians span over two decades. A count's axis is straight below 1, to show 0."""
    medians = bands[:, 2][np.isfinite(bands[:, 2])]
    positive = medians[medians > 0]
    if not len(positive) or not (counted and positive.max() > 100 * positive.min() if log is None else log):
        return
    if counted and np.nanmin(bands) < 1:
        ax.set_yscale("symlog", linthresh=1, linscale=0.5)
        ax.set_ylim(bottom=0)
    else:
        ax.set_yscale("log")


def forcing(result: ResultSource, name: str, ax: Axes | None = None, *, save: FilePath | None = None) -> Axes:
    """Draws one forcing, without its noise.

    Parameters
    ----------
    result
        A result. For a series that came from data, it must be the path of the result's file.
    name
        The forcing's name.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with viewing(result) as view, canvas(ax, save) as ax:
        if name not in (sampled := sample_forcing(view)):
            raise InputError(f"{view.result.label}: holds no forcing {name!r}. {suggest(name, sampled)}")
        draw_forcing(ax, view, name, sampled[name])
    return ax


def sample_forcing(view: View) -> dict[str, Floats]:
    """[stretch, instant]. The instants are even over the stretch, and over the hours of its days too."""
    within = (np.arange(SAMPLES) + 0.5) / SAMPLES
    starts, length = _stretches(view)
    times = starts[:, None] + within * length
    return {name: values.reshape(times.shape) for name, values in view.forcing(times.ravel()).items()}


def _stretches(view: View) -> tuple[Floats, float]:
    """Their starts and their length: whole days in a long run, or day and night would beat in the means."""
    duration, day = view.elapsed[-1] - view.elapsed[0], SECONDS["day"] / SECONDS[view.time_unit]
    length = math.ceil(duration / day / STRETCHES - 0.01) * day if duration >= 30 * day else duration / STRETCHES
    return view.elapsed[0] + np.arange(int(duration / length + 1e-9) if length else 1) * length, length


def draw_forcing(ax: Axes, view: View, name: str, values: Floats) -> None:
    starts, length = _stretches(view)
    time = view.moments(starts + length / 2)
    ax.fill_between(time, values.min(axis=1), values.max(axis=1), color=BLUE, alpha=0.2, lw=0, label="range")
    ax.plot(time, values.mean(axis=1), color=BLUE, label="mean")
    ax.set_ylabel(axis_label(name, view.model.forcing[name].units))
    view.label_time(ax)


def budget(
    result: ResultSource,
    name: str,
    ax: Axes | None = None,
    *,
    scenario: Mapping[str, float] | None = None,
    save: FilePath | None = None,
) -> Axes:
    """Draws what each process has added to a state or taken from it, on average.

    Parameters
    ----------
    result
        A result that was run with `totals`, or the path of its file.
    name
        The state's name.
    ax
        The matplotlib axes to draw on. By default, new ones are made.
    scenario
        Which scenario to draw. By default it is the first.
    save
        A .png, .svg or .pdf file to write the figure to.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    with viewing(result) as view, canvas(ax, save) as ax:
        line = view.lines("saved", name, scenario)[0]
        if not (terms := budget_terms(view, line)):
            raise InputError(f"{view.result.label}: kept no total of a process that changes {name!r}. Use --total.")
        draw_budget(ax, view, line, terms)
    return ax


def _movers(view: View) -> list[Process | Pulse]:
    return [*view.model.processes.values(), *view.model.pulses.values()]


def budget_terms(view: View, line: Line) -> dict[str, Floats]:
    """A total tells what a process did to a state only where each event does the same. The others are lumped."""
    scenario = line.index[: len(view.grid)]
    fixed = view.shared_constants(scenario)
    terms: dict[str, Floats] = {}
    for mover in _movers(view):
        change, total = mover.change.get(line.name), f"{mover.family}_total_mean"
        if change and change.names <= fixed.keys() and total in view.result.variables:
            moved = evaluate(change.tree, fixed) * view.curve(total, scenario + mover.index)
            terms[mover.family] = terms.get(mover.family, 0) + moved
    return terms if np.any([*terms.values()]) else {}


def draw_budget(ax: Axes, view: View, line: Line, terms: dict[str, Floats]) -> None:
    time, amount = view.moments(view.elapsed), view.curve(f"{line.family}_mean", line.index)
    rest = amount - amount[0] - sum(terms.values())
    movers = _movers(view)
    varying = {m.family for m in movers if line.name in {**m.change, **getattr(m, "set", {})}} - terms.keys()
    others = (
        {" and ".join(sorted(varying)) if len(varying) < 3 else "all others": rest}
        if np.abs(rest).max() > 1e-6 * np.abs([*terms.values()]).max()
        else {}
    )
    for (name, values), style in zip((terms | others).items(), styles(), strict=False):
        if values.any():
            ax.plot(time, values, label=plain(name), **style)
    ax.plot(time, amount - amount[0], color="black", lw=2, label="net change")
    ax.set_ylabel(axis_label(f"Added to {line.name} so far", view.model.saved[line.name].units))
    view.label_time(ax)
