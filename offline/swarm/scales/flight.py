"""The animals' typical speed, from streaks before tracking; and their spacing, from tracks."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import stereo_matches
from swarmscope.core.streaks.fliers import Paths

_ACROSS_THE_VIEW = 0.82  # the share of a speed that a picture shows on average
_MATCH_ERRORS = 4.0
_SAMPLED_FRAMES = 30


def usual_speed_m_s(
    cameras: Sequence[Camera], paths: Sequence[Paths], sample: Sequence[Sequence[Floats]], error_px: float
) -> float | None:
    """The fliers' median speed in the pictures, at the range where the cameras' rays to them meet.

    `sample` holds their midpoints by frame and camera. None if nothing is seen to fly.
    """
    matches = [
        stereo_matches(cameras[a], cameras[b], seen[a], seen[b], _MATCH_ERRORS * error_px)[3]
        for seen in sample
        for a, b in combinations(range(len(cameras)), 2)
    ]
    points_m = np.concatenate(matches or [np.zeros((1, 3))])  # a lone camera's plane holds the origin
    if not len(points_m) or not any(len(own.image) for own in paths):
        return None
    ranges_m = [np.median(np.linalg.norm(points_m - camera.centre_m, axis=1)) for camera in cameras]
    speeds_m_s = [own.sizes(1) * m / c.focal_px for c, own, m in zip(cameras, paths, ranges_m, strict=True)]
    return float(np.median(np.concatenate(speeds_m_s))) / _ACROSS_THE_VIEW


def spacing_m(frames: Ints, positions_m: Floats) -> float:
    """The median nearest-neighbour distance, capped at the median distance from the swarm's centre."""
    reach_m = float(np.median(np.linalg.norm(positions_m - np.median(positions_m, axis=0), axis=1)))
    moments = [positions_m[frames == k] for k in np.unique(frames[:: len(frames) // _SAMPLED_FRAMES + 1])]
    nearest_m = np.concatenate([KDTree(here_m).query(here_m, [2])[0] for here_m in moments])
    return min(float(np.median(nearest_m)), reach_m)
