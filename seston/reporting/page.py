"""`seston.report`: one page that needs no network."""

import base64
import io
import json
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import cast

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from seston.ensembles.statistics.summary import summarise
from seston.errors import InputError, collect_warnings
from seston.io.paths import DataFiles, FilePath
from seston.io.results.output import open_output
from seston.io.results.reading import ResultSource
from seston.io.tables.samples import Data, read_samples
from seston.messages import command, option, worded, worded_all
from seston.model.times import format_duration
from seston.reporting import headlines, pictures, sentences, words
from seston.reporting.canvas import RESOLUTION, new_axes
from seston.reporting.headlines import Headline
from seston.reporting.pictures import Picture, RankedQuantities
from seston.reporting.samples import SamplesByQuantity, samples_by_quantity
from seston.reporting.step_words import step_sentence
from seston.reporting.view import View, family_of, viewing
from seston.reporting.words import Findings

# These hold for each section, so that a large model still makes a page that opens.
MOST_PICTURES = 30
MOST_HEADLINES = 8
MOST_ROWS = 200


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
    """Makes one page of a result's findings and plots, which needs no network.

    Parameters
    ----------
    result
        A Dataset from `run` or `forecast`, a selection of one, or the path of its file.
    output
        The HTML file to write.
    data
        Samples, as a file or as data of pandas or xarray. Columns are matched by name to the model's
        observations, states and lets.
    data_units, data_where
        By quantity: the units in the data, and a filter that chooses its rows.
    time_column, date_order
        Where the samples' times are, and the order of their dates, if these are not clear.
    overwrite
        Whether to replace an existing file.

    Returns
    -------
    str
        The page, as HTML.
    """
    with collect_warnings() as new_warnings, viewing(result) as view:
        data_options = Data(data, data_units, data_where, time_column, date_order)
        samples = read_samples(view.model, data_options, view.start, implied=True)
        by_quantity = samples_by_quantity(view, samples)
        if samples.columns and not by_quantity:
            raise InputError(
                f"{option('data')}: none of the observed quantities is saved in the result. Give its let save = true."
            )
        with open_output(output, overwrite=overwrite, inputs=[result, *samples.files]) as file:
            page = _render(view, by_quantity, new_warnings)
            file.publish_bytes(page.encode())
    return page


def _render(view: View, samples: SamplesByQuantity, new_warnings: list[str]) -> str:
    """Fills in page.html. `new_warnings` holds the templates of the warnings that are given while the page is made."""
    findings = summarise(view.result)
    outcomes = headlines.outcome_headlines(view, findings)
    met = [outcome for outcome in outcomes if outcome.happens]
    never_met = [outcome for outcome in outcomes if not outcome.happens]
    measures = headlines.measure_headlines(view, findings)
    quantities = pictures.rank_quantities(view, samples)
    all_warnings = findings["warnings"] + worded_all(new_warnings)
    attributes = view.result.attributes

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.render(
        findings=findings,
        attributes=attributes,
        forcing_checksums=json.loads(attributes["forcing_checksums"]),
        versions=json.loads(attributes["versions"]),
        parameters=view.result.parameters,
        step=format_duration(findings["step"], findings["time_unit"]),
        scenarios=findings.get("scenarios", [])[:MOST_ROWS],
        headlines=met[:MOST_HEADLINES] + measures[:MOST_HEADLINES],
        never_met=never_met,
        nothing_happens=bool(never_met and not met),
        water_body=headlines.water_body(view),
        introduction=sentences.introduction(findings),
        sameness=headlines.sameness(view, findings),
        warnings=list(dict.fromkeys(all_warnings)),
        sentences=_finding_sentences(view, findings, met),
        step_error=step_sentence(findings),
        leading_pictures=_leading_pictures(view, met, never_met, measures),
        sections=_open_sections(view, findings, met, quantities, samples),
        folded_sections=_folded_sections(view, findings, quantities, samples),
        summary_command=worded(command("summary")).strip("`"),
        csv_option=worded(option("csv")).strip("`"),
        most_pictures=MOST_PICTURES,
        most_rows=MOST_ROWS,
        image=_image,
        scenario_name=words.scenario_name,
    )


def _finding_sentences(view: View, findings: Findings, met: list[Headline]) -> list[str]:
    lines = list(words.forecast_sentences(findings))
    lines += sentences.outcome_sentences(findings, [outcome.name for outcome in met])
    lines += words.interval_sentences(findings)
    if view.comparison:
        lines += sentences.comparison_sentences(view.comparison)
    return lines


def _families(headlines: list[Headline]) -> list[str]:
    return list(dict.fromkeys(family_of(headline.name) for headline in headlines))


def _leading_pictures(
    view: View, met: list[Headline], never_met: list[Headline], measures: list[Headline]
) -> list[Picture]:
    """Gives the plots that stand directly below the headlines."""
    names = [outcome.name for outcome in met]
    if not names:
        # If nothing happens, a plot still shows how far the model's own outcomes are from it.
        names = [outcome.name for outcome in never_met if not view.model.outcomes[outcome.name].once_present][:2]
    return [
        *pictures.by_scenario(view, _families(met) + _families(measures)),
        *pictures.of_forecast(view),
        *pictures.with_thresholds(view, names[:MOST_HEADLINES]),
    ]


def _open_sections(
    view: View, findings: Findings, met: list[Headline], quantities: RankedQuantities, samples: SamplesByQuantity
) -> dict[str, list[Picture]]:
    """Gives the plots that are shown at once, by the title of their section."""
    sections = {}
    if view.replicates > 1:
        sections["How likely, and when"] = pictures.of_outcomes(view, _families(met))
    if view.replicates > 1 or "year" in view.result.variables:
        sections["Measures"] = pictures.of_measures(view)
    sections["The course of the runs"] = pictures.of_quantities(view, findings, quantities.main, samples)
    sections["Budgets"] = pictures.of_budgets(view)
    return _without_empty(sections)


def _folded_sections(
    view: View, findings: Findings, quantities: RankedQuantities, samples: SamplesByQuantity
) -> dict[str, list[Picture]]:
    """Gives the plots that a reader must unfold, by the title of their section."""
    sections = {
        "Other quantities": pictures.of_quantities(view, findings, quantities.others, samples),
        "Pools that only keep accounts": pictures.of_quantities(view, findings, quantities.accounts, samples),
        "Forcing": pictures.of_forcing(view),
    }
    return _without_empty(sections)


def _without_empty(sections: Mapping[str, Iterable[Picture]]) -> dict[str, list[Picture]]:
    listed = {title: list(section) for title, section in sections.items()}
    return {title: section for title, section in listed.items() if section}


def _image(picture: Picture) -> str:
    """Draws a picture, and gives it as an address that holds the PNG itself."""
    ax = new_axes()
    picture.draw(ax)
    figure = cast(Figure, ax.figure)
    figure.set_dpi(RESOLUTION)
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The caption has the name in any script.
        FigureCanvasAgg(figure).print_png(content)  # `savefig` would go through the figure twice.
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
