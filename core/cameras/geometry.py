"""Epipolar geometry and triangulation (Hartley and Zisserman 2004, chapters 9 and 12)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from swarmscope.core.arrays import Floats, Ints, Records
from swarmscope.core.cameras.camera import Camera, undistort_all
from swarmscope.core.kernels import kernel
from swarmscope.core.sorting import between, order_of

_MOST_BEND_RAD = 0.05  # the most that refraction moves an animal off its epipolar line


def essential_matrix(first: Camera, second: Camera) -> Floats:
    rotation = second.rotation @ first.rotation.T
    x, y, z = second.translation_m - rotation @ first.translation_m
    return np.asarray(np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ rotation)


def epipolar_lines(first: Camera, second: Camera, first_rays: Floats) -> Floats:
    """Epipolar lines (n, 3) in the second camera, of the first camera's undistorted points (n, 3).

    They are scaled so that the dot product with an undistorted point is its distance in pixels.
    """
    lines = first_rays @ essential_matrix(first, second).T
    return np.asarray(lines * (second.focal_px / np.maximum(np.hypot(lines[:, :1], lines[:, 1:2]), 1e-30)))


def epipolar_offsets_px(first: Camera, second: Camera, first_px: Floats, second_px: Floats) -> Floats:
    """How far each of the second camera's pixels (n, 2) lies from where the first camera's ray appears."""

    def off_the_line_px(a_px: Floats, b_px: Floats) -> Floats:
        return np.asarray(
            (epipolar_lines(first, second, first.undistort(a_px)) * second.undistort(b_px)).sum(1)
        )

    offsets_px = off_the_line_px(first_px, second_px)
    if first.water is not None:  # subtract the offset that refraction causes at that point
        met_m = triangulate([first, second], [first_px, second_px])
        offsets_px -= off_the_line_px(first.project(met_m), second.project(met_m))
    return offsets_px


def triangulate(cameras: Sequence[Camera], pixels: Sequence[Floats]) -> Floats:
    """The points (n, 3) nearest to the rays through each camera's pixels (n, 2).

    A pixel is NaN where that camera did not see the point, and a point is NaN unless two cameras did.
    """
    lines = []
    for camera, seen_px in zip(cameras, pixels, strict=True):
        rays = camera.undistort(seen_px) @ camera.rotation
        lines.append((camera.centre_m, rays / np.linalg.norm(rays, axis=1, keepdims=True)))
    points_m = _nearest_to(lines)
    if (water := cameras[0].water) is not None:
        wet = points_m[:, 2] < water.surface_z_m
        points_m[wet] = _nearest_to([water.bent(eye_m, rays[wet]) for eye_m, rays in lines])
    return points_m


def _nearest_to(lines: Sequence[tuple[Floats, Floats]]) -> Floats:
    """The least-squares intersections (n, 3) of lines, each given by a point and a unit direction."""
    seen = [np.isfinite(rays[:, :1, None]) for _, rays in lines]
    acrosses = [np.nan_to_num(np.eye(3) - rays[:, :, None] * rays[:, None, :]) for _, rays in lines]
    right = sum(
        across @ np.nan_to_num(on_m[..., None]) for across, (on_m, _) in zip(acrosses, lines, strict=True)
    )
    # The small ridge keeps parallel rays from being singular.
    points_m = np.linalg.solve(sum(acrosses) + 1e-13 * np.eye(3), right)
    return np.where(np.sum(seen, axis=0) > 1, points_m, np.nan)[:, :, 0]


def stereo_matches(
    first: Camera, second: Camera, first_px: Floats, second_px: Floats, tolerance_px: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """Pairs that pass the epipolar test and meet in front of both cameras.

    Returns the indices in each camera, the signed epipolar offsets and the 3D points.
    """
    first_px, second_px = (np.ascontiguousarray(each, np.float64) for each in (first_px, second_px))
    if first.water is None:
        return _epipolar_pairs(first.optics, second.optics, first_px, second_px, float(tolerance_px))
    reach_px = tolerance_px + _MOST_BEND_RAD * second.focal_px
    i, j, _, _ = _epipolar_pairs(first.optics, second.optics, first_px, second_px, reach_px)
    offsets_px = epipolar_offsets_px(first, second, first_px[i], second_px[j])
    near = abs(offsets_px) < tolerance_px
    return (
        i[near],
        j[near],
        offsets_px[near],
        triangulate([first, second], [first_px[i[near]], second_px[j[near]]]),
    )


@kernel
def _epipolar_pairs(
    first: Records, second: Records, first_px: Floats, second_px: Floats, tolerance_px: float
) -> tuple[Ints, Ints, Floats, Floats]:
    """`stereo_matches` along straight rays, for one OPTICS record each.

    Both rays to an animal lie in one plane through the two cameras. So the second camera's are put in order
    of that plane's angle, and only those at nearly the same angle are tried.
    """
    rays = undistort_all(first, first_px), undistort_all(second, second_px)
    a, b = _to_world(first[0], first[0]["translation_m"]), _to_world(second[0], second[0]["translation_m"])
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    length_m = np.sqrt(x * x + y * y + z * z) + 1e-30
    bar = x / length_m, y / length_m, z / length_m
    normals, first_angles, _ = _planes(first[0], rays[0], bar)
    _, angles, nearest = _planes(second[0], rays[1], bar)
    order, (matrix, warp) = order_of(angles), (second[0]["matrix"], second[0]["warp"])
    focal_px = (abs(matrix[0, 0] * warp[0, 0]) + matrix[1, 1] * warp[1, 1]) / 2
    angles, reach = angles[order], np.arcsin(min(tolerance_px / (focal_px * nearest), 1.0))
    found, line = [(0, 0, 0.0)][:0], np.empty(3)
    for i in range(len(first_px)):
        for axis in range(3):
            turned = second[0]["rotation"][axis]
            line[axis] = turned[0] * normals[i, 0] + turned[1] * normals[i, 1] + turned[2] * normals[i, 2]
        scale = focal_px / max(np.hypot(line[0], line[1]), 1e-30)
        for turn in (-2 * np.pi, 0.0, 2 * np.pi):
            for k in range(*between(angles, first_angles[i] + turn - reach, first_angles[i] + turn + reach)):
                offset_px = scale * (
                    line[0] * rays[1][order[k], 0] + line[1] * rays[1][order[k], 1] + line[2]
                )
                if abs(offset_px) < tolerance_px:
                    found.append((i, order[k], offset_px))
    pairs, offsets_px = np.empty((2, len(found)), np.int64), np.empty(len(found))
    points_m, count = np.empty((len(found), 3)), 0
    for i, j, offset_px in found:
        if _meet(first[0], second[0], rays[0][i], rays[1][j], points_m[count]):
            pairs[0, count], pairs[1, count], offsets_px[count] = i, j, offset_px
            count += 1
    return pairs[0, :count], pairs[1, :count], offsets_px[:count], points_m[:count]


@kernel
def _planes(optics: Any, rays: Floats, bar: tuple[float, float, float]) -> tuple[Floats, Floats, float]:
    """The normal of each ray's epipolar plane, and the plane's angle about the unit baseline `bar`.

    Also returns the least distance from any ray's tip to the baseline.
    """
    x, y, z = bar
    side = (y, -x, 0.0) if abs(z) < 0.7 else (0.0, z, -y)
    ahead = (y * side[2] - z * side[1], z * side[0] - x * side[2], x * side[1] - y * side[0])
    normals, angles, nearest = np.empty((len(rays), 3)), np.empty(len(rays)), np.inf
    for k in range(len(rays)):
        u, v, w = _to_world(optics, rays[k])
        normals[k, 0], normals[k, 1], normals[k, 2] = a, b, c = v * z - w * y, w * x - u * z, u * y - v * x
        angle = np.arctan2(
            a * side[0] + b * side[1] + c * side[2], a * ahead[0] + b * ahead[1] + c * ahead[2]
        )
        angles[k] = angle if np.isfinite(angle) else np.inf  # a pixel that no ray reaches
        if np.isfinite(angle):
            nearest = min(nearest, np.sqrt(a * a + b * b + c * c))
    return normals, angles, nearest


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
