"""What the prose of Canale's report says that his model did, as numbers with ranges.

The prose says "about", so the ranges are ours.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

SCENARIOS = {"phosphorus_factor": [1, 1.5, 3], "alewife_factor": [1, 5]}
DIATOMS = ["small_diatoms", "large_diatoms"]


def claims(result: Any) -> Iterator[tuple[str, Any, float, float]]:
    """Each with what the model gives, and the least and the most that would meet it."""
    base, richer, richest, fished, both = (
        result.sel(phosphorus_factor=p, alewife_factor=a) for p, a in ((1, 1), (1.5, 1), (3, 1), (1, 5), (1.5, 5))
    )

    def carbon(run: Any, name: Any) -> Any:
        if name in run.animal.values.tolist():
            return run.animal_carbon.sel(animal=name)
        return run.algal_carbon.sel(alga=np.atleast_1d(name)).sum("alga")

    def peak_day(run: Any, name: Any) -> Any:
        return carbon(run, name).idxmax("time")

    def change(run: Any, against: Any, name: str, until: float = 360) -> Any:
        one, other = (carbon(each, name).sel(time=slice(until)).max("time") for each in (run, against))
        return one / other

    def silicon(run: Any, day: Any = slice(None)) -> Any:
        return run.nutrient.sel(form="silica", time=day) / 1e6

    def runs_out(run: Any) -> Any:
        return run.time.where(silicon(run) < 0.08).min("time").fillna(360)

    yield (
        "Days by which small diatoms bloom before large ones",
        peak_day(base, DIATOMS[1]) - peak_day(base, DIATOMS[0]),
        30,
        60,
    )
    yield "Greens bloom in autumn: day", peak_day(base, "greens"), 250, 335
    yield "Blue-greens peak in mid-September: day", peak_day(base, "blue_greens"), 240, 270
    yield (
        "That peak is small: share of the diatoms'",
        carbon(base, "blue_greens").max("time") / carbon(base, DIATOMS).max("time"),
        0,
        0.2,
    )
    yield "Silicon falls slowly until day 100: share left", silicon(base, 100) / silicon(base, 0), 0.8, 1
    yield "Silicon on day 200, mg/L", silicon(base, 200), 0.04, 0.08
    yield (
        "It recovers from day 300 to 340: share of the start regained",
        (silicon(base, 340) - silicon(base, 300)) / silicon(base, 0),
        0.5,
        1,
    )
    yield "Algae on day 60, mg C/L", base.algal_carbon.sum("alga").sel(time=60), 0.07, 0.13
    yield "Nitrogen does not limit: least factor", base.nitrogen_limit.min("time"), 0.8, 1
    yield (
        "Phosphorus × 1.5: days by which diatoms bloom earlier",
        peak_day(base, DIATOMS) - peak_day(richer, DIATOMS),
        1,
        np.inf,
    )
    yield "Phosphorus × 1.5: blue-greens' peak, times", change(richer, base, "blue_greens"), 5, 20
    for name in ("daphnia", "bosmina"):
        yield f"Phosphorus × 1.5: first peak of {name.title()}, times", change(richer, base, name, 240), 1.5, 2.7
    for name in ("leptodora", "limnocalanus", "daphnia"):
        yield f"Alewives × 5: peak of {name.title()}, times", change(fished, base, name), 0, 0.5
    yield "Alewives × 5: greens' peak, times", change(fished, base, "greens"), 1.01, np.inf
    yield "Alewives × 5: blue-greens' peak, times", change(fished, base, "blue_greens"), 0, 0.99
    yield "Both, against phosphorus alone: Leptodora's peak, times", change(both, richer, "leptodora"), 0, 0.99
    yield "Both, against phosphorus alone: Bosmina's peak, times", change(both, richer, "bosmina"), 1.01, np.inf
    yield "Phosphorus × 3: nitrogen limits: least factor", richest.nitrogen_limit.min("time"), 0, 0.5
    yield "Phosphorus × 3: days by which silicon runs out earlier", runs_out(base) - runs_out(richest), 40, 80
