"""Sets the library's models against their sources, and draws their pages' plots.

Usage: python benchmarks/library.py [CSV OF MONTAGUE'S PRINTED TABLES]
"""

import sys
from collections.abc import Iterator
from typing import Any

import michigan
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from pages import DOCS, markdown, publish

import seston

# The thesis's name for each parameter, ours, and its standard value.
MONTAGUE = {
    "AAAA": ("max_growth", 2.1), "AADA": ("light_penetration", 0.2), "AADB": ("self_shading", 2.3e-8),
    "DAAA": ("mean_sunlight", 450), "DABA": ("sunlight_swing", 320), "AAGD": ("warming_delay", 15),
    "AABTr": ("light_scale", 1), "AAETr": ("temperature_scale", 1), "AAHT": ("heating", 1),
}  # fmt: skip
RESPONSES = {
    "Ap": "Algal peak", "A50_30B": "Slope, 50 to 30 days before", "A20B": "Slope, 20 days before",
    "A10A": "Slope, 10 days after", "Bp": "Shrimp's spring peak",
}  # fmt: skip


def montague_responses(row: Any) -> dict[str, float]:
    """In the tenth year, for a row of multipliers."""
    parameters = {name: standard * row[code] for code, (name, standard) in MONTAGUE.items()}
    result = seston.run("great-salt-lake", method="euler", parameters=parameters, workers=1)
    algae, adults = result.algae_mean.values[3285:] / 1e9, result.adults_mean.values[3285:] / 1e3
    p = int(np.argmax(algae[:151]))
    first = next(d for d in range(p, 365) if adults[d] > 1 and adults[d - 1] < adults[d] >= adults[d + 1])
    return {
        "Ap": algae[p],
        "A50_30B": (algae[p - 30] - algae[p - 50]) / 20,
        "A20B": (algae[p] - algae[p - 20]) / 20,
        "A10A": (algae[p + 10] - algae[p]) / 10,
        "Bp": adults[first],
        "second_peak": algae[170:301].max() > 10,
    }


def montague_errors(printed: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Relative errors, and whether each row has its second peak as printed."""
    found = pd.DataFrame([montague_responses(row) for _, row in printed.iterrows()])
    return (found[list(RESPONSES)] / printed[list(RESPONSES)] - 1).abs(), found.second_peak == printed.second_peak


def basin_volumes() -> Any:
    options = {"parameters": {"runoff_variability": 0}, "vary": {"export": [100, 50, 0]}}
    return seston.run("mono-basin", method="euler", **options).volume_mean[:, -1].values


def michigan_claims() -> Iterator[tuple[str, str, str, str]]:
    result = seston.run("lake-michigan", method="euler", vary=michigan.SCENARIOS).isel(realization=0)
    for claim, value, low, high in michigan.claims(result):
        wanted = f"{low:g} to {high:g}" if high < np.inf else f"{low:g} or more"
        yield claim, wanted, f"{float(value):.3g}", "met" if low <= value <= high else "**not met**"


def panels(name: str) -> Iterator[Any]:
    figure = Figure((10, 3.4), layout="constrained")
    yield figure.subplots(1, 2)
    figure.savefig(DOCS / f"images/{name}.png", dpi=90)


def draw() -> None:
    for left, right in panels("lake"):
        result = seston.run("lake", seed=1)
        seston.plot.fan(result, "chlorophyll", ax=left), seston.plot.fan(result, "zoo", ax=right)
    for left, right in panels("lake-layers"):
        result = seston.run("lake-layers", seed=1, replicates=500)
        seston.plot.fan(result, "chlorophyll", ax=left), seston.plot.probability(result, ax=right)
    for left, right in panels("great-salt-lake"):
        result = seston.run("great-salt-lake", seed=1, replicates=200, duration="4 years", parameters={"volume": 10})
        seston.plot.fan(result, "algae", ax=left), seston.plot.fan(result, "adults", ax=right)
    for left, right in panels("mono-lake"):
        options = {"seed": 1, "parameters": {"area": 0.1}, "duration": "200 years", "save_every": 12}
        seston.plot.fan(
            seston.run("mono-lake", **options | {"parameters": {"area": 0.1, "salinity": 159}}), "cysts", ax=left
        )
        result = seston.run("mono-lake", keep=0, vary={"salinity": np.arange(154, 163.1, 0.5)}, **options)
        seston.plot.scenarios(result, "shrimp_extinction", ax=right)
    for left, right in panels("mono-basin"):
        seston.plot.fan(seston.run("mono-basin", seed=1, save_every=12), "salinity", ax=left)
        result = seston.run("mono-basin", seed=1, keep=0, vary={"export": range(0, 151, 10)})
        seston.plot.scenarios(result, "shrimp_extinction", ax=right)
    for left, right in panels("lake-michigan"):
        result = seston.run("lake-michigan", seed=1, replicates=128)
        seston.plot.fan(result, "algal_carbon", ax=left, log=False)
        seston.plot.fan(result, "animal_carbon", ax=right, log=False)


def main() -> None:
    draw()
    rows = zip((100, 50, 0), ("1,197", "2,319", "3,483"), (f"{volume:,.0f}" for volume in basin_volumes()), strict=True)
    publish("library/mono-lake.md", "volumes", markdown(["Export, KAF a year", "Reference", "`mono-basin`"], rows))
    publish(
        "library/lake-michigan.md", "claims", markdown(["The report says", "Range", "Found", ""], michigan_claims())
    )
    for path in sys.argv[1:]:
        errors, agree = montague_errors(pd.read_csv(path))
        rows = [(text, f"{errors[key].median():.2%}", f"{errors[key].max():.2%}") for key, text in RESPONSES.items()]
        table = markdown(["Response", "Median error", "Worst"], rows)
        peaks = f"The second algal peak is as printed in {agree.sum()} of {len(agree)} rows."
        publish("library/great-salt-lake.md", "errors", f"{table}\n\n{peaks}")


if __name__ == "__main__":
    main()
