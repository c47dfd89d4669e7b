"""The variables and attributes of a result."""

import json
import sys
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from seston.ensembles.planning.plan import Plan
from seston.ensembles.planning.window_advice import unseen_years
from seston.ensembles.statistics.quantiles import PERCENTILES, QUANTILES
from seston.io.results.cf_units import time_units, unit_attributes
from seston.io.results.reading import FINAL_STATE, FORMAT_VERSION
from seston.io.results.store import Schema, Store, Variable
from seston.model.definition import Entry, families, flat_name
from seston.model.reading.checks import GROUP
from seston.model.times import SECONDS
from seston.model.wording import measure_text, outcome_text
from seston.stochastic.initial import RowKey, unsaved_rows
from seston.stochastic.sampling.streams import STREAM_VERSION
from seston.version import __version__

SLAB = 2**20
PERCENTILE = f"{GROUP}/percentile"


def labels(entry: Entry, prefix: str = "") -> dict[str, Any]:
    return {"long_name": prefix + (entry.description or entry.family), **unit_attributes(entry.units)}


def _pure(long_name: str) -> dict[str, Any]:
    return {"long_name": long_name, "units": "1"}


def series_variables(forcing: str) -> tuple[str, str]:
    """Where a result keeps the times and the values that were read from a file."""
    return f"{GROUP}/{flat_name(forcing)}_forcing_time", f"{GROUP}/{flat_name(forcing)}_forcing"


def percentiles_of(name: str) -> str:
    """Where a file keeps what `merge` needs for the quantiles of replicates that were not kept."""
    return f"{GROUP}/{name}_percentiles"


def final_rows(plan: Plan) -> list[RowKey]:
    return unsaved_rows(plan.simulation.model, noise=plan.simulation.method.stepped)


def coordinate_variables(plan: Plan) -> dict[str, Variable]:
    model = plan.simulation.model
    elapsed = {"long_name": "time since the start", "units": time_units(model.time_unit)}
    dates = model.start and {
        "standard_name": "time",
        "long_name": "time",
        "units": f"seconds since {model.start.isoformat(' ')}",
        "calendar": "proleptic_gregorian",
        "units_metadata": "leap_seconds: none",
        "axis": "T",
    }
    return {
        **{flat_name(name): Variable((flat_name(name),), labels(model.parameters[name])) for name in plan.varied},
        **{
            name: Variable((name,), {"long_name": name}, str if isinstance(values[0], str) else "i8")
            for name, values in model.dimensions.items()
        },
        **({"year": Variable(("year",), {"long_name": "year"}, "i8")} if plan.simulation.accumulator().years else {}),
        "time": Variable(("time",), dates or elapsed),
        "elapsed": Variable(("time",), elapsed),
    }


def schema_of(plan: Plan, *, for_merging: bool = False) -> Schema:
    model, grid = plan.simulation.model, plan.grid
    index = {"standard_name": "realization", "long_name": "index of the replicate", "units": "1"}
    paths = "realization" if plan.keep is None else "kept"
    sizes = grid | {name: len(values) for name, values in model.dimensions.items()}
    sizes |= {"realization": len(plan.replicates), "quantile": len(QUANTILES), "time": plan.simulation.schedule.saves}
    sizes |= {"year": len(years)} if (years := plan.simulation.accumulator().years) else {}
    variables = coordinate_variables(plan) | {
        "realization": Variable(("realization",), index, "i8"),
        "quantile": Variable(("quantile",), {"long_name": "share of the replicates below", "units": "1"}),
    }
    if plan.kept:
        sizes[paths] = plan.kept
        variables[paths] = Variable((paths,), index, "i8")

    def add(
        name: str, over: tuple[str, ...], dimensions: tuple[str, ...], attributes: dict[str, Any], dtype: str = "f8"
    ) -> None:
        beside = {"coordinates": "elapsed"} if "time" in dimensions and "/" not in name else {}
        variables[name] = Variable((*grid, *over, *dimensions), attributes | beside, dtype)

    for name, entry in families(model.outputs.values()).items():
        if plan.kept and (plan.save is None or name in plan.save):
            add(name, entry.over, (paths, "time"), labels(entry), plan.path_dtype)
        add(f"{name}_mean", entry.over, ("time",), labels(entry, "mean of "))
        spread = labels(entry, "standard deviation of ")
        spread |= {"units_metadata": "temperature: difference"} if "units_metadata" in spread else {}
        add(f"{name}_sd", entry.over, ("time",), spread)
        sample = {"sample_size": len(plan.replicates)}
        add(f"{name}_quantile", entry.over, ("quantile", "time"), labels(entry, "quantiles of ") | sample)
    if for_merging and plan.sketched:
        sizes[PERCENTILE] = len(PERCENTILES)
        for name, entry in families(model.outputs.values()).items():
            add(percentiles_of(name), entry.over, (PERCENTILE, "time"), labels(entry, "percentiles of "))
    for name, entry in families(model.declared).items():
        add(f"{name}_cuts", entry.over, ("realization",), _pure(f"steps in which {name} was overdrawn"))
    for name in model.drawn:
        add(flat_name(name), (), ("realization",), labels(model.parameters[name]))
    for outcome in model.outcomes.values():
        name, over, meaning = (
            outcome.family,
            outcome.over,
            {"comment": outcome.description or outcome_text(model, outcome)},
        )
        first = {"long_name": f"first time of {name}", "units": time_units(model.time_unit)}
        axis, within = ("year", "in this year") if outcome.yearly else ("time", "by this time")
        add(f"{name}_time", over, ("year",) * outcome.yearly + ("realization",), first | meaning)
        add(f"{name}_probability", over, (axis,), _pure(f"probability of {name} {within}") | meaning)
        for bound in ("lower", "upper"):
            add(f"{name}_{bound}", over, (axis,), _pure(f"{bound} 95 % limit on the probability of {name}"))
    for measure in model.measures.values():
        described = labels(measure) | {"long_name": measure.description or measure_text(model, measure)}
        described |= {"units": time_units(model.time_unit)} if measure.kind in ("time", "peak_time") else {}
        add(measure.family, measure.over, ("year",) * measure.window.yearly + ("realization",), described)
    if plan.kept and (rows := final_rows(plan)):
        sizes[f"{GROUP}/row"] = len(rows)
        add(FINAL_STATE, (), (f"{GROUP}/row", paths), {"long_name": "what a later run needs to go on; see `contents`"})
    for name, series in plan.simulation.series.items():
        times, values = series_variables(name)
        sizes[times] = len(series.times)
        variables[times] = Variable((times,), variables["elapsed"].attributes)
        held = {"interpolation": "hold" if series.hold else "linear"}
        variables[values] = Variable((times,), labels(model.forcing[name]) | held)
    return Schema(sizes, variables, attributes_of(plan))


def attributes_of(plan: Plan) -> dict[str, Any]:
    simulation, model = plan.simulation, plan.simulation.model
    constants = simulation.constants(0)
    varying = {*plan.varied, *model.drawn}
    parameters = {
        name: parameter.formulas[-1].text if model.sources([name]) & varying else constants[name]
        for name, parameter in model.parameters.items()
    }
    contents = {
        "states": list(families(model.declared)),
        "saved": list(families(model.outputs.values())),
        "outcomes": list(families(model.single_outcomes.values())),
        **_counted(plan),
        "drawn": list(map(flat_name, model.drawn)),
        "varied": list(plan.grid),
        "dimensions": model.dimensions,
        "final_state": final_rows(plan),
    }
    return {
        "Conventions": "CF-1.11",
        "title": model.description or model.name,
        "source": f"Seston {__version__}",
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} made by Seston",
        "format_version": FORMAT_VERSION,
        "stream_version": STREAM_VERSION,
        "model_name": model.name,
        "model_text": model.document.text,
        "time_unit": model.time_unit,
        "method": simulation.method.name,
        "seed": simulation.seed,
        "seed_text": str(simulation.seed),  # R rounds an integer above 2^53.
        **{
            key: json.dumps(value, ensure_ascii=False)
            for key, value in {
                "parameters": parameters | dict(plan.varied),
                "forcing_checksums": {name: forced.checksum for name, forced in plan.forcing.items()},
                "settings": plan.settings,
                "contents": contents,
                "versions": _versions(),
                "warnings": plan.warnings,
            }.items()
        },
    }


def _counted(plan: Plan) -> dict[str, Any]:
    """The measures and the outcomes that are per year, if there are any."""
    model = plan.simulation.model
    yearly = list(families(outcome for outcome in model.outcomes.values() if outcome.yearly))
    found: dict[str, Any] = {
        "measures": list(families(model.measures.values())),
        "yearly": yearly,
        "unseen": unseen_years(plan.simulation),
    }
    found["yearly_measures"] = list(families(each for each in model.measures.values() if each.window.yearly))
    return {key: value for key, value in found.items() if value}


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "scipy", "dask", "xarray", "netCDF4")}
    return {"seston": __version__, "python": sys.version.split()[0]} | libraries


def write_times(store: Store, plan: Plan) -> None:
    schedule = plan.simulation.schedule
    for name, values in {**plan.varied, **plan.simulation.model.dimensions}.items():
        store.write(flat_name(name), (slice(None),), np.array(values, object if isinstance(values[0], str) else None))
    if years := plan.simulation.accumulator().years:
        store.write("year", (slice(None),), np.array(years))
    for first in range(0, schedule.saves, SLAB):
        saves = range(first, min(first + SLAB, schedule.saves))
        index = (slice(saves.start, saves.stop),)
        store.write("elapsed", index, schedule.saved_times(saves))
        store.write("time", index, schedule.saved_times(saves, SECONDS[schedule.time_unit] if schedule.start else 1))


def write_coordinates(store: Store, plan: Plan) -> None:
    write_times(store, plan)
    for name, series in plan.simulation.series.items():
        for variable, values in zip(series_variables(name), (series.times, series.values), strict=True):
            store.write(variable, (slice(None),), values)
    store.write("quantile", (slice(None),), np.array(QUANTILES))
    indices = np.arange(plan.replicates.start, plan.replicates.stop)
    store.write("realization", (slice(None),), indices)
    if plan.keep:
        store.write("kept", (slice(None),), indices[: plan.keep])
