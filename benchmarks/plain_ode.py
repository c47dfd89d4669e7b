"""The benchmark lake as one would solve it without Seston: a Dormand-Prince loop in Numba."""

import math

import numpy as np
from numba import njit
from plain_lake import HOURS, QUOTA, Floats
from scipy.integrate import RK45

VOLUME, TOLERANCE = 1000.0, 1e-8
WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
NODES, ERRORS, DENSE = np.append(RK45.C, 1.0), np.array(RK45.E), np.array(RK45.P)


@njit(fastmath=True, error_model="numpy", inline="always")
def _slopes(hour: float, y: Floats, depth: float, out: Floats) -> None:
    phyto, zoo, nutrient = y[0], y[1], y[2]
    temperature, density = 13 - 9 * math.cos(2 * math.pi * (hour - 720) / HOURS), phyto / VOLUME
    light = (
        (14 - 9 * math.cos(2 * math.pi * (hour + 240) / HOURS))
        / 12.5
        * math.exp(-(0.5 + 0.17 * 2e-7 * density) * depth)
    )
    births = 0.1 / 24 * temperature * nutrient / (nutrient + 0.025 * VOLUME) * light * math.exp(1 - light) * phyto
    grazed = 5e-4 * zoo * density
    out[0] = births - 0.005 / 24 * temperature * phyto - grazed
    out[1] = (1.2e-9 * math.exp(-0.5 * ((temperature - 18) / 8) ** 2) * density - 0.075 / 24) * zoo
    out[2] = QUOTA * (grazed * (1 - 0.6 * 5e6 / (5e6 + density)) - births) + (0.004 * VOLUME - 0.005 * nutrient) / 24


@njit(fastmath=True, error_model="numpy")
def dormand_prince(depths: Floats) -> Floats:
    """[phyto, zoo or nutrient; replicate; day]"""
    paths, k, trial = np.empty((3, len(depths), 366)), np.empty((7, 3)), np.empty(3)
    for replicate, depth in enumerate(depths):
        y, hour, step, day = np.array([1e6, 5, 0.5]) * VOLUME, 0.0, 1.0, 0
        _slopes(hour, y, depth, k[0])
        while day < 366:
            for stage in range(1, 7):
                for state in range(3):
                    rise = 0.0
                    for earlier in range(stage):
                        rise += WEIGHTS[stage, earlier] * k[earlier, state]
                    trial[state] = y[state] + step * rise
                _slopes(hour + NODES[stage] * step, trial, depth, k[stage])
            worst = 1e-10
            for state in range(3):
                error = 0.0
                for stage in range(7):
                    error += ERRORS[stage] * k[stage, state]
                worst = max(worst, abs(error) * step / (TOLERANCE * max(abs(y[state]), abs(trial[state]))))
            if worst <= 1:
                while day < 366 and 24 * day <= hour + step:
                    s = (24 * day - hour) / step
                    for state in range(3):
                        rise = 0.0
                        for n in range(7):
                            rise += (
                                k[n, state]
                                * s
                                * (DENSE[n, 0] + s * (DENSE[n, 1] + s * (DENSE[n, 2] + s * DENSE[n, 3])))
                            )
                        paths[state, replicate, day] = y[state] + step * rise
                    day += 1
                hour += step
                for state in range(3):
                    y[state], k[0, state] = trial[state], k[6, state]
            step *= min(max(0.9 * worst**-0.2, 0.2), 10)
    return paths
