"""The tracker's filter interface, and the Kalman filter that the full method uses."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.estimation.matrices import assign, transform
from swarmscope.core.estimation.motion import BACKWARDS, Flight
from swarmscope.core.kernels import kernel
from swarmscope.core.tracking.association.gating import Scan, Sightings, views_in

# Mosquitoes cruise, and then dart. Each target is predicted for both, as factors on calm flight's jerk.
_JERK_SCALES, _JERK_SHARES = np.array([1.3, 6.0]), np.array([0.85, 0.15])
# A target also keeps a `manoeuvre`: a further factor on its jerk, which rises with each dart and then fades.
_MANOEUVRE_S = 0.06  # for which a target that darted is expected to go on darting
_LOST_MANOEUVRE, _HARDEST_MANOEUVRE = 2.0, 6.0  # an animal is most often lost because it darted
_SPEED_POWER, _FASTEST = 1.5, 4.0  # jerk grows with this power of relative speed, capped at _FASTEST
_WIDEST_DART = 0.9  # caps process noise, in usual speeds: wider gates take in leaves and other animals

_BELIEF = np.dtype([("mean", "f8", 9), ("covariance", "f8", (9, 9)), ("manoeuvre", "f8"), ("newborn", "?")])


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

    def turned_back(self, beliefs: Records) -> Records:
        """The same beliefs with time reversed."""


class KalmanFilter:
    """Position, velocity and acceleration, in the mode that explains each sighting best.

    It is deterministic, so that a rounding error cannot change later decisions through random draws.
    """

    def __init__(self, flight: Flight, fps: float) -> None:
        self._flight, self._motion = flight, flight.motion(fps)
        self._most_disturbance = flight.disturbance_for(_WIDEST_DART)
        shape = 3 * flight.jerk_covariance / np.trace(flight.jerk_covariance)
        self._turning_m2_s4 = (flight.turn_rate_rad_s * flight.speed_m_s) ** 2 * shape
        self._memory = np.exp(-1 / (_MANOEUVRE_S * fps))
        # Manoeuvre factors: per row of the last prediction, and per target.
        self._manoeuvres = self._kept_manoeuvres = np.empty(0)

    def born(self, means: Floats, covariances: Floats) -> Records:
        return _born(means, covariances, self._flight.speed_m_s, self._turning_m2_s4)

    def predict(self, beliefs: Records) -> Predicted:
        """A newborn's two modes are its two directions of flight."""
        motion, self._kept_manoeuvres = self._motion, beliefs["manoeuvre"].copy()
        limits = self._flight.speed_m_s, self._most_disturbance, self._memory
        mean, covariance, share, self._manoeuvres = _predict(
            beliefs, motion.transition, motion.noise, *limits
        )
        return Predicted(mean, covariance, share)

    def update(self, scan: Scan, found: Sightings) -> tuple[Records, Floats]:
        return _updated(found, self._kept_manoeuvres, self._manoeuvres)

    def turned_back(self, beliefs: Records) -> Records:
        turned = beliefs.copy()
        turned["mean"] *= BACKWARDS
        turned["covariance"] *= np.outer(BACKWARDS, BACKWARDS)
        return turned


@kernel
def _jerk_by_speed(state: Floats, usual_m_s: float) -> float:
    speed = np.sqrt(state[3] ** 2 + state[4] ** 2 + state[5] ** 2) / usual_m_s
    return float(min(max(speed, 1.0), _FASTEST) ** _SPEED_POWER)


@kernel
def _born(means: Floats, covariances: Floats, usual_m_s: float, turning_m2_s4: Floats) -> Records:
    beliefs = np.zeros(len(means), _BELIEF)
    for k, belief in enumerate(beliefs):
        belief["manoeuvre"], belief["newborn"] = 1, True
        for i, j in np.ndindex(6, 6):
            belief["mean"][i], belief["covariance"][i, j] = means[k, i], covariances[k, i, j]
        for i, j in np.ndindex(3, 3):
            belief["covariance"][6 + i, 6 + j] = (
                _jerk_by_speed(means[k], usual_m_s) ** 2 * turning_m2_s4[i, j]
            )
    return beliefs


@kernel
def _predict(
    beliefs: Records, transition: Floats, noise: Floats, usual_m_s: float, most: float, memory: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The Kalman prediction, x = F x and P = F P F' + disturbance * Q, for each belief in each of two modes.

    Returns means (2n, 9), covariances, the modes' shares, and manoeuvres. `most` limits the disturbance.
    """
    count = 2 * len(beliefs)
    means, covariances = np.zeros((count, 9)), np.empty((count, 9, 9))
    shares, manoeuvres, state, scratch = np.empty(count), np.empty(count), np.empty(9), np.empty((9, 9))
    for row in range(count):
        mode, belief = row // len(beliefs), beliefs[row % len(beliefs)]
        scale, shares[row] = _JERK_SCALES[mode] * belief["manoeuvre"], _JERK_SHARES[mode]
        manoeuvres[row], covariance = (scale / _JERK_SCALES[0]) ** memory, covariances[row]
        for i in range(9):
            state[i] = belief["mean"][i]
            for j in range(9):
                covariance[i, j] = belief["covariance"][i, j]
        if belief["newborn"]:
            scale, shares[row], manoeuvres[row] = np.sqrt(_JERK_SCALES[0] * _JERK_SCALES[1]), 0.5, 1
            for i in range(3, 6 if mode else 3):  # the second mode flies the other way
                state[i] = -state[i]
                for j in range(9):
                    covariance[i, j] *= -1
                    covariance[j, i] *= -1
        transform(transition, covariance, scratch, covariance)
        disturbance = min((scale * _jerk_by_speed(state, usual_m_s)) ** 2, most)
        for i in range(9):
            for j in range(9):
                means[row, i] += transition[i, j] * state[j]
                covariance[i, j] += disturbance * noise[i, j]
    return means, covariances, shares, manoeuvres


@kernel
def _updated(found: Sightings, kept_manoeuvres: Floats, manoeuvres: Floats) -> tuple[Records, Floats]:
    beliefs, states = np.zeros(len(found.owner), _BELIEF), np.empty((len(found.owner), 6))
    for k, belief in enumerate(beliefs):
        for i in range(found.mean.shape[1]):  # a fixed 9 would be unrolled, which is slow to compile
            belief["mean"][i] = found.mean[k, i]
            for j in range(found.mean.shape[1]):
                belief["covariance"][i, j] = (found.covariance[k, i, j] + found.covariance[k, j, i]) / 2
        assign(states[k], found.mean[k, :6])
        if not views_in(found.picks[k]):
            belief["manoeuvre"] = max(kept_manoeuvres[found.owner[k] % len(kept_manoeuvres)], _LOST_MANOEUVRE)
        else:
            belief["manoeuvre"] = min(manoeuvres[found.owner[k]], _HARDEST_MANOEUVRE)
    return beliefs, states
