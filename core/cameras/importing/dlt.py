"""The 11 coefficients of the direct linear transformation, as DLTdv, easyWand and Argus write them."""

import glob
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.linalg

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import triangulate
from swarmscope.core.cameras.importing.hints import Hints, Warn
from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import read_numbers

_PARALLEL_RAD = 0.05  # lines of sight closer than this may part by accident


def split_projection(projection: Floats) -> tuple[Floats, Floats, Floats]:
    """The intrinsic matrix, rotation and translation of a 3x4 projection."""
    projection = projection * np.sign(np.linalg.det(projection[:, :3]))
    matrix, rotation = scipy.linalg.rq(projection[:, :3])
    signs = np.sign(np.diag(matrix))
    matrix, rotation = matrix * signs, signs[:, None] * rotation
    return matrix / matrix[2, 2], rotation, np.asarray(np.linalg.solve(matrix, projection[:, 3]), np.float64)


def read_dlt(path: Path, hints: Hints, warn: Warn) -> list[Camera]:
    rows = read_numbers(path, "a DLT coefficient for each camera", 2)
    if len(rows) != 11:
        raise InputError(
            f"{path}: has {len(rows)} rows. DLT coefficients are 11 rows, a column per camera, "
            "with no header. A wand's clicked ends go to: swarmscope calibrate --wand"
        )
    return from_coefficients(path, rows, [], hints, warn)


def from_coefficients(
    path: Path, coefficients: Floats, sizes_px: Sequence[tuple[int, int]], hints: Hints, warn: Warn
) -> list[Camera]:
    """`coefficients` is (11, cameras). Without `sizes_px`, the hints must give the size."""
    if hints.origin is None:
        raise InputError(
            f"{path}: give --origin top (DLTdv8) or --origin bottom (DLTdv7 and earlier, Argus)."
        )
    sizes_px = sizes_px or [hints.size(path)] * coefficients.shape[1]
    scale, cameras = hints.metres_per_unit(path), []
    for number, (column, size_px) in enumerate(zip(coefficients.T, sizes_px, strict=True), 1):
        projection = np.append(column, 1).reshape(3, 4)
        if hints.origin == "bottom":
            projection[1] = size_px[1] * projection[2] - projection[1]
        matrix, rotation, translation = split_projection(projection)
        cameras.append(Camera(f"cam{number}", size_px, matrix, np.zeros(5), rotation, translation * scale))
    away = _facing_away(cameras)
    if len(away) == len(cameras):
        warn(
            f"{path}: the result is mirrored, so that the scene lies behind the cameras and nothing could be "
            f"tracked. Try --origin {'top' if hints.origin == 'bottom' else 'bottom'}. If the origin is "
            "right, the calibration's axes are left-handed: change the sign of rows 3, 7 and 11, which "
            "reverses z."
        )
    elif away:
        warn(
            f"{path}: the scene lies behind {', '.join(away)}. Those pictures may be mirrored, or have "
            "another --origin than the rest. Check them."
        )
    if undistortions := sorted(path.parent.glob(f"{glob.escape(path.stem.rpartition('_')[0])}*Tforms.mat")):
        warn(
            f"{undistortions[0]}: this lens distortion is not imported, so the coefficients hold only for "
            "undistorted pictures. Calibrate from the same clicks with: swarmscope calibrate --wand"
        )
    return cameras


def _facing_away(cameras: Sequence[Camera]) -> list[str]:
    """The names of those that have the scene behind them.

    The coefficients do not say which side is the front, and a mirrored picture exchanges the two. The scene
    is taken to be at the world's origin if that lies in line with every picture, and otherwise where the
    lines of sight meet. If they are parallel, only an origin roughly in line with them can tell.
    """
    origins = np.array([camera.matrix @ camera.translation_m for camera in cameras])  # pixels, times depth
    sizes_px = np.array([camera.size_px for camera in cameras])
    off_centre = np.max(abs(origins[:, :2] / origins[:, 2:] / sizes_px - 0.5))  # in widths of the picture
    middles = [np.array([camera.size_px]) / 2 for camera in cameras]
    sights = np.concatenate([c.undistort(m) @ c.rotation for c, m in zip(cameras, middles, strict=True)])
    sights /= np.linalg.norm(sights, axis=1, keepdims=True)
    if off_centre > 0.5 and np.linalg.norm(np.cross(sights[0], sights), axis=1).max() > _PARALLEL_RAD:
        scene_m = triangulate(cameras, middles)[0]
    elif off_centre < 1:
        scene_m = np.zeros(3)
    else:
        return []
    return [camera.name for camera in cameras if camera.rotation[2] @ (scene_m - camera.centre_m) < 0]
