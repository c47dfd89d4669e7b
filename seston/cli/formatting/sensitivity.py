"""The findings of `sensitivity`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.reporting.words import Findings, figure, interval

MOST_EFFECTS = 31


def sensitivity_lines(findings: Findings) -> Iterator[str]:
    each = f" of {findings['replicates']:,} replicates, seed {findings['seed']}" * (findings["replicates"] > 1)
    yield "{model}: {response} under {method}, at {points:,} points".format(**findings) + each
    if "indices" in findings:
        rows, show = [], "{:.3f}".format
        for found in findings["indices"]:
            cells = [found["term"]]
            for order in ("first_order", "total_order"):
                cells += [show(found[order]), interval(found[f"{order}_lower"], found[f"{order}_upper"], show)]
            rows.append(cells)
        yield from table(["Factor", "First order", "95% interval", "Total order", "95% interval"], rows)
        return

    def row(found: Findings) -> list[str]:
        test = [figure(found["F"]), figure(found["p"], 2)] if found["entered"] else ["", "not entered"]
        return [found["term"], "0+-"[found["sign"]], f"{found['percent_explained']:.1f}", *test]

    yield from table(["Term", "Sign", "% explained", "F", "p"], map(row, findings["effects"][:MOST_EFFECTS]))
    yield from (
        "",
        f"At the centre it is {figure(findings['centre'])}. Curvature explains {findings['percent_curvature']:.1f}%.",
    )
    yield f"Overall F is {figure(findings['overall_F'])} (p = {figure(findings['overall_p'], 2)})."
