"""Finds a model by library name or path, and follows `extends`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.util import find_spec
from itertools import permutations
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from seston.errors import InputError, suggest
from seston.model.definition import Model
from seston.model.reading.build import build
from seston.model.reading.checks import QUANTITIES
from seston.model.reading.dictionary import parse_dictionary
from seston.model.reading.document import Document, parse_toml, relative_to
from seston.model.reading.entries import SOURCE_KEYS
from seston.model.reading.text import decode, read_bytes
from seston.model.units.converting import WrongKind, conversion
from seston.model.units.parsing import UnknownUnits, parse_units
from seston.model.values import check_values

LIBRARY = Path(__file__).parents[2] / "library"
MAX_MEGABYTES = 20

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
        document = replace(_read(path, ()), source=path.stem if path.parent == LIBRARY else path.absolute())
    else:
        raise InputError(f"A model is a library name, a path or a dictionary, not a {type(model).__name__}.")
    loaded = build(document)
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
    label = f"library/{path.name}" if path.parent == LIBRARY else str(path)
    text = decode(read_bytes(path, MAX_MEGABYTES), path)
    if text.lstrip().startswith("<"):
        if not find_spec("libsbml"):
            raise InputError(f"{path}: reading SBML needs an extra. Install it with: pip install python-libsbml")
        from seston.model.sbml.importer import read_sbml

        return read_sbml(text, path)
    return _extended(parse_toml(text, path, label), path, extended_by)


def _extended(document: Document, path: Path, extended_by: tuple[Path, ...]) -> Document:
    """Merged with the model that it extends, if any."""
    document.tables.setdefault("name", path.stem)
    if "extends" not in document.tables:
        return document

    place, name = document.place("extends"), document.tables.pop("extends")
    if not isinstance(name, str):
        raise InputError(f"{place}: expected a library name or a path in quotes, not {name!r}.")
    chain = (*extended_by, path.resolve())
    base_path = _find(name, relative_to(path, name), f"{place}: ")
    if base_path.resolve() in chain or len(chain) > 100:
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
    for parameter, entry in _entries(document, "parameters").items():
        if "value" in entry and "distribution" not in entry:  # A plain value is meant to hold.
            _entries(base, "parameters").get(parameter, {}).pop("distribution", None)
    for forcing, entry in _entries(document, "forcing").items():
        for key in ("file", *SOURCE_KEYS) if "default" in entry and "file" not in entry else ():  # So is a formula.
            _entries(base, "forcing").get(forcing, {}).pop(key, None)
    for section, other in permutations(QUANTITIES, 2):  # A constant may become a forcing, say.
        for moved in _entries(document, section):
            _entries(base, other).pop(moved, None)
    merged = base.merged(document)
    return replace(merged, text=tomli_w.dumps(merged.tables), notes=notes)


def _changed_units(base: Document, study: Document) -> Iterator[str]:
    """Converting makes a change of units safe, if the entry is given a new value with them."""
    converts = study.tables.get("convert_units", base.tables.get("convert_units"))
    before = {name: entry for section in QUANTITIES for name, entry in _entries(base, section).items()}
    for section in QUANTITIES:
        for name, entry in _entries(study, section).items():
            old, new = before.get(name, before.get(name.partition("[")[0], {})).get("units"), entry.get("units")
            restated = entry.keys() & {"value", "distribution", "initial", "default", "file"}
            if not (isinstance(old, str) and isinstance(new, str) and old and new) or (converts and restated):
                continue
            try:
                found = conversion(parse_units(new), parse_units(old))
                effect = f"1 {new} is {found(1.0):.6g} {old}. " if abs(found(1.0) - 1) > 1e-9 else ""
            except (UnknownUnits, WrongKind):
                effect = "These do not convert. " * (old != new)
            if effect:
                yield (
                    f"{study.place(section, name, 'units')}: {name!r} is now in {new}, but the model that this extends "
                    f"has it in {old}, and its formulas rely on that. {effect}Keep the old units and write the value "
                    f'as in "0.5 [{new}]", or give a new value and put convert_units = true at the top.'
                )


def _entries(document: Document, section: str) -> dict[str, dict[str, object]]:
    entries = document.tables.get(section)
    return entries if isinstance(entries, dict) else {}
