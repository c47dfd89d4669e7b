"""What a report says first: the main probabilities and measures, the water body, and whether the runs differ."""

from typing import NamedTuple

import numpy as np

from seston.arrays import Floats
from seston.model.definition import Model
from seston.model.entries import Entry, State
from seston.model.units.parsing import UnknownUnits, parse_units
from seston.model.wording import measure_text, outcome_text
from seston.reporting.sentences import amount
from seston.reporting.view import View
from seston.reporting.words import Findings, digits_for, interval, moment, percent, scenarios_of, year_name
from seston.stochastic.methods import METHODS

# Runs hardly differ if no quantity's sd reaches this fraction of its range.
ALIKE = 0.01


class KeyFigure(NamedTuple):
    """A figure in large print, and what stands beside it in small print."""

    value: str
    note: str


class Headline(NamedTuple):
    """An outcome or a measure, as the top of the page shows it."""

    name: str
    description: str
    # Its condition or its formula, with the actual numbers.
    definition: str
    # There is one for each scenario.
    figures: list[KeyFigure]
    # This is False for an outcome that no run of any scenario meets.
    happens: bool = True


def outcome_headlines(view: View, findings: Findings) -> list[Headline]:
    scenarios = scenarios_of(findings)
    constants = view.shared_constants()
    headlines = []
    for name in scenarios[0]["outcomes"]:
        outcome = view.model.outcomes[name]
        definition = outcome_text(view.model, outcome, constants)
        by_scenario = [scenario["outcomes"][name] for scenario in scenarios]
        figures = [_outcome_figure(statistics, findings) for statistics in by_scenario]
        happens = any(statistics["count"] for statistics in by_scenario)
        headlines.append(Headline(name, outcome.description, definition, figures, happens))
    return headlines


def _outcome_figure(outcome: Findings, findings: Findings) -> KeyFigure:
    """Gives an outcome's probability. If it is counted per year, this is that of the worst year."""
    if findings["replicates"] == 1:
        if not outcome["count"]:
            return KeyFigure("No", "")
        return KeyFigure("Yes", f"first at {moment(outcome['median_time'], findings)}")
    years = outcome.get("years")
    if not years:
        return KeyFigure(percent(outcome["probability"]), _interval_note(outcome))
    worst = max(years, key=lambda year: years[year]["probability"])
    when = f"in {year_name(worst, findings)}"
    if len(years) > 1:
        when += ", the worst year"
    return KeyFigure(percent(years[worst]["probability"]), f"{when}; {_interval_note(years[worst])}")


def _interval_note(outcome: Findings) -> str:
    return f"95% interval {interval(outcome['lower'], outcome['upper'], percent)}"


def measure_headlines(view: View, findings: Findings) -> list[Headline]:
    scenarios = scenarios_of(findings)
    constants = view.shared_constants()
    headlines = []
    for name in scenarios[0].get("measures", ()):
        measure = view.model.measures[name]
        definition = measure_text(view.model, measure, constants)
        figures = [_measure_figure(scenario["measures"][name], findings) for scenario in scenarios]
        headlines.append(Headline(name, measure.description, definition, figures))
    return headlines


def _measure_figure(measure: Findings, findings: Findings) -> KeyFigure:
    values = [measure["mean"], measure["quantiles"]["0.05"], measure["quantiles"]["0.95"]]
    digits = digits_for(values)
    mean, low, high = (amount(value, digits) for value in values)
    units = measure["units"]
    if units == findings["time_unit"]:
        units += "s"
    note = f"on average; 9 in 10 lie between {low} and {high}" if low != high else ""
    return KeyFigure(f"{mean} {units}".strip(), note)


def water_body(view: View) -> str:
    """Says how large the water body is."""
    model = view.model
    volume = _volume_of(model)
    if volume is None:
        return "The model does not state the size of its water body. A parameter named volume would do that."
    units = f" {volume.units}".rstrip()
    if volume.name in model.states:
        at_start = float(view.curve(f"{volume.name}_mean", view.first_scenario)[0])
        return f"The water body holds {amount(at_start, 4)}{units} at the start."

    constant = view.constants(view.first_scenario)[volume.name]
    size = _range_text(view.grid.get(volume.name, np.array([constant])))
    if volume.name in model.drawn:
        size = f"about {size}"
    text = f"The water body holds {size}{units}."
    if METHODS[view.settings.method].random and any(process.random for process in model.processes.values()):
        text += " In a larger one, random births and deaths matter less, and extinctions are rarer."
    return text


def _range_text(values: Floats) -> str:
    smallest = amount(float(values.min()), 4)
    largest = amount(float(values.max()), 4)
    return smallest if smallest == largest else f"{smallest} to {largest}"


def _volume_of(model: Model) -> Entry | None:
    """Finds the parameter or the state `volume`, or else the first with that word in its name and units of volume."""
    entries: dict[str, Entry] = {**model.parameters, **model.states}
    if "volume" in entries:
        return entries["volume"]
    for name, entry in entries.items():
        if "volume" in name.lower() and _is_volume(entry.units):
            return entry
    return None


def _is_volume(units: str) -> bool:
    try:
        return bool(units) and parse_units(units).dimensions == parse_units("L").dimensions
    except UnknownUnits:
        return False


def sameness(view: View, findings: Findings) -> str:
    """Explains why the replicates hardly differ. The text is empty if they do differ, or if there is only one."""
    if findings["replicates"] == 1 or _runs_differ(view):
        return ""
    model = view.model
    peaks = _peaks_of_populations(view)
    if peaks and METHODS[findings["method"]].random:
        demographic = (
            f"Even the smallest population reaches {amount(min(peaks), 2)} individuals, "
            "so random births and deaths cancel out."
        )
    else:
        demographic = "No births or deaths are random here."
    if model.noisy or model.noisy_rates or model.drawn:
        environmental = "The noise and the drawn parameters have almost no effect."
    else:
        environmental = "The model has no noise on its forcing or its rates, and no uncertain parameter."
    return (
        f"The runs hardly differ: their spread is under {ALIKE:.0%} of each main quantity's range. "
        f"{demographic} {environmental} "
        "So a probability near 0% or 100% does not mean that the real lake is that certain. To show the real "
        "uncertainty, give the forcing `noise` and the parameters a `distribution`."
    )


def _runs_differ(view: View) -> bool:
    """Tells whether any quantity spreads in any scenario. If the model has a `highlight`, only those count."""
    highlight = view.model.highlight
    for entry in view.model.saved.values():
        if highlight and entry.family not in highlight:
            continue
        for scenario in view.scenarios():
            mean = _statistic(view, entry, "mean", scenario)
            sd = _statistic(view, entry, "sd", scenario)
            # A lake's level moves little beside its size, so the change over the run counts where there is one.
            scale = max(np.ptp(mean), 0.1 * np.abs(mean).max())
            if sd.max() > ALIKE * scale:
                return True
    return False


def _peaks_of_populations(view: View) -> list[float]:
    """Gives the peak of the mean of each population in each scenario, unless it is always zero."""
    populations = [entry for entry in view.model.saved.values() if isinstance(entry, State) and entry.population]
    means = (_statistic(view, state, "mean", scenario) for state in populations for scenario in view.scenarios())
    return [mean.max() for mean in means if mean.any()]


def _statistic(view: View, entry: Entry, suffix: str, scenario: tuple[int, ...]) -> Floats:
    return np.nan_to_num(view.curve(f"{entry.family}_{suffix}", scenario + entry.index))
