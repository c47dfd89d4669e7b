"""The findings of `discover`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.reporting.words import Findings, figure

MOST_JOINT_TESTS = 15


def discover_lines(findings: Findings) -> Iterator[str]:
    for state, tests in findings["tests"].items():
        yield from _test_lines(state, tests)
    yield ""
    yield "Of {tried:,} candidates, {diverged:,} diverge and {strayed:,} stray.".format(**findings["candidates"])
    yield "The best is:"
    yield ""
    for state, coefficients in findings["equations"].items():
        yield f"d({state})/dt = {_sum_of_terms(coefficients)}"
    rows = [
        [name, figure(series["rmse"]), figure(series["rmse_of_mean"])] for name, series in findings["series"].items()
    ]
    yield from table(["State", "RMS error", "That of its mean"], rows)
    yield ""
    yield f"Saved in {findings['output']}"


def _test_lines(state: str, tests: list[Findings]) -> Iterator[str]:
    """Gives the F tests of one state's terms. Those of single terms come first, and give the terms their numbers."""
    terms = [test["deleted"][0] for test in tests if len(test["deleted"]) == 1]
    shown = tests[: len(terms) + MOST_JOINT_TESTS]
    header = ["Deleted", "F", "Critical", "Power", "Decision", f"Term in the slope of {state}"]
    yield from table(header, [_test_row(test, terms) for test in shown])
    if len(tests) > len(shown):
        yield f"--json gives {len(tests) - len(shown)} more."


def _test_row(test: Findings, terms: list[str]) -> list[str]:
    deleted = ", ".join(str(terms.index(term) + 1) for term in test["deleted"])
    numbers = [f"{test[key]:.3g}" for key in ("F", "critical", "power")]
    decision = "accept" if test["accepted"] else "reject"
    name = test["deleted"][0] if len(test["deleted"]) == 1 else ""
    return [deleted, *numbers, decision, name]


def _sum_of_terms(coefficients: Findings) -> str:
    parts = []
    for term, coefficient in coefficients.items():
        sign = "-" if coefficient < 0 else "+"
        factor = "" if term == "1" else f" * {term}"
        parts.append(f"{sign} {abs(coefficient):.4g}{factor}")
    return " ".join(parts).removeprefix("+ ") or "0"
