"""The flags that several commands share, and how they become the keywords of the Python functions."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Annotated, Any

import typer

from seston.model.errors import InputError

Keywords = dict[str, Any]
ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A library name, a .toml file or an SBML file.")]
ResultArgument = Annotated[str, typer.Argument(metavar="OUT.nc", help="A result of seston run.")]
OverwriteFlag = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print only JSON.")]

_MODEL, _TIME, _FORCING, _MACHINE = "Model and ensemble", "Time", "Forcing", "Output and machines"
# Keyword: type, metavar, panel, help.
_FLAGS: dict[str, tuple[Any, str, str, str]] = {
    "replicates": (int, "N", _MODEL, "How many replicates (2000)."),
    "seed": (int, "S", _MODEL, "Without it, one is drawn, printed and stored."),
    "method": (str, "M", _MODEL, "poisson (default), normal, exact, euler or ode."),
    "parameters": (list[str], "NAME=VALUE", _MODEL, "Set a parameter."),
    "vary": (list[str], "NAME=A,B,C", _MODEL, "One scenario for each value; several give a grid."),
    "draw": (list[str], "NAME=DISTRIBUTION", _MODEL, 'Draw it for each replicate, as in "b=uniform(0, 1)".'),
    "first_replicate": (int, "K", _MODEL, "The first replicate's index, for one slice of a job array."),
    "normal_above": (float, "MEAN", _MODEL, "Where the normal method starts to approximate (1000)."),
    "duration": (str, "D", _TIME, 'A number in the time unit, or as in "2 years".'),
    "step": (str, "D", _TIME, 'As in "30 min".'),
    "save_every": (str, "D", _TIME, "A multiple of the step."),
    "start": (str, "DATE", _TIME, "As in 2015-01-01."),
    "end": (str, "DATE", _TIME, "In place of --duration."),
    "forcing": (list[str], "FILE|NAME=FILE:COLUMN", _FORCING, "A table, workbook or NetCDF file."),
    "forcing_units": (list[str], "NAME=UNITS", _FORCING, "The units in the file."),
    "forcing_where": (list[str], "NAME=FILTER", _FORCING, 'Which rows, as in "temperature=Depth == 1".'),
    "time_column": (str, "COLUMN", _FORCING, "Where the times are, if they are not found."),
    "date_order": (str, "ORDER", _FORCING, "day-first, month-first or year-first, for ambiguous dates."),
    "output": (str, "FILE", _MACHINE, "The file to write."),
    "totals": (list[str], "PROCESS", _MACHINE, "Save a process's running total, or with `all` every one's."),
    "keep": (int, "N", _MACHINE, "Keep only the first N trajectories; statistics cover all."),
    "workers": (int, "N", _MACHINE, "Threads (all cores)."),
    "scheduler": (str, "ADDRESS", _MACHINE, "A Dask scheduler's address, or its scheduler file."),
    "resume": (bool, "", _MACHINE, "Go on from the checkpoint, if there is one."),
    "overwrite": (bool, "", _MACHINE, "Replace an existing output."),
}
# Commands that read observations have these too.
_DATA_FLAGS: dict[str, tuple[Any, str, str, str]] = {
    "data": (list[str], "FILE|NAME=FILE:COLUMN", "Observations", "Of states or lets, in any file that forcing can be."),
    "data_units": (list[str], "NAME=UNITS", "Observations", "The units in the file."),
    "data_where": (list[str], "NAME=FILTER", "Observations", 'Which rows, as in "chlorophyll=Depth == 1".'),
}
Decorator = Callable[[Callable[..., None]], Callable[..., None]]
_SPELLINGS = {
    "data": ["--data", "--observations"],
    "parameters": ["--set"],
    "totals": ["--total"],
    "output": ["--output", "-o"],
}


def _spellings(keyword: str) -> list[str]:
    return _SPELLINGS.get(keyword, ["--" + keyword.replace("_", "-")])


def with_run_flags(*without: str, data: bool = False, **helps: str) -> Decorator:
    shared = [keyword for keyword in _FLAGS if keyword not in without]
    return with_flags(*(_DATA_FLAGS if data else ()), *shared, **helps)


def with_flags(*shared: str, **helps: str) -> Decorator:
    """Gives a command these flags, some with its own help. Those that were used reach it as `options`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def wrapper(**given: Any) -> None:
            used = {keyword: value for keyword in shared if (value := given.pop(keyword)) is not None}
            command(**given, options={key: _keyword_value(key, value) for key, value in used.items() if value != []})

        parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
        for keyword in shared:
            kind, metavar, panel, text = (_FLAGS | _DATA_FLAGS)[keyword]
            text = helps.get(keyword, text)
            option = typer.Option(*_spellings(keyword), metavar=metavar or None, help=text, rich_help_panel=panel)
            annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
            parameters.append(
                inspect.Parameter(keyword, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def _keyword_value(keyword: str, value: Any) -> Any:
    metavar = (_FLAGS | _DATA_FLAGS)[keyword][1]
    return pairs(value, _spellings(keyword)[0], metavar) if metavar.startswith("NAME=") else value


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
