"""Reads the table [calibration], which `fit` and `infer` write into a model file."""

from typing import Any

from seston.errors import InputError
from seston.model.calibration import DOUBTS, Calibration
from seston.model.reading.fields import Fields


def read_calibration(top: Fields) -> Calibration:
    """Reads the table. Empty text takes away what a file that this one extends has recorded."""
    if "calibration" not in top:
        return Calibration()
    table = top.inner("calibration", ("command", "options", "doubts", "duration_of_samples"))
    doubts = table.inner("doubts")
    return Calibration(
        place=table.place(),
        command=table.choice("command", ("fit", "infer")),
        options=_options(table.inner("options")),
        doubts={name: doubts.choice(name, DOUBTS) for name in doubts.table if doubts.text(name)},
        duration_of_samples=table.flag("duration_of_samples", False),
    )


def _options(options: Fields) -> dict[str, Any]:
    """Reads each option, which is one value or a table of values by name."""
    values = {}
    for keyword, value in options.table.items():
        if isinstance(value, dict):
            value = {name: str(part) for name, part in value.items() if part != ""}
        elif not isinstance(value, str | int | float):
            raise InputError(f"{options.place(keyword)}: expected text, a number or a table, not {value!r}.")
        if value not in ("", {}):
            values[keyword] = value
    return values
