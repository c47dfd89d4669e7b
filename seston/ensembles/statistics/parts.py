"""Part of a result, such as `result.sel(time=slice(0, 5))`, with statistics that are of that part."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from seston.ensembles.statistics.intervals import clopper_pearson
from seston.errors import InputError, warn
from seston.io.results.reading import Result, ResultSource, as_dataset, open_result

if TYPE_CHECKING:
    import xarray

_NOT_KEPT = (
    "Some trajectories of the selected replicates were not kept, so those quantities are not described. "
    "Use a larger --keep, and leave out --save."
)
_LAST_AXES = ("year", "realization", "kept", "quantile", "time")


def warn_if_cut_short(result: Result) -> list[str]:
    """Gives the warning too. Measures were gathered during the run, so no selection can change them."""
    contents = result.record("contents")
    if _has_all_times(result) or not (counted := [*contents.get("measures", ()), *contents.get("yearly", ())]):
        return []
    warn(message := f"Selecting times does not change {', '.join(counted)}. Give them a window, or select a `year`.")
    return [message]


@contextmanager
def open_part(source: ResultSource) -> Iterator[Result]:
    """As `open_result`, for a result of which some times or replicates may have been selected."""
    with open_result(source) as result:
        if _is_whole(result):
            yield result
            return
    with ExitStack() as stack:
        dataset = (
            stack.enter_context(as_dataset(Path(source).expanduser())) if isinstance(source, str | PathLike) else source
        )
        yield stack.enter_context(open_result(_restated(cast("xarray.Dataset", dataset))))


def _is_whole(result: Result) -> bool:
    for stored in result.variables.values():
        axes = tuple(axis for axis in _LAST_AXES if axis in stored.dimensions)
        if axes != stored.dimensions[len(stored.dimensions) - len(axes) :]:
            return False
    if not all(result[axis].dimensions for axis in _LAST_AXES if axis in result.variables) or not _has_all_replicates(
        result
    ):
        return False
    return _has_all_times(result)


def _has_all_times(result: Result) -> bool:
    elapsed, duration = result.read("elapsed").ravel(), float(Fraction(result.record("settings")["duration"]))
    return bool(len(elapsed)) and math.isclose(elapsed[-1] - elapsed[0], duration)


def _has_all_replicates(result: Result) -> bool:
    masked = "realization" in result[f"{result.record('contents')['saved'][0]}_mean"].dimensions
    return not masked and result.shape("realization") == (result.record("settings")["replicates"],)


def _restated(dataset: "xarray.Dataset") -> "xarray.Dataset":
    with open_result(dataset) as result:
        contents, all_replicates = result.record("contents"), _has_all_replicates(result)
    dataset = _with_axes(dataset.copy(), contents)
    # Masking with `where` leaves NaN in place of the replicates that are left out.
    cuts = dataset.get(f"{contents['states'][0]}_cuts") if contents["states"] else None
    if cuts is not None and "realization" in cuts.dims:
        dataset = dataset.isel(realization=cuts.notnull().any(set(cuts.dims) - {"realization"}).values)
    for axis in ("time", "realization"):
        if not dataset.sizes[axis]:
            raise InputError(f"The selection holds no {axis}. Select a part that has at least one.")
    dataset = dataset.sortby("elapsed")
    for name in contents["outcomes"]:
        times = dataset[f"{name}_time"]
        dataset[f"{name}_time"] = times.where(times <= float(dataset.elapsed[-1]))
    if not all_replicates:
        _gather_again(dataset, contents)
    return dataset.transpose(..., *(axis for axis in _LAST_AXES if axis in dataset.dims))


def _with_axes(dataset: "xarray.Dataset", contents: Mapping[str, Any]) -> "xarray.Dataset":
    """Selecting one time or one replicate drops its axis, which is put back here."""
    paths = "kept" if "kept" in dataset.coords else "realization"
    owners: dict[str, dict[str, tuple[str, ...]]] = {
        "time": {"saved": ("", "_mean", "_sd", "_quantile"), "outcomes": ("_probability", "_lower", "_upper")},
        "quantile": {"saved": ("_quantile",)},
        "realization": {
            "states": ("_cuts",),
            "outcomes": ("_time",),
            "drawn": ("",),
            "yearly": ("_time",),
            "measures": ("",),
        },
        "year": {"yearly": ("_time", "_probability", "_lower", "_upper"), "yearly_measures": ("",)},
    }
    owners.setdefault(paths, {})["saved"] = ("",)
    for axis, kinds in owners.items():
        if axis in dataset.coords and axis not in dataset.dims:
            names = [name + end for kind, ends in kinds.items() for name in contents.get(kind, ()) for end in ends]
            names = [name for name in (axis, *names, *["elapsed"] * (axis == "time")) if name in dataset.variables]
            widened = {name: dataset.variables[name].set_dims((axis, *dataset[name].dims)) for name in names}
            dataset = dataset.drop_vars(names).assign(widened)
    return dataset.set_coords("elapsed")


def _gather_again(dataset: "xarray.Dataset", contents: Mapping[str, Any]) -> None:
    chosen = dataset.realization
    known = "kept" not in dataset.dims or bool(chosen.isin(dataset.kept).all())
    for name in contents["saved"]:
        stale = {kind: dataset[f"{name}_{kind}"] for kind in ("mean", "sd", "quantile")}
        if known and name in dataset:
            paths = (dataset[name].sel(kept=chosen, drop=True) if "kept" in dataset.dims else dataset[name]).compute()
            found = {
                "mean": paths.mean("realization", skipna=False),
                "sd": paths.std("realization", ddof=1, skipna=False)
                if len(chosen) > 1
                else paths.sum("realization") * np.nan,
                "quantile": paths.quantile(dataset["quantile"].values, "realization", skipna=False),
            }
        else:
            message = _NOT_KEPT
            warn(message)
            dataset.attrs["warnings"] = json.dumps(
                list(dict.fromkeys([*json.loads(dataset.attrs["warnings"]), message]))
            )
            found = {
                kind: old.isel(realization=0, drop=True, missing_dims="ignore") * np.nan for kind, old in stale.items()
            }
        for kind, values in found.items():
            dataset[f"{name}_{kind}"] = values.variable.copy()
            dataset[f"{name}_{kind}"].attrs = stale[kind].attrs
    for name in (*contents["outcomes"], *contents.get("yearly", ())):
        until = dataset.elapsed if name in contents["outcomes"] else np.inf
        hits = (dataset[f"{name}_time"] <= until).sum("realization")
        bounds = dict(zip(("lower", "upper"), clopper_pearson(hits.values, len(chosen)), strict=True))
        for kind, shares in {"probability": hits.values / len(chosen), **bounds}.items():
            dataset[f"{name}_{kind}"] = hits.dims, shares, dataset[f"{name}_{kind}"].attrs
