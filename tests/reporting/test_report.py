"""The page in a real browser, the plots, and the spreadsheet."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from scipy import stats
from support import BIRTH_DEATH, cli, cli_json, model_file, model_of, write
from test_indexing import CHAIN

import seston

HOSTILE = "<script>document.title='run'</script><img src=x onerror=alert(1)> $\\frac{$ {{ 7 * 7 }}"


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=quiet) as opened:
        yield opened


def opened(browser, name):
    """Opens a page, and checks that it asks for nothing else, says nothing, and shows all its images."""
    page = browser.new_page(offline=True)
    address = Path(name).absolute().as_uri()
    trouble = []

    def note_request(request):
        if request.url != address and not request.url.startswith("data:"):
            trouble.append(request)

    page.on("request", note_request)
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: trouble.append(what))
    page.goto(address)
    assert trouble == [] and page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
    return page


def test_the_page_has_every_part_and_needs_no_network(browser):
    write("weather.csv", "date,temperature\n2025-01-01,3\n2025-07-01,22\n")
    write("seen.csv", "date,Chlorophyll (mg/m3)\n2025-03-01,2\n2025-04-05,48\n")
    flags = ("--forcing", "weather.csv", "--vary", "load_factor=1,2", "--total", "all", "--duration", "120 days")
    findings = cli_json(
        "compare", "lake", *flags, "--set", "bloom_level=50", "--replicates", 200, "--seed", 41, "-o", "lake.nc"
    )
    cli("report", "lake.nc", "--data", "seen.csv")
    page = opened(browser, "lake.html")
    risk = findings["scenarios"][1]["outcomes"]["bloom"]["probability"]
    assert f"With load_factor=2, bloom happens in {risk:.1%} of the runs" in page.inner_text("#findings")
    assert "The deterministic run has no bloom" in page.inner_text("#findings")
    assert f"{risk:.1%}" in page.inner_text("#scenarios")
    assert "degC was assumed" in page.inner_text("#warnings") and "41" in page.inner_text("#provenance")
    titles = page.locator("figure h3").all_text_contents()
    wanted = {"The probability of bloom", "The time of bloom", "bloom by scenario", "The budget of nutrient"}
    assert {*wanted, "chlorophyll", "temperature", "sunlight"} <= {*titles}
    assert titles[0] == "bloom by scenario" and "chlorophyll > 50 ug/L" in page.inner_text("#scenarios")
    assert "holds 10 L" in page.inner_text("#main")
    assert "chlorophyll and the threshold of bloom" in page.inner_text("#main")
    shown = page.locator("figure h3:visible").all_inner_texts()
    assert not any(title.startswith("sediment") for title in shown)
    assert any(title.startswith("sediment") for title in titles)
    assert "phyto_extinction" not in page.inner_text("body") and "phyto_extinction" in page.text_content("#never")
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_names_and_descriptions_stay_text(browser):
    text = json.dumps(HOSTILE)
    body = BIRTH_DEATH.replace('x = "start_count"', f"x = {{ initial = 3, units = '$_$ <b>', description = {text} }}")
    model = model_file(f"name = {text}\n{body}[outcomes]\nlow = {{ value = 'x < 2', description = {text} }}")
    seston.report(seston.run(model, seed=1), "page.html")
    page = opened(browser, "page.html")
    assert page.inner_text("h1") == HOSTILE and HOSTILE in page.inner_text("#findings")
    assert page.locator("script, b, img[onerror]").count() == 0 and page.title().startswith("<script>")


@pytest.mark.parametrize(
    "options", [{"method": "euler"}, {"keep": 0}, {"vary": {"speed[slow]": [0.1, 0.9]}, "totals": True}]
)
def test_any_kind_of_result_makes_a_page(options):
    assert seston.report(seston.run(model_file(CHAIN, step=0.1), replicates=20, seed=1, **options)).count("<img") > 3


def test_a_page_replaces_another_only_on_request():
    cli("run", model_file(BIRTH_DEATH), "--replicates", 5)
    assert "--overwrite" in cli("report", "model.nc", "-o", write("page.html", "mine"), code=2).stderr
    assert "cannot be read as NetCDF" in cli("report", "model.toml", code=2).stderr
    assert Path("page.html").read_text() == "mine"


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_ydata()


def test_plots_take_and_return_axes_and_draw_the_results_numbers():
    write("seen.csv", "date,zoo\n2025-03-01,7\n")
    seston.compare("lake", replicates=100, seed=1, totals=True, output="lake.nc", duration="150 days")
    result = seston.merge("lake.nc")
    axes = Figure().subplots(5)
    with pytest.warns(seston.SestonWarning, match="no units"):
        assert seston.plot.fan("lake.nc", "zoo", axes[0], data="seen.csv") is axes[0]
    np.testing.assert_array_equal(drawn(axes[0], "median"), result.zoo_quantile.sel(quantile=0.5))
    steady = seston.run("lake", method="euler", duration="150 days").zoo_mean
    np.testing.assert_array_equal(drawn(axes[0], "deterministic run"), steady)
    assert drawn(axes[0], "observed") == [7] and axes[0].get_ylabel() == "zoo (animals)"
    assert axes[0].get_yscale() == "symlog"
    np.testing.assert_array_equal(drawn(seston.plot.probability(result, ax=axes[1]), "bloom"), result.bloom_probability)
    fractions = seston.plot.times(result, "bloom", axes[2]).patches[0].get_data().values
    assert fractions.sum() == pytest.approx(result.bloom_probability[-1])
    uptake = drawn(seston.plot.budget(result, "nutrient", axes[3]), "phyto_birth")
    np.testing.assert_allclose(uptake, -1.4e-8 * result.phyto_birth_total_mean)
    assert drawn(seston.plot.forcing(result, "temperature", axes[4]), "mean").min() == pytest.approx(2, abs=0.01)


def test_the_bars_of_a_measure_by_scenario_are_students_intervals():
    model = model_file(BIRTH_DEATH + '[measures]\npeak = "max(x)"')
    result = seston.run(model, vary={"birth": [0.2, 0.15]}, replicates=5, seed=1)
    bars = seston.plot.scenarios(result, "peak", Figure().subplots()).collections[0].get_segments()
    for bar, birth in zip(bars, (0.15, 0.2), strict=True):
        peaks = result.peak.sel(birth=birth).values
        assert bar[:, 1] == pytest.approx(stats.t.interval(0.95, 4, peaks.mean(), stats.sem(peaks)))


def test_plots_are_saved_as_png_or_svg():
    result = seston.run(model_file(BIRTH_DEATH), seed=1, vary={"death": [0.3, 0.1]})
    ax = seston.plot.scenarios(result, "x_extinction", save="a.png")
    np.testing.assert_array_equal(np.array(ax.lines[0].get_ydata(), float), result.x_extinction_probability[::-1, -1])
    seston.plot.fan(result, "x", scenario={"death": 0.1}, save="a.svg")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG") and "<svg" in Path("a.svg").read_text()
    with pytest.raises(seston.InputError, match="no trajectory 'y'"):
        seston.plot.fan(result, "y", save="b.png")


@pytest.mark.parametrize("text", ["=1+1", "@SUM(A1)", " -2+3", "\t+cmd", "a;=1+1"])
def test_the_summarys_csv_is_safe_in_a_spreadsheet(text):
    body = f"{BIRTH_DEATH}[outcomes]\nlow = {{ value = 'x < 8', description = '{text}' }}"
    findings = cli_json("run", model_file(body), "--vary", "death=0.3,0.1", "--seed", 1)
    cli("summary", "model.nc", "--csv", "summary.csv")
    with open("summary.csv", encoding="utf-8-sig", newline="") as file:
        row = next(row for row in csv.DictReader(file) if (row["scenario death"], row["name"]) == ("0.1", "low"))
    assert float(row["difference"]) == findings["scenarios"][1]["outcomes"]["low"]["difference"] < 0
    assert row["description"].replace("'", "") == text
    assert not any(part.strip().startswith(tuple("=+-@")) for part in row["description"].split(";"))


def test_observations_outside_the_run_get_a_warning():
    result = seston.run(model_of("pools.x = 1"), method="euler")
    with pytest.warns(seston.SestonWarning):
        page = seston.report(result, data=write("x.csv", "day,x\n5,1\n15,2"))
    assert "1 of the 2 observations" in page and "On average" not in page


@pytest.mark.parametrize("days", [40, 300, 1826])
def test_day_and_night_do_not_beat_in_the_forcings_mean(days):
    model = model_of('forcing.sun = "1 + sin(2 * pi * t)"\npools.x = 1', duration=days)
    np.testing.assert_allclose(seston.plot.forcing(seston.run(model, method="ode"), "sun").lines[0].get_ydata(), 1)


def test_runs_that_hardly_differ_are_explained():
    page = seston.report(seston.run("lake", parameters={"volume": 1e9}, replicates=20, duration="100 days", seed=1))
    assert "The runs hardly differ" in page and "no noise on its forcing" in page and "holds 1 billion L" in page
    assert "hardly differ" not in seston.report(seston.run(model_file(BIRTH_DEATH), seed=1))


def test_quantities_of_very_different_size_get_their_own_axes():
    body = 'dimensions.taxon = ["a", "b", "c"]\npools.x = { over = "taxon", initial = [1, 5000, 3] }\npools.y = 1'
    page = seston.report(seston.run(model_file(body, highlight=["x"]), method="euler"))
    assert "<h3>x (b)</h3>" in page and "<h3>x (a; c)</h3>" in page and "Other quantities (1)" in page
