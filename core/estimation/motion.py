"""How a state (position, then velocity) moves from one frame to the next."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from swarmscope.core.arrays import Floats

BACKWARDS = np.repeat([1.0, -1.0, 1.0], 3)  # a factor on position, velocity and acceleration, that turns time
_DART_S = 0.04  # in which a mosquito can reverse
_SLOWEST_TURN_RAD_S = 0.25  # so that animals that fly straight may still turn
_LEAST_DART = 4.0  # times the noise of calm flight, however rough that is


@dataclass(frozen=True)
class Motion:
    """next = transition @ state + offset + noise."""

    transition: Floats
    offset: Floats
    noise: Floats  # covariance


def freedom(in_a_plane: bool) -> Floats:
    """A factor on standard deviations along x, y and z. Zero would make covariances singular."""
    return np.array([1, 1, 1e-4 if in_a_plane else 1])


def constant_velocity(period_s: float, acceleration_sd_m_s2: float) -> Motion:
    """White acceleration, whose mean over one frame has the given standard deviation per axis."""
    transition = np.kron([[1, period_s], [0, 1]], np.eye(3))
    shape = [[period_s**2 / 3, period_s / 2], [period_s / 2, 1]]
    noise = (acceleration_sd_m_s2 * period_s) ** 2 * np.kron(shape, np.eye(3))
    return Motion(np.asarray(transition, np.float64), np.zeros(6), noise)


def smooth_turning(period_s: float, turn_rate_rad_s: float, jerk_covariance: Floats) -> Motion:
    """Position, velocity and acceleration, where velocity is a critically damped oscillator.

        da/dt = -w² v - 2 w a + jerk,        with w = `turn_rate_rad_s`

    The jerk is white noise whose spectral density is `jerk_covariance` (3, 3), in m²/s⁵.
    """
    drift = np.array([[0, 1, 0], [0, 0, 1], [0, -(turn_rate_rad_s**2), -2 * turn_rate_rad_s]])
    # Van Loan (1978): one exponential gives both the transition and the noise.
    block = expm(period_s * np.block([[-drift, np.diag([0, 0, 1.0])], [np.zeros((3, 3)), drift.T]]))
    transition = block[3:, 3:].T
    noise = transition @ block[:3, 3:]
    return Motion(
        np.kron(transition, np.eye(3)).astype(np.float64),
        np.zeros(9),
        np.kron((noise + noise.T) / 2, jerk_covariance),
    )


@dataclass(frozen=True)
class Flight:
    """How one recording's animals fly. The tracker and the smoother share it, and it has no frame rate."""

    speed_m_s: float  # usual
    turn_rate_rad_s: float
    jerk_covariance: Floats  # (3, 3): the spectral density in calm flight
    in_a_plane: bool = False  # that of a lone camera's picture

    @classmethod
    def guessed(cls, speed_m_s: float, turn_rate_rad_s: float, in_a_plane: bool = False) -> "Flight":
        """A first guess: isotropic, with just enough jerk to maintain its speed."""
        jerk = 4 * turn_rate_rad_s**3 * speed_m_s**2 / 3 * np.diag(freedom(in_a_plane) ** 2)
        return cls(speed_m_s, turn_rate_rad_s, jerk, in_a_plane)

    @classmethod
    def of(cls, velocity_m_s: Floats, acceleration_m_s2: Floats, fps: float, in_a_plane: bool) -> "Flight":
        """A first guess from the velocities and accelerations (n, 3) of tracks."""
        speed_m_s, turning_m_s2 = (
            np.median(np.linalg.norm(v, axis=1)) for v in (velocity_m_s, acceleration_m_s2)
        )
        speed_m_s = max(float(speed_m_s), 1e-9)
        return cls.guessed(
            speed_m_s, min(max(float(turning_m_s2) / speed_m_s, _SLOWEST_TURN_RAD_S), fps / 2), in_a_plane
        )

    def disturbance_for(self, usual_speeds: float) -> float:
        """The factor on the noise at which velocity changes, within a dart, by so many usual speeds."""
        calm_m2_s2 = np.linalg.eigvalsh(self.jerk_covariance)[-1] * _DART_S**3 / 3
        return float(max((usual_speeds * self.speed_m_s) ** 2 / calm_m2_s2, _LEAST_DART))

    def motion(self, fps: float) -> Motion:
        return smooth_turning(1 / fps, self.turn_rate_rad_s, self.jerk_covariance)
