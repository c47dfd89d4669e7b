"""The findings of `fit`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.reporting.step_words import step_sentence
from seston.reporting.words import Findings, figure, interval


def fit_lines(findings: Findings) -> Iterator[str]:
    yield f"{findings['model']}: fitted to {findings['observations']:,} observations under {findings['method']}"
    parameters = [
        [name, figure(value, 5), interval(*findings["intervals"][name]), _doubts(findings, name)]
        for name, value in findings["parameters"].items()
    ]
    yield from table(["Parameter", "Value", "95% interval", "Doubts"], parameters)
    errors = [
        [name, str(len(series["times"])), f"{figure(series['rmse'])} {series['units']}"]
        for name, series in findings["series"].items()
    ]
    yield from table(["Series", "Observations", "RMS error"], errors)
    if findings["log_likelihood"] is not None:
        yield ""
        yield f"The log-likelihood of the model's observations is {findings['log_likelihood']:.2f}."
    yield ""
    if step := step_sentence(findings):
        yield step
    yield f"Saved in {findings['output']}"


def _doubts(findings: Findings, name: str) -> str:
    notes = []
    if name in findings["on_bound"]:
        notes.append("on a bound")
    if name in findings["unconstrained"]:
        notes.append("unconstrained")
    partners = [other for group in findings["inseparable"] if name in group for other in group if other != name]
    if partners:
        notes.append(f"not separable from {', '.join(partners)}")
    return "; ".join(notes)
