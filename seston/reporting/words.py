"""Numbers and times as people write them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

from seston.io.results.group_kinds import GROUPS_ARE
from seston.messages import option, worded
from seston.model.times import format_duration, format_time

# What a command gives. Each command has a type of its own for it, which the code that words it need not import.
Findings = Mapping[str, Any]

MOST_ADJUSTMENTS = 12


def scenarios_of(findings: Findings) -> list[Findings]:
    """Gives the findings of each scenario. If no parameter was varied, the findings are their own one scenario."""
    return findings.get("scenarios", [findings])


def counted(count: int, noun: str) -> str:
    """Writes a count with its noun, as in "1 sample" and "2,000 samples"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def figure(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def digits_for(values: Iterable[float | None], least: int = 3) -> int:
    """Gives enough significant digits to tell apart values that lie close together, as a lake's levels do."""
    known = [value for value in values if value is not None]
    if not known:
        return least
    width = max(known) - min(known)
    size = max(map(abs, known))
    if width <= 1e-6 * size:
        return least
    return max(least, 2 + math.floor(math.log10(size)) - math.floor(math.log10(width)))


def percent(probability: float, sign: str = "") -> str:
    """Writes a probability as a percentage. It has enough decimals to show 0 or 100 only for exactly that."""
    to_nearest_end = 100 * min(abs(probability), 1 - abs(probability))
    enough = [decimals for decimals in range(1, 9) if 10**-decimals <= to_nearest_end]
    return f"{100 * probability:{sign}.{min(enough, default=1)}f}%"


def interval(low: float | None, high: float | None, show: Callable[[Any], str] = figure) -> str:
    return "-" if low is None and high is None else f"{show(low)} to {show(high)}"


def moment(elapsed: float | None, findings: Findings) -> str:
    """Writes a time of the run: as a date to the minute if the run has dates, and otherwise as in "day 12"."""
    if elapsed is None:
        return "not reached"
    if not findings["start"]:
        return f"{findings['time_unit']} {elapsed:.5g}"
    text = format_time(elapsed, findings["time_unit"], datetime.fromisoformat(findings["start"]))
    return text[: len("2025-01-01 12:00")]


def year_name(year: object, findings: Findings) -> str:
    return str(year) if findings["start"] else f"year {year}"


def scenario_name(parameters: dict[str, float]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in parameters.items())


def step_verdict(check: Findings, step: float, time_unit: str) -> str:
    """Says what a comparison found when it halved the step."""
    length = format_duration(step, time_unit)
    if check["moves"]:
        return _too_long_verdict(check, length)
    if check["verdict"] is None:
        return f"Halving the step of {length} moves no answer beyond its error."
    if check["verdict"] == "short enough":
        return f"The step of {length} is short enough: halving it moves no answer by more than 5% of its peak."
    return worded(
        f"This comparison cannot tell whether the step of {length} is short enough. Randomness could hide a change "
        f"of 5% in {', '.join(check['unresolved'])}. Try {option('replicates', check['suggested_replicates'])}"
    )


def _too_long_verdict(check: Findings, length: str) -> str:
    """Says why the step is too long, and which one to try."""
    inaccurate = check["deterministic"]
    spread = {name: error for name, error in check.get("spread", {}).items() if error and error > 0.01}
    moved = [
        name for name in check["moved"] if name not in (*inaccurate, *spread) or check["states"][name]["significant"]
    ]
    reasons = []
    if inaccurate:
        reasons.append(
            f"Even in a deterministic run, a step of {length} puts {', '.join(inaccurate)} off by more than 1% of the "
            "peak."
        )
    if spread:
        worst = max(spread, key=lambda name: spread[name])
        reasons.append(f"A step of {length} puts the standard deviation of {worst} off by about {spread[worst]:.0%}.")
    if moved:
        reasons.append(f"Halving the step of {length} moves {', '.join(moved)} beyond the error.")
    return worded(f"{' '.join(reasons)} Try {option('step', check['suggested_step'])}")


def interval_sentences(findings: Findings) -> Iterator[str]:
    """Says what the intervals allow for beyond the number of replicates, and which of them may be too narrow."""
    shared = [f"{count:,} {GROUPS_ARE[kind]}" for kind, count in findings.get("groups", {}).items()]
    if shared:
        yield f"The replicates are not independent. The intervals allow for their sharing {' and '.join(shared)}."
    if not findings.get("forecast", {}).get("grouped", True):
        yield "An earlier Seston made this forecast, and its intervals are too narrow. Make it again for true ones."
    measures = [each for scenario in scenarios_of(findings) for each in scenario.get("measures", {}).items()]
    skewed = [
        name for name, whole in measures if any(each["skewed"] for each in (whole, *whole.get("years", {}).values()))
    ]
    if skewed:
        names = ", ".join(dict.fromkeys(skewed))
        yield f"A few replicates decide the mean of {names}, so its interval may be too narrow."


def forecast_sentences(findings: Findings) -> Iterator[str]:
    """Says what a forecast made of its samples and its weather. Any other result gets no sentences."""
    forecast = findings.get("forecast")
    if not forecast:
        return
    last_sample = moment(forecast["last_sample"], findings)
    since = f"The forecast and its outcomes count from the last one, at {last_sample}."
    if forecast["samples"]:
        yield f"The replicates were filtered through {counted(forecast['samples'], 'sample')}. {since}"
        yield _likelihood_sentence(findings)
        if forecast["posterior_rows"]:
            yield (
                f"The samples did not weigh the {forecast['posterior_rows']:,} rows of the posterior. So that "
                "log-likelihood scores this forecast, and is not the model's, which seston.log_likelihood gives."
            )
    else:
        yield f"There was no new sample. {since}"
    for name, members in forecast["weather"].items():
        listed = (
            f" ({members[0]} to {members[-1]})" if len(members) > 1 else ", so the intervals hold only for that weather"
        )
        yield f"For the days ahead, {name} has {counted(len(members), 'member')}{listed}."
    for name, adjustment in list(forecast["adjustments"].items())[:MOST_ADJUSTMENTS]:
        added = figure(adjustment["added"], 3)
        removed = f"{figure(adjustment['removed'], 3)} {adjustment['units']}".rstrip()
        yield f"The Kalman updates added {added} and removed {removed} of {name}, outside any budget."


def _likelihood_sentence(findings: Findings) -> str:
    log_likelihood = findings["log_likelihood"]
    size = "minus infinity" if log_likelihood is None else f"{log_likelihood:.2f}"
    sentence = f"The log-likelihood of the samples is {size}"
    if findings["forecast"]["update"] == "particle":
        sentence += f", and no sample left fewer than an effective {findings['least_ess']:,.0f} replicates"
    return f"{sentence}."
