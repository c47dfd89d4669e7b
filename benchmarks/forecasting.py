"""How good the forecasts of two real lakes are, and how quick the filter and the inference.

Usage: python benchmarks/forecasting.py FOLDER [PART...], where the parts are lakes, filters and samplers.
The folder holds the folders falling-creek, washington and likelihood.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import plain_filter
from matplotlib.figure import Figure
from pages import DOCS, machine, markdown, publish
from timing import MODELS, duration, in_turns

import seston

CONSETT, PARTICLES = MODELS / "consett.toml", 10_000
ALGAE = ["Cryptomonas", "Diatoms", "Greens", "Bluegreens", "Unicells", "Other.algae"]


def falling_creek(data: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords of its samples, and those of its training years."""
    folder = data / "falling-creek"
    samples = {"data": {"chlorophyll": (folder / "CleanedObsChla.csv", "PHY_TCHLA")}, "seed": 1}
    samples |= {"data_where": {"chlorophyll": "Depth == 1"}, "data_units": {"chlorophyll": "ug/L"}}
    forcing = {
        "temperature": (folder / "CleanedObsTemp.csv", "temp"),
        "sunlight": (folder / "FCR_GLM_NLDAS_010113_123119_GMTadjusted.csv", "ShortWave"),
    }
    training = {
        "start": "2015-01-01",
        "end": "2017-12-31",
        "forcing": forcing,
        "forcing_where": {"temperature": "Depth == 1"},
    }
    return samples, training | {"forcing_units": {"temperature": "degC", "sunlight": "W/m^2"}}


def washington(data: Path, folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Gives the options for Lake Washington, which has no chlorophyll and no light.

    The sum of its algae stands for the chlorophyll, scaled to a median of 3 ug/L.
    """
    rows = pd.read_csv(data / "washington/lakeWAplanktonRaw.csv").query("Year >= 1979")
    algae = rows[ALGAE].sum(axis=1, skipna=False)
    table = {"date": pd.to_datetime(rows[["Year", "Month"]].assign(day=15)), "temperature (degC)": rows.Temp}
    table["chlorophyll (ug/L)"] = 3 * algae / algae[rows.Year < 1990].median()
    pd.DataFrame(table).to_csv(path := folder / "washington.csv", index=False)
    training = {"start": "1980-01-01", "end": "1989-12-31", "forcing": path, "parameters": {"latitude": 47.6}}
    return {"data": path, "seed": 1}, training


def lakes(data: Path, folder: Path) -> None:
    rows, timings, posterior = [], [], folder / "posterior.toml"
    for lake, (samples, training), since, leads in (
        ("Falling Creek", falling_creek(data), "2018-01-01", (7, 14, 28)),
        ("Lake Washington", washington(data, folder), "1990-01-01", (28, 56, 84)),
    ):
        began = time.perf_counter()
        checks = seston.infer("reservoir", output=posterior, overwrite=True, **samples, **training)["diagnostics"]
        timings.append(
            (
                lake,
                duration(time.perf_counter() - began),
                f"{checks['filters']:,}",
                checks["particles"],
                "yes" if checks["converged"] else "no",
            )
        )
        found = seston.hindcast(posterior, since=since, leads=leads, **samples)
        for lead in leads:
            model, *nulls = (row for row in found["scores"] if row["lead"] == lead)
            gap = [each for each in found["differences"] if each["lead"] == lead][-1]
            scores = (f"{row['log_crps']:.3f}" for row in (model, *nulls))
            difference = "{difference:+.3f} ({lower:+.3f} to {upper:+.3f})".format(**gap)
            rows.append((lake, model["samples"], f"{lead} days", *scores, difference, f"{model['coverage']:.0%}"))
        if lake == "Falling Creek":
            figure = Figure((10, 6.6), layout="constrained")
            above, below = figure.subfigures(2)
            result = seston.forecast(posterior, horizon="60 days", end="2019-06-30", weather="past-years", **samples)
            seston.plot.forecast(result, ax=above.subplots())
            seston.plot.skill(found, ax=below.subplots())
            figure.savefig(DOCS / "images/reservoir-skill.png", dpi=90)
    header = ["Lake", "Samples", "Lead", "`reservoir`", "`climatology`", "`persistence`", "`seasonal_ar`"]
    publish("guides/hindcast.md", "scores", markdown([*header, "Minus `seasonal_ar` (95 %)", "In the 90 % band"], rows))
    table = markdown(["`infer reservoir` on", "Time", "Filters", "Particles", "Converged"], timings)
    publish("speed.md", "inference", f"{table}\n\n{machine()}")


def filters(data: Path, folder: Path) -> None:
    path, options = data / "likelihood/consett.csv", {"replicates": PARTICLES, "seed": 1, "workers": 1}
    cases = pd.read_csv(path).cases.to_numpy(float)

    def only_the_filter() -> float:
        return seston.log_likelihood(CONSETT, data=path, **options)

    if abs(only_the_filter() - plain_filter.consett(cases, PARTICLES, 1)) > 0.6:
        raise SystemExit("The two filters do not agree, so they cannot be timed.")
    plain, bare, whole = in_turns(
        lambda: plain_filter.consett(cases, PARTICLES, 1),
        only_the_filter,
        lambda: seston.forecast(CONSETT, data=path, horizon=0, **options),
        rounds=11,
    )
    rows = [
        (
            name,
            duration(np.median(ours)),
            "a NumPy filter",
            duration(np.median(plain)),
            f"{np.median(plain / ours):.2f}× as fast",
        )
        for name, ours in (("Consett, `log_likelihood`", bare), ("Consett, all of `forecast`", whole))
    ]
    (study := folder / "lake.toml").write_text(
        'extends = "lake"\n[observations]\nchlorophyll = "lognormal(log(chlorophyll), 0.3)"', encoding="utf-8"
    )
    weekly = seston.run(study, replicates=1, seed=2).chlorophyll_observed[0, 7::7]
    weekly.to_series().rename("chlorophyll (ug/L)").to_csv(samples := folder / "weekly.csv")
    for workers in (1, 2):
        options["workers"] = workers
        ours, theirs = in_turns(
            lambda: seston.forecast(study, data=samples, horizon="1 day", **options),
            lambda: seston.run(study, **options),
            rounds=7,
        )
        cores = "1 core" if workers == 1 else f"{workers} cores"
        name = f"`lake` with weekly samples, {cores}"
        ratio = f"{np.median(ours / theirs):.2f}× the time"
        rows.append((name, duration(np.median(ours)), "the same with no filter", duration(np.median(theirs)), ratio))
    publish("speed.md", "filters", markdown(["10,000 particles", "Seston", "Beside", "Its time", "Seston is"], rows))


def samplers(data: Path, _: Path) -> None:
    samples, training = falling_creek(data)
    fit = {"beta": (1, 80), "rho": (0.01, 0.9), "eta": (0.01, 1)}
    problems = (
        (CONSETT, {"data": data / "likelihood/consett.csv", "fit": fit, "seed": 1}),
        ("reservoir", samples | training),
    )
    rows = []
    for name, share in (("Random-walk steps only", 0), ("Seven in ten from a fitted mixture, as in Seston", 0.7)):
        with patch("seston.analysis.infer.proposals.INDEPENDENT_SHARE", share):
            found = [seston.infer(model, iterations=96, **keywords)["diagnostics"] for model, keywords in problems]
        # The later half of the iterations is the sample.
        rows.append(
            (
                name,
                *(
                    f"{each['iterations'] / 2 * each['chains'] / min(each['effective_samples'].values()):.0f}"
                    for each in found
                ),
            )
        )
    publish(
        "speed.md", "samplers", markdown(["Proposals", "Consett, 3 parameters", "Falling Creek, 12 parameters"], rows)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", seston.SestonWarning)
    for part in sys.argv[2:] or ("lakes", "filters", "samplers"):
        with tempfile.TemporaryDirectory() as name:
            {"lakes": lakes, "filters": filters, "samplers": samplers}[part](Path(sys.argv[1]).resolve(), Path(name))
