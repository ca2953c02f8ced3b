"""Smoothing with flight dynamics learnt from the recording.

Mosquitoes cruise, and then turn or dart ten times as hard. One noise level would either blur the turns
or leave the depth noise in, so the disturbance is scaled from moment to moment, by the fixed-point rule
of MacKay (1992). Streaks that disagree with the track are discounted, as under Student's t.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from swarmscope.core.arrays import Floats
from swarmscope.core.estimation.kalman import discounted, smooth
from swarmscope.core.estimation.motion import Flight, Motion
from swarmscope.core.kernels import parallel_map
from swarmscope.core.tracking.measurement import streak_rows
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_HARDEST_DART = 1.5  # in usual speeds. With no limit, any string of leaves would pass for flight.
_MOOD_S = 0.04  # over which the disturbance keeps its scale
_MOOD_PRIOR_HZ = 6.25  # degrees of freedom per second


@dataclass(frozen=True)
class FlightSmoother:
    footage: CorrectedViews
    flight: Flight
    use_ends: bool

    def rows(self, tracklet: Tracklet) -> Floats:
        """Its streaks as measurements of position and velocity."""
        frames, footage = tracklet.frames, self.footage
        states = np.ascontiguousarray(tracklet.states)
        rows = streak_rows(
            footage.optics[frames],
            tracklet.streaks,
            states,
            footage.exposures_s[frames] * (self.use_ends and footage.streak_ends),
            footage.errors,
        )
        if tracklet.states.shape[1] > 6:
            # A curved streak's centroid lies inside the curve.
            bend_m = tracklet.states[:, 6:] * footage.exposures_s[frames, None] ** 2 / 24
            rows[:, :, 6] -= np.einsum("nrs,ns->nr", rows[:, :, :3], bend_m)
        return rows

    def smooth_all(self, tracklets: Sequence[Tracklet], rounds: int) -> list[Tracklet]:
        motion = self.flight.motion(self.footage.fps)
        return parallel_map(lambda tracklet: self._smooth(tracklet, motion, rounds), tracklets)

    def _smooth(self, tracklet: Tracklet, motion: Motion, rounds: int) -> Tracklet:
        if tracklet.states.shape[1] == 6:
            tracklet = tracklet.with_known_direction()
        scales = tracklet.disturbance if tracklet.disturbance is not None else np.full(len(tracklet), 4.0)
        rate_hz = self.flight.turn_rate_hz
        spread = self.flight.speed_m_s * np.repeat([1 / rate_hz, 2, 4 * rate_hz], 3)
        for _ in range(rounds):
            rows = self.rows(tracklet)
            if tracklet.covariances is not None:
                rows = discounted(rows, tracklet.states)
            start = np.append(tracklet.states[0, :3], np.zeros(6)), np.diag(spread**2)
            states, covariances, used, freedom = smooth(
                rows, *start, motion.transition, motion.offset, motion.noise, scales
            )
            window, prior = _MOOD_S * self.footage.fps, _MOOD_PRIOR_HZ / self.footage.fps
            scales = (gaussian_filter1d(scales * used, window) + prior) / (
                gaussian_filter1d(freedom, window) + prior
            )
            scales = np.clip(scales, 0.05, self.flight.disturbance_for(_HARDEST_DART))
            tracklet = replace(
                tracklet,
                states=states,
                covariances=covariances[:, :6, :6].copy(),
                disturbance=scales,
            )
        return tracklet


def with_pointing_error(track: Tracklet, footage: CorrectedViews, error_px: float) -> Tracklet:
    """Add what no smoothing averages away: all cameras may point a little off, in the same direction."""
    assert track.covariances is not None
    camera = footage.viewing(track.first_frame).cameras[0]
    sight_m = track.states[:, :3] - camera.centre_m
    across_m2 = (sight_m**2).sum(axis=1)[:, None, None] * np.eye(3) - sight_m[:, :, None] * sight_m[:, None]
    covariances = track.covariances.copy()
    covariances[:, :3, :3] += (error_px / camera.focal_px) ** 2 * across_m2
    return replace(track, covariances=covariances)
