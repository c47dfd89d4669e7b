"""A user's samples on fans and on the page."""

import base64
import re
from datetime import date

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from support import BIRTH_DEATH, cli, model_file, write

import seston

COUNTED = BIRTH_DEATH + '[observations]\ncount = "poisson(x)"'
LAYERS = """
    convert_units = true
    dimensions.layer = 2
    pools.oxygen = { over = "layer", initial = [8, 4], units = "mg/L" }
    pools.heat = { initial = 5, units = "J" }
    let.hidden = "2 * heat"
    observations.oxygen = { over = "layer", distribution = "lognormal(log(oxygen), 0.1)", units = "ug/L" }
    observations.probe = { over = "layer", distribution = "normal(oxygen, 0.5)", units = "mg/L" }
    observations.heat = "poisson(3)"
"""


def counted_run():
    return seston.run(model_file(COUNTED), replicates=100, seed=1)


def layered_run(**settings):
    return seston.run(model_file(LAYERS, **settings), method="euler", replicates=20, seed=1)


def fan(result, name, data):
    return seston.plot.fan(result, name, Figure().subplots(), data=data)


def points(ax, label="observed"):
    """The points that have this label in the legend, as [time, value]."""
    return [point for line in ax.lines if line.get_label() == label for point in line.get_xydata().tolist()]


def pictures(page):
    """The PNG of each plot, by its title up to the colon."""
    figures = re.findall(r'<h3>([^:<]*)[^<]*</h3>\n<img src="data:image/png;base64,([^"]+)"', page)
    return {title: base64.b64decode(content) for title, content in figures}


@pytest.mark.parametrize("name", ["count", "count_observed"])
def test_an_observations_samples_are_drawn_on_its_simulated_samples(name):
    result = counted_run()
    ax = fan(result, name, write("samples.csv", "day,count,x\n2,7,9\n2,12,9\n5,0,8\n"))
    assert points(ax) == [[2, 7], [2, 12], [5, 0]]
    assert ax.get_ylabel() == "count_observed"
    medians = [value for _, value in points(ax, "median")]
    np.testing.assert_array_equal(medians, result.count_observed_quantile.sel(quantile=0.5))


def test_one_file_gives_the_samples_of_an_observation_and_of_a_state():
    result = counted_run()
    data = write("samples.csv", "day,count,x\n2,7,9\n5,0,8\n")
    assert points(fan(result, "x", data)) == [[2, 9], [5, 8]]
    plain = pictures(seston.report(result))
    with_samples = pictures(seston.report(result, data=data))
    assert {title for title in plain if plain[title] != with_samples[title]} == {"x", "count_observed"}


def test_the_command_takes_the_column_of_an_observation():
    cli("run", model_file(COUNTED), "--replicates", 20, "--seed", 1)
    said = cli("report", "model.nc", "--data", write("samples.csv", "day,count\n2,7\n50,3\n")).stderr
    assert "1 of the 2 observations of 'count' lie outside the run" in said


@pytest.mark.parametrize("name", ["x", "count"])
def test_a_sample_below_a_detection_limit_is_a_triangle_at_that_limit(name):
    ax = fan(counted_run(), name, write("samples.csv", f"day,{name}\n2,7\n5,<3\n"))
    assert points(ax) == [[2, 7]]
    assert points(ax, "below this limit") == [[5, 3]]
    markers = {line.get_label(): line.get_marker() for line in ax.lines}
    assert (markers["observed"], markers["below this limit"]) == ("o", "v")


def test_the_plot_of_a_fit_marks_samples_below_a_detection_limit():
    series = {"units": "", "times": [1, 2], "observed": [4, 1], "curve_times": [0, 3], "curve": [5, 0]}
    findings = {"time_unit": "day", "start": None, "series": {"x": series | {"limits": [None, 2]}}}
    ax = seston.plot.fit(findings, ax=Figure().subplots())
    assert (points(ax), points(ax, "below this limit")) == ([[1, 4]], [[2, 2]])
    ax = seston.plot.fit(findings | {"series": {"x": series}}, ax=Figure().subplots())
    assert points(ax) == [[1, 4], [2, 1]]


def test_each_member_of_an_indexed_observation_gets_its_own_samples():
    result = layered_run()
    data = write("samples.csv", "day,probe[1] (g/m3),probe[2] (ug/L)\n1,7.5,3500\n4,8.5,\n")
    assert points(fan(result, "probe[1]", data)) == [[1, 7.5], [4, 8.5]]
    assert points(fan(result, "probe_observed[2]", data)) == [[1, 3.5]]
    assert points(fan(result, "probe", data)) == [[1, 7.5], [4, 8.5], [1, 3.5]]
    assert points(fan(result, "oxygen", data)) == []


def test_samples_on_a_state_of_the_same_name_are_in_that_states_units():
    result = layered_run()
    data = write("samples.csv", "day,oxygen[2] (g/L),heat\n1,0.005,2\n3,<0.001,4\n")
    simulated = fan(result, "oxygen_observed[2]", data)
    np.testing.assert_allclose(points(simulated) + points(simulated, "below this limit"), [[1, 5000], [3, 1000]])
    state = fan(result, "oxygen[2]", data)
    np.testing.assert_allclose(points(state) + points(state, "below this limit"), [[1, 5], [3, 1]])
    # A count has no place on an axis of joules.
    assert points(fan(result, "heat_observed", data)) == [[1, 2], [3, 4]]
    assert points(fan(result, "heat", data)) == []


def test_a_quantity_with_samples_is_not_folded_away():
    page = seston.report(layered_run(highlight=["heat"]), data=write("samples.csv", "day,probe[2] (mg/L)\n1,4\n"))
    shown, _ = page.split("<h2>More</h2>")
    assert list(pictures(shown)) == ["heat", "probe_observed"]


def test_samples_of_nothing_that_was_saved_are_refused():
    with pytest.raises(seston.InputError, match="`data`: none of the observed quantities is saved"):
        seston.report(layered_run(), data=write("samples.csv", "day,hidden (J)\n1,4\n"))


def test_the_report_of_a_forecast_shows_later_samples():
    early = write("early.csv", "date,count\n2025-05-02,9\n2025-05-04,11\n")
    later = write("later.csv", "date,count\n2025-05-07,14\n")
    result = seston.forecast(model_file(COUNTED), data=early, horizon=5, replicates=200, seed=1)
    assert points(fan(result, "count", later)) == [[dates.date2num(date(2025, 5, 7)), 14]]
    added = pictures(seston.report(result, data=later)).keys() - pictures(seston.report(result)).keys()
    assert added == {"count_observed"}
