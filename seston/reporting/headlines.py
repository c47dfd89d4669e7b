"""What a report says first: the main probabilities and measures, the water body, and whether the runs differ."""

from typing import NamedTuple

import numpy as np

from seston.model.definition import Entry
from seston.model.units.parsing import UnknownUnits, parse_units
from seston.model.wording import measure_text, outcome_text
from seston.reporting.sentences import amount
from seston.reporting.view import View
from seston.reporting.words import Findings, digits_for, interval, moment, percent, year_name
from seston.stochastic.methods import METHODS

# Runs hardly differ if no quantity's sd reaches this share of its peak.
ALIKE = 0.01


class Headline(NamedTuple):
    name: str
    # Its description, and then its condition or its formula with the actual numbers.
    meaning: str
    definition: str
    # For each scenario: the figure, and what stands beside it in small print.
    figures: list[tuple[str, str]]
    happens: bool = True


def outcome_headlines(view: View, findings: Findings) -> list[Headline]:
    scenarios, constants, found = findings.get("scenarios", [findings]), view.shared_constants(), []
    for name in scenarios[0]["outcomes"]:
        outcome, own = view.model.outcomes[name], [each["outcomes"][name] for each in scenarios]
        figures = [_outcome_figure(each, findings) for each in own]
        happens = any(each["count"] for each in own)
        found.append(
            Headline(name, outcome.description, outcome_text(view.model, outcome, constants), figures, happens)
        )
    return found


def _outcome_figure(found: Findings, findings: Findings) -> tuple[str, str]:
    if findings["replicates"] == 1:
        return ("Yes", f"first at {moment(found['median_time'], findings)}") if found["count"] else ("No", "")
    year, worst = max(found.get("years", {}).items(), key=lambda item: item[1]["probability"], default=("", found))
    small = f"95% interval {interval(worst['lower'], worst['upper'], percent)}"
    which = ", the worst year" * (len(found.get("years", ())) > 1)
    return percent(worst["probability"]), f"in {year_name(year, findings)}{which}; {small}" if year else small


def measure_headlines(view: View, findings: Findings) -> list[Headline]:
    scenarios, constants, found = findings.get("scenarios", [findings]), view.shared_constants(), []
    for name in scenarios[0].get("measures", ()):
        measure, figures = (
            view.model.measures[name],
            [_measure_figure(each["measures"][name], findings) for each in scenarios],
        )
        found.append(Headline(name, measure.description, measure_text(view.model, measure, constants), figures))
    return found


def _measure_figure(found: Findings, findings: Findings) -> tuple[str, str]:
    values = [found["mean"], found["quantiles"]["0.05"], found["quantiles"]["0.95"]]
    mean, low, high = (amount(value, digits_for(values)) for value in values)
    units = found["units"] + "s" * (found["units"] == findings["time_unit"])
    return f"{mean} {units}".strip(), f"on average; 9 in 10 lie between {low} and {high}" * (low != high)


def water_body(view: View) -> str:
    """Its size is that of the parameter or the state `volume`, or else of the only one that is in units of volume."""
    model, constants = view.model, view.constants(view.scenarios()[0])
    entries: dict[str, Entry] = {**model.parameters, **model.states}
    names = (
        ["volume"]
        if "volume" in entries
        else [name for name, entry in entries.items() if _is_volume(entry.units) and "volume" in name.lower()]
    )
    if not names:
        return "The model does not state the size of its water body. A parameter named volume would do that."
    name, units = names[0], f" {entries[names[0]].units}".rstrip()
    if name in model.states:
        first = float(view.curve(f"{name}_mean", view.scenarios()[0])[0])
        return f"The water body holds {amount(first, 4)}{units} at the start."
    values = view.grid.get(name, np.array([constants[name]]))
    size = " to ".join(dict.fromkeys(amount(float(each), 4) for each in (values.min(), values.max())))
    counted = any(process.random for process in model.processes.values()) and METHODS[view.settings["method"]].random
    caution = " In a larger one, random births and deaths matter less, and extinctions are rarer." * counted
    return f"The water body holds {'about ' * (name in model.drawn)}{size}{units}.{caution}"


def _is_volume(units: str) -> bool:
    try:
        return bool(units) and parse_units(units).dimensions == parse_units("L").dimensions
    except UnknownUnits:
        return False


def sameness(view: View, findings: Findings) -> str:
    """Empty, unless the replicates hardly differ in any scenario. A model's `highlight` says what counts."""
    model, least = view.model, np.inf
    if findings["replicates"] == 1:
        return ""
    for name, entry in model.saved.items():
        for scenario in view.scenarios():
            mean, sd = (
                np.nan_to_num(view.curve(f"{entry.family}_{end}", scenario + entry.index)) for end in ("mean", "sd")
            )
            # A lake's level moves little beside its size, so the change over the run counts where there is one.
            differs = sd.max() > ALIKE * max(np.ptp(mean), 0.1 * np.abs(mean).max())
            if differs and (entry.family in model.highlight or not model.highlight):
                return ""
            least = (
                min(least, mean.max()) if getattr(model.states.get(name), "population", False) and mean.any() else least
            )
    reasons = [
        f"Even the smallest population reaches {amount(least, 2)} individuals, so random births and deaths cancel out."
        if least < np.inf and METHODS[findings["method"]].random
        else "No births or deaths are random here.",
        "The noise and the drawn parameters have almost no effect."
        if model.noisy or model.noisy_rates or model.drawn
        else "The model has no noise on its forcing or its rates, and no uncertain parameter.",
    ]
    return (
        f"The runs hardly differ: their spread is under {ALIKE:.0%} of each main quantity's range. {' '.join(reasons)} "
        "So a probability near 0% or 100% does not mean that the real lake is that certain. To show the real "
        "uncertainty, give the forcing `noise` and the parameters a `distribution`."
    )
