"""The published systems."""

import numpy as np
import pandas as pd
import pytest
from library import basin_volumes, michigan_claims, montague_errors
from support import ROOT, assert_mean, assert_share, outside, slow, write

import seston


def nitrogen(result):
    stored = (result.nutrient + 1.4e-8 * result.phyto).sum("layer")
    return stored + result.sediment + result.outflow + result.food_chain - result.supplied


def test_one_layer_is_the_lake():
    column = seston.run("lake-layers", method="euler", parameters={"layers": 1}).sel(layer=1)
    lake = seston.run("lake", method="euler")
    for name in ("phyto", "zoo", "nutrient", "sediment", "chlorophyll"):
        np.testing.assert_allclose(column[name], lake[name], rtol=1e-9)


def test_the_columns_budget_closes_and_light_falls_with_the_algae_above():
    study = write("lit.toml", 'extends = "lake-layers"\nlet.light.save = true')
    options = {"start": "2025-03-01T12:00", "duration": "100 days", "parameters": {"flushing_rate": 1e-4}}
    result = seston.run(study, replicates=32, seed=1, **options)
    np.testing.assert_allclose(nitrogen(result), float(nitrogen(result)[0, 0]), rtol=1e-11)
    optical = 0.75 * (0.5 + 0.17 * 2e-7 * result.phyto.values / 2.5)
    np.testing.assert_allclose(
        np.log(result.light[0].values / result.light[3].values), optical.sum(0) - optical[[0, 3]].mean(0)
    )


@pytest.mark.slow
def test_the_great_salt_lake_gives_every_row_of_montagues_tables():
    errors, second_peaks = montague_errors(pd.read_csv(outside("reference/gsl_tables.csv")))
    assert len(errors) > 60
    assert second_peaks.all()
    assert errors.Ap.max() < 0.001
    assert errors[["A50_30B", "A20B", "A10A"]].max().max() < 0.01
    assert errors.Bp.max() < 0.05


def test_a_higher_egg_loss_gives_a_two_year_cycle():
    result = seston.run("great-salt-lake", method="euler", duration="40 years", vary={"egg_loss": [0.025, 0.05]})
    yearly, alternating = result.ready_eggs_mean.values[:, 105::365][:, -4:] / 1000
    assert yearly == pytest.approx([4.7] * 4, abs=0.05)
    assert alternating[:2] == pytest.approx(alternating[2:], rel=0.01)
    assert sorted(alternating[:2]) == [pytest.approx(0.02, abs=0.01), pytest.approx(40.3, abs=0.2)]


def test_solar_noise_has_the_effect_of_a_fresh_uniform_each_step():
    with pytest.warns(seston.SestonWarning, match="'second_peak' is tested only after"):
        result = seston.run("great-salt-lake", method="euler", duration=200, seed=1, parameters={"solar_noise": 160})
    random = np.random.default_rng(1)
    delayed = np.zeros(20_000)
    for _ in range(800):
        delayed += 0.25 * (160 * random.uniform(-0.5, 0.5, len(delayed)) - delayed) / 15
    assert result.delayed_sunlight_sd[-1] == pytest.approx(delayed.std(), rel=0.07)


def test_the_corrections_change_the_peaks_as_appendix_two_says():
    grid = {"corrected_growth": [0, 1], "corrected_filtering": [0, 1]}
    result = seston.run("great-salt-lake", method="euler", vary=grid).isel(time=slice(3285, None))
    algae, adults = (result[name].max("time").values for name in ("algae_mean", "adults_mean"))
    assert algae[1, 0] < algae[0, 0] < algae[0, 1]
    assert adults[0, 1] > 10 * adults[0, 0]


@pytest.mark.parametrize("method", ["euler", "ode"])
def test_mono_lake_gives_the_reference_months(method):
    table = pd.read_csv(outside("reference/mono_lake.csv"))
    result = seston.run(
        "mono-lake", method=method, duration=36, vary={"salinity": table.salinity.unique()}, totals=True
    )
    stocks = {"cysts": "cysts", "nauplii_juveniles": "young", "adults": "adults"}
    flows = {"births": "hatching", "cyst_loss": "cyst_loss", "cyst_deposition": "deposition"}
    columns = {column: result[name].values[:, 0, :36] / 1000 for column, name in stocks.items()}
    columns |= {column: np.diff(result[f"{name}_total_mean"]) / 1000 for column, name in flows.items()}
    columns |= {name: result[name].values[:, 0, :36] for name in ("congestion", "brood_size")}
    for column, values in columns.items():
        np.testing.assert_allclose(values.ravel(), table[column], rtol=1e-5, atol=1e-6, err_msg=column)


def test_the_risk_of_extinction_turns_at_the_limit_of_salinity():
    options = {"duration": "200 years", "save_every": 12, "keep": 0, "replicates": 128, "seed": 1}
    result = seston.run("mono-lake", vary={"area": [0.1, 1e4], "salinity": [154, 158.5, 163, 200]}, **options)
    small, large = result.shrimp_extinction_probability[..., -1].values
    assert large.tolist() == [0, 0, 1, 1]
    assert small[0] == 0
    assert small[1] > 0.5
    assert (result.shrimp_extinction_time[:, 3] == 2).all()


@pytest.mark.parametrize("method", ["poisson", "exact"])
def test_a_sparse_mono_lake_is_a_branching_process(method):
    parameters = {"salinity": 160, "area": 1e6, "initial_cysts": 1e-4}
    cysts = seston.run("mono-lake", method=method, duration=12, replicates=20_000, seed=1, parameters=parameters).cysts
    assert_mean(cysts[:, -1], 100 * 43.75 * 0.022)
    assert_share(cysts[:, -1] == 0, (1 - 0.022) ** 100)


def test_the_basin_gives_the_reference_volumes_and_export_raises_the_risk():
    assert basin_volumes() == pytest.approx([1197, 2319, 3483], rel=0.002)
    result = seston.run("mono-basin", vary={"export": [100, 120, 140]}, replicates=256, seed=1, keep=0)
    assert (result.shrimp_extinction_upper[:-1, -1].values < result.shrimp_extinction_lower[1:, -1].values).all()


@pytest.mark.slow
def test_lake_michigans_budgets_close_and_its_totals_give_its_energetics():
    result = seston.run(
        "lake-michigan",
        replicates=32,
        seed=1,
        totals=["growth", "algal_loss", "algal_sinking", "grazing"],
        save_every=30,
    )
    np.testing.assert_allclose(result.budget / result.budget.isel(time=0), 1, rtol=1e-11)
    end = result.isel(time=-1)
    losses = end.algal_loss_total + end.algal_sinking_total + end.grazing_total.sum("animal")
    np.testing.assert_array_equal(end.growth_total - losses, end.algae - result.algae.isel(time=0))
    assert (losses > 0).all()


@pytest.mark.slow
def test_lake_michigans_page_says_which_checks_are_met():
    page = (ROOT / "docs/library/lake-michigan.md").read_text(encoding="utf-8")
    claims = list(michigan_claims())
    assert len(claims) > 20
    assert all(f"| {' | '.join(claim)} |" in page for claim in claims)


@pytest.mark.parametrize(
    ("name", "state", "duration", "step"),
    [slow("lake-layers", "chlorophyll", 240, 1 / 16), ("great-salt-lake", "delayed_sunlight", 900, 1 / 64),
     ("mono-basin", "volume", 60, 1 / 8), slow("lake-michigan", "algal_carbon", 70, 1 / 96)],
)  # fmt: skip
def test_ode_is_the_limit_of_euler(name, state, duration, step):
    options = {"duration": duration, "parameters": {"runoff_variability": 0} if name == "mono-basin" else {}}
    ode = seston.run(name, method="ode", **options)
    euler = seston.run(name, method="euler", step=step, **options)
    np.testing.assert_allclose(euler[state], ode[state], atol=0.005 * float(ode[state].max()))


def test_the_great_salt_lakes_equations_are_the_same_in_a_bucket_and_in_a_lake():
    small, large = (
        seston.run("great-salt-lake", method="ode", duration=700, parameters={"volume": volume}).algae / volume
        for volume in (10, 1e13)  # In ten litres the first eggs are a whole number.
    )
    np.testing.assert_allclose(small, large, rtol=1e-4)
