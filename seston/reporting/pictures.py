"""Chooses a report's plots, and words their captions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from seston.io.tables.observations import Observed
from seston.reporting import forecasts, measures, outcomes, sentences, trajectories, words
from seston.reporting.canvas import canvas
from seston.reporting.thresholds import Threshold
from seston.reporting.view import View
from seston.reporting.words import Findings


class Picture(NamedTuple):
    title: str
    caption: str
    draw: Callable[[Axes], object]


def _on_canvas(draw: Callable[..., None], *arguments: Any) -> Callable[[Axes], None]:
    def drawing(ax: Axes) -> None:
        with canvas(ax, None):
            draw(ax, *arguments)

    return drawing


def by_scenario(view: View, names: Iterable[str]) -> Iterator[Picture]:
    """Of outcomes and measures."""
    for name in names if view.grid else ():
        caption = "The bars are 95% intervals."
        yield Picture(f"{name} by scenario", caption, partial(outcomes.scenarios, view, name))


def with_thresholds(view: View, names: Iterable[str]) -> Iterator[Picture]:
    first, seen = view.scenario(view.scenarios()[0]), set()
    for name in names:
        threshold = Threshold.of(view, view.model.outcomes[name])
        if threshold and (key := (threshold.quantity, threshold.level)) not in seen:
            seen.add(key)
            caption = f"The dashed line is the threshold of {name}. Single runs go further than the bands do."
            caption += f" This is with {words.scenario_name(first)}." * bool(first and not threshold.is_saved)
            yield Picture(f"{threshold.label} and the threshold of {name}", caption, _on_canvas(threshold.draw))


def of_outcomes(view: View, families: Iterable[str]) -> Iterator[Picture]:
    for name in families:
        caption = "This is the share of the runs in which it has happened so far. The band is the 95% interval."
        if view.kind_of(name) == "yearly":
            caption = "This is the share of the runs in which it happens in each year. The bars are 95% intervals."
        yield Picture(f"The probability of {name}", caption, partial(outcomes.probability, view, name))
        caption = "Runs in which it never happens are not drawn, but they count in the shares."
        yield Picture(f"The time of {name}", caption, partial(outcomes.times, view, name))


def of_measures(view: View) -> Iterator[Picture]:
    contents = view.result.record("contents")
    for name in contents.get("measures", ()):
        yearly = name in contents.get("yearly_measures", ())
        caption = "The points are medians, and the bars hold 9 runs in 10." if yearly else "Each run gives one value."
        yield Picture(f"The measure {name}", caption, partial(measures.measure, view, name))


def of_forecast(view: View) -> Iterator[Picture]:
    caption = (
        "The bands hold half and nine in ten of the samples that could be taken, given the real ones up to that time. "
        "The line marks the last sample."
    )
    for name in view.forecast.get("samples", ()):
        if view.since - view.ends[0] > 2 * forecasts.RECENT_HORIZONS * (view.ends[1] - view.since):
            yield Picture(f"{name}: the days ahead", caption, partial(forecasts.forecast, view, name, recent=True))
        yield Picture(f"{name}: the whole record", caption, partial(forecasts.forecast, view, name))


def quantities_by_rank(view: View, observed: Mapping[str, Observed]) -> tuple[list[str], list[str], list[str]]:
    """Those that matter most, the others, and the pools that only keep accounts."""
    model, acting = view.model, {view.model.states[name].family for name in view.model.acting_states}
    left_out = {f"{process}_total" for process in view.settings["totals"]}
    left_out |= {each.simulated.family for each in model.observations.values() if view.forecast}
    names = [name for name in view.result.record("contents")["saved"] if name not in left_out]
    pools = {state.family for state in model.declared if not state.population}
    # A pool on which nothing depends is the point of a model that has nothing else.
    accounts = [name for name in names if name in pools - acting - {*model.highlight, *observed} and acting]
    names = sorted((name for name in names if name not in accounts), key=lambda name: name not in observed)
    main = (
        [name for name in dict.fromkeys([*model.highlight, *observed]) if name in names]
        if {*model.highlight} & {*names}
        else names
    )
    return main, [name for name in names if name not in main], accounts


def of_quantities(
    view: View, findings: Findings, names: Iterable[str], observed: Mapping[str, Observed]
) -> Iterator[Picture]:
    states, first = findings.get("scenarios", [findings])[0]["states"], view.scenario(view.scenarios()[0])
    for name in names:
        indexed = name not in states
        every = view.lines("saved", name, first if indexed else None)
        if not any(view.curve(f"{name}_mean", line.index).any() for line in every):
            continue
        description = view.model.outputs[every[0].name].description
        for lines in trajectories.alike_in_size(view, every):
            caption = "Lines are medians, and bands hold 9 runs in 10." * (len(lines) > 1)
            caption *= findings["replicates"] > 1
            if not indexed and lines[0] is every[0]:
                caption = f"{sentences.state_sentence(name, states[name], findings)} {caption}"
            caption = (
                f"With {words.scenario_name(first)}: {caption}"
                if first and (indexed or lines[0] is every[0])
                else caption
            )
            some = f" ({'; '.join(line.label for line in lines)})" if len(lines) < len(every) else ""
            title = f"{name}{some if len(some) < 60 else ''}{f': {description}' * bool(description)}"
            yield Picture(title, caption, _on_canvas(trajectories.draw_fan, view, lines, observed, None))


def of_budgets(view: View) -> Iterator[Picture]:
    first = view.scenario(view.scenarios()[0])
    for state in sorted(view.model.declared, key=lambda state: state.population) if view.settings["totals"] else ():
        line = view.lines("saved", state.name, first)[0]
        if terms := trajectories.budget_terms(view, line):
            caption = (
                "What each process has added or taken, on average"
                + f", with {words.scenario_name(first)}" * bool(first)
            )
            yield Picture(
                f"The budget of {state.name}", f"{caption}.", _on_canvas(trajectories.draw_budget, view, line, terms)
            )


def of_forcing(view: View) -> Iterator[Picture]:
    for name, values in trajectories.sample_forcing(view).items():
        source = view.settings["forcing"].get(name)
        caption = f"From the column {source['column']!r} of a data file." if source else "From the model's own formula."
        caption += " After the last sample, it is the first member of the weather." * (
            name in view.forecast.get("weather", ())
        )
        caption += " Any noise on it is not drawn." * (name in view.model.noisy)
        if view.model.sources([name]) & {varied for varied, _ in view.settings["vary"]} and not source:
            caption += " It differs by scenario, and this is the first."
        if values.any():
            yield Picture(name, caption, _on_canvas(trajectories.draw_forcing, view, name, values))
