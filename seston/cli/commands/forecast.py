"""`seston forecast`."""

from functools import partial
from typing import Any

import seston
from seston.cli.command import command, file_name
from seston.cli.flags import DATA_FLAGS, FILTER_HELPS, UPDATE, ModelArgument, run_flags_except
from seston.cli.formatting.printing import emit
from seston.cli.formatting.summary import summary_lines
from seston.ensembles.planning.flags import Flag
from seston.ensembles.planning.options import NOT_FOR_FORECASTS, Options
from seston.ensembles.planning.rules import DEFAULT_UPDATE

_ahead = partial(Flag, panel="The days ahead")


@command(
    **DATA_FLAGS,
    update=UPDATE,
    horizon=_ahead("D", 'How far to run on past the last sample, as in "14 days".', required=True),
    weather=_ahead(
        "FILE|NAME=FILE:COLUMN|past-years",
        "The forcing after the last sample: a weather forecast, which may be an ensemble, "
        "or the same dates of earlier years.",
        repeats=True,
    ),
    weather_units=_ahead("NAME=UNITS", "The units in that file."),
    weather_where=_ahead("NAME=FILTER", "Which of its rows to use."),
    **run_flags_except(
        *NOT_FOR_FORECASTS,
        **FILTER_HELPS,
        initial="Go on from an earlier forecast, and take only newer samples. Any other result gives its end.",
    ),
)
def forecast(
    model: ModelArgument, *, as_json: bool, horizon: str, update: str = DEFAULT_UPDATE, **options: Any
) -> None:
    """Filter an ensemble through samples, and forecast the days after the last one."""
    from seston.analysis.forecast.command import produce_forecast  # It needs no xarray, which is slow to import.
    from seston.io.tables.samples import Data

    def data_of(keyword: str) -> Data:
        files = options.pop(keyword, None)
        units = options.pop(f"{keyword}_units", None)
        where = options.pop(f"{keyword}_where", None)
        return Data(files, units, where, options.get("time_column"), options.get("date_order"))

    samples = data_of("data")
    weather = data_of("weather")
    loaded = seston.load(model)
    output = options.setdefault("output", file_name(loaded.name, "-forecast.nc"))
    result = produce_forecast(loaded, Options(**options, progress=True), samples, horizon, update, weather)
    findings = {**seston.summary(result), "output": output}
    emit(findings, as_json, lambda summary: [*summary_lines(summary), "", f"Saved in {output}"])
