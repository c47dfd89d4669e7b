"""The findings of `infer`, as lines of text."""

from collections.abc import Iterator
from functools import partial

from seston.cli.formatting.printing import table
from seston.reporting.words import Findings, digits_for, figure, interval, moment


def inference_lines(findings: Findings) -> Iterator[str]:
    checks = findings["diagnostics"]

    def row(name: str) -> list[str]:
        show = partial(figure, digits=digits_for(ends := findings["intervals"][name]))
        doubts = {"the data say almost nothing": "uninformed", "at the edge of the prior": "at_prior_edge"}
        return [
            *(
                name,
                findings["histograms"][name]["units"],
                show(findings["parameters"][name]),
                interval(ends[0], ends[1], show),
            ),
            *(show(findings["best"][name]), f"{checks['effective_samples'][name]:.0f}"),
            "; ".join(text for text, key in doubts.items() if name in checks[key]),
        ]

    yield (
        f"{findings['model']}: inferred from {findings['samples']:,} samples up to "
        f"{moment(findings['last_sample'], findings)}, method {findings['method']}, seed {findings['seed']}"
    )
    yield from table(
        ["Parameter", "Units", "Median", "95% interval", "Best", "Effective draws", "Doubts"],
        map(row, findings["parameters"]),
    )
    yield ""
    yield (
        f"The {checks['chains']} chains have {'' if checks['converged'] else 'NOT '}converged after "
        f"{checks['iterations']} iterations. Each filter had {checks['particles']:,} "
        f"particle{'s' * (checks['particles'] > 1)} and the {checks['update']} update."
    )
    yield f"The log-likelihood at the best draw is {figure(findings['log_likelihood'], 6)}."
    yield (
        f"Saved in {findings['output']}"
        if "output" in findings
        else "To keep the posterior as a model, add -o FILE.toml."
    )
