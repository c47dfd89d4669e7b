"""A result's findings in plain sentences."""

from collections.abc import Iterator, Sequence

from seston.reporting.words import (
    Findings,
    counted,
    digits_for,
    figure,
    interval,
    moment,
    percent,
    scenario_name,
    scenarios_of,
    step_verdict,
)
from seston.stochastic.methods import METHODS

MOST_SENTENCES = 24
_LARGE_NUMBERS = {"trillion": 1e12, "billion": 1e9, "million": 1e6}


def introduction(findings: Findings) -> str:
    """Says what was run, and what the figures can tell."""
    count = findings["replicates"]
    first = moment(findings["first_time"], findings)
    last = moment(findings["first_time"] + findings["duration"], findings)
    scope = " in each scenario" if "scenarios" in findings else ""
    if count == 1:
        kind = "shows a possible course" if METHODS[findings["method"]].random else "is deterministic"
        return (
            f"The model was run once{scope}, from {first} to {last}. "
            f"Such a run {kind}, and cannot say how likely anything is."
        )
    return (
        f"The model was run {count:,} times{scope}, from {first} to {last}, with different random numbers. "
        "The figures say what the model does. "
        "Their intervals allow for the limited number of runs and for what they share, "
        "but not for errors in the model itself."
    )


def outcome_sentences(findings: Findings, names: Sequence[str]) -> Iterator[str]:
    """Says how likely these outcomes are in each scenario, or only in the first if that would take too long."""
    scenarios = scenarios_of(findings)
    if len(names) * len(scenarios) > MOST_SENTENCES:
        scenarios = scenarios[:1]
    for name in names[:MOST_SENTENCES]:
        for scenario in scenarios:
            outcome = scenario["outcomes"][name]
            subject = f"{name} ({outcome['description']})" if scenario is scenarios[0] else name
            if "parameters" in scenario:
                subject = f"With {scenario_name(scenario['parameters'])}, {subject}"
            if len(outcome.get("years", ())) > 1:
                subject += " in at least one year"
            yield " ".join(_sentences_on_outcome(subject, outcome, findings))


def _sentences_on_outcome(subject: str, outcome: Findings, findings: Findings) -> Iterator[str]:
    when = moment(outcome["median_time"], findings)
    if findings["replicates"] == 1:
        yield f"{subject} happens at {when}." if outcome["count"] else f"{subject} does not happen."
        return
    if outcome["count"]:
        bounds = interval(outcome["lower"], outcome["upper"], percent)
        yield f"{subject} happens in {percent(outcome['probability'])} of the runs (95% interval {bounds})."
        if outcome["median_time"] is not None:
            yield f"Half of all runs meet it by {when}."
        if outcome["count_at_start"]:
            yield f"In {counted(outcome['count_at_start'], 'run')} it was met at the start already."
    else:
        yield f"{subject} happens in no run, so its probability is below {percent(outcome['upper'])}."
    if outcome.get("difference"):
        yield _change_sentence(outcome)


def _change_sentence(outcome: Findings) -> str:
    if outcome["difference_lower"] <= 0 <= outcome["difference_upper"]:
        return "The change from the first scenario could be due to randomness alone."
    change = outcome["difference"]
    direction = "more" if change > 0 else "less"
    return f"That is {abs(100 * change):.3g} points {direction} than in the first scenario."


def amount(value: float | None, digits: int) -> str:
    """Writes a number with these significant digits, and a large one as in "12,000" or "1.2 million"."""
    rounded = float(f"{value or 0:.{digits}g}")
    if not 1000 <= abs(rounded) < 1e15:
        return figure(value, digits)
    for word, scale in _LARGE_NUMBERS.items():
        if abs(rounded) >= scale:
            return f"{rounded / scale:,.8g} {word}"
    return f"{rounded:,.8g}"


def state_sentence(name: str, state: Findings, findings: Findings) -> str:
    """Says how high a quantity peaks, and where it ends."""
    units = f" {state['units']}".rstrip().replace(" count", "")
    quantiles = state["final_quantiles"]
    values = [state["peak"], state["final_mean"], quantiles.get("0.05"), quantiles.get("0.95")]
    digits = digits_for(values)
    peak, final, low, high = (amount(value, digits) for value in values)
    if state["peak"] is None and quantiles.get("0.5") is not None:
        return f"{name} has tails too heavy for a mean; 9 runs in 10 end between {low} and {high}{units}."
    course = f"{name} peaks at {peak}{units} ({moment(state['peak_time'], findings)}), and ends at {final}{units}"
    if low != high:
        course += f"; 9 runs in 10 end between {low} and {high}"
    if findings["replicates"] == 1:
        return f"{course}."
    return f"The mean of {course}. Single runs may peak higher, each at its own time."


def comparison_sentences(comparison: Findings) -> Iterator[str]:
    """Says what the deterministic run misses, and whether the step is short enough."""
    for scenario in scenarios_of(comparison)[:MOST_SENTENCES]:
        prefix = f"With {scenario_name(scenario['parameters'])}: " if "parameters" in scenario else ""
        for name, outcome in scenario["outcomes"].items():
            if outcome["missed"]:
                probability = percent(outcome["probability"])
                yield f"{prefix}The deterministic run has no {name}, but {probability} of the random runs do."
        moved = [name for name, state in scenario["states"].items() if state["noise_effect"]["significant"]]
        if moved:
            yield f"{prefix}Randomness changes the average course of {', '.join(moved)}."
        else:
            yield f"{prefix}Randomness changes no average by more than the error of that average."
        if scenario["step_check"]:
            yield prefix + step_verdict(scenario["step_check"], comparison["step"], comparison["time_unit"])
