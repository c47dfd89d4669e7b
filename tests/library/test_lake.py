import shutil

import numpy as np
import pandas as pd
import pytest
from support import ROOT, outside

import seston

QUOTA = 2e-7 * 0.07


def assert_budget_closes(result):
    held = result.nutrient + QUOTA * result.phyto + result.sediment + result.outflow + result.food_chain
    # Each of the 8760 steps may round each of the pools.
    np.testing.assert_allclose((held - result.supplied) / held[:, 0], 1, rtol=2e-12)


@pytest.mark.parametrize("method", ["poisson", "normal"])
@pytest.mark.parametrize("volume", [1, 1e3, 1e6, 1e9, 1e12, 1e15])
def test_the_nutrient_budget_closes_in_every_replicate(method, volume):
    parameters = {"volume": volume, "flushing_rate": 1e-4}
    result = seston.run("lake", replicates=128, seed=1, method=method, parameters=parameters)
    assert_budget_closes(result)
    assert (result.phyto % 1 == 0).all()
    assert result.phyto_sd[-1] > 0


def test_the_budget_closes_when_steps_are_cut_back():
    with pytest.warns(seston.SestonWarning, match="cut back"):
        result = seston.run("lake", replicates=64, seed=1, parameters={"half_saturation": 1e-6, "filtering": 5e-3})
    assert result.nutrient_cuts.sum() > 1000
    assert_budget_closes(result)


def test_the_defaults_give_a_spring_bloom_clear_water_and_an_open_risk():
    result = seston.run("lake", replicates=1000, seed=1)
    typical = result.chlorophyll_quantile.sel(quantile=0.5).to_series()
    assert typical.idxmax().month in (3, 4, 5)
    assert typical[typical.idxmax() :][:60].min() < 0.05 * typical.max()
    for outcome in ("zoo_extinction", "bloom"):
        assert result[f"{outcome}_lower"][-1] > 0.05
        assert result[f"{outcome}_upper"][-1] < 0.95


def test_volume_changes_the_noise_and_not_the_mean_dynamics():
    result = seston.run("lake", method="euler", vary={"volume": [1, 1e12]})
    np.testing.assert_allclose(result.chlorophyll[0], result.chlorophyll[1], rtol=1e-8)


def test_the_weather_follows_the_calendar_and_has_nights():
    with open("study.toml", "w") as file:
        file.write('extends = "lake"\n[let]\nsun = { value = "sunlight", save = true }\n')
        file.write('day = { value = "day_of_year", save = true }')
    june, leap = (
        seston.run("study.toml", method="euler", start=start, duration=48, save_every=1).isel(realization=0)
        for start in ("2025-06-21", "2024-12-31")
    )
    assert june.day[0] == 171
    assert leap.day.values[[0, 12, 24]].tolist() == [365, 365.5, 0]
    assert june.sun[0] == 0
    assert june.sun[12] > 2 * leap.sun[12] > 0


def test_the_falling_creek_study_runs_on_the_reservoirs_own_data(tmp_path):
    data = outside("data/falling-creek")
    (tmp_path / "falling-creek").symlink_to(data)
    shutil.copy(ROOT / "docs/examples/falling-creek.toml", tmp_path)
    saved = "".join(f'{name}_used = {{ value = "{name}", save = true }}\n' for name in ("sunlight", "temperature"))
    (tmp_path / "probe.toml").write_text(f'extends = "falling-creek.toml"\n[let]\n{saved}')
    with pytest.warns(seston.SestonWarning, match="'temp' has a gap"):
        result = seston.run("probe.toml", replicates=32, seed=1, save_every=1)
    assert_budget_closes(result)

    weather = pd.read_csv(next(data.glob("FCR_GLM*")), index_col="time", parse_dates=True).ShortWave
    joules = weather["2015-06-21 12:00":"2015-06-21 13:00"].mean() * 3600
    assert result.sunlight_used_mean.sel(time="2015-06-21 12:00") == pytest.approx(joules / 41_840)
    assert result.temperature_used_mean.sel(time="2015-06-01 00:00") == pytest.approx(25.1, abs=0.01)
    inflow = pd.read_csv(next(data.glob("FCR_weir*")), index_col="time", parse_dates=True).loc["2015"]
    milligrams = (inflow.FLOW * (inflow.NIT_amm + inflow.NIT_nit)).sum() * 86_400 * 14.007
    assert result.supplied_mean[-1] == pytest.approx(milligrams + 0.0002 * 365 * 3.22e8)
