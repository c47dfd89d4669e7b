"""A result as plots need it: its model, its scenarios, and no more times than a picture can show."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Union

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from seston.arrays import Floats
from seston.ensembles.planning.options import Options
from seston.ensembles.planning.overrides import apply_options
from seston.ensembles.planning.schema import series_variables
from seston.ensembles.statistics.parts import open_part
from seston.errors import InputError, suggest
from seston.io.results.reading import Result, ResultSource
from seston.io.tables.reader import Reader
from seston.model.definition import Model
from seston.model.entries import flat_name
from seston.model.reading.build import build
from seston.model.reading.document import parse_toml
from seston.model.reading.plain import as_plain
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.model.times import SECONDS
from seston.model.values import constants, values_at
from seston.reporting.words import scenario_name

# A picture shows at most this many saved times, and this many lines.
MAX_TIMES = 2000
MAX_LINES = 24
# What a message calls one variable of each kind.
_NOUNS = {"saved": "trajectory", "measures": "measure", "outcomes": "outcome", "yearly": "outcome"}

# A scenario's index along each varied parameter.
Scenario = tuple[int, ...]


@dataclass(frozen=True)
class Line:
    """One member of a variable in one scenario."""

    # What tells it from the other lines of its plot.
    label: str
    # The member's name, as in "phyto[2]", and the variable's, as in "phyto".
    name: str
    family: str
    # The scenario's index, followed by the member's.
    index: tuple[int, ...]


def family_of(name: str) -> str:
    return name.partition("[")[0]


class View:
    """An open result, with what plots need to know of it."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self.settings = result.settings
        self.contents = result.contents
        self.replicates = result.shape("realization")[0]
        # The values of each varied parameter, unless a selection has dropped its axis.
        self.grid = {name: result.read(name) for name in self.contents.varied if result[name].dimensions}

        self.time_unit: str = result.attributes["time_unit"]
        self.start = datetime.fromisoformat(self.settings.start) if self.settings.start else None
        # The saved times that are drawn: as a slice, and as their values.
        self.times = slice(None, None, math.ceil(result.shape("elapsed")[0] / MAX_TIMES))
        self.elapsed = result.read("elapsed", (self.times,))
        begin = float(self.elapsed[0])
        end = float(result.read("elapsed", (-1,)))
        self.ends = (begin, end)

        # These two are empty unless the result is of that kind.
        self.comparison: dict[str, Any] = result.comparison or {}
        self.forecast: dict[str, Any] = result.forecast or {}
        # The time from which the outcomes count. In a forecast it is that of the last sample.
        last_sample = self.forecast.get("last_sample", begin)
        self.since: float = last_sample if begin < last_sample < end else begin

    @cached_property
    def model(self) -> Model:
        """The model as it was run, but without its data files."""
        model = build(parse_toml(self.result.attributes["model_text"], Path("."), self.result.label))
        settings = self.settings
        options = Options(
            parameters=settings.parameters, draw=settings.draw, start=settings.start, totals=settings.totals
        )
        return apply_options(model, options, Reader())

    def constants(self, scenario: Scenario) -> dict[str, float]:
        """Gives the model's constants in one scenario."""
        on_grid = self.parameters_of(scenario)
        values = {}
        for name in self.settings.vary:
            variable = flat_name(name)
            values[name] = on_grid[variable] if variable in on_grid else self.result.read(variable).item(0)
        return constants(self.model, values)

    def shared_constants(self, scenario: Scenario | None = None) -> dict[str, float]:
        """Gives the constants that all replicates of a scenario share, or with None, those that all scenarios share."""
        differing = set(self.model.drawn)
        if scenario is None:
            differing |= {name for name in self.settings.vary if flat_name(name) in self.grid}
            scenario = self.first_scenario
        values = self.constants(scenario)
        return {name: value for name, value in values.items() if not self.model.sources([name]) & differing}

    def kind_of(self, name: str | None) -> str:
        """Tells whether a name is among the "yearly" outcomes, the "measures", or the other "outcomes".

        Without a name, it gives the kind of outcome that a plot of all outcomes shows.
        """
        contents = self.contents
        if name is None:
            return "yearly" if contents.yearly and not contents.outcomes else "outcomes"
        family = family_of(name)
        if family in contents.yearly:
            return "yearly"
        if family in contents.measures and family not in contents.outcomes:
            return "measures"
        return "outcomes"

    @property
    def first_scenario(self) -> Scenario:
        return tuple(0 for _ in self.grid)

    @property
    def first_parameters(self) -> dict[str, float]:
        """The values of the varied parameters in the first scenario."""
        return self.parameters_of(self.first_scenario)

    def parameters_of(self, scenario: Scenario) -> dict[str, float]:
        return {name: float(self.grid[name][position]) for name, position in zip(self.grid, scenario, strict=True)}

    def scenarios(self, chosen: Mapping[str, float] | None = None) -> list[Scenario]:
        """Gives the scenarios that have the chosen values of parameters, or all of them."""
        chosen = as_plain(chosen) or {}
        shape = [len(values) for values in self.grid.values()]
        matching = [index for index in np.ndindex(*shape) if chosen.items() <= self.parameters_of(index).items()]
        if not matching:
            raise InputError(f"No scenario has {chosen}. The first is {self.first_parameters}.")
        return matching

    def lines(self, kind: str, name: str | None, chosen: Mapping[str, float] | None = None) -> list[Line]:
        """Gives a line for each member of `name` in each chosen scenario. Of too many, it gives an even selection."""
        members = self._members(kind, name)
        scenarios = self.scenarios(chosen)
        lines = []
        for member, family, index in members:
            for scenario in scenarios:
                labels = []
                if len(members) > 1:
                    labels.append(self._member_label(kind, member) if name else member)
                if len(scenarios) > 1:
                    labels.append(scenario_name(self.parameters_of(scenario)))
                lines.append(Line(", ".join(labels), member, family, scenario + index))
        positions = np.unique(np.linspace(0, len(lines) - 1, MAX_LINES).round().astype(int))
        return [lines[position] for position in positions]

    def _members(self, kind: str, name: str | None) -> list[tuple[str, str, tuple[int, ...]]]:
        """Gives the members that a name means, each with its family and its index. None means all of this kind."""
        members = list(self.result.members(kind))
        matching = [(member, family, index) for member, family, index in members if name in (None, member, family)]
        if not matching:
            hint = suggest(str(name), (family for _, family, _ in members))
            raise InputError(f"{self.result.label}: has no {_NOUNS[kind]} {name!r}. {hint}")
        return matching

    def _member_label(self, kind: str, member: str) -> str:
        """Gives what tells a member from the others of its family, as in "greens" or "layer 2"."""
        label = member.removeprefix(family_of(member)).strip("[]")
        if kind == "saved" and label.isdigit():
            return f"{self.model.outputs[member].over[0]} {label}"
        return label

    def curve(self, variable: str, index: tuple[Any, ...]) -> Floats:
        """Reads a variable at the times that are drawn. `index` covers the axes before that of time."""
        return self.result.read(variable, (*index, self.times))

    def moments(self, elapsed: Floats) -> Any:
        return moments(elapsed, self.time_unit, self.start)

    def label_time(self, ax: Axes, begin: float | None = None) -> None:
        """Labels the time axis, and makes it span the run, or the part of it from `begin` on."""
        label_time(ax, self.time_unit, self.start)
        if len(self.elapsed) > 1:
            first, last = self.ends
            span = np.array([first if begin is None else begin, last])
            ax.set_xlim(*self.moments(span))

    def forcing(self, times: Floats) -> dict[str, Floats]:
        """Gives each forcing at these times, without noise, in the first scenario. Those not known are left out."""
        duration = self.settings.duration
        schedule = Schedule(self.time_unit, duration, duration, 1, self.start)
        known = {"t": times, "day_of_year": schedule.day_of_year(times)}
        for name in self.settings.forcing:
            known[name] = self._stored_series(name, times)
        evaluated = values_at(self.model, self.constants(self.first_scenario) | known, self.model.forcing)
        by_name = {name: np.broadcast_to(evaluated.get(name, np.nan), len(times)) for name in self.model.forcing}
        return {name: values for name, values in by_name.items() if np.isfinite(values).any()}

    def _stored_series(self, name: str, times: Floats) -> Floats:
        """Gives a forcing that was read from data. It is NaN in a Dataset, which lacks the group that holds it."""
        knots, values = series_variables(name)
        if knots not in self.result.variables:
            return np.full(len(times), np.nan)
        hold = self.result[values].attributes["interpolation"] == "hold"
        return Series(self.result.read(knots), self.result.read(values), hold, np.inf).at(times)


def moments(elapsed: Floats, time_unit: str, start: datetime | None) -> Any:
    """Gives the positions of times on the time axis. If the run has dates, they are Matplotlib's numbers of days."""
    if not start:
        return elapsed
    return dates.date2num(start) + elapsed * (SECONDS[time_unit] / SECONDS["day"])


def label_time(ax: Axes, time_unit: str, start: datetime | None) -> None:
    ax.set_xlabel("Date" if start else f"Time ({time_unit}s)")
    if start:
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), show_offset=False))


Viewed = Union[ResultSource, View]  # noqa: UP007


@contextmanager
def viewing(source: Viewed) -> Iterator[View]:
    """Opens a result for plots. A report passes the view that it has open, so that the file is read only once."""
    if isinstance(source, View):
        yield source
    else:
        with open_part(source) as result:
            yield View(result)
