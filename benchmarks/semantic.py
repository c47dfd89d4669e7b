"""Runs deterministic cases of the SBML Test Suite under `ode`."""

import json
import warnings
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd

import seston


def worst_miss(folder: Path) -> float:
    """The largest difference from the suite's values, over what the suite allows."""
    lines = next(folder.glob("*settings.txt")).read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    path, duration = sorted(folder.glob("*sbml-l*.xml"))[-1], float(settings["duration"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", seston.SestonWarning)
        result = seston.run(path, method="ode", duration=duration, save_every=duration / int(settings["steps"]))
    document, parameters = libsbml.readSBML(str(path)), json.loads(result.parameters)

    def values(name: str) -> np.ndarray:
        return result[name].values[0] if name in result else parameters[name]

    expected, worst = pd.read_csv(next(folder.glob("*results.csv")), skipinitialspace=True).iloc[:, 1:], 0.0
    for name, right in expected.items():
        found = values(name)
        if name in settings["concentration"].replace(",", " ").split():
            found = found / values(document.getModel().getSpecies(name).getCompartment())
        allowed = float(settings["absolute"]) + float(settings["relative"]) * np.abs(right)
        worst = max(worst, np.nan_to_num(np.abs(found - right.to_numpy()) / allowed, nan=np.inf).max())
    return worst
