"""What the tracker asks of a filter, and the Kalman filter that the full method uses."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.estimation.motion import Flight
from swarmscope.core.tracking.gating import MISSED, Scan, Sightings

# Mosquitoes cruise, and then dart. Each target is predicted for both, as factors on calm flight's jerk.
_JERK_SCALES, _JERK_SHARES = np.array([1.3, 6.0]), np.array([0.85, 0.15])
_MOOD_S = 0.06  # for which a target that darted is expected to go on darting
_LOST_MOOD, _WILDEST_MOOD = 2.0, 6.0  # an animal is most often lost because it darted
_HASTE_POWER = 1.5  # of the speed above the usual, with which the jerk grows
_WIDEST_DART = 0.9  # in usual speeds. A wider search finds leaves and other animals.

_BELIEF = np.dtype([("mean", "f8", 9), ("covariance", "f8", (9, 9)), ("mood", "f8"), ("newborn", "?")])


@dataclass(frozen=True)
class Predicted:
    """A row for every target in one mode, then for every target in the next."""

    mean: Floats  # position and velocity first
    covariance: Floats
    share: Floats  # the mode's probability


class Filter(Protocol):
    """Beliefs are arrays with a row per target, which only the filter looks into."""

    def born(self, means: Floats, covariances: Floats) -> Records:
        """Beliefs from position and velocity (n, 6). The velocity's sign is not yet known."""

    def predict(self, beliefs: Records) -> Predicted: ...

    def update(self, scan: Scan, found: Sightings) -> tuple[Records, Floats]:
        """Beliefs and states (n, 6) after each sighting, whose owner is a row of the last prediction."""


class KalmanFilter:
    """Position, velocity and acceleration, in the mode that explains each sighting best.

    It draws no random numbers, so a rounding error cannot grow into another decision.
    """

    def __init__(self, flight: Flight, fps: float) -> None:
        self._flight, self._motion = flight, flight.motion(fps)
        self._most_disturbance = flight.disturbance_for(_WIDEST_DART)
        self._memory = np.exp(-1 / (_MOOD_S * fps))
        self._moods = self._kept_moods = np.empty(0)  # per row of the last prediction

    def born(self, means: Floats, covariances: Floats) -> Records:
        beliefs = np.zeros(len(means), _BELIEF)
        beliefs["mean"][:, :6], beliefs["covariance"][:, :6, :6] = means, covariances
        flight = self._flight
        shape = 3 * flight.jerk_covariance / np.trace(flight.jerk_covariance)
        turning_m_s2 = flight.turn_rate_hz * flight.speed_m_s * self._haste(means)
        beliefs["covariance"][:, 6:, 6:] = turning_m_s2[:, None, None] ** 2 * shape
        beliefs["mood"], beliefs["newborn"] = 1, True
        return beliefs

    def predict(self, beliefs: Records) -> Predicted:
        """A newborn's two modes are its two directions of flight."""
        transition, newborn = self._motion.transition, beliefs["newborn"]
        signs = np.ones((2, len(beliefs), 9))
        signs[1, newborn, 3:6] = -1
        scales = np.where(newborn, _JERK_SCALES.prod() ** 0.5, np.outer(_JERK_SCALES, beliefs["mood"]))
        self._kept_moods = np.tile(beliefs["mood"], 2)
        self._moods = np.where(newborn, 1, (scales / _JERK_SCALES[0]) ** self._memory).ravel()
        covariances = beliefs["covariance"] * signs[..., None] * signs[..., None, :]
        disturbance = np.minimum((scales * self._haste(beliefs["mean"])) ** 2, self._most_disturbance)
        noise = disturbance[..., None, None] * self._motion.noise
        return Predicted(
            (beliefs["mean"] * signs).reshape(-1, 9) @ transition.T,
            (transition @ covariances @ transition.T + noise).reshape(-1, 9, 9),
            np.where(newborn, 0.5, _JERK_SHARES[:, None]).ravel(),
        )

    def update(self, scan: Scan, found: Sightings) -> tuple[Records, Floats]:
        beliefs = np.zeros(len(found.owner), _BELIEF)
        beliefs["mean"], beliefs["covariance"] = found.mean, (found.covariance + found.covariance.mT) / 2
        lost = np.maximum(self._kept_moods[found.owner], _LOST_MOOD)
        beliefs["mood"] = np.where(
            (found.picks == MISSED).all(axis=1), lost, np.minimum(self._moods[found.owner], _WILDEST_MOOD)
        )
        return beliefs, found.mean[:, :6].copy()

    def _haste(self, means: Floats) -> Floats:
        speeds = np.linalg.norm(means[:, 3:6], axis=1) / self._flight.speed_m_s
        return np.asarray(np.clip(speeds, 1, 4) ** _HASTE_POWER)
