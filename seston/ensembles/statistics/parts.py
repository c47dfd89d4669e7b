"""Part of a result, such as `result.sel(time=slice(0, 5))`, with statistics that are of that part."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from seston.ensembles.statistics.groups import stored_groups
from seston.ensembles.statistics.intervals import EVER, probabilities_by
from seston.errors import InputError, collect_warnings, warn
from seston.io.results.contents import Contents
from seston.io.results.reading import Result, ResultSource, as_dataset, open_result
from seston.io.results.stored_groups import group_variables
from seston.io.results.stored_warnings import warning_attributes
from seston.messages import option

if TYPE_CHECKING:
    import xarray

# In a whole result, the dimensions of every variable end with those of these that it has, in this order.
_LAST_AXES = ("year", "realization", "kept", "quantile", "time")
_STATISTICS = ("mean", "sd", "quantile")
_PROBABILITIES = ("probability", "lower", "upper")


def warn_if_cut_short(result: Result) -> None:
    """Warns if times were selected from a result with measures, which were gathered during the whole run."""
    gathered = [*result.contents.measures, *result.contents.yearly]
    if gathered and not _has_all_times(result):
        warn(f"Selecting times does not change {', '.join(gathered)}. Give them a window, or select a `year`.")


@contextmanager
def open_part(source: ResultSource) -> Iterator[Result]:
    """Opens a result of which some times or replicates may have been selected, as if it were a whole one."""
    with open_result(source) as result:
        if _is_whole(result):
            yield result
            return
    with ExitStack() as stack:
        if isinstance(source, str | PathLike):
            dataset = stack.enter_context(as_dataset(Path(source).expanduser()))
        else:
            dataset = cast("xarray.Dataset", source)
        yield stack.enter_context(open_result(_restated(dataset)))


def _is_whole(result: Result) -> bool:
    """Tells whether a result is as its run left it: nothing was selected, and no axes were moved."""
    for stored in result.variables.values():
        axes = tuple(axis for axis in _LAST_AXES if axis in stored.dimensions)
        if axes != stored.dimensions[len(stored.dimensions) - len(axes) :]:
            return False
    has_lost_an_axis = any(not result[axis].dimensions for axis in _LAST_AXES if axis in result.variables)
    return not has_lost_an_axis and _has_all_replicates(result) and _has_all_times(result)


def _has_all_times(result: Result) -> bool:
    elapsed = result.read("elapsed").ravel()
    return len(elapsed) > 0 and math.isclose(elapsed[-1] - elapsed[0], float(result.settings.duration))


def _has_all_replicates(result: Result) -> bool:
    # Masking with `where` gives the dimension of the replicates to every variable.
    is_masked = "realization" in result[f"{result.contents.saved[0]}_mean"].dimensions
    return not is_masked and result.shape("realization") == (result.settings.replicates,)


def _restated(dataset: "xarray.Dataset") -> "xarray.Dataset":
    """Gives a selection the layout of a whole result, and statistics that are of the selection."""
    with open_result(dataset) as result:
        contents = result.contents
        has_all_replicates = _has_all_replicates(result)
        stored_warnings = result.warnings
        labels = list(group_variables(result).values())
    dataset = _without_masked_replicates(_with_axes(dataset.copy(), contents, labels), contents)
    for axis in ("time", "realization"):
        if not dataset.sizes[axis]:
            raise InputError(f"The selection holds no {axis}. Select a part that has at least one.")
    dataset = dataset.sortby("elapsed")
    for name in contents.outcomes:
        times = dataset[f"{name}_time"]
        dataset[f"{name}_time"] = times.where(times <= float(dataset.elapsed[-1]))
    if not has_all_replicates:
        with collect_warnings() as collected:
            _restate_quantities(dataset, contents)
        _restate_probabilities(dataset, contents)
        dataset.attrs.update(warning_attributes([*stored_warnings, *collected]))
    return dataset.transpose(..., *(axis for axis in _LAST_AXES if axis in dataset.dims))


def _with_axes(dataset: "xarray.Dataset", contents: Contents, labels: list[str]) -> "xarray.Dataset":
    """Puts back each axis that was dropped because one time, one replicate or the like was selected."""
    kept_axis = "kept" if "kept" in dataset.coords else "realization"
    by_axis = _variables_by_axis(contents, kept_axis)
    by_axis["realization"] += labels
    for axis, names in by_axis.items():
        if axis in dataset.coords and axis not in dataset.dims:
            present = [name for name in (axis, *names) if name in dataset.variables]
            widened = {name: dataset.variables[name].set_dims((axis, *dataset[name].dims)) for name in present}
            dataset = dataset.drop_vars(present).assign(widened)
    return dataset.set_coords("elapsed")


def _variables_by_axis(contents: Contents, kept_axis: str) -> dict[str, list[str]]:
    """Lists the variables that have each axis in a whole result."""
    yearly_times = [f"{name}_time" for name in contents.yearly]
    variables = {
        "time": [
            *contents.saved,
            *(f"{name}_{suffix}" for name in contents.saved for suffix in _STATISTICS),
            *(f"{name}_{suffix}" for name in contents.outcomes for suffix in _PROBABILITIES),
            "elapsed",
        ],
        "quantile": [f"{name}_quantile" for name in contents.saved],
        "realization": [
            *(f"{name}_cuts" for name in contents.states),
            *(f"{name}_time" for name in contents.outcomes),
            *contents.drawn,
            *yearly_times,
            *contents.measures,
        ],
        "year": [
            *yearly_times,
            *(f"{name}_{suffix}" for name in contents.yearly for suffix in _PROBABILITIES),
            *contents.yearly_measures,
        ],
    }
    variables.setdefault(kept_axis, []).extend(contents.saved)
    return variables


def _without_masked_replicates(dataset: "xarray.Dataset", contents: Contents) -> "xarray.Dataset":
    """Drops the replicates that masking with `where` has left as NaN. Their counts of cuts show which they are."""
    cuts = dataset.get(f"{contents.states[0]}_cuts") if contents.states else None
    if cuts is None or "realization" not in cuts.dims:
        return dataset
    other_axes = set(cuts.dims) - {"realization"}
    return dataset.isel(realization=cuts.notnull().any(other_axes).values)


def _restate_quantities(dataset: "xarray.Dataset", contents: Contents) -> None:
    """Works out the statistics of the selected replicates, in place. They are NaN where trajectories are missing."""
    are_all_kept = "kept" not in dataset.dims or bool(dataset.realization.isin(dataset.kept).all())
    for name in contents.saved:
        stale = {suffix: dataset[f"{name}_{suffix}"] for suffix in _STATISTICS}
        if are_all_kept and name in dataset:
            statistics = _statistics_of(dataset, name)
        else:
            warn(
                "Some trajectories of the selected replicates were not kept, so those quantities are not described. "
                f"Use a larger {option('keep')}, and leave out {option('save')}."
            )
            statistics = {
                suffix: values.isel(realization=0, drop=True, missing_dims="ignore") * np.nan
                for suffix, values in stale.items()
            }
        for suffix, values in statistics.items():
            dataset[f"{name}_{suffix}"] = values.variable.copy()
            dataset[f"{name}_{suffix}"].attrs = stale[suffix].attrs


def _statistics_of(dataset: "xarray.Dataset", name: str) -> dict[str, "xarray.DataArray"]:
    paths = dataset[name]
    if "kept" in dataset.dims:
        paths = paths.sel(kept=dataset.realization, drop=True)
    paths = paths.compute()
    mean = paths.mean("realization", skipna=False)
    sd = paths.std("realization", ddof=1, skipna=False) if dataset.sizes["realization"] > 1 else mean * np.nan
    quantiles = paths.quantile(dataset["quantile"].values, "realization", skipna=False)
    return {"mean": mean, "sd": sd, "quantile": quantiles}


def _restate_probabilities(dataset: "xarray.Dataset", contents: Contents) -> None:
    """Works out the outcomes' probabilities among the selected replicates, in place."""
    with open_result(dataset) as result:
        groups = stored_groups(result)
    for name in (*contents.outcomes, *contents.yearly):
        is_yearly = name in contents.yearly
        times = dataset[f"{name}_time"]
        if "time" in times.dims:  # Masking by time has repeated it.
            times = times.min("time")
        times = times.transpose(..., "realization")
        moments = EVER if is_yearly else dataset.elapsed.values
        by_row = [probabilities_by(moments, row, groups) for row in times.values.reshape(-1, groups.replicates)]
        for suffix in _PROBABILITIES:
            variable = f"{name}_{suffix}"
            values = np.reshape([row[suffix] for row in by_row], (*times.shape[:-1], len(moments)))
            if is_yearly:
                dataset[variable] = times.dims[:-1], values[..., 0], dataset[variable].attrs
            else:
                dataset[variable] = (*times.dims[:-1], "time"), values, dataset[variable].attrs
            if unseen := contents.unseen_years(name):
                dataset[variable] = dataset[variable].where(~dataset.year.isin(unseen))
