"""Cameras on a bar, for simulations."""

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera

_HEIGHT_M = 1.2
_ELEVATION_RAD = 0.3


def bar_rig(
    count: int, size_px: tuple[int, int], view_deg: float, baseline_m: float, range_m: float
) -> tuple[list[Camera], Floats]:
    """Cameras that face north and converge on a point `range_m` away, and that point."""
    names = ["left", "right"] if count == 2 else [f"cam{number + 1}" for number in range(count)]
    # A third camera sits above the bar, where its epipolar lines cross those of the others.
    places = [np.array([k % 2, 0, k // 2]) * baseline_m + [0, 0, _HEIGHT_M] for k in range(count)]
    ahead = np.array([0, np.cos(_ELEVATION_RAD), np.sin(_ELEVATION_RAD)])
    aim_m = np.mean(places, axis=0) + range_m * ahead
    focal_px = size_px[0] / 2 / np.tan(np.radians(view_deg) / 2)
    matrix = np.array([[focal_px, 0, (size_px[0] - 1) / 2], [0, focal_px, (size_px[1] - 1) / 2], [0, 0, 1]])
    cameras = []
    for name, place in zip(names, places, strict=True):
        forward = (aim_m - place) / np.linalg.norm(aim_m - place)
        right = np.cross(forward, [0, 0, 1])
        right /= np.linalg.norm(right)
        rotation = np.array([right, np.cross(forward, right), forward])
        distortion = np.array([-0.2, 0.1, 0.001, -0.0005, 0])
        cameras.append(Camera(name, size_px, matrix, distortion, rotation, -rotation @ place))
    return cameras, aim_m
