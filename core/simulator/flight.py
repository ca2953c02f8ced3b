"""Flight paths of a simulated swarm."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from swarmscope.core.arrays import Floats

_STEP_S = 0.01
_SETTLING_S = 5.0
_PERIODS_S = np.array([1.3, 1.3, 2.6])  # males loop faster horizontally than vertically
_DAMPING_RATIO = 0.12
_STEERING_MEMORY_S = 0.12
_VISIT_S = 2.5  # for which a female is in sight before she couples
_CHASE_S = 0.45
_GRAPPLE_S = 0.25
_WAITING_SPREADS = 9.0  # how far out a female waits
_HOVER_S = 3.0
_HOVER_EVERY_S = 5.0
_BRAKING_S = 0.3
_HOVERING_PACE = 0.015  # leaves a drift of about 1 cm/s


def swarm_paths(
    males: int,
    couplings_s: Sequence[float],
    duration_s: float,
    spread_m: float,
    rng: np.random.Generator,
    pace: float = 1.0,
    grapples_s: Sequence[float] = (),
) -> CubicSpline:
    """Offsets (animals, 3) from the swarm's centre, as a function of time: males, then a female per coupling.

    Each animal is a damped oscillator about the centre, pushed by a random force that changes smoothly.
    `spread_m` is the horizontal standard deviation. Female k flies in, male k chases her, and they sink
    away together. `pace` runs the flights that much faster, and leaves the couplings at their times.
    At each of `grapples_s` the last male seizes the one before him, and soon lets go.
    """
    couplings_s, duration_s = [pace * coupling_s for coupling_s in couplings_s], pace * duration_s
    count, times_s = males + len(couplings_s), np.arange(-_SETTLING_S, duration_s + 1, _STEP_S)
    rate = 2 * np.pi / _PERIODS_S * rng.uniform(0.85, 1.15, (count, 1))
    memory = np.exp(-_STEP_S / _STEERING_MEMORY_S)
    # The force that holds this spread, from the oscillator's response to noise at its own frequency.
    response = _STEERING_MEMORY_S / (1 + (rate * _STEERING_MEMORY_S) ** 2) / (2 * _DAMPING_RATIO * rate**3)
    force_sd = spread_m * np.array([1, 1, 0.7]) / response**0.5
    position, velocity, force = np.zeros((3, count, 3))
    path: Floats = np.empty((len(times_s), count, 3))
    for step, time_s in enumerate(times_s):
        force = memory * force + force_sd * (1 - memory**2) ** 0.5 * rng.standard_normal((count, 3))
        pull = force - 2 * _DAMPING_RATIO * rate * velocity - rate**2 * position
        for male, coupling_s in enumerate(couplings_s):
            female, side = males + male, (-1) ** male
            away = np.clip((coupling_s - _VISIT_S + 1.5 - time_s) / 1.5, 0, 1)
            pull[female] += (
                rate[female] ** 2 * [side * _WAITING_SPREADS * spread_m * away, 0, 0]
                - 6 * away * velocity[female]
            )
            if time_s > coupling_s:
                pull[female] = 0.2 * force[female] + 9 * (
                    spread_m * np.array([-2.5 * side, 0, -0.4]) - velocity[female]
                )
            if time_s > coupling_s - _CHASE_S:
                gap_m = position[female] + [0, 0, 0.003] - position[male]
                pull[male] = pull[female] + 120 * gap_m + 20 * (velocity[female] - velocity[male])
        if any(-_CHASE_S < time_s - pace * grapple_s < _GRAPPLE_S for grapple_s in grapples_s):
            held, holder = males - 2, males - 1
            gap_m = position[held] + [0, 0, 0.003] - position[holder]
            pull[holder] = pull[held] + 120 * gap_m + 20 * (velocity[held] - velocity[holder])
        velocity = velocity + _STEP_S * pull
        path[step] = position = position + _STEP_S * velocity
    return CubicSpline(times_s / pace, path)


def with_hovering(paths: CubicSpline, animals: Sequence[int], rng: np.random.Generator) -> CubicSpline:
    """The same flights, along which these animals now and then all but stop. Some start out hovering."""
    times_s = paths.x
    path = paths(times_s)
    for animal in animals:
        into_s = (times_s - rng.uniform(-1, 1)) % _HOVER_EVERY_S
        braked = np.clip(np.minimum(into_s, _HOVER_S + 2 * _BRAKING_S - into_s) / _BRAKING_S, 0, 1)
        pace = 1 - (1 - _HOVERING_PACE) * np.sin(np.pi / 2 * braked) ** 2
        own_times_s = np.cumsum(pace) * (times_s[1] - times_s[0])
        path[:, animal] = paths(own_times_s - np.interp(0, times_s, own_times_s))[:, animal]
    return CubicSpline(times_s, path)
