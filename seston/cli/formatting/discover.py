"""The findings of `discover`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.reporting.words import Findings, figure

MOST_JOINT_TESTS = 15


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
