"""Times that only rounding keeps apart are one instant, and no trigger fires twice beside them."""

import numpy as np
import pytest
from support import METHODS, model_of, slow, write

import seston

EACH_METHOD = ["euler", "ode", *(slow(method) for method in METHODS if method not in ("euler", "ode"))]
# Shares of a time, from the last bit to well outside the slack.
OFFSETS = [0, *(sign * size for size in np.geomspace(3e-16, 1e-9, 40).tolist() for sign in (-1, 1))]
WITHIN_ROUNDING = [offset for offset in OFFSETS if abs(offset) < 1.5e-12]
TRIGGERS = """
    parameters = { first = 1, offset = 0, second = "first * (1 + offset)" }
    pools = { strict = 0, loose = 0, equal = 0, other = 0 }
    pulses.strict = { when = "t > first", change = { strict = 1 } }
    pulses.loose = { when = "t >= first", change = { loose = 1 } }
    pulses.equal = { when = "t == first", change = { equal = 1 } }
"""
SECOND_STOPS = {
    "pulse": 'pulses.other = { at = ["first", "second"], change = { other = 0.5 } }',
    "switch": 'pulses.other = { when = "t > second", change = { other = 1 } }',
    "window": """
        pulses.other = { at = "first", change = { other = 1 } }
        measures.before = { value = "max(other)", before = "first" }
        measures.after = { value = "max(other)", after = "second" }
    """,
}


def run(body, method, **options):
    return seston.run(model_of(body, duration=5), method=method, replicates=1, seed=1, **options)


@pytest.mark.parametrize("method", EACH_METHOD)
@pytest.mark.parametrize("second_stop", ["pulse", slow("switch"), slow("window")])
def test_a_trigger_fires_once_beside_two_stops(method, second_stop):
    result = run(TRIGGERS + SECOND_STOPS[second_stop], method, vary={"first": [2, 2.3], "offset": OFFSETS})
    for name in ("strict", "loose", "equal", "other"):
        assert (result[name].isel(time=-1) == 1).all(), name


@pytest.mark.parametrize("method", EACH_METHOD)
def test_a_pulse_within_rounding_of_a_save_or_of_the_end_is_seen_there(method):
    result = run(TRIGGERS + SECOND_STOPS["pulse"], method, vary={"first": [2, 5], "offset": WITHIN_ROUNDING})
    assert (result.other == (result.time >= result["first"])).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["euler", "ode"])
def test_pulses_within_rounding_read_the_same_state(method):
    body = """
        parameters.offset = 0
        pools = { a = 1, b = 2 }
        pulses.to_a = { at = 2.3, set = { a = "b" } }
        pulses.to_b = { at = "2.3 * (1 + offset)", set = { b = "a" } }
    """
    end = run(body, method, vary={"offset": WITHIN_ROUNDING}).isel(time=-1)
    assert (end.a == 2).all() and (end.b == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["euler", "ode"])
def test_a_row_of_a_forcing_may_be_the_second_stop(method):
    write("load.csv", "time (day),load\n0,1\n2.3,3\n5,3\n")
    body = f"""{TRIGGERS}
    forcing.load = {{ file = "load.csv", interpolation = "hold" }}
    processes.inflow = {{ rate = "load", change = {{ other = 1 }} }}
    pulses.nothing = {{ at = "first", change = {{ other = 0 }} }}
    """
    end = run(body, method, vary={"first": sorted({2.3 * (1 + offset) for offset in OFFSETS})}).isel(time=-1)
    assert (end.strict == 1).all() and (end.equal == 1).all()
    np.testing.assert_allclose(end.other, 2.3 + 3 * 2.7, rtol=1e-9)
