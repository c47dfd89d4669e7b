"""The plot of a forcing."""

import math

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.errors import InputError, suggest
from seston.io.paths import FilePath
from seston.io.results.reading import ResultSource
from seston.model.times import SECONDS
from seston.reporting.canvas import BLUE, axis_label, canvas
from seston.reporting.view import View, viewing

# The run is cut into about this many stretches, and each is drawn as its mean and its range.
STRETCHES = 365
# The instants in one stretch. The number is prime, so that it keeps out of step with the days in the stretch.
INSTANTS = 29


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
        by_name = forcing_by_stretch(view)
        if name not in by_name:
            raise InputError(f"{view.result.label}: holds no forcing {name!r}. {suggest(name, by_name)}")
        draw_forcing(ax, view, name, by_name[name])
    return ax


def forcing_by_stretch(view: View) -> dict[str, Floats]:
    """Gives each forcing as [stretch, instant]. The instants are spread over a stretch and the hours of a day."""
    starts, length = _stretches(view)
    fractions = (np.arange(INSTANTS) + 0.5) / INSTANTS
    times = starts[:, None] + fractions * length
    return {name: values.reshape(times.shape) for name, values in view.forcing(times.ravel()).items()}


def _stretches(view: View) -> tuple[Floats, float]:
    """Gives the starts of the stretches, and their length.

    In a long run the length is a whole number of days, since otherwise day and night would beat in the means.
    """
    duration = view.elapsed[-1] - view.elapsed[0]
    day = SECONDS["day"] / SECONDS[view.time_unit]
    length = duration / STRETCHES
    if duration >= 30 * day:
        length = math.ceil(duration / day / STRETCHES - 0.01) * day
    count = int(duration / length + 1e-9) if length else 1
    return view.elapsed[0] + np.arange(count) * length, length


def draw_forcing(ax: Axes, view: View, name: str, values: Floats) -> None:
    starts, length = _stretches(view)
    time = view.moments(starts + length / 2)
    ax.fill_between(time, values.min(axis=1), values.max(axis=1), color=BLUE, alpha=0.2, lw=0, label="range")
    ax.plot(time, values.mean(axis=1), color=BLUE, label="mean")
    ax.set_ylabel(axis_label(name, view.model.forcing[name].units))
    view.label_time(ax)
