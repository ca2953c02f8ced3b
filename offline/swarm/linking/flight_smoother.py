"""Smoothing tracklets, with their streaks as the measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.kernels import kernel, parallel_slices
from swarmscope.core.tracking.measurement import StreakErrors, streak_rows
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.stitching.smoother import Measure, Smoother
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews


@dataclass(frozen=True)
class FlightSmoother:
    footage: CorrectedViews
    smoother: Smoother
    use_ends: bool

    def rows(self, tracklet: Tracklet) -> Floats:
        """A tracklet's streaks as measurement rows of position and velocity."""
        return self._measure(tracklet)(np.ascontiguousarray(tracklet.states))

    def _measure(self, tracklet: Tracklet) -> Measure:
        footage, streaks = self.footage, np.ascontiguousarray(tracklet.streaks)
        exposures_s, with_ends = footage.exposures_s[tracklet.frames], self.use_ends and footage.streak_ends
        return partial(_rows, footage.optics_of(tracklet), streaks, exposures_s, with_ends, footage.errors)

    def smooth_all(self, tracklets: Sequence[Tracklet], rounds: int) -> list[Tracklet]:
        def smoothed(tracklet: Tracklet) -> Tracklet:
            if tracklet.disturbance is None:  # it comes straight from the tracker
                tracklet = tracklet.with_known_direction()
            states, is_smooth = np.ascontiguousarray(tracklet.states), tracklet.covariances is not None
            found = self.smoother.smooth(
                self._measure(tracklet), states, rounds, tracklet.disturbance, is_smooth
            )
            return replace(tracklet, **found._asdict())

        parts = parallel_slices(lambda part: [*map(smoothed, tracklets[part])], len(tracklets), 1)
        return [tracklet for part in parts for tracklet in part]


@kernel
def _rows(
    optics: Records,
    streaks: Records,
    exposures_s: Floats,
    with_ends: bool,
    errors: StreakErrors,
    states: Floats,
) -> Floats:
    rows = streak_rows(optics, streaks, states, exposures_s * with_ends, errors)
    for k, r, axis in np.ndindex(len(rows), rows.shape[1], states.shape[1] - 6):
        # A curved streak's centroid lies inside the curve.
        rows[k, r, 6] -= rows[k, r, axis] * states[k, 6 + axis] * exposures_s[k] ** 2 / 24
    return rows


def with_pointing_error(track: Tracklet, footage: CorrectedViews, error_px: float) -> Tracklet:
    """Add the covariance of a pointing error that all cameras share, which smoothing cannot average out."""
    assert track.covariances is not None
    camera = footage.viewing(track.first_frame).cameras[0]
    sight_m = track.states[:, :3] - camera.centre_m
    across_m2 = (sight_m**2).sum(axis=1)[:, None, None] * np.eye(3) - sight_m[:, :, None] * sight_m[:, None]
    covariances = track.covariances.copy()
    covariances[:, :3, :3] += (error_px / camera.focal_px) ** 2 * across_m2
    return replace(track, covariances=covariances)
