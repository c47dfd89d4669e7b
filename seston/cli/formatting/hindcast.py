"""The findings of `hindcast`, as lines of text."""

from collections.abc import Iterator

from seston.cli.formatting.printing import table
from seston.model.times import format_duration
from seston.reporting.words import Findings, counted, digits_for, figure, interval, moment

# With fewer samples, a very long memory leaves the intervals covering less than 91 %. Found by simulation.
SHORT_RECORD = 100


def hindcast_lines(findings: Findings) -> Iterator[str]:
    yield (
        f"{findings['model']}: forecasts of the samples from {moment(findings['since'], findings)} on, with "
        f"{findings['replicates']:,} replicates, the {findings['update']} update and seed {findings['seed']}"
    )
    # The score of the logarithms is compared where there is one, since the other is ruled by a few blooms.
    # Its difference comes later in the list, and so replaces the other's.
    differences = {_key(difference): difference for difference in findings["differences"]}
    header = ["Observation", "Lead", "Forecast", "Samples", "CRPS", "Log CRPS", "In 90% band"]
    header += ["Model minus this (95%)", "The model is"]
    rows = [
        _score_cells(score, findings["time_unit"]) + _difference_cells(differences.get(_key(score)))
        for score in findings["scores"]
    ]
    yield from table(header, rows)
    yield ""
    yield "A lower CRPS is better. The differences are of the log CRPS, where there is one."
    yield from _notes(findings["scores"], list(differences.values()), findings["time_unit"])
    yield "The forecasts knew the forcing of the days ahead, which a real forecast does not."
    if "output" in findings:
        yield f"Saved in {findings['output']}"


def _notes(scores: list[Findings], differences: list[Findings], time_unit: str) -> Iterator[str]:
    """Explains what the table lacks, and what in it is doubtful."""
    for score in scores:
        if score["forecast"] == "model" and score["left_out"]:
            yield (
                f"At a lead of {format_duration(score['lead'], time_unit)}, all forecasts leave out "
                f"{counted(score['left_out'], 'sample')} of {score['observation']}, for want of one that is old enough."
            )
    if any(score["crps"] is None and score["coverage"] is not None for score in scores):
        yield "A forecast has no CRPS if its tails are too heavy for a mean, as those of log_student_t are."
    if differences and any(score["samples"] < SHORT_RECORD for score in scores):
        yield "So short a record cannot show errors that last for much of it. The intervals do not allow for those."
    if any(map(_is_doubtful, differences)):
        yield "* These forecasts err together for so long that the interval may be too narrow."


def _is_doubtful(difference: Findings) -> bool:
    return difference["lower"] is not None and not difference["reliable"]


def _key(row: Findings) -> tuple[str, float, str]:
    return row["observation"], row["lead"], row["forecast"]


def _score_cells(score: Findings, time_unit: str) -> list[str]:
    return [
        score["observation"],
        format_duration(score["lead"], time_unit),
        score["forecast"],
        str(score["samples"]),
        figure(score["crps"], 3),
        figure(score["log_crps"], 3),
        "-" if score["coverage"] is None else f"{score['coverage']:.0%}",
    ]


def _difference_cells(difference: Findings | None) -> list[str]:
    if not difference:
        return ["", ""]
    ends = difference["lower"], difference["upper"]
    show = f"{{:+.{digits_for(ends, 2)}g}}".format
    mark = "*" if _is_doubtful(difference) else ""
    return [f"{show(difference['difference'])} ({interval(*ends, show)})", _verdict(*ends) + mark]


def _verdict(lower: float | None, upper: float | None) -> str:
    """Judges the model by the interval of its score minus that of a simple forecast."""
    if lower is None or upper is None:
        return "too few samples"
    if upper < 0:
        return "better"
    if lower > 0:
        return "worse"
    return "not clearly different"
