"""Smoothing with flight dynamics learnt from the recording.

Mosquitoes cruise, and then turn or dart ten times as hard. One noise level would either blur the turns
or leave the depth noise in, so the disturbance is scaled from moment to moment, by the fixed-point rule
of MacKay (1992). Streaks that disagree with the track are discounted, as under Student's t.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import chdtri

from swarmscope.core.arrays import Floats
from swarmscope.core.estimation.kalman import discounted, smooth
from swarmscope.core.estimation.motion import Motion, smooth_turning
from swarmscope.core.kernels import parallel_map
from swarmscope.core.tracking.measurement import streak_rows
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_LEAST_ERROR_PX = 0.04  # real streaks are never quite straight and even
_POINTS_FOR_FIT = 1500
_MOOD_S = 0.06  # over which the disturbance keeps its scale
_MOOD_PRIOR = 0.25  # in degrees of freedom per frame


@dataclass(frozen=True)
class FlightSmoother:
    footage: CorrectedViews
    use_ends: bool
    error_px: float  # what the streaks' own covariances leave out
    turn_rate_hz: float
    jerk_covariance: Floats
    speed_m_s: float  # usual

    @property
    def motion(self) -> Motion:
        return smooth_turning(1 / self.footage.fps, self.turn_rate_hz, self.jerk_covariance)

    def rows(self, tracklet: Tracklet) -> Floats:
        """Its streaks as measurements of position and velocity."""
        frames, footage = tracklet.frames, self.footage
        states = np.ascontiguousarray(tracklet.states[:, :6])
        rows = streak_rows(
            footage.optics[frames],
            tracklet.streaks,
            states,
            footage.exposures_s[frames] * self.use_ends,
            self.error_px,
        )
        if tracklet.states.shape[1] > 6:
            # A curved streak's centroid lies inside the curve.
            bend_m = tracklet.states[:, 6:] * footage.exposures_s[frames, None] ** 2 / 24
            rows[:, :, 6] -= np.einsum("nrs,ns->nr", rows[:, :, :3], bend_m)
        return rows

    def smooth_all(self, tracklets: Sequence[Tracklet], rounds: int) -> list[Tracklet]:
        motion = self.motion
        return parallel_map(lambda tracklet: self._smooth(tracklet, motion, rounds), tracklets)

    def _smooth(self, tracklet: Tracklet, motion: Motion, rounds: int) -> Tracklet:
        if tracklet.states.shape[1] == 6:
            tracklet = tracklet.with_known_direction()
        scales = tracklet.disturbance if tracklet.disturbance is not None else np.full(len(tracklet), 4.0)
        spread = self.speed_m_s * np.repeat([1 / self.turn_rate_hz, 2, 4 * self.turn_rate_hz], 3)
        for _ in range(rounds):
            rows = self.rows(tracklet)
            if tracklet.covariances is not None:
                rows = discounted(rows, tracklet.states)
            start = np.append(tracklet.states[0, :3], np.zeros(6)), np.diag(spread**2)
            states, covariances, used, freedom = smooth(
                rows, *start, motion.transition, motion.offset, motion.noise, scales
            )
            window = _MOOD_S * self.footage.fps
            scales = (gaussian_filter1d(scales * used, window) + _MOOD_PRIOR) / (
                gaussian_filter1d(freedom, window) + _MOOD_PRIOR
            )
            tracklet = replace(
                tracklet,
                states=states,
                covariances=covariances[:, :6, :6].copy(),
                disturbance=np.clip(scales, 0.05, 1e5),
            )
        return tracklet


def _measure_error_px(smoother: FlightSmoother, examples: Sequence[Tracklet]) -> float:
    """The least error under which the cameras agree with each other as well as their noise allows."""
    views = np.concatenate([tracklet.views for tracklet in examples])
    freedom = 2 * views[views > 1] - 3
    for error_px in np.geomspace(_LEAST_ERROR_PX, 5, 22).tolist():
        rows = np.concatenate(
            [replace(smoother, error_px=error_px, use_ends=False).rows(t) for t in examples]
        )[views > 1]
        # What remains of the midpoints once the best position has been taken out.
        misfit = np.linalg.qr(rows[:, :, [0, 1, 2, 6]]).R[:, 3, 3] ** 2
        if np.mean(misfit < chdtri(freedom, 0.25)) >= 0.72:
            break
    return float(error_px)


def learn_flight(
    tracklets: Sequence[Tracklet], footage: CorrectedViews, use_ends: bool, max_speed_m_s: float
) -> FlightSmoother:
    """Start from the particle filters' velocities, and correct the model on the longest tracklets."""
    examples: list[Tracklet] = []
    for tracklet in sorted(tracklets, key=len, reverse=True):
        if sum(map(len, examples)) < _POINTS_FOR_FIT:
            examples.append(tracklet.part(0, 100))
    speeds_m_s = [np.linalg.norm(tracklet.states[1:, 3:], axis=1) for tracklet in examples]
    speed_m_s = float(np.median(np.concatenate(speeds_m_s))) if examples else max_speed_m_s / 4
    rate_hz = footage.fps / 6
    smoother = FlightSmoother(
        footage, use_ends, footage.error_px, rate_hz, 4 * rate_hz**3 * speed_m_s**2 / 3 * np.eye(3), speed_m_s
    )
    if examples:
        smoother = replace(smoother, error_px=_measure_error_px(smoother, examples))
    for _ in range(3 if examples else 0):
        examples = smoother.smooth_all(examples, 2)
        states = np.concatenate([tracklet.states for tracklet in examples])
        strength = np.linalg.norm(states[:, 6:], axis=1, keepdims=True) + 1e-12
        # Directions alone, so that a few darts do not decide the shape. Insects climb less than they turn.
        directions = states[:, 6:] / np.maximum(strength, np.median(strength))
        shape = directions.T @ directions / len(directions)
        shape = 3 * shape / np.trace(shape) + 0.05 * np.eye(3)
        level = np.median(np.concatenate([t.disturbance for t in examples if t.disturbance is not None]))
        rate_hz = float(np.clip(np.median(strength) / speed_m_s, footage.fps / 100, footage.fps / 2))
        smoother = replace(
            smoother,
            turn_rate_hz=rate_hz,
            jerk_covariance=level * np.trace(smoother.jerk_covariance) / np.trace(shape) * shape,
        )
        examples = [
            replace(t, disturbance=t.disturbance / level) for t in examples if t.disturbance is not None
        ]
    return smoother


def with_pointing_error(track: Tracklet, footage: CorrectedViews, error_px: float) -> Tracklet:
    """Add what no smoothing averages away: all cameras may point a little off, in the same direction."""
    assert track.covariances is not None
    camera = footage.viewing(track.first_frame).cameras[0]
    sight_m = track.states[:, :3] - camera.centre_m
    across_m2 = (sight_m**2).sum(axis=1)[:, None, None] * np.eye(3) - sight_m[:, :, None] * sight_m[:, None]
    covariances = track.covariances.copy()
    covariances[:, :3, :3] += (error_px / camera.focal_px) ** 2 * across_m2
    return replace(track, covariances=covariances)
