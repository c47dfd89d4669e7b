"""What all plots share: colours, axes, and text that stays text."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle, product
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seston.errors import InputError
from seston.io.paths import FilePath

# Okabe and Ito's palette, which the colour-blind can tell apart, without its faint yellow and its black.
BLUE, VERMILION, GREEN, *_ = COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
SIZE = (7.5, 3.6)


def styles() -> Iterator[dict[str, Any]]:
    return cycle({"color": colour, "linestyle": line} for line, colour in product(("-", "--", ":", "-."), COLOURS))


def new_axes(size: tuple[float, float] = SIZE) -> Axes:
    """On a figure that pyplot does not know, so that nothing opens a window or is kept."""
    return Figure(size, layout="constrained").subplots()


def check_picture_name(path: FilePath | None) -> None:
    if path is not None and Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot is saved as .png, .svg or .pdf. Change the name's ending.")
    if path is not None and not Path(path).parent.is_dir():
        raise InputError(f"{path}: cannot be written, since its folder does not exist. Make it first.")


@contextmanager
def canvas(ax: Axes | None, save: FilePath | None, size: tuple[float, float] = SIZE) -> Iterator[Axes]:
    check_picture_name(save)
    if ax is None and save is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").subplots()
    ax = ax or new_axes(size)
    yield ax
    ax.spines[["top", "right"]].set_visible(False)
    if len(labelled := ax.get_legend_handles_labels()[0]) > 1:
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(labelled) // 17}
        ax.legend(frameon=False, fontsize="small", **beside)
    if save is not None:
        try:
            ax.figure.savefig(save, dpi=150)  # type: ignore[union-attr]
        except OSError as error:
            raise InputError(f"{save}: cannot be written ({error.strerror}). Choose another name.") from None


def plain(text: str) -> str:
    """Matplotlib would read what stands between dollar signs as a formula, and hide a label with a leading _."""
    return (" " * text.startswith("_") + " ".join(text.split())[:80]).replace("$", r"\$")


def axis_label(name: str, units: str) -> str:
    return plain(f"{name} ({units})" if units and units != "1" else name)
