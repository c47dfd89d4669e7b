"""Turns declared flags into Typer's parameters, and what was typed into the keywords of the Python functions."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import typer

from seston.cli.wording import CommandLine, spellings_of
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import FLAGS
from seston.errors import InputError
from seston.messages import worded, worded_by

ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A library name, a .toml file or an SBML file.")]
ResultArgument = Annotated[str, typer.Argument(metavar="OUT.nc", help="A result of seston run.")]

JSON = Flag("", "Print only JSON.", kind=bool)
PLOT = Flag("FILE", "Save a plot, as .png or .svg.")
_observations = partial(Flag, panel="Observations")
DATA_FLAGS = {
    "data": _observations(
        "FILE|NAME=FILE:COLUMN",
        "A CSV, Excel or NetCDF file of measurements. Columns are matched to the model's variables by name.",
        repeats=True,
    ),
    "data_units": _observations("NAME=UNITS", "The units that the file uses, if it does not state them."),
    "data_where": _observations("NAME=FILTER", 'Which rows of the file to use, as in "chlorophyll=Depth == 1".'),
}


UPDATE = _observations(
    "particle|kalman", "How samples move the replicates: particle (default), or kalman for precise or frequent ones."
)
FILTER_HELPS = {
    "start": "The date at which the run begins. A model without one begins on the day of the first sample.",
    "end": "Use only the samples up to this date.",
    "duration": "Use only the samples within this time of the start.",
}


def run_flags(*keywords: str, **helps: str) -> dict[str, Flag]:
    """These flags of `run`. A command may give some of them a help text of its own."""
    return {keyword: replace(FLAGS[keyword], help=helps.get(keyword, FLAGS[keyword].help)) for keyword in keywords}


def run_flags_except(*left_out: str, **helps: str) -> dict[str, Flag]:
    return run_flags(*(keyword for keyword in FLAGS if keyword not in left_out), **helps)


def parameter_of(keyword: str, flag: Flag) -> inspect.Parameter:
    """A flag that is not typed is None, so that the Python function's own default holds."""
    with worded_by(CommandLine()):
        help_text = worded(flag.help)
    option = typer.Option(
        *spellings_of(keyword), metavar=flag.metavar or None, help=help_text, rich_help_panel=flag.panel
    )
    kind = list[str] if flag.repeats or flag.is_dictionary else flag.kind
    default = inspect.Parameter.empty if flag.required else None
    return inspect.Parameter(
        keyword, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind | None, option]
    )


def keywords_of(typed: Mapping[str, Any], flags: Mapping[str, Flag]) -> dict[str, Any]:
    keywords = {keyword: value for keyword, value in typed.items() if value not in (None, [])}
    for keyword, flag in flags.items():
        if flag.is_dictionary and keyword in keywords:
            keywords[keyword] = pairs(keywords[keyword], spellings_of(keyword)[0], flag.metavar)
    return keywords


def pairs(items: Iterable[str], flag: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, sign, value = (part.strip() for part in item.partition("="))
        if not (name and sign and value) or value.startswith("="):
            raise InputError(f"{flag} {item}: write it as {flag} {form}.")
        if (name := name.replace(" ", "")) in found:
            raise InputError(f"{flag} {name}: is given twice. Keep one.")
        found[name] = value
    return found
