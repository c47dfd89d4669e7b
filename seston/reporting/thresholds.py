"""Draws the quantity that decides an outcome, with the outcome's threshold."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.ensembles.statistics.quantiles import QUANTILES
from seston.model.definition import Outcome
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.trees import Tree, names_in
from seston.model.values import values_at
from seston.model.wording import threshold_in
from seston.reporting.canvas import BLUE, VERMILION, axis_label
from seston.reporting.trajectories import alike_in_size, choose_scale, draw_fan
from seston.reporting.view import View

# A quantity that was not saved is worked out from this many trajectories.
MOST_PATHS = 400


@dataclass(frozen=True)
class Threshold:
    view: View
    outcome: Outcome
    quantity: Tree
    level: float

    @staticmethod
    def of(view: View, outcome: Outcome) -> "Threshold | None":
        """None if the result does not hold what it would take to draw it."""
        if not (found := threshold_in(outcome.condition.tree, view.shared_constants())):
            return None
        threshold = Threshold(view, outcome, *found)
        return threshold if threshold.is_saved or threshold.paths(1) is not None else None

    @property
    def is_saved(self) -> bool:
        return self.quantity in self.view.model.saved

    @property
    def label(self) -> str:
        if isinstance(self.quantity, str):
            return self.quantity
        sides = re.split(r"[<>]=?|\band\b|\bor\b", self.outcome.condition.text)
        return max(
            sides[:2],
            key=lambda side: any(
                name.partition("[")[0] in side for name in names_in(self.quantity) - self.view.shared_constants().keys()
            ),
        ).strip()

    def paths(self, count: int) -> Floats | None:
        """[replicate, time], in the first scenario."""
        view, model, first = self.view, self.view.model, self.view.scenarios()[0]
        known: dict[str, Any] = view.shared_constants(first)
        for name in model.sources(names_in(self.quantity)) & model.saved.keys():
            if (entry := model.saved[name]).family in view.result.variables:
                known[name] = view.curve(entry.family, (*first, *entry.index, slice(count)))
        known = values_at(model, known, names_in(self.quantity))
        return evaluate_arrays(self.quantity, known) if names_in(self.quantity) <= known.keys() else None

    def draw(self, ax: Axes) -> None:
        view = self.view
        if self.is_saved:
            draw_fan(
                ax, view, alike_in_size(view, view.lines("saved", str(self.quantity)))[0], {}, None, single_runs=False
            )
        else:
            time, bands = view.moments(view.elapsed), np.quantile(self.paths(MOST_PATHS), QUANTILES, axis=0)  # type: ignore[arg-type]
            for low, shade, label in ((0, 0.15, "9 runs in 10"), (1, 0.25, "half of the runs")):
                ax.fill_between(time, bands[low], bands[4 - low], color=BLUE, alpha=shade, lw=0, label=label)
            ax.plot(time, bands[2], color=BLUE, lw=1.8, label="median")
            entry = view.model.lets.get(self.label)
            ax.set_ylabel(
                axis_label(
                    self.label if len(self.label) < 36 else self.label[:32] + " ...", entry.units if entry else ""
                )
            )
            choose_scale(ax, bands[None], self.level == 0, None)
            view.label_time(ax)
        if ax.get_yscale() == "log" and self.level <= 0:  # Such an axis has no place for the threshold.
            top = ax.get_ylim()[1]
            ax.set_yscale("symlog", linthresh=1, linscale=0.5)
            ax.set_ylim(self.level, top)
        ax.axhline(self.level, color=VERMILION, lw=1.5, ls="--", clip_on=False, label=f"threshold, {self.level:.4g}")
