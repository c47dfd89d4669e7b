"""Finds a model by library name or path, and follows `extends`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.util import find_spec
from itertools import permutations
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from seston.errors import InputError, silenced, suggest
from seston.model.definition import Model
from seston.model.reading.build import build
from seston.model.reading.checks import QUANTITIES
from seston.model.reading.dictionary import parse_dictionary
from seston.model.reading.document import Document, parse_toml, relative_to
from seston.model.reading.entries import SOURCE_KEYS
from seston.model.reading.text import decode, read_bytes
from seston.model.units.converting import WrongKind, conversion
from seston.model.units.parsing import UnknownUnits, parse_units
from seston.model.values import awaits_start, check_values

LIBRARY = Path(__file__).parents[2] / "library"
MAX_MEGABYTES = 20
# A longer chain of files that extend each other is taken for a cycle.
MAX_EXTENSIONS = 100

ModelSource = Model | str | PathLike[str] | Mapping[str, Any]


def load(model: ModelSource) -> Model:
    """Reads a model and checks it.

    Parameters
    ----------
    model
        A library name, the path of a TOML or SBML file, a dictionary in the shape of the TOML file, or a model that is
        loaded already.

    Returns
    -------
    Model
        Every other function takes it. A notebook displays its equations and parameters.
    """
    if isinstance(model, Model):
        return model
    if isinstance(model, Mapping):
        document = _extended(parse_dictionary(model), Path("model").absolute(), ())
    elif isinstance(model, str | PathLike):
        path = _find(str(model), Path(model).expanduser(), "")
        source = path.stem if path.parent == LIBRARY else path.absolute()
        document = replace(_read(path, ()), source=source)
    else:
        raise InputError(f"A model is a library name, a path or a dictionary, not a {type(model).__name__}.")
    loaded = build(document)
    if not awaits_start(loaded):
        with silenced():  # A run gives the warnings, once its options are applied.
            check_values(loaded, {})
    return loaded


def models() -> dict[str, str]:
    """Lists the models of the library.

    Returns
    -------
    dict
        Each name, with its description.
    """
    return {name: load(name).description for name in _library_names()}


def _library_names() -> list[str]:
    return sorted(path.stem for path in LIBRARY.glob("*.toml"))


def _find(name: str, path: Path, place: str) -> Path:
    """Gives the file of the library model `name`, or else `path` if that exists. `place` opens the error."""
    if name in _library_names():
        return LIBRARY / f"{name}.toml"
    try:
        if path.is_file():
            return path
        nearby = [file.name for file in path.parent.glob("*.toml")]
    except (OSError, ValueError):
        nearby = []
    hint = suggest(path.name, _library_names() + nearby)
    raise InputError(f"{place}{name!r} is neither a library model nor a file. {hint}")


def _read(path: Path, extended_by: tuple[Path, ...]) -> Document:
    """Reads a TOML or an SBML file. `extended_by` lists the files that led to it."""
    label = f"library/{path.name}" if path.parent == LIBRARY else str(path)
    text = decode(read_bytes(path, MAX_MEGABYTES), path)
    if text.lstrip().startswith("<"):
        if not find_spec("libsbml"):
            raise InputError(f"{path}: reading SBML needs an extra. Install it with: pip install python-libsbml")
        from seston.model.sbml.importer import read_sbml

        return read_sbml(text, path)
    return _extended(parse_toml(text, path, label), path, extended_by)


def _extended(document: Document, path: Path, extended_by: tuple[Path, ...]) -> Document:
    """Merges the document of a file with the model that it extends, if any."""
    document.tables.setdefault("name", path.stem)
    if "extends" not in document.tables:
        return document

    place = document.place("extends")
    name = document.tables.pop("extends")
    if not isinstance(name, str):
        raise InputError(f"{place}: expected a library name or a path in quotes, not {name!r}.")
    chain = (*extended_by, path.resolve())
    base_path = _find(name, relative_to(path, name), f"{place}: ")
    if base_path.resolve() in chain or len(chain) > MAX_EXTENSIONS:
        circle = " → ".join(file.name for file in (*chain, base_path))
        raise InputError(f"{place}: the files extend each other in a cycle: {circle}.")
    base = _read(base_path, chain)
    time_unit = base.tables.get("time_unit")
    if time_unit and document.tables.get("time_unit", time_unit) != time_unit:
        raise InputError(
            f"{document.place('time_unit')}: cannot change, since the rates of {name!r} are per {time_unit}. "
            'Remove it; lengths of time may carry their own unit, as in "3 days".'
        )

    notes = (*base.notes, *_changed_units(base, document))
    _remove_what_is_replaced(base, document)
    merged = base.merged(document)
    return replace(merged, text=tomli_w.dumps(merged.without_data().tables), notes=notes)


def _remove_what_is_replaced(base: Document, study: Document) -> None:
    """Takes those keys out of the base that would otherwise win over what the study says."""
    # A plain value takes the place of a distribution.
    for name, entry in _entries(study, "parameters").items():
        if "value" in entry and "distribution" not in entry:
            _entries(base, "parameters").get(name, {}).pop("distribution", None)
    # A formula takes the place of a file.
    for name, entry in _entries(study, "forcing").items():
        if "default" in entry and "file" not in entry:
            for key in ("file", *SOURCE_KEYS):
                _entries(base, "forcing").get(name, {}).pop(key, None)
    # A quantity may move to another section, as when a constant becomes a forcing.
    for section, other_section in permutations(QUANTITIES, 2):
        for name in _entries(study, section):
            _entries(base, other_section).pop(name, None)


def _changed_units(base: Document, study: Document) -> Iterator[str]:
    """Gives a warning for each quantity to which the study gives other units than the base's formulas rely on.

    A change is safe if units are converted, and the entry is given a new value with them.
    """
    converts = study.tables.get("convert_units", base.tables.get("convert_units"))
    before = {name: entry for section in QUANTITIES for name, entry in _entries(base, section).items()}
    for section in QUANTITIES:
        for name, entry in _entries(study, section).items():
            family = name.partition("[")[0]
            old = before.get(name, before.get(family, {})).get("units")
            new = entry.get("units")
            if not (isinstance(old, str) and isinstance(new, str) and old and new):
                continue
            if converts and entry.keys() & {"value", "distribution", "initial", "default", "file"}:
                continue
            if difference := _difference_of_units(old, new):
                yield (
                    f"{study.place(section, name, 'units')}: {name!r} is now in {new}, but the model that this extends "
                    f"has it in {old}, and its formulas rely on that. {difference} Keep the old units and write the "
                    f'value as in "0.5 [{new}]", or give a new value and put convert_units = true at the top.'
                )


def _difference_of_units(old: str, new: str) -> str:
    """Says in a sentence how two units differ. It gives empty text if they are the same."""
    try:
        one_new_unit = conversion(parse_units(new), parse_units(old))(1.0)
    except (UnknownUnits, WrongKind):
        return "" if old == new else "These do not convert."
    return f"1 {new} is {one_new_unit:.6g} {old}." if abs(one_new_unit - 1) > 1e-9 else ""


def _entries(document: Document, section: str) -> dict[str, dict[str, object]]:
    entries = document.tables.get(section)
    return entries if isinstance(entries, dict) else {}
