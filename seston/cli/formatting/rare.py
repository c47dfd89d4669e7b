"""The findings of `rare`, as lines of text."""

from collections.abc import Iterator

from seston.reporting.words import Findings


def rare_lines(findings: Findings) -> Iterator[str]:
    yield "{model}: {runs} runs of splitting, method {method}, seed {seed}".format(**findings)
    if findings["probability"] is None:
        yield f"No probability was found for {findings['outcome']}."
    else:
        bounds = f"{findings['lower']:.3g} to {findings['upper']:.3g}"
        yield f"The probability of {findings['outcome']} is {findings['probability']:.3g} (95% interval {bounds})."
