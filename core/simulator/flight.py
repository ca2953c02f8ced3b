"""Flight paths of a simulated swarm."""

import numpy as np
from scipy.interpolate import CubicSpline

from swarmscope.core.arrays import Floats

_STEP_S = 0.01
_SETTLING_S = 5.0
_PERIODS_S = np.array([1.3, 1.3, 2.6])  # males loop faster horizontally than vertically
_DAMPING_RATIO = 0.12
_STEERING_MEMORY_S = 0.12


def swarm_paths(count: int, duration_s: float, spread_m: float, rng: np.random.Generator) -> CubicSpline:
    """Offsets (count, 3) from the swarm's centre, as a function of time.

    Each animal is a damped oscillator about the centre, pushed by a
    random force that changes smoothly. `spread_m` is the horizontal standard deviation.
    """
    times_s = np.arange(-_SETTLING_S, duration_s + 1, _STEP_S)
    rate = 2 * np.pi / _PERIODS_S * rng.uniform(0.85, 1.15, (count, 1))
    memory = np.exp(-_STEP_S / _STEERING_MEMORY_S)
    # The force that holds this spread, from the oscillator's response to noise at its own frequency.
    response = _STEERING_MEMORY_S / (1 + (rate * _STEERING_MEMORY_S) ** 2) / (2 * _DAMPING_RATIO * rate**3)
    force_sd = spread_m * np.array([1, 1, 0.7]) / response**0.5
    position, velocity, force = np.zeros((3, count, 3))
    path: Floats = np.empty((len(times_s), count, 3))
    for step in range(len(times_s)):
        force = memory * force + force_sd * (1 - memory**2) ** 0.5 * rng.standard_normal((count, 3))
        velocity = velocity + _STEP_S * (force - 2 * _DAMPING_RATIO * rate * velocity - rate**2 * position)
        path[step] = position = position + _STEP_S * velocity
    return CubicSpline(times_s, path)
