"""Chooses a report's plots, and words their captions."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from seston.reporting import budgets, fans, forcing, forecasts, measures, outcomes
from seston.reporting.canvas import canvas
from seston.reporting.samples import SamplesByQuantity
from seston.reporting.sentences import state_sentence
from seston.reporting.thresholds import Threshold
from seston.reporting.view import Line, View, family_of
from seston.reporting.words import Findings, scenario_name, scenarios_of

# A title lists the lines of its plot only if that takes fewer characters than this.
LONGEST_LISTING = 60


class Picture(NamedTuple):
    """A plot of the page. It is drawn only if the page has room for it."""

    title: str
    caption: str
    draw: Callable[[Axes], object]


class RankedQuantities(NamedTuple):
    """The families of saved quantities, by how much they matter to a reader."""

    main: list[str]
    others: list[str]
    # The pools on which nothing depends.
    accounts: list[str]


def _on_canvas(draw: Callable[..., None], *arguments: Any) -> Callable[[Axes], None]:
    """Gives a function that draws on axes, and then finishes them as the public plots do."""

    def drawing(ax: Axes) -> None:
        with canvas(ax, None):
            draw(ax, *arguments)

    return drawing


def by_scenario(view: View, names: Iterable[str]) -> Iterator[Picture]:
    """Gives the plots of these outcomes and measures against the varied parameter, if there is one."""
    if not view.grid:
        return
    for name in names:
        yield Picture(f"{name} by scenario", "The bars are 95% intervals.", partial(outcomes.scenarios, view, name))


def with_thresholds(view: View, names: Iterable[str]) -> Iterator[Picture]:
    """Gives the plots of the quantities that decide these outcomes. Outcomes with the same threshold share one."""
    seen = set()
    for name in names:
        threshold = Threshold.of(view, view.model.outcomes[name])
        if threshold is None or (threshold.quantity, threshold.level) in seen:
            continue
        seen.add((threshold.quantity, threshold.level))
        caption = f"The dashed line is the threshold of {name}. Single runs go further than the bands do."
        if view.grid and not threshold.is_saved:
            caption += f" This is with {scenario_name(view.first_parameters)}."
        yield Picture(f"{threshold.label} and the threshold of {name}", caption, _on_canvas(threshold.draw))


def of_outcomes(view: View, families: Iterable[str]) -> Iterator[Picture]:
    for name in families:
        if view.kind_of(name) == "yearly":
            caption = "This is the share of the runs in which it happens in each year. The bars are 95% intervals."
        else:
            caption = "This is the share of the runs in which it has happened so far. The band is the 95% interval."
        yield Picture(f"The probability of {name}", caption, partial(outcomes.probability, view, name))
        caption = "Runs in which it never happens are not drawn, but they count in the shares."
        yield Picture(f"The time of {name}", caption, partial(outcomes.times, view, name))


def of_measures(view: View) -> Iterator[Picture]:
    for name in view.contents.measures:
        if name in view.contents.yearly_measures:
            caption = "The points are medians, and the bars hold 9 runs in 10."
        else:
            caption = "Each run gives one value."
        yield Picture(f"The measure {name}", caption, partial(measures.measure, view, name))


def of_forecast(view: View) -> Iterator[Picture]:
    """Gives a plot of each observation of a forecast. If the record is long, a close view comes before it."""
    caption = (
        "The bands hold half and nine in ten of the samples that could be taken, given the real ones up to that time. "
        "The line marks the last sample."
    )
    begin, end = view.ends
    is_long = view.since - begin > 2 * forecasts.RECENT_HORIZONS * (end - view.since)
    for name in view.forecast.get("samples", ()):
        if is_long:
            yield Picture(f"{name}: the days ahead", caption, partial(forecasts.forecast, view, name, recent=True))
        yield Picture(f"{name}: the whole record", caption, partial(forecasts.forecast, view, name))


def rank_quantities(view: View, samples: SamplesByQuantity) -> RankedQuantities:
    """Ranks the saved quantities. Those that the model highlights come first, and then those that have samples."""
    model = view.model
    sampled = [family_of(name) for name in samples]
    preferred = list(dict.fromkeys([*model.highlight, *sampled]))
    names = _families_with_fans(view, sampled)

    acting = {model.states[name].family for name in model.acting_states}
    pools = {state.family for state in model.declared if not state.population}
    # A pool on which nothing depends is the point of a model that has nothing else.
    accounting_pools = pools - acting - set(preferred) if acting else set()
    accounts = [name for name in names if name in accounting_pools]

    names = [name for name in names if name not in accounting_pools]
    names.sort(key=lambda name: name not in sampled)
    if not any(name in names for name in model.highlight):
        return RankedQuantities(names, [], accounts)
    main = [name for name in preferred if name in names]
    others = [name for name in names if name not in main]
    return RankedQuantities(main, others, accounts)


def _families_with_fans(view: View, sampled: list[str]) -> list[str]:
    """Gives the saved families, without those that other plots show."""
    left_out = {f"{process}_total" for process in view.settings.totals}
    if view.forecast:
        # The plots of the forecast show the simulated samples, but only with the samples that it was given.
        simulated = {observation.simulated.family for observation in view.model.observations.values()}
        left_out |= simulated - set(sampled)
    return [name for name in view.contents.saved if name not in left_out]


def of_quantities(
    view: View, findings: Findings, names: Iterable[str], samples: SamplesByQuantity
) -> Iterator[Picture]:
    for name in names:
        yield from _of_quantity(view, findings, name, samples)


def _of_quantity(view: View, findings: Findings, name: str, samples: SamplesByQuantity) -> Iterator[Picture]:
    """Gives the fans of one family, with an axis for each group of lines that are alike in size.

    The lines are the scenarios, or the members of an indexed quantity in the first scenario.
    """
    states = scenarios_of(findings)[0]["states"]
    is_indexed = name not in states
    all_lines = view.lines("saved", name, view.first_parameters if is_indexed else None)
    if not any(view.curve(f"{name}_mean", line.index).any() for line in all_lines):
        return
    for lines in fans.alike_in_size(view, all_lines):
        has_first_line = lines[0] is all_lines[0]
        caption = ""
        if len(lines) > 1 and findings["replicates"] > 1:
            caption = "Lines are medians, and bands hold 9 runs in 10."
        if has_first_line and not is_indexed:
            caption = f"{state_sentence(name, states[name], findings)} {caption}"
        if view.grid and (has_first_line or is_indexed):
            caption = f"With {scenario_name(view.first_parameters)}: {caption}"
        yield Picture(_fan_title(view, lines, all_lines), caption, _on_canvas(fans.draw_fan, view, lines, samples))


def _fan_title(view: View, lines: list[Line], all_lines: list[Line]) -> str:
    title = lines[0].family
    listing = f" ({'; '.join(line.label for line in lines)})"
    if len(lines) < len(all_lines) and len(listing) < LONGEST_LISTING:
        title += listing
    description = view.model.outputs[all_lines[0].name].description
    return f"{title}: {description}" if description else title


def of_budgets(view: View) -> Iterator[Picture]:
    """Gives the budget of each state in the first scenario, if totals were saved. Pools come before populations."""
    if not view.settings.totals:
        return
    caption = "What each process has added or taken, on average"
    if view.grid:
        caption += f", with {scenario_name(view.first_parameters)}"
    for state in sorted(view.model.declared, key=lambda state: state.population):
        line = view.lines("saved", state.name, view.first_parameters)[0]
        terms = budgets.budget_terms(view, line)
        if terms:
            draw = _on_canvas(budgets.draw_budget, view, line, terms)
            yield Picture(f"The budget of {state.name}", f"{caption}.", draw)


def of_forcing(view: View) -> Iterator[Picture]:
    for name, values in forcing.forcing_by_stretch(view).items():
        if values.any():
            yield Picture(name, _forcing_caption(view, name), _on_canvas(forcing.draw_forcing, view, name, values))


def _forcing_caption(view: View, name: str) -> str:
    source = view.settings.forcing.get(name)
    caption = f"From the column {source['column']!r} of a data file." if source else "From the model's own formula."
    if name in view.forecast.get("weather", ()):
        caption += " After the last sample, it is the first member of the weather."
    if name in view.model.noisy:
        caption += " Any noise on it is not drawn."
    if not source and view.model.sources([name]) & view.settings.vary.keys():
        caption += " It differs by scenario, and this is the first."
    return caption
