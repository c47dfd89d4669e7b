"""`seston.report`: one page that needs no network."""

import base64
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from seston.ensembles.statistics.summary import summarise
from seston.errors import InputError, collect_warnings
from seston.io.paths import DataFiles, FilePath
from seston.io.results.destination import refuse_early, write_file
from seston.io.results.reading import ResultSource
from seston.io.tables.observations import Observed, read_observations
from seston.io.tables.reader import files_of
from seston.model.times import format_duration
from seston.reporting import headlines, pictures, sentences, trajectories, words
from seston.reporting.canvas import new_axes
from seston.reporting.pictures import Picture
from seston.reporting.view import View, viewing

# In each section, so that a large model still makes a page that opens.
MOST_PICTURES, MOST_HEADLINES = 30, 8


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
        Samples, as a file or as data of pandas or xarray. Columns are matched to the model's quantities by name.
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
    with viewing(result) as view, collect_warnings() as notes:
        observed = read_observations(view.model, data, data_units, data_where, time_column, date_order)
        files = [path for each in observed.values() for path in files_of(each.source)]
        if files and not (observed := {name: each for name, each in observed.items() if name in view.model.saved}):
            raise InputError(
                "--data: none of the observed quantities is saved in the result. Give its let save = true."
            )
        if output is not None:
            refuse_early(output, overwrite, result, *files)
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
        page = template.render(_content(view, trajectories.within_run(view, observed), notes))
    if output is not None:
        write_file(output, page.encode(), overwrite)
    return page


def _content(view: View, observed: Mapping[str, Observed], notes: list[str]) -> dict[str, Any]:
    findings, attributes = summarise(view.result), view.result.attributes
    comparison = view.result.record("comparison") if "comparison" in attributes else None
    outcomes, measures = headlines.outcome_headlines(view, findings), headlines.measure_headlines(view, findings)
    met, never = ([each for each in outcomes if each.happens == wanted] for wanted in (True, False))
    families, measured = (list(dict.fromkeys(each.name.partition("[")[0] for each in some)) for some in (met, measures))
    # If nothing happens, a plot still shows how far the model's own outcomes are from it.
    drawn = [each.name for each in met] or [
        each.name for each in never if not view.model.outcomes[each.name].once_present
    ][:2]
    main, others, accounts = pictures.quantities_by_rank(view, observed)
    several = findings["replicates"] > 1
    sections = {
        "How likely, and when": pictures.of_outcomes(view, families * several),
        "Measures": pictures.of_measures(view) if several or "year" in view.result.variables else (),
        "The course of the runs": pictures.of_quantities(view, findings, main, observed),
        "Budgets": pictures.of_budgets(view),
    }
    folded = {
        "Other quantities": pictures.of_quantities(view, findings, others, observed),
        "Pools that only keep accounts": pictures.of_quantities(view, findings, accounts, observed),
        "Forcing": pictures.of_forcing(view),
    }
    leading = (
        pictures.by_scenario(view, families + measured),
        pictures.of_forecast(view),
        pictures.with_thresholds(view, drawn[:MOST_HEADLINES]),
    )
    return {
        "findings": findings,
        "attributes": attributes,
        "record": view.result.record,
        "headlines": met[:MOST_HEADLINES] + measures[:MOST_HEADLINES],
        "never": never,
        "nothing_happens": bool(never and not met),
        "water_body": headlines.water_body(view),
        "sameness": headlines.sameness(view, findings),
        "leading": [picture for some in leading for picture in some],
        "introduction": sentences.introduction(findings),
        "step_error": words.step_sentence(findings),
        "sentences": [
            *words.forecast_sentences(findings),
            *sentences.outcome_sentences(findings, [each.name for each in met]),
            *(sentences.comparison_sentences(comparison) if comparison else ()),
        ],
        "warnings": list(
            dict.fromkeys([*findings["warnings"], *(comparison["warnings"] if comparison else ()), *notes])
        ),
        "scenarios": findings.get("scenarios", [])[:200],
        "sections": {title: found for title, some in sections.items() if (found := list(some))},
        "folded": {title: found for title, some in folded.items() if (found := list(some))},
        "most": MOST_PICTURES,
        "image": _image,
        "words": words,
        "step": format_duration(findings["step"], findings["time_unit"]),
    }


def _image(picture: Picture) -> str:
    picture.draw(ax := new_axes())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The caption has the name in any script.
        ax.figure.savefig(content := io.BytesIO(), format="png", dpi=150)  # type: ignore[union-attr]
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
