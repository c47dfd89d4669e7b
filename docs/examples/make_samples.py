"""Makes up three years of a lake's monitoring, as monitoring.csv, for the examples of the manual."""

import numpy as np
import pandas as pd

import seston

truth = {"capacity": 12, "turnover": 0.12, "temperature_effect": 0.05, "half_light": 40, "sample_sd": 0.2}
lake = seston.run("reservoir", start="2022-01-01", end="2025-07-01", parameters=truth, replicates=1, seed=5)
table = pd.DataFrame(index=lake.time.to_index().rename("date"))
angle = 2 * np.pi * table.index.day_of_year / 365
table["temperature (degC)"] = 13 - 11 * np.cos(angle - 0.52)
table["sunlight (W/m2)"] = 260 * np.cos(0.7 + 0.409 * np.cos(angle + 0.17)) ** 1.5
table["chlorophyll (ug/L)"] = lake.chlorophyll_observed[0, ::7].to_series()
table.round(1).to_csv("monitoring.csv")
