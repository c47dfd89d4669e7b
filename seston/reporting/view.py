"""A result as plots need it: its model, its scenarios, and no more times than a picture can show."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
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
from seston.model.definition import Model, flat_name
from seston.model.reading.build import build
from seston.model.reading.document import parse_toml
from seston.model.reading.plain import as_plain
from seston.model.schedule import Schedule
from seston.model.series import Series
from seston.model.times import SECONDS
from seston.model.values import constants, values_at
from seston.reporting.words import scenario_name

MAX_TIMES = 2000
MAX_LINES = 24
_SINGULAR = {"saved": "trajectory", "measures": "measure"}


@dataclass(frozen=True)
class Line:
    """One member of a variable in one scenario."""

    label: str
    name: str
    family: str
    index: tuple[int, ...]


class View:
    def __init__(self, result: Result) -> None:
        self.result, self.settings = result, result.record("settings")
        self.grid = {name: result.read(name) for name in result.record("contents")["varied"] if result[name].dimensions}
        self.time_unit: str = result.attributes["time_unit"]
        self.start = datetime.fromisoformat(self.settings["start"]) if self.settings["start"] else None
        self.times = slice(None, None, -(-result.shape("elapsed")[0] // MAX_TIMES))
        self.elapsed = result.read("elapsed", (self.times,))
        self.ends = float(self.elapsed[0]), float(result.read("elapsed", (-1,)))

        # What a forecast records of its samples. Its outcomes count from `since`.
        self.forecast: dict[str, Any] = result.record("forecast") if "forecast" in result.attributes else {}
        last = self.forecast.get("last_sample", self.ends[0])
        self.since: float = last if self.ends[0] < last < self.ends[1] else self.ends[0]

    @cached_property
    def model(self) -> Model:
        """As it was run, but for its files."""
        model = build(parse_toml(self.result.attributes["model_text"], Path("."), self.result.label))
        options = Options(**{key: self.settings[key] for key in ("parameters", "draw", "start", "totals")})
        return apply_options(model, options, Reader())

    def constants(self, scenario: tuple[int, ...]) -> dict[str, float]:
        chosen = self.scenario(scenario)
        return constants(
            self.model,
            {n: chosen.get(flat_name(n), self.result.read(flat_name(n)).item(0)) for n, _ in self.settings["vary"]},
        )

    def shared_constants(self, scenario: tuple[int, ...] | None = None) -> dict[str, float]:
        """Those that all replicates of a scenario share, or with None, those that all scenarios share too."""
        differing = {
            *self.model.drawn,
            *(name for name, _ in self.settings["vary"] if scenario is None and flat_name(name) in self.grid),
        }
        values = self.constants(self.scenarios()[0] if scenario is None else scenario)
        return {name: value for name, value in values.items() if not self.model.sources([name]) & differing}

    def kind_of(self, name: str | None) -> str:
        """Whether a name is among the "yearly" outcomes, the "measures", or the other "outcomes"."""
        contents = self.result.record("contents")
        if name is None:
            return "outcomes" if contents["outcomes"] or "yearly" not in contents else "yearly"
        return next(
            (kind for kind in ("outcomes", "yearly", "measures") if name.partition("[")[0] in contents.get(kind, ())),
            "outcomes",
        )

    def scenario(self, index: tuple[int, ...]) -> dict[str, float]:
        return {name: float(values[n]) for (name, values), n in zip(self.grid.items(), index, strict=True)}

    def scenarios(self, chosen: Mapping[str, float] | None = None) -> list[tuple[int, ...]]:
        """Those that have the chosen values."""
        chosen, every = as_plain(chosen), list(np.ndindex(*map(len, self.grid.values())))
        if not (found := [index for index in every if (chosen or {}).items() <= self.scenario(index).items()]):
            raise InputError(f"No scenario has {chosen}. The first is {self.scenario(every[0])}.")
        return found

    def lines(self, kind: str, name: str | None, chosen: Mapping[str, float] | None = None) -> list[Line]:
        members = list(self.result.members(kind))
        if not (found := [member for member in members if name in (None, *member[:2])]):
            hint = suggest(str(name), (member[1] for member in members))
            raise InputError(f"{self.result.label}: has no {_SINGULAR.get(kind, 'outcome')} {name!r}. {hint}")
        scenarios, lines = self.scenarios(chosen), []
        for (member, family, index), scenario in ((member, each) for member in found for each in scenarios):
            short = member.removeprefix(family).strip("[]") if name and member != family else member
            short = f"{self.model.outputs[member].over[0]} {short}" if short.isdigit() and kind == "saved" else short
            parts = [short] * (len(found) > 1) + [scenario_name(self.scenario(scenario))] * (len(scenarios) > 1)
            lines.append(Line(", ".join(parts), member, family, scenario + index))
        return [lines[n] for n in np.unique(np.linspace(0, len(lines) - 1, MAX_LINES).round().astype(int))]

    def curve(self, variable: str, index: tuple[Any, ...]) -> Floats:
        return self.result.read(variable, (*index, self.times))

    def moments(self, elapsed: Floats) -> Any:
        return moments(elapsed, self.time_unit, self.start)

    def label_time(self, ax: Axes, begin: float | None = None) -> None:
        label_time(ax, self.time_unit, self.start)
        if len(self.elapsed) > 1:
            ax.set_xlim(*self.moments(np.array([self.ends[0] if begin is None else begin, self.ends[1]])))

    def forcing(self, times: Floats) -> dict[str, Floats]:
        """Without noise, in the first scenario. A Dataset has no group, and so no series from files."""
        known: dict[str, Floats] = {"t": times}
        duration = Fraction(self.settings["duration"])
        known["day_of_year"] = Schedule(self.time_unit, duration, duration, 1, self.start).day_of_year(times)
        for name in self.settings["forcing"]:
            knots, values = series_variables(name)
            known[name] = np.full(len(times), np.nan)
            if knots in self.result.variables:
                hold = self.result[values].attributes["interpolation"] == "hold"
                known[name] = Series(self.result.read(knots), self.result.read(values), hold, np.inf).at(times)
        formulas = values_at(self.model, self.constants(self.scenarios()[0]) | known, self.model.forcing)
        found = {name: np.broadcast_to(formulas.get(name, np.nan), len(times)) for name in self.model.forcing}
        return {name: values for name, values in found.items() if np.isfinite(values).any()}


def moments(elapsed: Floats, time_unit: str, start: datetime | None) -> Any:
    """For the time axis."""
    return dates.date2num(start) + elapsed * (SECONDS[time_unit] / SECONDS["day"]) if start else elapsed


def label_time(ax: Axes, time_unit: str, start: datetime | None) -> None:
    ax.set_xlabel("Date" if start else f"Time ({time_unit}s)")
    if start:
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator(), show_offset=False))


Viewed = Union[ResultSource, View]  # noqa: UP007


@contextmanager
def viewing(source: Viewed) -> Iterator[View]:
    if isinstance(source, View):
        yield source
    else:
        with open_part(source) as result:
            yield View(result)
