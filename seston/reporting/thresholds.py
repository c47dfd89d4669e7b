"""Draws the quantity that decides an outcome, with the outcome's threshold."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.ensembles.statistics.quantiles import QUANTILES
from seston.model.entries import Outcome
from seston.model.expressions.arrays import evaluate_arrays
from seston.model.expressions.trees import Tree, names_in
from seston.model.values import values_at
from seston.model.wording import threshold_in
from seston.reporting.canvas import BLUE, VERMILION, axis_label
from seston.reporting.fans import MEDIAN, alike_in_size, choose_scale, draw_bands, draw_fan, use_count_scale
from seston.reporting.view import View, family_of

# A quantity that was not saved is worked out from this many trajectories.
MOST_TRAJECTORIES = 400
# A longer formula is cut short on the axis.
LONGEST_FORMULA = 35


@dataclass(frozen=True)
class Threshold:
    """The level with which an outcome compares a quantity."""

    view: View
    outcome: Outcome
    quantity: Tree
    level: float

    @staticmethod
    def of(view: View, outcome: Outcome) -> "Threshold | None":
        """Gives an outcome's threshold, or None if it has none or the result does not hold enough to draw it."""
        comparison = threshold_in(outcome.condition.tree, view.shared_constants())
        if not comparison:
            return None
        quantity, level = comparison
        threshold = Threshold(view, outcome, quantity, level)
        can_be_drawn = threshold.is_saved or threshold.trajectories(1) is not None
        return threshold if can_be_drawn else None

    @property
    def is_saved(self) -> bool:
        return self.quantity in self.view.model.saved

    @property
    def label(self) -> str:
        """The quantity's name, or the side of the condition that holds its formula, as the user wrote it."""
        if isinstance(self.quantity, str):
            return self.quantity
        varying = names_in(self.quantity) - self.view.shared_constants().keys()
        sides = re.split(r"[<>]=?|\band\b|\bor\b", self.outcome.condition.text)[:2]
        for side in sides:
            if any(family_of(name) in side for name in varying):
                return side.strip()
        return sides[0].strip()

    def trajectories(self, count: int) -> Floats | None:
        """Works out the quantity for the first replicates of the first scenario, as [replicate, time].

        It gives None if the result does not hold the trajectories that this needs.
        """
        view = self.view
        scenario = view.first_scenario
        needed = names_in(self.quantity)
        known: dict[str, Any] = view.shared_constants(scenario)
        for name in view.model.sources(needed) & view.model.saved.keys():
            entry = view.model.saved[name]
            if entry.family in view.result.variables:
                known[name] = view.curve(entry.family, (*scenario, *entry.index, slice(count)))
        known = values_at(view.model, known, needed)
        return evaluate_arrays(self.quantity, known) if needed <= known.keys() else None

    def draw(self, ax: Axes) -> None:
        if self.is_saved:
            lines = self.view.lines("saved", str(self.quantity))
            largest = alike_in_size(self.view, lines)[0]
            draw_fan(ax, self.view, largest, {}, single_runs=False)
        else:
            self._draw_unsaved_quantity(ax)
        if ax.get_yscale() == "log" and self.level <= 0:  # Such an axis has no place for the threshold.
            _, top = ax.get_ylim()
            use_count_scale(ax)
            ax.set_ylim(self.level, top)
        ax.axhline(self.level, color=VERMILION, lw=1.5, ls="--", clip_on=False, label=f"threshold, {self.level:.4g}")

    def _draw_unsaved_quantity(self, ax: Axes) -> None:
        view = self.view
        time = view.moments(view.elapsed)
        trajectories = self.trajectories(MOST_TRAJECTORIES)
        assert trajectories is not None
        quantiles = np.quantile(trajectories, QUANTILES, axis=0)
        draw_bands(ax, time, quantiles, BLUE)
        ax.plot(time, quantiles[MEDIAN], color=BLUE, lw=1.8, label="median")
        label = self.label
        let = view.model.lets.get(label)
        if len(label) > LONGEST_FORMULA:
            label = label[: LONGEST_FORMULA - 3] + " ..."
        ax.set_ylabel(axis_label(label, let.units if let else ""))
        # What is compared with zero is most likely a count that may die out.
        choose_scale(ax, quantiles[None], is_count=self.level == 0)
        view.label_time(ax)
