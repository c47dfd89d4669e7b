"""Numbers and times as people write them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

from seston.model.times import format_duration, format_time

# What a command gives. Each command has a type of its own for it, which the code that words it need not import.
Findings = Mapping[str, Any]


def figure(value: float | None, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def digits_for(values: Iterable[float | None], least: int = 3) -> int:
    """Enough to tell apart values that lie close together, as a lake's levels do."""
    known = [value for value in values if value is not None]
    if not known or (width := max(known) - min(known)) <= 1e-6 * (size := max(map(abs, known))):
        return least
    return max(least, 2 + math.floor(math.log10(size)) - math.floor(math.log10(width)))


def percent(share: float, sign: str = "") -> str:
    """It shows 0 or 100 only for exactly that."""
    decimals = next((n for n in range(1, 9) if 10**-n <= 100 * min(abs(share), 1 - abs(share))), 1)
    return f"{100 * share:{sign}.{decimals}f}%"


def interval(low: float | None, high: float | None, show: Callable[[Any], str] = figure) -> str:
    return "-" if low is None and high is None else f"{show(low)} to {show(high)}"


def moment(elapsed: float | None, findings: Findings) -> str:
    if elapsed is None:
        return "not reached"
    if not findings["start"]:
        return f"{findings['time_unit']} {elapsed:.5g}"
    text = format_time(elapsed, findings["time_unit"], datetime.fromisoformat(findings["start"]))
    return text[:16]


def scenario_name(parameters: dict[str, float]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in parameters.items())


def step_verdict(check: Findings, step: float, time_unit: str) -> str:
    """A comparison that the first release stored has no `verdict`, and did not know its own power."""
    length = format_duration(step, time_unit)
    if check["moves"]:
        off = check.get("deterministic", [])
        halving = [name for name in check["moved"] if name not in off or check["states"][name]["significant"]]
        reasons = [
            f"Even in a deterministic run, a step of {length} puts {', '.join(off)} off by more than 1% of the peak."
        ] * bool(off)
        reasons += [f"Halving the step of {length} moves {', '.join(halving)} beyond the error."] * bool(halving)
        return f"{' '.join(reasons)} Try --step {check['suggested_step']!r}"
    if check.get("verdict") == "short enough":
        return f"The step of {length} is short enough: halving it moves no answer by more than 5% of its peak."
    if "verdict" not in check:
        return f"Halving the step of {length} moves no answer beyond its error."
    return (
        f"This comparison cannot tell whether the step of {length} is short enough. Randomness could hide a change "
        f"of "
        f"5% in {', '.join(check['unresolved'])}. Try --replicates {check['suggested_replicates']}"
    )


def step_sentence(findings: Findings) -> str:
    """Empty if nothing is known of the step's error."""
    step = f"step of {format_duration(findings['step'], findings['time_unit'])} (order {findings['order']})"
    error, tolerance = findings["step_error"], findings["tolerance"]
    chosen = f"For a tolerance of {100 * (tolerance or 0):g}%, a {step} was chosen. " * bool(tolerance)
    subject, advice = ("The step", "") if tolerance else (f"The {step}", " Try --tolerance 1%")
    if not error:
        return chosen.strip()
    if error["share"] is None:
        return f"{chosen}{subject} is so long that its error cannot be estimated.{advice}"
    if error["share"] < 1e-4:
        return f"{chosen}{subject} has an estimated error below 0.01% of every peak."
    size = f"{100 * error['share']:.2g}%" if error["share"] < 0.995 else "100% or more"
    return f"{chosen}{subject} has an estimated error of {size} of the peak, in {error['quantity']}." + advice * (
        error["share"] > 0.01
    )


def forecast_sentences(findings: Findings) -> Iterator[str]:
    """None for a result that is no forecast."""
    if not (found := findings.get("forecast")):
        return
    count, likelihood = found["samples"], findings["log_likelihood"]
    yield (
        f"The replicates were filtered through {count:,} sample{'s' * (count != 1)}."
        if count
        else "There was no new sample."
    ) + f" The forecast and its outcomes count from the last one, at {moment(found['last_sample'], findings)}."
    if count:
        left = f", and the hardest left an effective {findings['least_ess']:,.0f} replicates" * (
            found["update"] == "particle"
        )
        size = "minus infinity" if likelihood is None else f"{likelihood:.2f}"
        yield f"The log-likelihood of the samples is {size}{left}."
    for name, members in found["weather"].items():
        listed = f" ({members[0]} to {members[-1]})" * (len(members) > 1)
        yield f"For the days ahead, {name} has {len(members)} member{'s' * (len(members) > 1)}{listed}."
    for name, moved in list(found["adjustments"].items())[:12]:
        yield (
            f"The Kalman updates added {figure(moved['added'], 3)} and removed {figure(moved['removed'], 3)} "
            f"{moved['units']} of {name}, outside any budget."
        ).replace("  ", " ")


def year_name(year: object, findings: Findings) -> str:
    return str(year) if findings["start"] else f"year {year}"
