"""The particle filter's likelihood that one point leads to another (Butail et al. 2012, section 3).

A cloud is drawn about the earlier point and carried over the gap by the tracker's own prediction step. The
motion for each length of gap is regressed on the result's tracks, so it knows the pull of the swarm.
"""

import numpy as np
from scipy.special import logsumexp

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.estimation.motion import Motion, constant_velocity
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.tracking import particles
from swarmscope.offline.swarm.linking.forecast import fit_student, log_student

_PARTICLES = 100
_SAMPLES = 1000
_LEAST_SAMPLES = 100
_BATCH = 500
_NOISE_SCALES, _NOISE_SHARES = (1.2, 3.0, 8.0), (0.6, 0.3, 0.1)  # tracks break where animals dart


def states(points: TrackTable, rows: Ints) -> Floats:
    return np.hstack([points.position_m[rows], points.velocity_m_s[rows]])


def _usual_speed_m_s(points: TrackTable) -> float:
    sample = points.velocity_m_s[:: max(len(points) // _SAMPLES, 1)]
    return max(float(np.linalg.norm(sample, axis=1).mean()), 1e-9) if len(sample) else 1.0


def state_covariances(points: TrackTable, rows: Ints, fps: float) -> Floats:
    """Where a table states none, a point is trusted to a tenth of the usual step."""
    sd = 0.1 * _usual_speed_m_s(points) * np.repeat([1 / fps, 2], 3)
    covariances = np.tile(np.diag(sd**2), (len(rows), 1, 1))
    if points.position_covariance_m2 is not None:
        covariances[:, :3, :3] = 1e-3 * covariances[:, :3, :3] + points.position_covariance_m2[rows]
    if points.velocity_sd_m_s is not None:
        covariances[:, 3:, 3:] = 1e-3 * covariances[:, 3:, 3:] + points.velocity_sd_m_s[
            rows, None
        ] ** 2 * np.eye(3)
    return covariances


def _steps(points: TrackTable, gap: int) -> Ints:
    """A sample of the rows whose track has a point `gap` rows and frames on. The table is sorted."""
    same = (points.track_id[gap:] == points.track_id[:-gap]) & (
        points.frame[gap:] == points.frame[:-gap] + gap
    )
    rows = np.flatnonzero(same)
    return rows[:: max(len(rows) // _SAMPLES, 1)]


def usual_acceleration_m_s2(points: TrackTable, fps: float) -> float:
    """Per axis, of a white disturbance that would change velocities as much over three frames."""
    rows = _steps(points, 3)
    changes_m_s = points.velocity_m_s[rows + 3] - points.velocity_m_s[rows]
    change_m_s = np.sqrt(np.mean(changes_m_s**2)) if len(rows) else 0.0
    return float(max(change_m_s, 0.05 * _usual_speed_m_s(points)) * fps / 3**0.5)


class Predictor:
    def __init__(self, automatic: TrackTable, fps: float) -> None:
        self._automatic, self._fps = automatic, fps
        self._motions: dict[int, Motion] = {}
        self._floor = np.diag((_usual_speed_m_s(automatic) * np.repeat([1 / fps, 1], 3)) ** 2) * 1e-3
        self._draws = np.random.default_rng(0).standard_normal((_PARTICLES, 6))
        sample = states(automatic, np.arange(len(automatic))[:: max(len(automatic) // _SAMPLES, 1)])
        self._centre, self._spread = fit_student(np.ones((len(sample), 1)), sample, 100 * self._floor)

    def log_density_anywhere(self, points: TrackTable, rows: Ints) -> Floats:
        return log_student(states(points, rows) - self._centre, 2 * self._spread[None])

    def log_likelihood(self, points: TrackTable, before: Ints, after: Ints) -> Floats:
        """Of each point `after`, for an animal that was at `before` in an earlier frame."""
        gaps, result = points.frame[after] - points.frame[before], np.empty(len(before))
        for gap in np.unique(gaps).tolist():
            same = np.flatnonzero(gaps == gap)
            for batch in np.split(same, range(_BATCH, len(same), _BATCH)):
                result[batch] = self._across(points, before[batch], after[batch], self._motion(gap))
        return result

    def _across(self, points: TrackTable, before: Ints, after: Ints, motion: Motion) -> Floats:
        roots = np.linalg.cholesky(state_covariances(points, before, self._fps))
        prediction = particles.predict(states(points, before)[:, None] + self._draws @ roots.mT, motion)
        kernels = prediction.kernel_covariance.reshape(-1, len(before), 6, 6)
        roots = np.linalg.cholesky(kernels + state_covariances(points, after, self._fps))
        whitened = (states(points, after)[:, None] - prediction.centres) @ np.linalg.inv(roots).mT
        volumes = np.log(np.diagonal(roots, axis1=2, axis2=3)).sum(axis=2) + 3 * np.log(2 * np.pi)
        by_mode = logsumexp(-0.5 * (whitened**2).sum(axis=3), axis=2) - np.log(_PARTICLES) - volumes
        return np.asarray(logsumexp(by_mode + np.log(motion.noise_shares)[:, None], axis=0))

    def _motion(self, gap: int) -> Motion:
        if gap not in self._motions:
            points, rows = self._automatic, _steps(self._automatic, gap)
            if len(rows) < _LEAST_SAMPLES:
                acceleration_m_s2 = usual_acceleration_m_s2(points, self._fps) / gap**0.5
                plain = constant_velocity(gap / self._fps, acceleration_m_s2)
                transition, offset, noise = plain.transition, plain.offset, plain.noise
            else:
                inputs = np.column_stack([states(points, rows), np.ones(len(rows))])
                coefficients, noise = fit_student(inputs, states(points, rows + gap), self._floor)
                transition, offset = np.ascontiguousarray(coefficients[:6].T), coefficients[6]
            self._motions[gap] = Motion(transition, offset, noise, _NOISE_SCALES, _NOISE_SHARES)
        return self._motions[gap]
