"""A report and a plot speak of keywords in Python, and of flags on the command line."""

import html
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from support import BIRTH_DEATH, cli, model_file

import seston


def test_advice_on_the_page_is_worded_for_whoever_made_it():
    cli("run", model_file(BIRTH_DEATH), "--set", "death=0.5", "--replicates", 20, "--seed", 1)
    cli("report", "model.nc")
    from_command = html.unescape(Path("model.html").read_text(encoding="utf-8"))
    from_python = html.unescape(seston.report("model.nc"))
    assert "Try --tolerance 1%" in from_command
    assert 'Try tolerance="1%"' in from_python and " --" not in from_python
    assert "\ufdd0" not in from_command + from_python


def test_a_plot_that_cannot_be_drawn_names_a_keyword_or_a_function():
    result = seston.run(model_file(BIRTH_DEATH), replicates=20, seed=1)
    ax = Figure().subplots()
    with pytest.raises(seston.InputError, match="Make some with `vary`"):
        seston.plot.scenarios(result, "x_extinction", ax)
    with pytest.raises(seston.InputError, match="Use `totals`"):
        seston.plot.budget(result, "x", ax)
    with pytest.raises(seston.InputError, match=r"Make one with `seston\.forecast`"):
        seston.plot.forecast(result, ax=ax)
