"""A result's findings in plain sentences."""

from collections.abc import Iterable, Iterator

from seston.reporting.words import Findings, digits_for, figure, interval, moment, percent, scenario_name, step_verdict
from seston.stochastic.methods import METHODS

MOST_SENTENCES = 24
_LARGE = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def introduction(findings: Findings) -> str:
    count, span = (
        findings["replicates"],
        " to ".join(moment(findings["first_time"] + time, findings) for time in (0, findings["duration"])),
    )
    each = " in each scenario" * ("scenarios" in findings)
    if count == 1:
        kind = "shows a possible course" if METHODS[findings["method"]].random else "is deterministic"
        return f"The model was run once{each}, from {span}. Such a run {kind}, and cannot say how likely anything is."
    return (
        f"The model was run {count:,} times{each}, from {span}, with different random numbers. The figures say what "
        "the model does. Their intervals allow for the limited number of runs, but not for errors in the model itself."
    )


def outcome_sentences(findings: Findings, names: Iterable[str]) -> Iterator[str]:
    scenarios, count = findings.get("scenarios", [findings]), findings["replicates"]
    pairs = [(name, scenario) for name in names for scenario in scenarios]
    for name, scenario in pairs if len(pairs) <= MOST_SENTENCES else pairs[:: len(scenarios)][:MOST_SENTENCES]:
        found = scenario["outcomes"][name]
        subject = f"{name} ({found['description']})" if scenario is scenarios[0] else name
        subject = f"With {scenario_name(scenario['parameters'])}, {subject}" if "parameters" in scenario else subject
        subject += " in at least one year" * (len(found.get("years", ())) > 1)
        when, share = moment(found["median_time"], findings), percent(found["probability"])
        if count == 1:
            yield f"{subject} " + (f"happens at {when}." if found["count"] else "does not happen.")
        elif not found["count"]:
            yield f"{subject} happens in no run, so its probability is below {percent(found['upper'])}.{_change(found)}"
        else:
            bounds = interval(found["lower"], found["upper"], percent)
            half = "" if found["median_time"] is None else f" Half of all runs meet it by {when}."
            half += f" In {found['count_at_start']:,} runs it was met at the start already." * bool(
                found["count_at_start"]
            )
            yield f"{subject} happens in {share} of the runs (95% interval {bounds}).{half}{_change(found)}"


def _change(found: Findings) -> str:
    if not (change := found.get("difference")):
        return ""
    if found["difference_lower"] <= 0 <= found["difference_upper"]:
        return " The change from the first scenario could be due to randomness alone."
    return f" That is {abs(100 * change):.3g} points {'more' if change > 0 else 'less'} than in the first scenario."


def amount(value: float | None, digits: int) -> str:
    rounded = float(f"{value or 0:.{digits}g}")
    if value is None or not 1000 <= abs(rounded) < 1e15:
        return figure(value, digits)
    scale, word = next((pair for pair in _LARGE if abs(rounded) >= pair[0]), (1, ""))
    return f"{rounded / scale:,.8g} {word}".rstrip()


def state_sentence(name: str, found: Findings, findings: Findings) -> str:
    units = f" {found['units']}".rstrip().replace(" count", "")
    values = [found["peak"], found["final_mean"], *map(found["final_quantiles"].get, ("0.05", "0.95"))]
    peak, final, low, high = (amount(value, digits_for(values)) for value in values)
    spread = f"; 9 runs in 10 end between {low} and {high}" if low != high else ""
    lead, when = "The mean of " * (findings["replicates"] > 1), moment(found["peak_time"], findings)
    caution = " Single runs may peak higher, each at its own time." * bool(lead)
    return f"{lead}{name} peaks at {peak}{units} ({when}), and ends at {final}{units}{spread}.{caution}"


def comparison_sentences(comparison: Findings) -> Iterator[str]:
    for scenario in comparison.get("scenarios", [comparison])[:MOST_SENTENCES]:
        lead = f"With {scenario_name(scenario['parameters'])}: " if "parameters" in scenario else ""
        for name, found in scenario["outcomes"].items():
            if found["missed"]:
                share = percent(found["probability"])
                yield f"{lead}The deterministic run has no {name}, but {share} of the random runs do."
        moved = [name for name, found in scenario["states"].items() if found["noise_effect"]["significant"]]
        yield lead + (
            f"Randomness changes the average course of {', '.join(moved)}."
            if moved
            else "Randomness changes no average by more than the error of that average."
        )
        if check := scenario["step_check"]:
            yield lead + step_verdict(check, comparison["step"], comparison["time_unit"])
