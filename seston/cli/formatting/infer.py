"""The findings of `infer`, as lines of text."""

from collections.abc import Iterator
from functools import partial

from seston.cli.formatting.printing import table
from seston.reporting.step_words import step_sentence
from seston.reporting.words import Findings, counted, digits_for, figure, interval, moment

# By the list in the diagnostics that names the parameters which they are about.
_DOUBTS = {"uninformed": "the data say almost nothing", "at_prior_edge": "at the edge of the prior"}


def inference_lines(findings: Findings) -> Iterator[str]:
    diagnostics = findings["diagnostics"]
    yield (
        f"{findings['model']}: inferred from {findings['samples']:,} samples up to "
        f"{moment(findings['last_sample'], findings)}, method {findings['method']}, seed {findings['seed']}"
    )
    header = ["Parameter", "Units", "Median", "95% interval", "Best", "Effective draws", "Doubts"]
    yield from table(header, [_parameter_row(name, findings) for name in findings["parameters"]])
    yield ""
    converged = "converged" if diagnostics["converged"] else "NOT converged"
    yield (
        f"The {diagnostics['chains']} chains have {converged} after {diagnostics['iterations']} iterations. "
        f"Each filter had {counted(diagnostics['particles'], 'particle')} and the {diagnostics['update']} update."
    )
    yield f"The log-likelihood at the best draw is {figure(findings['log_likelihood'], 6)}."
    if step := step_sentence(findings):
        yield step
    if "output" in findings:
        yield f"Saved in {findings['output']}"
    else:
        yield "To keep the posterior as a model, add -o FILE.toml."


def _parameter_row(name: str, findings: Findings) -> list[str]:
    diagnostics = findings["diagnostics"]
    lower, upper = findings["intervals"][name]
    show = partial(figure, digits=digits_for([lower, upper]))
    return [
        name,
        findings["histograms"][name]["units"],
        show(findings["parameters"][name]),
        interval(lower, upper, show),
        show(findings["best"][name]),
        f"{diagnostics['effective_samples'][name]:.0f}",
        "; ".join(doubt for key, doubt in _DOUBTS.items() if name in diagnostics[key]),
    ]
