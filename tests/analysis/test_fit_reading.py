"""A fit reads the model at each sample's own time, and with the right parameters."""

import numpy as np
import pytest
from support import model_of, write

import seston

GROWTH = 'pools.x = 10\nprocesses.b = { rate = "g * x", change = { x = 1 } }\n'


def samples(times, values):
    return write("data.csv", "time (day),x\n" + "".join(f"{t},{x}\n" for t, x in zip(times, values, strict=True)))


def test_samples_just_before_a_pulse_are_not_read_across_it():
    times = np.array([3, 6.99, 10, 13.99, 17, 20.99])
    data = samples(times, 10 * np.exp(0.33 * times) / 10 ** (times // 7))
    model = model_of(
        "parameters.g = 0.2\n" + GROWTH + 'pulses.dilute = { every = 7, set = { x = "x / 10" } }', duration=21
    )
    found = seston.fit(model, data=data, fit={"g": (0.05, 0.6)}, step="1 hour")
    assert found["parameters"]["g"] == pytest.approx(24 * np.expm1(0.33 / 24), rel=1e-4)


@pytest.mark.parametrize("value", ["", "value = 0.2, "])
def test_a_drawn_parameter_follows_the_parameters_of_its_distribution(value):
    body = f'parameters.typical = 0.2\nparameters.g = {{ {value}distribution = "lognormal(log(typical), 0.1)" }}\n'
    data = samples(times := np.arange(1, 10), 10 * np.exp(0.33 * times))
    found = seston.fit(model_of(body + GROWTH, step=0.01), data=data, fit={"typical": (0.05, 0.6)})
    assert found["parameters"]["typical"] == pytest.approx(100 * np.expm1(0.0033), rel=1e-5)


def test_the_time_of_a_pulse_can_be_fitted():
    body = "parameters = { g = 0.1, day = 2 }\n" + GROWTH + 'pulses.add = { at = "day", change = { x = 50 } }'
    data = samples(times := np.arange(6, 11), 10 * np.exp(0.1 * times) + 50 * np.exp(0.1 * (times - 3.37)))
    found = seston.fit(model_of(body, step=0.01), data=data, fit={"day": (1, 5)})
    assert found["parameters"]["day"] == pytest.approx(3.37, abs=0.01)
