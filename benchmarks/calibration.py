"""Calibrates `lake` on three years of Falling Creek's chlorophyll, and scores it on the two after.

Usage: python benchmarks/calibration.py FOLDER OF THE RESERVOIR'S FILES
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pages import DOCS, markdown, publish

import seston

BOUNDS = {
    "growth_per_degree": (0.001, 0.01),
    "sinking_per_degree": (2e-5, 1e-3),
    "half_saturation": (0.002, 0.1),
    "optimal_light": (2, 30),
    "zoo_mortality": (4e-4, 0.02),
    "load_factor": (0.5, 50),
}


def main(folder: Path) -> None:
    (folder / "falling-creek").symlink_to(Path(sys.argv[1]).resolve())
    study = shutil.copy(DOCS / "examples/falling-creek.toml", folder)
    samples = folder / "falling-creek/CleanedObsChla.csv"
    details = {"data": {"chlorophyll": (samples, "PHY_TCHLA")}, "data_where": {"chlorophyll": "Depth == 1"}}
    findings = seston.fit(study, fit=BOUNDS, log=True, end="2018-01-01", output=folder / "fitted.toml", **details)
    forecast = seston.run(folder / "fitted.toml", end="2019-11-01", replicates=1000, seed=1)

    seen = pd.read_csv(samples, index_col=0, parse_dates=True).query("Depth == 1 and PHY_TCHLA > 0").PHY_TCHLA
    seen = seen.groupby(level=0).mean()["2015":"2019-10"]
    training = np.log(seen[:"2017"])
    seasons = np.exp(training.groupby(training.index.month).mean().reindex(range(1, 13)).fillna(training.mean()))
    bands, rows = forecast.chlorophyll_quantile.to_pandas().T, []
    for name, values in (("2015 to 2017, fitted", seen[:"2017"]), ("2018 and 2019, held out", seen["2018":])):
        band = bands.loc[values.index]
        rivals = band[0.5].values, seasons[values.index.month].values
        errors = [np.sqrt(np.mean((scale(r) - scale(values)) ** 2)) for scale in (np.log, np.asarray) for r in rivals]
        rows.append(
            (
                name,
                len(values),
                *(f"{error:.2f}" for error in errors),
                f"{values.between(band[0.05], band[0.95]).mean():.0%}",
            )
        )
    header = [
        "Years",
        "Samples",
        "Model, log",
        "Seasonal mean, log",
        "Model, µg/L",
        "Seasonal mean, µg/L",
        "In the band",
    ]
    publish("library/lake.md", "scores", markdown(header, rows))
    doubts = dict.fromkeys(findings["on_bound"], "on a bound") | dict.fromkeys(
        findings["unconstrained"], "unconstrained"
    )
    doubts |= {name: "inseparable" for group in findings["inseparable"] for name in group}
    listed = [
        (f"`{name}`", f"{value:.3g}", "{:.3g} to {:.3g}".format(*findings["intervals"][name]), doubts.get(name, ""))
        for name, value in findings["parameters"].items()
    ]
    publish("library/lake.md", "parameters", markdown(["Parameter", "Value", "95 % interval", "Doubt"], listed))
    ax = seston.plot.fan(forecast, "chlorophyll", Figure((10, 3.6), layout="constrained").subplots(), log=True)
    ax.plot(seen, "ko", ms=2.5)
    ax.axvline(pd.Timestamp("2018"), color="black", lw=0.8)
    ax.figure.savefig(DOCS / "images/falling-creek.png", dpi=90)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
