"""The findings of `summary`, as lines of text."""

from collections.abc import Callable, Iterator
from functools import partial

from seston.cli.formatting.printing import table
from seston.model.times import format_duration
from seston.reporting.step_words import step_sentence
from seston.reporting.words import (
    Findings,
    counted,
    digits_for,
    figure,
    forecast_sentences,
    interval,
    interval_sentences,
    moment,
    percent,
    scenario_name,
    scenarios_of,
    year_name,
)

# By the key of the findings: the title of a table's first column, and what names the row of all years together.
_TITLES = {"outcomes": "Outcome", "measures": "Measure", "states": "State"}
_ALL_YEARS = {"outcomes": "in any year", "measures": "in all years"}


def heading(findings: Findings) -> str:
    """Gives the line that says what was run."""
    span = format_duration(findings["duration"], findings["time_unit"])
    if findings["start"] or findings["first_time"]:
        span += f" from {moment(findings['first_time'], findings)}"
    replicates = counted(findings["replicates"], "replicate")
    return f"{findings['model']}: {replicates} of {span}, method {findings['method']}, seed {findings['seed']}"


def summary_lines(findings: Findings) -> Iterator[str]:
    yield heading(findings)
    if step_error := step_sentence(findings):
        yield step_error
    yield from forecast_sentences(findings)
    if findings["replicates"] > 1:
        yield from interval_sentences(findings)
        yield from _ensemble_tables(findings)
    else:
        yield from _single_run_tables(findings)


def _ensemble_tables(findings: Findings) -> Iterator[str]:
    outcome_columns = ["Probability", "95% interval", "Median time"]
    if "scenarios" in findings:
        outcome_columns.append("Change from the first (95%)")
    measure_columns = ["Units", "Mean", "95% interval", "Median", "5-95% of the runs"]
    state_columns = ["Units", "Peak of mean", "At", "Final mean", "Final sd", "Final 5-95%"]
    yield from _table(findings, "outcomes", outcome_columns, _outcome_cells)
    yield from _table(findings, "measures", measure_columns, _measure_cells)
    yield from _table(findings, "states", state_columns, _state_cells)


def _single_run_tables(findings: Findings) -> Iterator[str]:
    yield from _table(findings, "outcomes", ["Met", "At"], _outcome_cells)
    yield from _table(findings, "measures", ["Units", "Value"], _measure_cells)
    yield from _table(findings, "states", ["Units", "Peak", "At", "Final"], _state_cells)


def _table(
    findings: Findings, kind: str, columns: list[str], cells: Callable[[Findings, Findings], list[str]]
) -> list[str]:
    """Gives the table of the outcomes, the measures or the states, with rows for each scenario and each year."""
    scenarios = scenarios_of(findings)
    is_varied = "scenarios" in findings
    rows = []
    for name in scenarios[0].get(kind, ()):
        for scenario in scenarios:
            scenario_cell = [scenario_name(scenario["parameters"])] if is_varied else []
            for label, statistics in _by_year(name, kind, scenario[kind][name], findings):
                rows.append([label, *scenario_cell, *cells(statistics, findings)])
    scenario_column = ["Scenario"] if is_varied else []
    return table([_TITLES[kind], *scenario_column, *columns], rows)


def _by_year(name: str, kind: str, whole: Findings, findings: Findings) -> Iterator[tuple[str, Findings]]:
    """Gives the label and the statistics of each year, if there are years, and then those of the whole run."""
    if "years" not in whole:
        yield name, whole
        return
    for year, statistics in whole["years"].items():
        # The change from the first scenario is known only for all years together.
        yield f"{name} in {year_name(year, findings)}", {**whole, **statistics, "difference": None}
    if len(whole["years"]) != 1:
        yield f"{name} {_ALL_YEARS[kind]}", whole


def _outcome_cells(outcome: Findings, findings: Findings) -> list[str]:
    when = moment(outcome["median_time"], findings)
    if findings["replicates"] == 1:
        return ["yes" if outcome["count"] else "no", when]
    cells = [percent(outcome["probability"]), interval(outcome["lower"], outcome["upper"], percent), when]
    if "scenarios" in findings:
        cells.append(_change_text(outcome))
    return cells


def _change_text(outcome: Findings) -> str:
    """Says how the probability differs from that in the first scenario."""
    if outcome.get("difference") is None:
        return ""
    signed = partial(percent, sign="+")
    bounds = interval(outcome["difference_lower"], outcome["difference_upper"], signed)
    return f"{signed(outcome['difference'])} ({bounds})"


def _measure_cells(measure: Findings, findings: Findings) -> list[str]:
    low, median, high = (measure["quantiles"].get(level) for level in ("0.05", "0.5", "0.95"))
    show = partial(figure, digits=digits_for([low, high], 4))
    cells = [measure["units"], show(measure["mean"])]
    if findings["replicates"] > 1:
        cells += [interval(measure["lower"], measure["upper"], show), show(median), interval(low, high, show)]
    return cells


def _state_cells(state: Findings, findings: Findings) -> list[str]:
    low, high = (state["final_quantiles"].get(level) for level in ("0.05", "0.95"))
    show = partial(figure, digits=digits_for([state["peak"], state["final_mean"], low, high], 4))
    peak_time = "-" if state["peak"] is None else moment(state["peak_time"], findings)
    cells = [state["units"], show(state["peak"]), peak_time, show(state["final_mean"])]
    if findings["replicates"] > 1:
        cells += [figure(state["final_sd"], 3), interval(low, high, show)]
    return cells
