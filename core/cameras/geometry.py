"""Epipolar geometry and triangulation (Hartley and Zisserman 2004, chapters 9 and 12)."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.cameras.camera import Camera


def essential_matrix(first: Camera, second: Camera) -> Floats:
    rotation = second.rotation @ first.rotation.T
    x, y, z = second.translation_m - rotation @ first.translation_m
    return np.asarray(np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ rotation)


def epipolar_offsets_px(first: Camera, second: Camera, first_px: Floats, second_px: Floats) -> Floats:
    """Signed distances (n, m) of the second camera's points from the epipolar lines of the first's."""
    lines = first.undistort(first_px) @ essential_matrix(first, second).T
    lines *= second.focal_px / np.maximum(np.hypot(lines[:, :1], lines[:, 1:2]), 1e-30)
    return np.asarray(np.einsum("ik,jk->ij", lines, second.undistort(second_px)))


def triangulate(cameras: Sequence[Camera], pixels: Sequence[Floats]) -> Floats:
    """The points (n, 3) nearest to the rays through each camera's pixels (n, 2)."""
    normal, right = np.zeros((len(pixels[0]), 3, 3)), np.zeros((len(pixels[0]), 3))
    for camera, seen_px in zip(cameras, pixels, strict=True):
        rays = camera.undistort(seen_px) @ camera.rotation
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
        normal += across
        right += across @ camera.centre_m
    # The small ridge keeps parallel rays from being singular.
    return np.asarray(np.linalg.solve(normal + 1e-13 * np.eye(3), right[:, :, None])[:, :, 0], np.float64)


def stereo_matches(
    first: Camera, second: Camera, first_px: Floats, second_px: Floats, tolerance_px: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """Pairs that pass the epipolar test and meet in front of both cameras.

    Returns the indices in each camera, the signed epipolar offsets and the 3D points.
    """
    offsets_px = epipolar_offsets_px(first, second, first_px, second_px)
    i, j = np.nonzero(abs(offsets_px) < tolerance_px)
    points_m = triangulate((first, second), (first_px[i], second_px[j]))
    ahead = np.ones(len(i), bool)
    for camera in (first, second):
        ahead &= (points_m - camera.centre_m) @ camera.rotation[2] > 0
    return i[ahead], j[ahead], offsets_px[i, j][ahead], points_m[ahead]
