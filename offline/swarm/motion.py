"""How a state (position, then velocity) moves from one frame to the next."""

from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats


@dataclass(frozen=True)
class Motion:
    """next = transition @ state + offset + noise."""

    transition: Floats
    offset: Floats
    noise: Floats  # covariance


def constant_velocity(period_s: float, acceleration_sd_m_s2: float) -> Motion:
    """White acceleration, whose mean over one frame has the given standard deviation per axis."""
    transition = np.kron([[1, period_s], [0, 1]], np.eye(3))
    shape = [[period_s**2 / 3, period_s / 2], [period_s / 2, 1]]
    noise = (acceleration_sd_m_s2 * period_s) ** 2 * np.kron(shape, np.eye(3))
    return Motion(np.asarray(transition, np.float64), np.zeros(6), noise)
