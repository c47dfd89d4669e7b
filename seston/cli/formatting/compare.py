"""The findings of `compare`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.cli.formatting.summary import heading
from seston.model.times import format_duration
from seston.reporting.words import (
    Findings,
    figure,
    interval,
    moment,
    percent,
    scenario_name,
    scenarios_of,
    step_verdict,
)

# The sources of spread that are not a noise.
_SOURCES = {"parameters": "parameters", "initial": "the initial state"}


def comparison_lines(findings: Findings) -> Iterator[str]:
    yield heading(findings)
    for scenario in scenarios_of(findings):
        if "scenarios" in findings:
            yield ""
            yield f"With {scenario_name(scenario['parameters'])}:"
        yield from _state_lines(scenario["states"], findings["baseline"])
        yield from _spread_table(scenario["states"])
        yield from _outcome_table(scenario["outcomes"], findings)
        yield ""
        yield _verdict(scenario["step_check"], findings)
    labels = {"ensemble": f"{findings['method']} ({findings['replicates']:,} replicates)"}
    times = ", ".join(f"{labels.get(run, run)} {seconds:.3g} s" for run, seconds in findings["seconds"].items())
    yield ""
    yield f"Time taken: {times}"


def _state_lines(states: Findings, baseline: str) -> Iterator[str]:
    header = ["State", "Final mean", "Final euler", "Final ode"]
    header += [f"Largest effect of noise (mean - {baseline})", "Largest error of step (euler - ode)"]
    rows = []
    for name, state in states.items():
        finals = [figure(value) for value in state["final"].values()]
        rows.append([name, *finals, _difference_text(state["noise_effect"]), _difference_text(state["step_error"])])
    yield from table(header, rows)
    yield "Each difference is the largest during the run, with its standard error and its share of the peak."
    yield "A star marks one that is too large to come from randomness alone."


def _difference_text(difference: Findings) -> str:
    if difference["largest"] is None:
        return "-"
    error = figure(difference["largest_error"], 2)
    text = f"{difference['largest']:+.3g} ± {error} ({difference['share_of_peak']:+.1%})"
    return f"{text} *" if difference["significant"] else text


def _spread_table(states: Findings) -> list[str]:
    """Gives the table of how much of each state's spread comes from each source of randomness."""
    first_state = next(iter(states.values()))
    sources = list(first_state["spread"])
    if not sources:
        return []
    header = ["Spread of"]
    header += ["From " + _SOURCES.get(source, f"{source} noise") for source in sources]
    rows = []
    for name, state in states.items():
        fractions = [state["spread"][source]["share"] for source in sources]
        cells = ["-" if fraction is None else f"{fraction:.1%}" for fraction in fractions]
        rows.append([name, *cells])
    return table(header, rows)


def _outcome_table(outcomes: Findings, findings: Findings) -> list[str]:
    header = ["Outcome", "Probability", "95% interval", "Under euler", "Under ode", "Missed without noise"]
    rows = [
        [
            name,
            percent(outcome["probability"]),
            interval(outcome["lower"], outcome["upper"], percent),
            moment(outcome["euler_time"], findings),
            moment(outcome["ode_time"], findings),
            "yes" if outcome["missed"] else "no",
        ]
        for name, outcome in outcomes.items()
    ]
    return table(header, rows)


def _verdict(check: Findings | None, findings: Findings) -> str:
    if check is None:
        return f"The step of {format_duration(findings['step'], findings['time_unit'])} could not be checked."
    return step_verdict(check, findings["step"], findings["time_unit"])
