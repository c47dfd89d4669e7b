"""Turns declared flags into Typer's parameters, and what was typed into the keywords of the Python functions."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import typer

from seston.cli.help import help_text
from seston.cli.wording import spellings_of
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import FLAGS
from seston.errors import InputError

ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A library name, a .toml file or an SBML file.")]
ResultArgument = Annotated[str, typer.Argument(metavar="OUT.nc", help="A result of seston run.")]

JSON = Flag("", "Print only JSON.", kind=bool)
PLOT = Flag("FILE", "Save a plot, as .png, .svg or .pdf.")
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
# What these flags of `run` mean to a command that filters the replicates through samples.
FILTER_HELPS = {
    "start": "The date at which the run begins. A model without one begins on the day of the first sample.",
    "end": "Use only the samples up to this date.",
    "duration": "Use only the samples within this time of the start.",
}


def run_flags(*keywords: str, **helps: str) -> dict[str, Flag]:
    """Gives these flags of `run`. A command may give some of them a help text of its own."""
    flags = {}
    for keyword in keywords:
        flag = FLAGS[keyword]
        flags[keyword] = replace(flag, help=helps.get(keyword, flag.help))
    return flags


def run_flags_except(*left_out: str, **helps: str) -> dict[str, Flag]:
    """Gives all the flags of `run` but these."""
    kept = [keyword for keyword in FLAGS if keyword not in left_out]
    return run_flags(*kept, **helps)


def parameter_of(keyword: str, flag: Flag) -> inspect.Parameter:
    """Gives the parameter from which Typer makes a flag.

    A flag that is not typed is None, so that the Python function's own default holds.
    """
    option = typer.Option(
        *spellings_of(keyword), metavar=flag.metavar or None, help=help_text(flag.help), rich_help_panel=flag.panel
    )
    kind = list[str] if flag.repeats or flag.is_dictionary else flag.kind
    default = inspect.Parameter.empty if flag.required else None
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def keywords_of(typed: Mapping[str, Any], flags: Mapping[str, Flag]) -> dict[str, Any]:
    """Gives the keywords for a Python function. They are the typed values, with NAME=VALUE as a dictionary."""
    keywords = {keyword: value for keyword, value in typed.items() if value not in (None, [])}
    for keyword, flag in flags.items():
        if flag.is_dictionary and keyword in keywords:
            keywords[keyword] = parse_pairs(keywords[keyword], keyword, flag.metavar)
        if flag.negated and keyword in keywords:
            keywords[keyword] = not keywords[keyword]
    return keywords


def parse_pairs(items: Iterable[str], keyword: str, form: str) -> dict[str, str]:
    """Reads the NAME=VALUE items of one flag as a dictionary. An error shows `form` as the way to write them."""
    flag = spellings_of(keyword)[0]
    values: dict[str, str] = {}
    for item in items:
        name, _, value = item.partition("=")
        name = name.strip().replace(" ", "")
        value = value.strip()
        if not name or not value or value.startswith("="):
            raise InputError(f"{flag} {item}: write it as {flag} {form}.")
        if name in values:
            raise InputError(f"{flag} {name}: is given twice. Keep one.")
        values[name] = value
    return values
