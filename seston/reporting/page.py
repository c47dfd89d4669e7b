"""`seston.report`: one page that needs no network."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.axes import Axes

from seston.ensembles.statistics.summary import summarise
from seston.errors import InputError, collect_warnings
from seston.io.paths import DataFiles, FilePath
from seston.io.results.destination import refuse_early, write_file
from seston.io.results.reading import ResultSource
from seston.io.tables.observations import Observed, read_observations
from seston.io.tables.reader import files_of
from seston.model.times import format_duration
from seston.reporting import forecasts, outcomes, sentences, trajectories, words
from seston.reporting.canvas import canvas, new_axes
from seston.reporting.view import View, viewing
from seston.reporting.words import Findings

# In each section, so that a large model still makes a page that opens.
MOST_PICTURES = 30


class Picture(NamedTuple):
    title: str
    caption: str
    draw: Callable[[Axes], object]


def report(
    result: ResultSource,
    output: FilePath | None = None,
    *,
    data: DataFiles | None = None,
    data_units: Mapping[str, str] | None = None,
    data_where: Mapping[str, str] | None = None,
    time_column: str | None = None,
    date_order: str | None = None,
    overwrite: bool = False,
) -> str:
    """Makes a result's page, writes it to `output` if that is given, and returns its HTML.

    `data` adds observations, named as `forcing` is in `run`.
    """
    with viewing(result) as view, collect_warnings() as notes:
        observed = read_observations(view.model, data, data_units, data_where, time_column, date_order)
        files = [path for each in observed.values() for path in files_of(each.source)]
        if files and not (observed := {name: each for name, each in observed.items() if name in view.model.saved}):
            raise InputError(
                "--data: none of the observed quantities is saved in the result. Give its let save = true."
            )
        if output is not None:
            refuse_early(output, overwrite, result, *files)
        findings, attributes = summarise(view.result), view.result.attributes
        comparison = view.result.record("comparison") if "comparison" in attributes else None
        sections = {
            "The samples and the forecast": list(_forecasts(view)),
            "How likely, and when": list(_outcome_pictures(view, findings)),
            "The course of the runs": list(_fans(view, findings, trajectories.within_run(view, observed))),
            "Budgets": list(_budgets(view)),
            "Forcing": list(_forcings(view)),
        }
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        page = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).render(
            findings=findings,
            attributes=attributes,
            record=view.result.record,
            introduction=sentences.introduction(findings),
            step_error=words.step_sentence(findings),
            sentences=[
                *words.forecast_sentences(findings),
                *sentences.outcome_sentences(findings),
                *(sentences.comparison_sentences(comparison) if comparison else ()),
            ],
            warnings=list(
                dict.fromkeys([*findings["warnings"], *(comparison["warnings"] if comparison else ()), *notes])
            ),
            scenarios=findings.get("scenarios", [findings])[:200],
            sections={title: pictures for title, pictures in sections.items() if pictures},
            most=MOST_PICTURES,
            image=_image,
            words=words,
            step=format_duration(findings["step"], findings["time_unit"]),
        )
    if output is not None:
        write_file(output, page.encode(), overwrite)
    return page


def _image(picture: Picture) -> str:
    picture.draw(ax := new_axes())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The caption has the name in any script.
        ax.figure.savefig(content := io.BytesIO(), format="png", dpi=150)  # type: ignore[union-attr]
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _on_canvas(draw: Callable[..., None], *arguments: Any) -> Callable[[Axes], None]:
    def drawing(ax: Axes) -> None:
        with canvas(ax, None):
            draw(ax, *arguments)

    return drawing


def _forecasts(view: View) -> Iterator[Picture]:
    caption = (
        "The bands hold half and nine in ten of the samples that could be taken, given the real ones up to that time. "
        "The line marks the last sample."
    )
    for name in view.forecast.get("samples", ()):
        if view.since - view.ends[0] > 2 * forecasts.RECENT_HORIZONS * (view.ends[1] - view.since):
            yield Picture(f"{name}: the days ahead", caption, partial(forecasts.forecast, view, name, recent=True))
        yield Picture(f"{name}: the whole record", caption, partial(forecasts.forecast, view, name))


def _outcome_pictures(view: View, findings: Findings) -> Iterator[Picture]:
    met = {
        name.partition("[")[0]
        for each in findings.get("scenarios", [findings])
        for name, found in each["outcomes"].items()
        if found["count"]
    }
    for name in view.result.record("contents")["outcomes"] if findings["replicates"] > 1 else ():
        if name in met:
            caption = "The share of the runs in which it has happened so far. The band is the 95% interval."
            yield Picture(f"The chance of {name}", caption, partial(outcomes.probability, view, name))
            caption = "Runs in which it never happens are not drawn, but they count in the shares."
            yield Picture(f"The time of {name}", caption, partial(outcomes.times, view, name))
            if view.grid:
                caption = "The chance by the end of the run, with its 95% interval."
                yield Picture(f"{name} by scenario", caption, partial(outcomes.scenarios, view, name))


def _fans(view: View, findings: Findings, observed: Mapping[str, Observed]) -> Iterator[Picture]:
    states, first = findings.get("scenarios", [findings])[0]["states"], view.scenario(view.scenarios()[0])
    names = [
        name
        for name in view.result.record("contents")["saved"]
        if name not in [f"{process}_total" for process in view.settings["totals"]]
        and not (view.forecast and name in [each.simulated.family for each in view.model.observations.values()])
    ]
    for name in sorted(names, key=lambda name: name not in observed):
        indexed = name not in states
        lines = view.lines("saved", name, first if indexed else None)
        if not any(view.curve(f"{name}_mean", line.index).any() for line in lines):
            continue
        caption = "Lines are medians, and bands hold 9 runs in 10." * (len(lines) > 1)
        caption = caption if name in view.result.variables else "No single run was kept, so bands are the mean ± sd."
        caption *= findings["replicates"] > 1
        caption = caption if indexed else f"{sentences.state_sentence(name, states[name], findings)} {caption}"
        description = view.model.outputs[lines[0].name].description
        yield Picture(
            f"{name}: {description}" if description else name,
            f"With {words.scenario_name(first)}: {caption}" if first else caption,
            _on_canvas(trajectories.draw_fan, view, lines, observed, None),
        )


def _budgets(view: View) -> Iterator[Picture]:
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


def _forcings(view: View) -> Iterator[Picture]:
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
