"""Epipolar geometry and triangulation (Hartley and Zisserman 2004, chapters 9 and 12)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmscope.core.arrays import Floats, Ints, Records
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.kernels import kernel


def essential_matrix(first: Camera, second: Camera) -> Floats:
    rotation = second.rotation @ first.rotation.T
    x, y, z = second.translation_m - rotation @ first.translation_m
    return np.asarray(np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ rotation)


def epipolar_lines(first: Camera, second: Camera, first_rays: Floats) -> Floats:
    """Of undistorted points (n, 3). Times one of the second camera's, a line gives its distance in pixels."""
    lines = first_rays @ essential_matrix(first, second).T
    return np.asarray(lines * (second.focal_px / np.maximum(np.hypot(lines[:, :1], lines[:, 1:2]), 1e-30)))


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
    rays = first.undistort(first_px), second.undistort(second_px)
    lines = epipolar_lines(first, second, rays[0])
    return _matches(first.optics, second.optics, *rays, lines, float(tolerance_px))


@kernel
def _matches(
    first: Records,
    second: Records,
    first_rays: Floats,
    second_rays: Floats,
    lines: Floats,
    tolerance_px: float,
) -> tuple[Ints, Ints, Floats, Floats]:
    found = [(0, 0, 0.0)][:0]
    for i in range(len(lines)):
        for j in range(len(second_rays)):
            offset_px = lines[i, 0] * second_rays[j, 0] + lines[i, 1] * second_rays[j, 1] + lines[i, 2]
            if abs(offset_px) < tolerance_px:
                found.append((i, j, offset_px))
    pairs, offsets_px = np.empty((2, len(found)), np.int64), np.empty(len(found))
    points_m, count = np.empty((len(found), 3)), 0
    for i, j, offset_px in found:
        if _meet(first[0], second[0], first_rays[i], second_rays[j], points_m[count]):
            pairs[0, count], pairs[1, count], offsets_px[count] = i, j, offset_px
            count += 1
    return pairs[0, :count], pairs[1, :count], offsets_px[:count], points_m[:count]


@kernel
def _meet(first: Any, second: Any, first_ray: Floats, second_ray: Floats, point_m: Floats) -> bool:
    """Fills in the point half way between two rays, and says whether it is in front of both cameras."""
    a, b = _to_world(first, first_ray), _to_world(second, second_ray)
    # These are the centres, negated.
    from_a, from_b = _to_world(first, first["translation_m"]), _to_world(second, second["translation_m"])
    aa = ab = bb = a_way = b_way = 0.0
    for axis in range(3):
        way_m = from_a[axis] - from_b[axis]
        aa, ab, bb = aa + a[axis] ** 2, ab + a[axis] * b[axis], bb + b[axis] ** 2
        a_way, b_way = a_way + a[axis] * way_m, b_way + b[axis] * way_m
    determinant = aa * bb - ab * ab + 1e-13  # parallel rays meet far away
    first_depth, second_depth = (
        (a_way * bb - b_way * ab) / determinant,
        (a_way * ab - b_way * aa) / determinant,
    )
    for axis in range(3):
        point_m[axis] = (first_depth * a[axis] - from_a[axis] + second_depth * b[axis] - from_b[axis]) / 2
    return bool(first_depth > 0 and second_depth > 0)


@kernel
def _to_world(optics: Any, vector: Floats) -> tuple[float, float, float]:
    r, (x, y, z) = optics["rotation"], vector
    return (
        r[0, 0] * x + r[1, 0] * y + r[2, 0] * z,
        r[0, 1] * x + r[1, 1] * y + r[2, 1] * z,
        r[0, 2] * x + r[1, 2] * y + r[2, 2] * z,
    )
