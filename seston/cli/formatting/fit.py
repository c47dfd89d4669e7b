"""The findings of `fit`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.reporting.words import Findings, figure, interval


def fit_lines(findings: Findings) -> Iterator[str]:
    def doubts(name: str) -> str:
        notes = [key.replace("on_", "on a ") for key in ("on_bound", "unconstrained") if name in findings[key]]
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
