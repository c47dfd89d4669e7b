"""What all plots share: colours, axes, and text that stays text."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle, product
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from seston.errors import InputError
from seston.io.paths import FilePath
from seston.io.results.output import refuse_unfinished

# Okabe and Ito's palette, which the colour-blind can tell apart, without its faint yellow and its black.
BLUE = "#0072B2"
VERMILION = "#D55E00"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
LINE_STYLES = ("-", "--", ":", "-.")
# A figure's width and height in inches, and its dots per inch.
SIZE = (7.5, 3.6)
RESOLUTION = 150
LEGEND_ROWS = 17
LONGEST_LABEL = 80


def styles() -> Iterator[dict[str, Any]]:
    """Gives a style for one line after another, without end. All colours come before the next kind of dashes."""
    return cycle({"color": colour, "linestyle": line} for line, colour in product(LINE_STYLES, COLOURS))


def new_axes(size: tuple[float, float] = SIZE) -> Axes:
    """Makes axes on a figure that pyplot does not know, so that nothing opens a window or is kept."""
    return Figure(size, layout="constrained").subplots()


def check_picture_name(path: FilePath) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot is saved as .png, .svg or .pdf. Change the name's ending.")
    if not Path(path).parent.is_dir():
        raise InputError(f"{path}: cannot be written, since its folder does not exist. Make it first.")
    refuse_unfinished(path)


@contextmanager
def canvas(ax: Axes | None, save: FilePath | None, size: tuple[float, float] = SIZE) -> Iterator[Axes]:
    """Gives the axes to draw on. Afterwards it adds the legend, and saves the figure if that was asked for."""
    if save is not None:
        check_picture_name(save)
    if ax is None and save is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").subplots()
    elif ax is None:
        ax = new_axes(size)
    yield ax
    open_frame(ax)
    _add_legend(ax)
    if save is not None:
        try:
            ax.figure.savefig(save, dpi=RESOLUTION)  # type: ignore[union-attr]
        except OSError as error:
            raise InputError(f"{save}: cannot be written ({error.strerror}). Choose another name.") from None


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def _add_legend(ax: Axes) -> None:
    """Puts a legend beside the axes, if more than one thing on them has a label."""
    _, labels = ax.get_legend_handles_labels()
    if len(labels) > 1:
        columns = 1 + len(labels) // LEGEND_ROWS
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)


def plain(text: str) -> str:
    """Gives a user's text as a label of one short line, which Matplotlib shows as it is.

    Matplotlib would read what stands between dollar signs as a formula, and hide a label with a leading _.
    """
    label = " ".join(text.split())[:LONGEST_LABEL]
    if text.startswith("_"):
        label = f" {label}"
    return label.replace("$", r"\$")


def axis_label(name: str, units: str) -> str:
    return plain(f"{name} ({units})" if units and units != "1" else name)


def label_probability(ax: Axes, label: str) -> None:
    """Makes the vertical axis one of probabilities, in percent."""
    ax.set_ylabel(plain(label))
    _, top = ax.get_ylim()
    ax.set_ylim(0, min(top, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def parameter_scale(lowest: float, highest: float) -> str:
    """Gives the scale of a parameter's axis. It is logarithmic if the values span more than two decades."""
    return "log" if lowest > 0 and highest > 100 * lowest else "linear"
