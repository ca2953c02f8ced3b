"""A calibration board held up in front of simulated cameras."""

from collections.abc import Sequence

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.cameras.board import Board
from swarmscope.core.cameras.camera import Camera

_SQUARE_PX = 48
_COARSE_PX = 8  # the lens is worked out on a grid this coarse
# Across and down the shared view, from -1 to 1, then tilts about those two axes in radians.
_POSES = [
    (x, y, 0.35 * (-1) ** k, 0.4 * (-1) ** (k // 2))
    for k, (y, x) in enumerate((y, x) for y in (0, -1, 1) for x in (0, -1, 1, 0.4))
]


def board_light(cameras: Sequence[Camera], view: int, board: Board, pose: int) -> Image:
    """What one camera sees of the board in its `pose`-th position, as a share of the sky's light."""
    first, camera = cameras[0], cameras[view]
    across, down, *tilts = _POSES[pose % len(_POSES)]
    size_m = np.array([board.columns + 1, board.rows + 1]) * board.square_mm / 1000
    range_m = 2.4 * first.focal_px * max(size_m / first.size_px)
    half_view_m = np.array(first.size_px) / first.focal_px * range_m / 2
    middle_m = np.mean([c.centre_m + range_m * c.rotation[2] for c in cameras], axis=0)
    centre_m = middle_m + first.rotation[:2].T @ (0.36 * half_view_m * [across, down])
    axes = cv2.Rodrigues(np.array([*tilts, 0.1 * across]))[0] @ first.rotation
    coarse = np.ceil(np.array(camera.size_px) / _COARSE_PX).astype(int) + 2
    grid = (np.indices(coarse[::-1])[::-1].reshape(2, -1).T - 0.5) * _COARSE_PX - 0.5
    rays, eye_m = camera.undistort(grid) @ camera.rotation @ axes.T, axes @ (camera.centre_m - centre_m)
    on_board = (
        eye_m[:2] - rays[:, :2] * eye_m[2] / rays[:, 2:] + size_m / 2
    ) * 1000 / board.square_mm * _SQUARE_PX - 0.5
    fine = cv2.resize(
        on_board.reshape(*coarse[::-1], 2).astype(np.float32), None, fx=_COARSE_PX, fy=_COARSE_PX
    )
    places = fine[_COARSE_PX:, _COARSE_PX:][: camera.size_px[1], : camera.size_px[0]] + _SQUARE_PX
    paper = cv2.GaussianBlur(
        np.pad(board.picture(_SQUARE_PX), _SQUARE_PX, constant_values=255).astype(np.float32), (0, 0), 1.2
    )
    return np.asarray(
        0.1
        + cv2.remap(paper, places[..., 0].copy(), places[..., 1].copy(), cv2.INTER_LINEAR, borderValue=(200,))
        / 255,
        np.float32,
    )
