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
from seston.io.results.contents import Contents
from seston.io.results.reading import FINAL_STATE, FORMAT_VERSION
from seston.io.results.store import Schema, Store, Variable
from seston.io.results.stored_warnings import warning_attributes
from seston.model.entries import Entry, families, flat_name
from seston.model.reading.checks import GROUP
from seston.model.times import SECONDS
from seston.model.wording import measure_text, outcome_text
from seston.stochastic.initial import RowKey, unsaved_rows
from seston.stochastic.sampling.streams import STREAM_VERSION
from seston.version import __version__

# The times of this many saves are written at once.
SLAB = 2**20
PERCENTILE = f"{GROUP}/percentile"
_FINAL_ROW = f"{GROUP}/row"
_WHOLE = (slice(None),)


def labels(entry: Entry, prefix: str = "") -> dict[str, Any]:
    """Gives the attributes that say what an entry is, and its units."""
    return {"long_name": prefix + (entry.description or entry.family), **unit_attributes(entry.units)}


def _dimensionless(long_name: str) -> dict[str, Any]:
    return {"long_name": long_name, "units": "1"}


def series_variables(forcing: str) -> tuple[str, str]:
    """Names the variables in which a result keeps the times and the values that were read from a file."""
    return f"{GROUP}/{flat_name(forcing)}_forcing_time", f"{GROUP}/{flat_name(forcing)}_forcing"


def percentiles_of(name: str) -> str:
    """Names the variable in which a file keeps what `merge` needs for the quantiles of replicates that are not kept."""
    return f"{GROUP}/{name}_percentiles"


def final_rows(plan: Plan) -> list[RowKey]:
    """Lists the rows of the state that a later run needs, and that no trajectory shows."""
    return unsaved_rows(plan.simulation.model, noise=plan.simulation.method.stepped)


def coordinate_variables(plan: Plan) -> dict[str, Variable]:
    """Describes the coordinates of the scenarios, the model's dimensions, the years and the times."""
    model = plan.simulation.model
    variables = {}
    for name in plan.varied:
        variables[flat_name(name)] = Variable((flat_name(name),), labels(model.parameters[name]))
    for name, members in model.dimensions.items():
        dtype = str if isinstance(members[0], str) else "i8"
        variables[name] = Variable((name,), {"long_name": name}, dtype)
    if plan.simulation.accumulator().years:
        variables["year"] = Variable(("year",), {"long_name": "year"}, "i8")
    elapsed = Variable(("time",), {"long_name": "time since the start", "units": time_units(model.time_unit)})
    variables["time"] = _dates_since(model.start) if model.start else elapsed
    variables["elapsed"] = elapsed
    return variables


def _dates_since(start: datetime) -> Variable:
    attributes = {
        "standard_name": "time",
        "long_name": "time",
        "units": f"seconds since {start.isoformat(' ')}",
        "calendar": "proleptic_gregorian",
        "units_metadata": "leap_seconds: none",
        "axis": "T",
    }
    return Variable(("time",), attributes)


def schema_of(plan: Plan, *, for_merging: bool = False) -> Schema:
    """Lays out a plan's result. `for_merging` adds the percentiles that stand for trajectories which are not kept."""
    builder = _SchemaBuilder(plan)
    builder.add_quantities()
    if for_merging and plan.sketched:
        builder.add_percentiles()
    builder.add_cuts_and_draws()
    builder.add_outcomes()
    builder.add_measures()
    builder.add_final_state()
    builder.add_forcing()
    return Schema(builder.sizes, builder.variables, attributes_of(plan))


class _SchemaBuilder:
    """The dimensions and the variables of a result, as they are added in their order. It begins with coordinates."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._model = plan.simulation.model
        self._kept_axis = "realization" if plan.keep is None else "kept"
        self.sizes = plan.grid | {name: len(members) for name, members in self._model.dimensions.items()}
        self.sizes["realization"] = len(plan.replicates)
        self.sizes["quantile"] = len(QUANTILES)
        self.sizes["time"] = plan.simulation.schedule.saves
        years = plan.simulation.accumulator().years
        if years:
            self.sizes["year"] = len(years)
        replicate_index = {"standard_name": "realization", **_dimensionless("index of the replicate")}
        self.variables = coordinate_variables(plan)
        self.variables["realization"] = Variable(("realization",), replicate_index, "i8")
        self.variables["quantile"] = Variable(("quantile",), _dimensionless("share of the replicates below"))
        if plan.kept:
            self.sizes[self._kept_axis] = plan.kept
            self.variables[self._kept_axis] = Variable((self._kept_axis,), replicate_index, "i8")

    def _add(self, name: str, dimensions: tuple[str, ...], attributes: dict[str, Any], dtype: str = "f8") -> None:
        """Adds a variable that has these dimensions in each scenario."""
        if "time" in dimensions and "/" not in name:
            attributes = attributes | {"coordinates": "elapsed"}
        self.variables[name] = Variable((*self._plan.grid, *dimensions), attributes, dtype)

    def add_quantities(self) -> None:
        """Adds the trajectories and the statistics of each saved quantity."""
        plan = self._plan
        for name, entry in families(self._model.outputs.values()).items():
            if plan.kept and (plan.save is None or name in plan.save):
                self._add(name, (*entry.over, self._kept_axis, "time"), labels(entry), plan.path_dtype)
            self._add(f"{name}_mean", (*entry.over, "time"), labels(entry, "mean of "))
            sd_attributes = labels(entry, "standard deviation of ")
            if "units_metadata" in sd_attributes:
                sd_attributes["units_metadata"] = "temperature: difference"
            self._add(f"{name}_sd", (*entry.over, "time"), sd_attributes)
            quantile_attributes = labels(entry, "quantiles of ") | {"sample_size": len(plan.replicates)}
            self._add(f"{name}_quantile", (*entry.over, "quantile", "time"), quantile_attributes)

    def add_percentiles(self) -> None:
        self.sizes[PERCENTILE] = len(PERCENTILES)
        for name, entry in families(self._model.outputs.values()).items():
            self._add(percentiles_of(name), (*entry.over, PERCENTILE, "time"), labels(entry, "percentiles of "))

    def add_cuts_and_draws(self) -> None:
        for name, entry in families(self._model.declared).items():
            attributes = _dimensionless(f"steps in which {name} was overdrawn")
            self._add(f"{name}_cuts", (*entry.over, "realization"), attributes)
        for name in self._model.drawn:
            self._add(flat_name(name), ("realization",), labels(self._model.parameters[name]))

    def add_outcomes(self) -> None:
        """Adds each outcome's first times, and its probability with an interval, by time or else by year."""
        model = self._model
        for outcome in model.outcomes.values():
            name = outcome.family
            meaning = {"comment": outcome.description or outcome_text(model, outcome)}
            first_time = {"long_name": f"first time of {name}", "units": time_units(model.time_unit)}
            self._add(f"{name}_time", _by_replicate(outcome, outcome.yearly), first_time | meaning)
            dimensions = (*outcome.over, "year" if outcome.yearly else "time")
            period = "in this year" if outcome.yearly else "by this time"
            self._add(f"{name}_probability", dimensions, _dimensionless(f"probability of {name} {period}") | meaning)
            for bound in ("lower", "upper"):
                attributes = _dimensionless(f"{bound} 95 % limit on the probability of {name}")
                self._add(f"{name}_{bound}", dimensions, attributes)

    def add_measures(self) -> None:
        model = self._model
        for measure in model.measures.values():
            attributes = labels(measure) | {"long_name": measure.description or measure_text(model, measure)}
            if measure.kind in ("time", "peak_time"):
                attributes["units"] = time_units(model.time_unit)
            self._add(measure.family, _by_replicate(measure, measure.window.yearly), attributes)

    def add_final_state(self) -> None:
        rows = final_rows(self._plan)
        if self._plan.kept and rows:
            self.sizes[_FINAL_ROW] = len(rows)
            attributes = {"long_name": "what a later run needs to go on; see `contents`"}
            self._add(FINAL_STATE, (_FINAL_ROW, self._kept_axis), attributes)

    def add_forcing(self) -> None:
        """Adds the series that were read from files, which are the same in all scenarios."""
        for name, series in self._plan.simulation.series.items():
            times, values = series_variables(name)
            self.sizes[times] = len(series.times)
            self.variables[times] = Variable((times,), self.variables["elapsed"].attributes)
            interpolation = {"interpolation": "hold" if series.hold else "linear"}
            self.variables[values] = Variable((times,), labels(self._model.forcing[name]) | interpolation)


def _by_replicate(entry: Entry, yearly: bool) -> tuple[str, ...]:
    """Gives the dimensions of an entry that has one value for each replicate, or one in each year."""
    return (*entry.over, "year", "realization") if yearly else (*entry.over, "realization")


def attributes_of(plan: Plan) -> dict[str, Any]:
    """Gives the attributes of a plan's result, as yet with no warnings."""
    simulation = plan.simulation
    model = simulation.model
    records = {
        "parameters": _parameter_values(plan),
        "forcing_checksums": {name: series.checksum for name, series in plan.forcing.items()},
        "settings": plan.settings.as_record(),
        "contents": _contents_of(plan).as_record(),
        "versions": _versions(),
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
        **{name: json.dumps(record, ensure_ascii=False) for name, record in records.items()},
        **warning_attributes([]),
    }


def _parameter_values(plan: Plan) -> dict[str, Any]:
    """Gives each parameter's value, its varied values, or its formula if it differs between runs."""
    model = plan.simulation.model
    constants = plan.simulation.constants(0)
    differing = {*plan.varied, *model.drawn}
    values: dict[str, Any] = {}
    for name, parameter in model.parameters.items():
        if name in plan.varied:
            values[name] = plan.varied[name]
        elif model.sources([name]) & differing:
            values[name] = parameter.formulas[-1].text
        else:
            values[name] = constants[name]
    return values


def _contents_of(plan: Plan) -> Contents:
    model = plan.simulation.model
    return Contents(
        states=list(families(model.declared)),
        saved=list(families(model.outputs.values())),
        outcomes=list(families(model.single_outcomes.values())),
        measures=list(families(model.measures.values())),
        yearly=list(families(outcome for outcome in model.outcomes.values() if outcome.yearly)),
        unseen=unseen_years(plan.simulation),
        yearly_measures=list(families(measure for measure in model.measures.values() if measure.window.yearly)),
        drawn=list(map(flat_name, model.drawn)),
        varied=list(plan.grid),
        dimensions=model.dimensions,
        final_state=final_rows(plan),
    )


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "numba", "scipy", "dask", "xarray", "netCDF4")}
    return {"seston": __version__, "python": sys.version.split()[0]} | libraries


def write_coordinates(store: Store, plan: Plan) -> None:
    """Writes all that is known before the run: the coordinates, and the forcing that was read."""
    simulation = plan.simulation
    for name, values in {**plan.varied, **simulation.model.dimensions}.items():
        dtype = object if isinstance(values[0], str) else None
        store.write(flat_name(name), _WHOLE, np.array(values, dtype))
    _write_times(store, plan)
    for name, series in simulation.series.items():
        times_variable, values_variable = series_variables(name)
        store.write(times_variable, _WHOLE, series.times)
        store.write(values_variable, _WHOLE, series.values)
    store.write("quantile", _WHOLE, np.array(QUANTILES))
    indices = np.arange(plan.replicates.start, plan.replicates.stop)
    store.write("realization", _WHOLE, indices)
    if plan.keep:
        store.write("kept", _WHOLE, indices[: plan.keep])


def _write_times(store: Store, plan: Plan) -> None:
    schedule = plan.simulation.schedule
    years = plan.simulation.accumulator().years
    if years:
        store.write("year", _WHOLE, np.array(years))
    # Dates are stored as seconds since the start.
    scale = SECONDS[schedule.time_unit] if schedule.start else 1
    for first in range(0, schedule.saves, SLAB):
        saves = range(first, min(first + SLAB, schedule.saves))
        index = (slice(saves.start, saves.stop),)
        store.write("elapsed", index, schedule.saved_times(saves))
        store.write("time", index, schedule.saved_times(saves, scale))
