"""First guesses for a board's calibration: each lens alone (Zhang 2000), then where the cameras stand."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.cameras.board import Board
from swarmscope.core.cameras.bundle import (
    CENTRE,
    DELAY,
    HELD,
    POSE,
    ROW,
    TERMS,
    Bundle,
    adjusted,
    as_camera,
    left_out_costs,
    plain_row,
    predicts_better,
)
from swarmscope.core.errors import InputError
from swarmscope.core.language import counted

LEAST_VIEWS = 5
SCALE_PX = 2.0  # corners are found to a fraction of this
_FISHEYE_GAIN = 0.15  # the share of the squared error that a fisheye model must remove to be chosen
_FISHEYE_FOCALS = (0.25, 0.32, 0.4, 0.5, 0.65, 0.85, 1.2)  # in widths of the picture


def _corners(points_m: Floats, poses: Floats) -> tuple[Floats, Floats]:
    """The board's `Shape`: its corners in each pose, which is a Rodrigues vector and a translation."""
    rotations, by_turn = map(np.array, zip(*(cv2.Rodrigues(pose[:3]) for pose in poses), strict=True))
    jacobians = np.empty((len(poses), len(points_m), 3, 6))
    jacobians[..., :3] = (by_turn.reshape(-1, 3, 3, 3) @ points_m.T).transpose(0, 3, 2, 1)
    jacobians[..., 3:] = np.eye(3)
    return points_m @ rotations.mT + poses[:, None, 3:], jacobians


def _pull(fisheye: bool) -> Floats:
    """Weak priors, which decide only the parameters that the views do not constrain."""
    pull = np.zeros(ROW)
    pull[CENTRE], pull[TERMS], pull[DELAY] = 0.02, (0, 0.5, 5, 5) if fisheye else (0, 0.5, 50, 50), HELD
    return pull


def _alone(board: Board, size_px: tuple[int, int], row: Floats, fisheye: bool, seen: Floats) -> Bundle:
    """A bundle of one camera at the origin, with the board's poses from PnP. `seen` is (n, k, 4)."""
    camera, poses, pull = as_camera(row, fisheye, size_px), [], _pull(fisheye)
    for view in seen:
        found = ~np.isnan(view[:, 0])
        rays = np.clip(np.nan_to_num(camera.undistort(view[found, :2])[:, :2]), -100, 100)
        _, turn, shift = cv2.solvePnP(board.points_m[found], rays, np.eye(3), np.zeros(4))
        poses.append(np.append(turn, shift))
    pull[POSE] = HELD
    shape = partial(_corners, board.points_m)
    return Bundle(
        row[None], np.array([fisheye]), [size_px], pull[None], shape, np.array(poses), seen[:, None]
    )


def _lens(board: Board, size_px: tuple[int, int], seen: Floats) -> Bundle:
    """A pinhole, unless a fisheye predicts left-out views better."""
    found = ~np.isnan(seen[..., 0])
    points = [board.points_m[ids].astype(np.float32) for ids in found]
    pixels = [view[ids, :2].astype(np.float32) for view, ids in zip(seen, found, strict=True)]
    # Few terms at first: the others are unstable if the board fills little of the image.
    flags = (
        cv2.CALIB_FIX_PRINCIPAL_POINT
        | cv2.CALIB_FIX_ASPECT_RATIO
        | cv2.CALIB_ZERO_TANGENT_DIST
        | cv2.CALIB_FIX_K2
        | cv2.CALIB_FIX_K3
    )
    _, matrix, bend, turns, shifts = cv2.calibrateCamera(
        points, pixels, size_px, np.eye(3), np.zeros(5), flags=flags
    )
    row = plain_row(size_px, matrix[0, 0])
    row[TERMS] = bend.ravel()[:4]
    starts = [
        _alone(board, size_px, plain_row(size_px, f * max(size_px)), True, seen) for f in _FISHEYE_FOCALS
    ]
    fisheye = adjusted(min(starts, key=lambda start: start.costs(SCALE_PX).sum()), SCALE_PX)
    poses = np.array([np.append(turn, shift) for turn, shift in zip(turns, shifts, strict=True)])
    pull = np.where(np.isinf(fisheye.pull), HELD, _pull(False))
    pinhole = adjusted(
        replace(fisheye, rows=row[None], fisheye=np.array([False]), pull=pull, poses=poses), SCALE_PX
    )
    costs = left_out_costs(fisheye, SCALE_PX), left_out_costs(pinhole, SCALE_PX)
    return fisheye if predicts_better(*costs, _FISHEYE_GAIN) else pinhole


def _to_transforms(poses: Floats) -> Floats:
    transforms = np.tile(np.eye(4), (len(poses), 1, 1))
    transforms[:, :3, :3], transforms[:, :3, 3] = Rotation.from_rotvec(poses[:, :3]).as_matrix(), poses[:, 3:]
    return transforms


def _to_poses(transforms: Floats) -> Floats:
    return np.column_stack([Rotation.from_matrix(transforms[:, :3, :3]).as_rotvec(), transforms[:, :3, 3]])


def _readings(board: Board) -> tuple[Floats, Ints]:
    """The board's s symmetries: rotations (s, 4, 4), and the corner (s, k) to which each corner moves."""
    quarters = [0] if board.marker_mm else [0, 1, 2, 3] if board.columns == board.rows else [0, 2]
    points_m, middle_m = board.points_m, board.points_m.mean(axis=0)
    turns = _to_transforms(np.array([[0, 0, quarter * np.pi / 2, 0, 0, 0] for quarter in quarters]))
    turns[:, :3, 3] = middle_m - turns[:, :3, :3] @ middle_m
    column, row, _ = np.rint(
        (points_m @ turns[:, :3, :3].mT + turns[:, None, :3, 3]) * 1000 / board.square_mm
    ).transpose(2, 0, 1)
    return turns, (row * board.columns + column).astype(np.int64)


def _agreed(guesses: Floats) -> tuple[Floats, Ints]:
    """The medoid of a camera's poses (n shots, s symmetries, 4, 4), and the symmetry of each shot.

    A wrong symmetry gives another pose in every shot, so only the right ones agree.
    """
    flat = guesses.reshape(-1, 4, 4)
    distances = abs(flat[:, None, None] - guesses).sum(axis=(3, 4))
    best = distances.min(axis=2).sum(axis=1).argmin()
    return flat[best], distances[best].argmin(axis=1)


def start(names: Sequence[str], sizes_px: Sequence[tuple[int, int]], board: Board, seen: Floats) -> Bundle:
    """The initial bundle, in the first camera's axes.

    It renumbers the corners in `seen` (n, c, k, 4), so that all cameras agree on them.
    """
    sees, seen = np.isfinite(seen[..., 0]).sum(axis=2) > 0, seen.copy()
    lenses, boards_seen = [], np.tile(np.eye(4), (*sees.shape, 1, 1))
    for camera, (name, size_px) in enumerate(zip(names, sizes_px, strict=True)):
        if (count := sees[:, camera].sum()) < LEAST_VIEWS:
            raise InputError(
                f"Camera {name} has {counted(count, 'good view')} of the board, and needs {LEAST_VIEWS}. "
                "Check that the board is given in inner corners, and that it is sharp and whole."
            )
        try:
            lenses.append(_lens(board, size_px, seen[sees[:, camera], camera]))
        except cv2.error as error:
            raise InputError(
                f"Camera {name} cannot be calibrated from these views. Tilt the board more."
            ) from error
        boards_seen[sees[:, camera], camera] = _to_transforms(lenses[-1].poses)
    rows, (turns, landings) = np.concatenate([lens.rows for lens in lenses]), _readings(board)
    boards, known, waiting = boards_seen[:, 0].copy(), sees[:, 0].copy(), list(range(1, len(names)))
    while waiting:
        waiting.remove(camera := max(waiting, key=lambda k: (known & sees[:, k]).sum()))
        shared, new = np.flatnonzero(known & sees[:, camera]), ~known & sees[:, camera]
        if len(shared) < 3:
            raise InputError(
                f"Camera {names[camera]} saw the board together with the others "
                f"{counted(len(shared), 'time')}. Take more such views."
            )
        guesses = boards_seen[shared, camera, None] @ turns @ np.linalg.inv(boards[shared, None])
        placed, readings = _agreed(guesses)
        for shot, reading in zip(shared, readings, strict=True):
            seen[shot, camera] = seen[shot, camera, landings[reading]]
        rows[camera, POSE] = _to_poses(placed[None])[0]
        boards[new] = np.linalg.inv(placed) @ boards_seen[new, camera]
        known |= new
    fisheye = np.concatenate([lens.fisheye for lens in lenses])
    pull = np.array([lenses[0].pull[0], *map(_pull, fisheye[1:])])
    return Bundle(rows, fisheye, sizes_px, pull, lenses[0].shape, _to_poses(boards), seen)
