"""The findings of `hindcast`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.model.times import format_duration
from seston.reporting.words import Findings, figure, interval, moment


def hindcast_lines(findings: Findings) -> Iterator[str]:
    # The score of the logarithms is compared where there is one, since the other is ruled by a few blooms.
    compared = {(each["observation"], each["lead"], each["forecast"]): each for each in findings["differences"]}

    def row(found: Findings) -> list[str]:
        cells = [found["observation"], format_duration(found["lead"], findings["time_unit"]), found["forecast"]]
        cells += [str(found["samples"]), figure(found["crps"], 3), figure(found["log_crps"], 3)]
        cells.append("-" if found["coverage"] is None else f"{found['coverage']:.0%}")
        if not (gap := compared.get((found["observation"], found["lead"], found["forecast"]))):
            return [*cells, "", ""]
        lower, upper = gap["lower"], gap["upper"]
        verdict = (
            "too few samples"
            if lower is None
            else "better"
            if upper < 0
            else "worse"
            if lower > 0
            else "not clearly different"
        )
        return [*cells, f"{gap['difference']:+.2g} ({interval(lower, upper, '{:+.2g}'.format)})", verdict]

    yield (
        f"{findings['model']}: forecasts of the samples from {moment(findings['since'], findings)} on, with "
        f"{findings['replicates']:,} replicates, the {findings['update']} update and seed {findings['seed']}"
    )
    header = ["Observation", "Lead", "Forecast", "Samples", "CRPS", "Log CRPS", "In 90% band"]
    yield from table([*header, "Model minus this (95%)", "The model is"], map(row, findings["scores"]))
    yield ""
    yield "A lower CRPS is better. The differences are of the log CRPS, where there is one."
    yield "The forecasts knew the forcing of the days ahead, which a real forecast does not."
    yield from [f"Saved in {findings['output']}"] if "output" in findings else ()
