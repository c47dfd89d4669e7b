"""The findings of `limit`, as lines of text."""

from collections.abc import Iterator
from functools import partial

from seston.cli.formatting.printing import table
from seston.reporting.words import Findings, digits_for, figure, interval, percent


def limit_lines(findings: Findings) -> Iterator[str]:
    name, units = findings["parameter"], f" {findings['units']}" * (findings["units"] not in ("", "1"))
    subject = f"the probability of {findings['outcome']}{' in each year' * findings['per_year']}"
    yield "{model}: up to {replicates:,} replicates, method {method}, seed {seed}".format(**findings)
    yield ""
    for found in findings["crossings"]:
        show = partial(figure, digits=min(digits_for([found["lower"], found["upper"]]), 6))
        yield (
            f"To keep {subject} under {100 * findings['risk']:g}%, {name} must be {found['safe_side']} "
            f"{show(found['value'])}{units} (95% interval {interval(found['lower'], found['upper'], show)})."
        )
    if not findings["crossings"]:
        yield f"No value of {name} in the range was found at which {subject} crosses {100 * findings['risk']:g}%."
    yield f"In the model, {name} is {figure(findings['present'])}{units}."
    curve = findings["curve"]
    even = (curve[0]["value"] + (curve[-1]["value"] - curve[0]["value"]) * n / 8 for n in range(9))
    shown = {(point := min(curve, key=lambda each: abs(each["value"] - value)))["value"]: point for value in even}
    rows = (
        [figure(p["value"]), percent(p["probability"]), interval(p["lower"], p["upper"], percent)]
        for p in shown.values()
    )
    yield from table([name, "Probability", "95% interval"], rows)
