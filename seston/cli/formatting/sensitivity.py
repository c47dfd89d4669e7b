"""The findings of `sensitivity`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.reporting.words import Findings, figure, interval

MOST_EFFECTS = 31
_SIGNS = {-1: "-", 0: "0", 1: "+"}


def sensitivity_lines(findings: Findings) -> Iterator[str]:
    heading = "{model}: {response} under {method}, at {points:,} points".format(**findings)
    if findings["replicates"] > 1:
        heading += f" of {findings['replicates']:,} replicates, seed {findings['seed']}"
    yield heading
    if "indices" in findings:
        yield from _sobol_table(findings["indices"])
    else:
        yield from _effect_lines(findings)


def _sobol_table(indices: list[Findings]) -> list[str]:
    show = "{:.3f}".format
    rows = []
    for factor in indices:
        row = [factor["term"]]
        for order in ("first_order", "total_order"):
            row.append(show(factor[order]))
            row.append(interval(factor[f"{order}_lower"], factor[f"{order}_upper"], show))
        rows.append(row)
    header = ["Factor", "First order", "95% interval", "Total order", "95% interval"]
    return [*table(header, rows), "The intervals are cautious: they treat the evenly spread sample as a random one."]


def _effect_lines(findings: Findings) -> Iterator[str]:
    rows = [_effect_row(effect) for effect in findings["effects"][:MOST_EFFECTS]]
    yield from table(["Term", "Sign", "% explained", "F", "p"], rows)
    yield ""
    yield f"At the centre it is {figure(findings['centre'])}. Curvature explains {findings['percent_curvature']:.1f}%."
    yield f"Overall F is {figure(findings['overall_F'])} (p = {figure(findings['overall_p'], 2)})."


def _effect_row(effect: Findings) -> list[str]:
    test = [figure(effect["F"]), figure(effect["p"], 2)] if effect["entered"] else ["", "not entered"]
    return [effect["term"], _SIGNS[effect["sign"]], f"{effect['percent_explained']:.1f}", *test]
