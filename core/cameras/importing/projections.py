"""Cameras from a 3x4 projection matrix and a lens that is stated apart, as Braid and the DLT have them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import triangulate

_PARALLEL_RAD = 0.05  # optical axes within this angle count as parallel


def from_projection(name: str, size_px: tuple[int, int], projection: Floats) -> Camera:
    projection = projection * np.sign(np.linalg.det(projection[:, :3]))
    matrix, rotation = scipy.linalg.rq(projection[:, :3])
    signs = np.sign(np.diag(matrix))
    matrix, rotation = matrix * signs, signs[:, None] * rotation
    translation = np.asarray(np.linalg.solve(matrix, projection[:, 3]), np.float64)
    return Camera(name, size_px, matrix / matrix[2, 2], np.zeros(5), rotation, translation)


def with_lens(camera: Camera, matrix: Floats, distortion: Floats) -> Camera:
    """Adds distortion to a camera that projects to undistorted pixels. `matrix` may differ from its own."""
    if not distortion.any():
        return camera
    warp = np.asarray(np.linalg.solve(matrix, camera.matrix @ camera.warp), np.float64)
    return replace(camera, matrix=matrix, distortion=distortion, warp=warp)


def turned_round(camera: Camera) -> Camera:
    """The same projection, with the camera facing the opposite way. Left-handed axes need that."""
    turn = np.diag([1.0, -1, -1])
    return replace(
        camera,
        rotation=turn @ camera.rotation,
        translation_m=turn @ camera.translation_m,
        warp=camera.warp @ -turn,
    )


@np.errstate(all="ignore")  # the origin may be at a camera
def facing_away(cameras: Sequence[Camera]) -> list[Camera]:
    """The cameras that have the scene behind them.

    A projection does not say which side is the front, and a mirror exchanges the two. The scene is taken to
    be at the world's origin if that lies in line with every picture, and otherwise where the lines of sight
    meet. If they are parallel, only an origin roughly in line with them can tell.
    """
    origins = np.array([camera.matrix @ camera.translation_m for camera in cameras])  # pixels, times depth
    sizes_px = np.array([camera.size_px for camera in cameras])
    off_centre = np.max(abs(origins[:, :2] / origins[:, 2:] / sizes_px - 0.5))  # in widths of the picture
    middles = [np.array([camera.size_px]) / 2 for camera in cameras]
    sights = np.concatenate([c.undistort(m) @ c.rotation for c, m in zip(cameras, middles, strict=True)])
    sights /= np.linalg.norm(sights, axis=1, keepdims=True)
    if not off_centre <= 0.5 and np.linalg.norm(np.cross(sights[0], sights), axis=1).max() > _PARALLEL_RAD:
        scene_m = triangulate(cameras, middles)[0]
    elif off_centre < 1:
        scene_m = np.zeros(3)
    else:
        return []
    return [camera for camera in cameras if camera.rotation[2] @ (scene_m - camera.centre_m) < 0]
