"""Calibrating all cameras together from views of a board.

Each camera is started by the method of Zhang (2000). A bundle adjustment then fits all lenses, camera
poses and board poses at once, and views that it cannot explain are rejected.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.board import Board, Corners
from swarmscope.core.cameras.calibration_file import BEAMSPLITTER_M
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import triangulate
from swarmscope.core.errors import InputError
from swarmscope.core.io.settings_files import StrictModel

LEAST_VIEWS = 5
MOST_VIEWS = 60
GRID = (6, 4)  # across and down, for coverage
_LENS = 8  # fx, fy, cx, cy, k1, k2, p1, p2. Without k3, which few boards pin down, and Braid ignores.

Shot = list[Corners | None]  # one pose of the board, as each camera saw it


class Verdict(StrictModel):
    grade: Literal["good", "fair", "bad"]
    rms_px: float
    length_mm: float  # of the board's diagonal, or as much of it as was seen
    length_error_mm: float  # RMS, of that length triangulated in each view
    baseline_mm: float  # between the first two cameras
    views_used: int
    views_rejected: list[str]
    coverage: dict[str, float]
    advice: list[str]

    def lines(self) -> list[str]:
        return [
            f"Verdict: {self.grade}. Reprojection error {self.rms_px:.2f} px RMS over "
            f"{self.views_used} views.",
            f"A known length of {self.length_mm:.0f} mm is measured to {self.length_error_mm:.2f} mm RMS.",
            f"Baseline {self.baseline_mm:.1f} mm. Coverage: "
            + ", ".join(f"{n} {c:.0%}" for n, c in self.coverage.items())
            + ".",
            *([f"Rejected: {', '.join(self.views_rejected)}."] if self.views_rejected else []),
            *self.advice,
        ]


@dataclass(frozen=True)
class _View:
    camera: int
    shot: int
    corners: Corners


def covered_cells(shots: Sequence[Shot], camera: int, size_px: tuple[int, int]) -> list[list[bool]]:
    """Rows of the parts of an image in which corners have been seen."""
    pixels = np.concatenate([np.empty((0, 2)), *(seen.pixels for shot in shots if (seen := shot[camera]))])
    counts = np.histogram2d(pixels[:, 0], pixels[:, 1], GRID, [(0, size_px[0]), (0, size_px[1])])[0]
    return [[bool(count) for count in row] for row in counts.T]


def calibrate(
    names: Sequence[str],
    sizes_px: Sequence[tuple[int, int]],
    board: Board,
    shots: Sequence[Shot],
    labels: Sequence[str],
) -> tuple[list[Camera], Verdict]:
    """The world's axes are the first camera's. `labels` name the shots."""
    shots = [shot if board.marker_mm else _same_way_up(shot) for shot in shots]
    chosen = np.unique(
        np.linspace(0, len(shots) - 1, min(len(shots), MOST_VIEWS)).round().astype(int)
    ).tolist()
    views = [_View(camera, k, seen) for k in chosen for camera, seen in enumerate(shots[k]) if seen]
    rejected: list[str] = []
    for attempt in range(4):
        lenses, camera_poses, board_poses = _start(names, sizes_px, board, views)
        errors_px = _adjust(board, views, lenses, camera_poses, board_poses)
        view_rms = np.array([np.sqrt(np.mean(error**2)) for error in errors_px])
        bad = view_rms > max(3 * np.median(view_rms), 0.5, view_rms.max() / 2)
        if not bad.any() or attempt == 3:
            break
        rejected += [
            f"{names[v.camera]} {labels[v.shot]}" for v, drop in zip(views, bad, strict=True) if drop
        ]
        views = [view for view, drop in zip(views, bad, strict=True) if not drop]
    cameras = [
        Camera(
            name,
            size,
            _matrix(lens),
            np.append(lens[4:], 0.0),
            Rotation.from_rotvec(pose[:3]).as_matrix(),
            pose[3:],
        )
        for name, size, lens, pose in zip(names, sizes_px, lenses, camera_poses, strict=True)
    ]
    rms_px = float(np.sqrt(np.mean(np.concatenate(errors_px) ** 2)))
    return cameras, _judge(cameras, board, views, board_poses, rms_px, rejected)


def _same_way_up(shot: Shot) -> Shot:
    """A checkerboard may be read from either end. Cameras on one rig stand roughly the same way up."""
    diagonal = next((seen.pixels[-1] - seen.pixels[0] for seen in shot if seen), np.zeros(2))
    return [
        Corners(s.ids, s.pixels[::-1]) if s and (s.pixels[-1] - s.pixels[0]) @ diagonal < 0 else s
        for s in shot
    ]


def _matrix(lens: Floats) -> Floats:
    return np.array([[lens[0], 0, lens[2]], [0, lens[1], lens[3]], [0, 0, 1]])


def _to_transform(pose: Floats) -> Floats:
    return np.block([[Rotation.from_rotvec(pose[:3]).as_matrix(), pose[3:, None]], [np.zeros(3), 1.0]])


def _to_pose(transform: Floats) -> Floats:
    return np.append(Rotation.from_matrix(transform[:3, :3]).as_rotvec(), transform[:3, 3])


def _start(
    names: Sequence[str], sizes_px: Sequence[tuple[int, int]], board: Board, views: list[_View]
) -> tuple[Floats, Floats, dict[int, Floats]]:
    """Lenses, camera poses and board poses, from each camera alone and the shots that they share."""
    lenses, boards_seen = [], []
    for camera, (name, size_px) in enumerate(zip(names, sizes_px, strict=True)):
        own = [view for view in views if view.camera == camera]
        if len(own) < LEAST_VIEWS:
            raise InputError(
                f"Camera {name} has {len(own)} good view(s) of the board, and needs {LEAST_VIEWS}. "
                "Check that the board is given in inner corners, and that it is sharp and whole."
            )
        points = [board.points_m[view.corners.ids].astype(np.float32) for view in own]
        pixels = [view.corners.pixels.astype(np.float32) for view in own]
        # Few terms at first: a board that fills little of the image lets the others run wild.
        flags = (
            cv2.CALIB_FIX_PRINCIPAL_POINT
            | cv2.CALIB_FIX_ASPECT_RATIO
            | cv2.CALIB_ZERO_TANGENT_DIST
            | cv2.CALIB_FIX_K2
            | cv2.CALIB_FIX_K3
        )
        try:
            _, matrix, bend, turns, shifts = cv2.calibrateCamera(
                points, pixels, size_px, np.eye(3), np.zeros(5), flags=flags
            )
        except cv2.error as error:
            raise InputError(
                f"Camera {name} cannot be calibrated from these views. Tilt the board more."
            ) from error
        lenses.append([matrix[0, 0], matrix[1, 1], matrix[0, 2], matrix[1, 2], *bend.ravel()[:4]])
        boards_seen.append(
            {v.shot: _to_transform(np.append(r, t)) for v, r, t in zip(own, turns, shifts, strict=True)}
        )
    placed, boards = {0: np.eye(4)}, dict(boards_seen[0])
    while len(placed) < len(names):
        camera = max(
            sorted(set(range(len(names))) - set(placed)),
            key=lambda k: len(boards.keys() & boards_seen[k].keys()),
        )
        guesses = np.array(
            [
                seen @ np.linalg.inv(boards[shot])
                for shot, seen in boards_seen[camera].items()
                if shot in boards
            ]
        )
        if len(guesses) < 3:
            raise InputError(
                f"Camera {names[camera]} saw the board together with the others {len(guesses)} "
                "time(s). Take more such views."
            )
        placed[camera] = guesses[
            abs(guesses[:, None] - guesses).sum(axis=(1, 2, 3)).argmin()
        ]  # the most central
        boards = {
            shot: np.linalg.inv(placed[camera]) @ seen for shot, seen in boards_seen[camera].items()
        } | boards
    return (
        np.array(lenses),
        np.array([_to_pose(placed[k]) for k in range(len(names))]),
        {k: _to_pose(t) for k, t in boards.items()},
    )


def _adjust(
    board: Board, views: list[_View], lenses: Floats, camera_poses: Floats, board_poses: dict[int, Floats]
) -> list[Floats]:
    """Improves its arguments in place, and returns each view's errors in pixels."""
    cameras, points_m = len(lenses), board.points_m
    board_at = {shot: cameras * (_LENS + 6) + 6 * k for k, shot in enumerate(board_poses)}
    start = np.concatenate([lenses.ravel(), camera_poses.ravel(), *board_poses.values()])
    # A light pull towards the start, for what the views leave open. A firm one holds the first camera.
    pull = np.zeros(len(start))
    pull[: cameras * _LENS] = np.tile([0, 0, 0.02, 0.02, 0, 0.5, 50, 50], cameras)
    pull[cameras * _LENS :][:6] = 1e6
    ends = np.cumsum([2 * len(view.corners.ids) for view in views])

    def linearise(values: Floats) -> tuple[Floats, Floats]:
        residuals, slopes = [], np.zeros((ends[-1] + len(start), len(start)))
        for view, end in zip(views, ends, strict=True):
            at = [_LENS * view.camera, cameras * _LENS + 6 * view.camera, board_at[view.shot]]
            lens, camera, placed = values[at[0] :][:_LENS], values[at[1] :][:6], values[at[2] :][:6]
            turn, shift, *chain = cv2.composeRT(placed[:3], placed[3:], camera[:3], camera[3:])
            pixels, by = cv2.projectPoints(points_m[view.corners.ids], turn, shift, _matrix(lens), lens[4:])
            residuals.append((pixels.reshape(-1, 2) - view.corners.pixels).ravel())
            rows, by_both = slopes[end - len(by) : end], by[:, :6] @ np.block([chain[:4], chain[4:]])
            rows[:, at[0] : at[0] + _LENS] = by[:, 6 : 6 + _LENS]
            rows[:, at[2] : at[2] + 6], rows[:, at[1] : at[1] + 6] = by_both[:, :6], by_both[:, 6:]
        slopes[ends[-1] :] = np.diag(pull)
        return np.concatenate([*residuals, pull * (values - start)]), slopes

    def residuals_of(values: Floats) -> Floats:
        return linearise(values)[0]

    def slopes_of(values: Floats) -> Floats:
        return linearise(values)[1]

    solved = least_squares(
        residuals_of,
        start,
        slopes_of,
        x_scale="jac",
        loss="soft_l1",
        ftol=1e-5,
        max_nfev=40,
    )
    lenses[:], camera_poses[:] = (
        solved.x[: cameras * _LENS].reshape(cameras, -1),
        solved.x[cameras * _LENS :][: 6 * cameras].reshape(cameras, 6),
    )
    camera_poses[0] = 0
    board_poses.update({shot: solved.x[at : at + 6] for shot, at in board_at.items()})
    return [np.hypot(*part.reshape(-1, 2).T) for part in np.split(solved.fun, ends)[:-1]]


def _measure_lengths(
    cameras: list[Camera], board: Board, views: list[_View], board_poses: dict[int, Floats]
) -> Floats:
    """True and triangulated distance between the farthest corners of each view that two cameras share."""
    lengths: list[list[Any]] = []
    for a, b in combinations(views, 2):
        ids, in_a, in_b = (
            np.intersect1d(a.corners.ids, b.corners.ids, return_indices=True)
            if a.shot == b.shot
            else [np.empty(0, int)] * 3
        )
        if len(ids) > 1:
            ends = [0, -1]
            found_m = triangulate(
                [cameras[a.camera], cameras[b.camera]],
                [a.corners.pixels[in_a[ends]], b.corners.pixels[in_b[ends]]],
            )
            camera, pose = cameras[b.camera], board_poses[b.shot]
            if np.linalg.norm(cameras[a.camera].centre_m - camera.centre_m) < BEAMSPLITTER_M:
                # With no baseline to triangulate from, the rays are followed to the board's plane.
                normal, rays = (
                    Rotation.from_rotvec(pose[:3]).as_matrix()[:, 2],
                    camera.undistort(b.corners.pixels[in_b[ends]]) @ camera.rotation,
                )
                found_m = rays * ((pose[3:] - camera.centre_m) @ normal / (rays @ normal))[:, None]
            lengths.append(
                [np.linalg.norm(np.diff(points, axis=0)) for points in (board.points_m[ids[ends]], found_m)]
            )
    return np.array(lengths or [[1.0, 0.0]])


def _judge(
    cameras: list[Camera],
    board: Board,
    views: list[_View],
    board_poses: dict[int, Floats],
    rms_px: float,
    rejected: list[str],
) -> Verdict:
    true_mm, found_mm = 1000 * _measure_lengths(cameras, board, views, board_poses).T
    length_mm, error_mm = float(np.median(true_mm)), float(np.sqrt(np.mean((found_mm - true_mm) ** 2)))
    coverage = {
        camera.name: float(
            np.mean(covered_cells([[v.corners] for v in views if v.camera == k], 0, camera.size_px))
        )
        for k, camera in enumerate(cameras)
    }
    normals = Rotation.from_rotvec([pose[:3] for pose in board_poses.values()]).as_matrix()[:, :, 2]
    tilt_deg = np.degrees(np.arccos(min(abs(normals @ normals.T).min(), 1)))
    bad = not rms_px <= 1.5 or not error_mm <= 0.02 * length_mm or tilt_deg < 8
    advice = {
        "The fit is poor. Use a flat, stiff board, hold it still, and check the focus.": rms_px > 0.6
        or error_mm > 0.005 * length_mm,
        "Show the board in more parts of the picture, above all near the edges.": min(coverage.values())
        < 0.5,
        "Tilt the board further, or the focal length is a guess.": tilt_deg < 25,
    }
    return Verdict(
        grade="bad" if bad else "fair" if any(advice.values()) else "good",
        rms_px=rms_px,
        length_mm=length_mm,
        length_error_mm=error_mm,
        baseline_mm=1000 * float(np.linalg.norm(cameras[1].centre_m - cameras[0].centre_m)),
        views_used=len({view.shot for view in views}),
        views_rejected=rejected,
        coverage=coverage,
        advice=[text for text, applies in advice.items() if applies],
    )
