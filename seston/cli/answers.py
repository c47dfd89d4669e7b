"""The findings of `sensitivity`, `fit`, `discover` and `rare`, as lines of text."""

from collections.abc import Iterator

from seston.cli.printing import table
from seston.cli.tables import Findings
from seston.report.words import figure, interval

MOST_EFFECTS, MOST_JOINT_TESTS = 31, 15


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


def fit_lines(findings: Findings) -> Iterator[str]:
    def doubts(name: str) -> str:
        notes = ["on a bound"] * (name in findings["on_bound"]) + ["unconstrained"] * (
            name in findings["unconstrained"]
        )
        partners = [other for group in findings["inseparable"] if name in group for other in group if other != name]
        return "; ".join(notes + [f"not separable from {', '.join(partners)}"] * bool(partners))

    yield f"{findings['model']}: fitted to {findings['observations']:,} observations under {findings['method']}"
    rows = (
        [n, figure(value, 5), interval(*findings["intervals"][n]), doubts(n)]
        for n, value in findings["parameters"].items()
    )
    yield from table(["Parameter", "Value", "95% interval", "Doubts"], rows)
    rows = ([name, str(len(s["times"])), f"{figure(s['rmse'])} {s['units']}"] for name, s in findings["series"].items())
    yield from table(["Series", "Observations", "RMS error"], rows)
    yield from ("", f"Saved in {findings['output']}")


def discover_lines(findings: Findings) -> Iterator[str]:
    def row(test: Findings, terms: list[str]) -> list[str]:
        numbers = [f"{test[key]:.3g}" for key in ("F", "critical", "power")]
        deleted = ", ".join(str(terms.index(term) + 1) for term in test["deleted"])
        name = test["deleted"][0] if len(test["deleted"]) == 1 else ""
        return [deleted, *numbers, "accept" if test["accepted"] else "reject", name]

    for state, tests in findings["tests"].items():
        terms = [test["deleted"][0] for test in tests if len(test["deleted"]) == 1]
        shown = tests[: len(terms) + MOST_JOINT_TESTS]
        header = ["Deleted", "F", "Critical", "Power", "Decision", f"Term in the slope of {state}"]
        yield from table(header, (row(test, terms) for test in shown))
        yield from [f"--json gives {len(tests) - len(shown)} more."] * (len(tests) > len(shown))
    yield from (
        "",
        "Of {tried:,} candidates, {diverged:,} diverge and {strayed:,} stray.".format(**findings["candidates"]),
    )
    yield from ("The best is:", "")
    for state, kept in findings["equations"].items():
        parts = [
            f"{'-' if value < 0 else '+'} {abs(value):.4g}" + f" * {term}" * (term != "1")
            for term, value in kept.items()
        ]
        yield f"d({state})/dt = {' '.join(parts).removeprefix('+ ') or 0}"
    rows = ([name, figure(found["rmse"]), figure(found["rmse_of_mean"])] for name, found in findings["series"].items())
    yield from table(["State", "RMS error", "That of its mean"], rows)
    yield from ("", f"Saved in {findings['output']}")


def rare_lines(findings: Findings) -> Iterator[str]:
    yield "{model}: {runs} runs of splitting, method {method}, seed {seed}".format(**findings)
    if findings["probability"] is None:
        yield f"No probability was found for {findings['outcome']}."
    else:
        yield "The probability of {outcome} is {probability:.3g} (95% interval {lower:.3g} to {upper:.3g}).".format(
            **findings
        )
