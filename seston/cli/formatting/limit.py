"""The findings of `limit`, as lines of text."""

from collections.abc import Iterator
from functools import partial

from seston.cli.formatting.printing import table
from seston.reporting.step_words import step_sentence
from seston.reporting.words import Findings, digits_for, figure, interval, interval_sentences, percent

CURVE_ROWS = 9


def limit_lines(findings: Findings) -> Iterator[str]:
    name = findings["parameter"]
    units = "" if findings["units"] in ("", "1") else f" {findings['units']}"
    risk = f"{100 * findings['risk']:g}%"
    subject = f"the probability of {findings['outcome']}"
    if findings["per_year"]:
        subject += " in each year"
    yield "{model}: up to {replicates:,} replicates, method {method}, seed {seed}".format(**findings)
    yield ""
    for crossing in findings["crossings"]:
        digits = min(digits_for([crossing["lower"], crossing["upper"]]), 6)
        show = partial(figure, digits=digits)
        yield (
            f"To keep {subject} under {risk}, {name} must be {crossing['safe_side']} "
            f"{show(crossing['value'])}{units} (95% interval {interval(crossing['lower'], crossing['upper'], show)})."
        )
    if not findings["crossings"]:
        yield f"No value of {name} in the range was found at which {subject} crosses {risk}."
    yield f"In the model, {name} is {figure(findings['present'])}{units}."
    yield from interval_sentences(findings)
    if step := step_sentence(findings):
        yield step
    rows = [
        [figure(point["value"]), percent(point["probability"]), interval(point["lower"], point["upper"], percent)]
        for point in _evenly_spread(findings["curve"])
    ]
    yield from table([name, "Probability", "95% interval"], rows)


def _evenly_spread(curve: list[Findings]) -> list[Findings]:
    """Gives the points of the curve that lie nearest to evenly spaced values, each of them once."""
    first = curve[0]["value"]
    width = curve[-1]["value"] - first
    chosen = {}
    for row in range(CURVE_ROWS):
        wanted = first + width * row / (CURVE_ROWS - 1)
        distances = [abs(point["value"] - wanted) for point in curve]
        nearest = curve[distances.index(min(distances))]
        chosen[nearest["value"]] = nearest
    return list(chosen.values())
