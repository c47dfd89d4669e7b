"""The benchmark lake as one would write it without Seston: a Numba loop, and NumPy over replicates.

Both look their weather up in a table made once, save daily, track the outcomes, and work out the statistics
that Seston does. They cap withdrawals by the cheapest rule, which this lake hardly ever needs.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]
HOURS, QUOTA = 8760, 2e-7 * 0.07


class Ensemble(NamedTuple):
    # [phyto, zoo or nutrient; replicate; day]
    paths: Floats
    # [bloom, phyto extinction or zoo extinction; replicate]
    first_times: Floats
    statistics: tuple[Floats, ...]


def _weather() -> Floats:
    hours = np.arange(HOURS)
    temperature = 13 - 9 * np.cos(2 * np.pi * (hours - 720) / HOURS)
    sunlight = 14 - 9 * np.cos(2 * np.pi * (hours + 240) / HOURS)
    return np.column_stack([temperature, sunlight / 12.5, np.exp(-0.5 * ((temperature - 18) / 8) ** 2)])


def _with_statistics(paths: Floats, first_times: Floats) -> Ensemble:
    quantiles = np.quantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    shares = (first_times[:, :, None] <= np.arange(0, HOURS + 1, 24)).mean(axis=1)
    return Ensemble(paths, first_times, (paths.mean(axis=1), paths.std(axis=1, ddof=1), quantiles, shares))


@njit(fastmath=True, error_model="numpy", inline="always")
def _count(mean: float, normal_above: float) -> float:
    if mean > normal_above:
        return np.floor(mean + math.sqrt(mean) * np.random.standard_normal() + 0.5)
    return float(np.random.poisson(mean))


@njit(fastmath=True, error_model="numpy")
def _loop(volume: float, replicates: int, seed: int, normal_above: float, weather: Floats) -> tuple[Floats, Floats]:
    np.random.seed(seed)
    paths, first_times = np.empty((3, replicates, 366)), np.full((3, replicates), 1e300)
    for replicate in range(replicates):
        phyto, zoo, nutrient = 1e6 * volume, 5 * volume, 0.5 * volume
        for hour in range(HOURS + 1):
            density = phyto / volume
            for outcome, met in enumerate((density > 2.5e7, phyto == 0, zoo == 0)):
                if met:
                    first_times[outcome, replicate] = min(first_times[outcome, replicate], hour)
            if hour % 24 == 0:
                for state, value in enumerate((phyto, zoo, nutrient)):
                    paths[state, replicate, hour // 24] = value
                if hour == HOURS:
                    break
            temperature, sunlight, warmth = weather[hour, 0], weather[hour, 1], weather[hour, 2]
            light = sunlight * math.exp(-(0.5 + 0.17 * 2e-7 * density) * 1.5)
            growth = 0.1 / 24 * temperature * nutrient / (nutrient + 0.025 * volume) * light * math.exp(1 - light)
            born = min(_count(growth * phyto, normal_above), np.floor(nutrient / QUOTA))
            sunk = min(_count(0.005 / 24 * temperature * phyto, normal_above), phyto)
            grazed = min(_count(5e-4 * zoo * density, normal_above), phyto - sunk)
            hatched = _count(1.2e-9 * warmth * density * zoo, normal_above)
            zoo += hatched - min(_count(0.075 / 24 * zoo, normal_above), zoo)
            phyto += born - sunk - grazed
            excreted = grazed * (1 - 0.6 * 5e6 / (5e6 + density))
            nutrient = max(nutrient + QUOTA * (excreted - born) + (0.004 * volume - 0.005 * nutrient) / 24, 0.0)
    return paths, first_times


def numba_loop(volume: float, replicates: int, seed: int, normal_above: float = 1e300) -> Ensemble:
    return _with_statistics(*_loop(float(volume), replicates, seed, float(normal_above), _weather()))


def numpy_arrays(volume: float, replicates: int, seed: int) -> Ensemble:
    poisson, weather = np.random.default_rng(seed).poisson, _weather()
    paths, first_times = np.empty((3, replicates, 366)), np.full((3, replicates), 1e300)
    phyto, zoo, nutrient = (np.full(replicates, start * volume) for start in (1e6, 5.0, 0.5))
    for hour in range(HOURS + 1):
        density = phyto / volume
        np.minimum(first_times, hour, out=first_times, where=[density > 2.5e7, phyto == 0, zoo == 0])
        if hour % 24 == 0:
            paths[:, :, hour // 24] = phyto, zoo, nutrient
        if hour == HOURS:
            break
        temperature, sunlight, warmth = weather[hour]
        light = sunlight * np.exp(-(0.5 + 0.17 * 2e-7 * density) * 1.5)
        growth = 0.1 / 24 * temperature * nutrient / (nutrient + 0.025 * volume) * light * np.exp(1 - light)
        born = np.minimum(poisson(growth * phyto), np.floor(nutrient / QUOTA))
        sunk = np.minimum(poisson(0.005 / 24 * temperature * phyto), phyto)
        grazed = np.minimum(poisson(5e-4 * zoo * density), phyto - sunk)
        zoo = zoo + poisson(1.2e-9 * warmth * density * zoo) - np.minimum(poisson(0.075 / 24 * zoo), zoo)
        phyto = phyto + born - sunk - grazed
        excreted = grazed * (1 - 0.6 * 5e6 / (5e6 + density))
        nutrient = np.maximum(nutrient + QUOTA * (excreted - born) + (0.004 * volume - 0.005 * nutrient) / 24, 0)
    return _with_statistics(paths, first_times)
