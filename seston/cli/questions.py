"""The commands that put a modeller's questions: sensitivity, fit, discover and rare."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

import seston
from seston.cli import answers
from seston.cli.command import file_name
from seston.cli.flags import JsonFlag, Keywords, ModelArgument, pairs, with_flags, with_run_flags
from seston.cli.printing import emit

_NO_ENSEMBLE = ("vary", "keep", "first_replicate", "totals", "resume")
_SEED = "Without it, one is drawn and printed."
PlotFlag = Annotated[str | None, typer.Option("--plot", metavar="FILE", help="Save a plot, as .png or .svg.")]


def _flag(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


def _answer(
    ask: Callable[[], Keywords],
    lines: Callable[[Keywords], Iterable[str]],
    picture: str,
    plot: str | None,
    as_json: bool,
) -> None:
    if plot is not None:
        from seston.report.canvas import check_picture_name

        check_picture_name(plot)
    emit(findings := ask(), as_json, lines)
    if plot is not None:
        getattr(seston.plot, picture)(findings, save=plot)


@with_run_flags(
    *_NO_ENSEMBLE,
    "output",
    "overwrite",
    method="As for run; by default euler, or poisson for a probability.",
    replicates="At each point, where there is chance (2000, or 128 with --sobol).",
    seed=_SEED,
)
def sensitivity(
    model: ModelArgument,
    options: Keywords,
    response: Annotated[str, _flag("--response", "KIND(X)", "max, min, mean, final, peak_time or probability.")],
    factors: Annotated[str, _flag("--factors", "A,B,C", "The parameters to move.")] = "",
    change: Annotated[str, _flag("--change", "SHARE", "How far they move either way.")] = "10%",
    ranges: Annotated[list[str] | None, _flag("--range", "NAME=LOW:HIGH", "A factor with its own range.")] = None,
    after: Annotated[str | None, _flag("--after", "TIME", "Skip a spin-up.")] = None,
    sobol: Annotated[int | None, _flag("--sobol", "N", "Sobol's indices from N samples, as 1024.")] = None,
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Rank parameters and their interactions by their effect on a response."""
    options |= {"factors": factors, "change": change, "ranges": pairs(ranges or (), "--range", "NAME=LOW:HIGH")}
    options |= {"response": response, "after": after, "sobol": sobol, "progress": True}
    _answer(lambda: seston.sensitivity(model, **options), answers.sensitivity_lines, "sensitivity", plot, as_json)


@with_run_flags(
    *_NO_ENSEMBLE,
    "replicates",
    "normal_above",
    data=True,
    method="euler (default) or ode.",
    seed="Of the search (0).",
    output="The fitted model file to write.",
)
def fit(
    model: ModelArgument,
    options: Keywords,
    bounds: Annotated[list[str], _flag("--fit", "NAME=LOW:HIGH", "A parameter to fit, with its bounds.")],
    weights: Annotated[list[str] | None, _flag("--weight", "NAME=W", "A number, or a column of the file.")] = None,
    log: Annotated[bool, _flag("--log", None, "Fit the logarithms.")] = False,
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Calibrate parameters against observations, and write the fitted model."""
    if "data" not in options:
        raise seston.InputError("Name the observations, with --data FILE or --data NAME=FILE:COLUMN.")
    loaded = seston.load(model)
    saved = {"output": options.setdefault("output", file_name(loaded.name, "-fitted.toml"))}
    options |= {"fit": pairs(bounds, "--fit", "NAME=LOW:HIGH"), "weights": pairs(weights or (), "--weight", "NAME=W")}
    _answer(
        lambda: seston.fit(loaded, **options, log=log, progress=True) | saved, answers.fit_lines, "fit", plot, as_json
    )


@with_flags("output", "overwrite", "time_column", "date_order", "step", "workers", "scheduler")
def discover(
    data: Annotated[str, typer.Argument(metavar="DATA", help="A table with a time and a column for each state.")],
    options: Keywords,
    columns: Annotated[str, _flag("--columns", "A,B,C", "The states; by default all measurements.")] = "",
    terms: Annotated[list[str] | None, _flag("--terms", "[STATE=]A,B", "In place of the quadratic ones.")] = None,
    method: Annotated[str, _flag("--method", "M", "exact least squares, or Mobley's greedy method.")] = "exact",
    alpha: Annotated[float, _flag("--alpha", "P", "The level of the F tests.")] = 0.25,
    tolerance: Annotated[float, _flag("--tolerance", "GAIN", "Where the greedy method stops.")] = 5e-5,
    where: Annotated[str, _flag("--where", "FILTER", "Which rows.")] = "",
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Find differential equations in data, and write them as a model."""
    saved = {"output": options.setdefault("output", file_name(Path(data).stem, ".toml"))}
    by_state = any(re.match(r"\s*\w+\s*=[^=]", each) for each in terms or ())
    options |= {"terms": pairs(terms or (), "--terms", "STATE=A,B") if by_state else ",".join(terms or ())}
    options |= {"columns": columns, "method": method, "alpha": alpha, "tolerance": tolerance, "where": where}
    _answer(
        lambda: seston.discover(data, **options, progress=True) | saved, answers.discover_lines, "fit", plot, as_json
    )


@with_run_flags(
    *_NO_ENSEMBLE, "output", "overwrite", "replicates", method="poisson (default), normal or exact.", seed=_SEED
)
def rare(
    model: ModelArgument,
    options: Keywords,
    outcome: Annotated[str, _flag("--outcome", "NAME", "The outcome whose probability is wanted.")],
    score: Annotated[str | None, _flag("--score", "EXPRESSION", "It falls as the outcome nears.")] = None,
    precision: Annotated[str, _flag("--precision", "SHARE", "The interval's half-width to aim for.")] = "10%",
    runs: Annotated[int | None, _flag("--runs", "N", "Independent runs, in place of a precision.")] = None,
    plot: PlotFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Estimate a probability too small to count by brute force."""
    options |= {"outcome": outcome, "score": score, "precision": precision, "runs": runs, "progress": True}
    _answer(lambda: seston.rare(model, **options), answers.rare_lines, "rare", plot, as_json)
