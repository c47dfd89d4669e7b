"""Forecasts whose true probabilities are known. Each function makes one with a seed, for `interval_coverage.py`."""

import numpy as np
import pandas as pd
from scipy import stats

import seston

SAMPLE_SD = 1.0
HORIZON = 2
# Euler's steps of the model below, for the level, the wind and the drift, and the variances that a step adds.
STEP = np.array([[0.8, 1, 1], [0, np.exp(-0.5), 0], [0, 0, 1]])
NOISE = np.diag([0, 1 - np.exp(-1), 0])


def linear_model(days, drift, threshold):
    """A level that is pushed by wind and by a drift. Its outcome is tested at the end of the horizon."""
    return {
        "time_unit": "day",
        "step": 1,
        "duration": days + HORIZON,
        "parameters": {"drift": drift, "threshold": threshold, "last_day": days + HORIZON},
        "forcing": {"wind": {"default": 0, "noise": {"sd": 1, "correlation_time": 2}}},
        "pools": {"x": {"initial": 0, "signed": True}},
        "processes": {"push": {"rate": "wind + drift - 0.2 * x", "change": {"x": 1}}},
        "observations": {"x": f"normal(x, {SAMPLE_SD})"},
        "outcomes": {"high": "x > threshold and t >= last_day"},
    }


def exact_filter(days, drift_sd, surprise, random):
    """Draws samples from Kalman's own predictions, the last of them `surprise` standard deviations too high.

    It gives the samples, and the mean and the covariance at the end of the horizon.
    """
    mean = np.zeros(3)
    covariance = np.diag([0, 1, drift_sd**2])
    samples = []
    for day in range(1, days + HORIZON + 1):
        mean = STEP @ mean
        covariance = STEP @ covariance @ STEP.T + NOISE
        if day <= days:
            spread = covariance[0, 0] + SAMPLE_SD**2
            innovation = np.sqrt(spread) * (surprise if surprise and day == days else random.normal())
            samples.append(mean[0] + innovation)
            gain = covariance[0] / spread
            mean = mean + gain * innovation
            covariance = covariance - np.outer(gain, gain) * spread
    return pd.DataFrame({"time (days)": range(1, days + 1), "x": samples}), mean, covariance


def interval_of(result, truth):
    outcome = seston.summary(result)["outcomes"]["high"]
    return outcome["lower"], outcome["upper"], truth, outcome["probability"]


def linear_forecast(seed, *, days=20, drift_sd=0.0, surprise=0.0, update="particle", from_posterior=False):
    """The true probability is 30 %. With `from_posterior`, the drift has 1,000 rows of its exact posterior."""
    random = np.random.default_rng(seed)
    samples, mean, covariance = exact_filter(days, drift_sd, surprise, random)
    threshold = stats.norm.isf(0.3, mean[0], np.sqrt(covariance[0, 0]))
    drift = {"distribution": f"normal(0, {drift_sd})"} if drift_sd else 0
    model = linear_model(days, {"distribution": "posterior"} if from_posterior else drift, threshold)
    if from_posterior:
        model["posterior"] = {"rows": {"drift": random.normal(mean[2], np.sqrt(covariance[2, 2]), 1000).tolist()}}
    return interval_of(
        seston.forecast(model, data=samples, horizon=HORIZON, update=update, seed=seed, step_check=False), 0.3
    )


def particles(seed):
    """`forecast`: a particle filter through 20 samples"""
    return linear_forecast(seed)


def particles_surprised(seed):
    """The same, after a last sample that is 3 sd off"""
    return linear_forecast(seed, surprise=3)


def particles_with_a_parameter(seed):
    """The same, with a drawn parameter that the samples select"""
    return linear_forecast(seed, drift_sd=1)


def kalman(seed):
    """`forecast`: the Kalman update through 20 samples"""
    return linear_forecast(seed, update="kalman")


def kalman_surprised(seed):
    """The same, after a last sample that is 4 sd off"""
    return linear_forecast(seed, surprise=4, update="kalman")


def kalman_with_a_parameter(seed):
    """The same, with a drawn parameter that 100 samples move"""
    return linear_forecast(seed, days=100, drift_sd=1, update="kalman")


def posterior(seed):
    """`forecast` from a posterior of a random model"""
    return linear_forecast(seed, days=6, drift_sd=2, from_posterior=True)


def posterior_surprised(seed):
    """The same, after a last sample that is 2 sd off"""
    return linear_forecast(seed, drift_sd=1, surprise=2, from_posterior=True)


def weather_forecast(seed, years):
    """Each earlier year has its own warmth, which decides half of the variance. The true probability is 30 %."""
    days = pd.date_range(f"{2024 - years}-01-01", "2024-06-01", name="date")
    warmth = np.random.default_rng(seed).normal(size=years + 1)[days.year - days.year[0]]
    model = {
        "time_unit": "day",
        "step": 1,
        "start": "2024-05-30",
        "duration": 10,
        "forcing": {
            "warmth": {"units": "1"},
            "wind": {"default": 0, "optional": True, "noise": {"sd": 1, "correlation_time": 1}},
        },
        "pools": {"x": 1},
        "observations": {"x": "normal(x, 1)"},
        "outcomes": {"high": f"warmth + wind > {stats.norm.isf(0.3) * 2**0.5} and t >= 7"},
    }
    samples = pd.DataFrame({"date": days[-1:], "x": [1.0]})
    forcing = pd.DataFrame({"warmth (1)": warmth}, days)
    result = seston.forecast(
        model, data=samples, forcing=forcing, weather="past-years", horizon=5, seed=seed, step_check=False
    )
    return interval_of(result, 0.3)


def ten_years_of_weather(seed):
    """`forecast` under ten past years of weather"""
    return weather_forecast(seed, 10)


def three_years_of_weather(seed):
    """The same, with three years"""
    return weather_forecast(seed, 3)


CASES = (
    particles,
    particles_surprised,
    particles_with_a_parameter,
    kalman,
    kalman_surprised,
    kalman_with_a_parameter,
    posterior,
    posterior_surprised,
    ten_years_of_weather,
    three_years_of_weather,
)
