"""Bundle adjustment: fitting cameras and the poses of a board or a wand to where they were seen.

Levenberg-Marquardt with the poses eliminated by the Schur complement, and Cauchy's loss by reweighting
(Triggs et al. 2000, sections 3.3 and 6.1).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np
from scipy.linalg import block_diag

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.cameras.camera import Camera

# A camera's row. The four terms are k1, k2, p1, p2, or a fisheye's k1 to k4. A pinhole has no k3, which few
# boards pin down, and Braid ignores. The delay is in frames, and matters only for what moves.
FOCAL, ASPECT, CENTRE, TERMS, POSE, DELAY = 0, 1, slice(2, 4), slice(4, 8), slice(8, 14), 14
ROW = 15
HELD = np.inf  # as a `pull`: the parameter is fixed
_BEHIND_PX = 1e4  # the error of a point behind its camera
_FOLDS = 3

Shape = Callable[[Floats], tuple[Floats, Floats]]  # poses to points (n, k, 3) and Jacobians (n, k, 3, 6)


def plain_row(size_px: tuple[int, int], focal_px: float) -> Floats:
    """A camera at the origin, whose lens is centred and has no distortion."""
    row = np.zeros(ROW)
    row[FOCAL], row[ASPECT], row[CENTRE] = focal_px, 1, (np.array(size_px) - 1) / 2
    return row


def lens_matrix(row: Floats) -> Floats:
    (x, y), focal_px = row[CENTRE], row[FOCAL]
    return np.array([[focal_px, 0, x], [0, focal_px * row[ASPECT], y], [0, 0, 1]])


def as_camera(row: Floats, fisheye: bool, size_px: tuple[int, int], name: str = "") -> Camera:
    terms = row[TERMS].copy() if fisheye else np.append(row[TERMS], 0.0)
    rotation = np.asarray(cv2.Rodrigues(row[POSE][:3])[0], np.float64)
    return Camera(name, size_px, lens_matrix(row), terms, rotation, row[POSE][3:].copy(), bool(fisheye))


def _project(row: Floats, fisheye: bool, points: Floats) -> tuple[Floats, Floats]:
    """Pixels (m, 2), and their Jacobian (m, 2, ROW)."""
    turn, shift, matrix = row[POSE][:3], row[POSE][3:], lens_matrix(row)
    if fisheye:
        pixels, by = cv2.fisheye.projectPoints(points[None], turn, shift, matrix, row[TERMS])
        by_lens, by_pose = by[:, :8], by[:, 8:14]
    else:
        pixels, by = cv2.projectPoints(points, turn, shift, matrix, row[TERMS])
        by_lens, by_pose = by[:, 6:14], by[:, :6]
    by_focal = by_lens[:, 0] + row[ASPECT] * by_lens[:, 1]
    jacobian = np.column_stack([by_focal, row[FOCAL] * by_lens[:, 1], by_lens[:, 2:], by_pose, 0 * by_focal])
    return np.asarray(pixels, np.float64).reshape(-1, 2), jacobian.reshape(-1, 2, ROW)


@dataclass(frozen=True)
class Bundle:
    """c cameras, and n poses of a board or wand that has k points."""

    rows: Floats  # (c, ROW)
    fisheye: Flags  # (c,)
    sizes_px: Sequence[tuple[int, int]]
    pull: Floats  # (c, ROW): prior weights, in pixels of error per unit of difference from `plain_row`
    shape: Shape
    poses: Floats  # (n, 6 or more). Further columns are constants for `shape`.
    seen: Floats  # (n, c, k, 4): x and y in pixels, NaN if unseen; then their change per frame

    def cameras(self, names: Sequence[str] = ()) -> list[Camera]:
        return [
            as_camera(row, self.fisheye[k], self.sizes_px[k], names[k] if names else "")
            for k, row in enumerate(self.rows)
        ]

    def only(self, poses: Flags | Ints) -> Self:
        return replace(self, poses=self.poses[poses], seen=self.seen[poses])

    def errors_px(self) -> Floats:
        """(n, c, k), NaN where unseen."""
        return np.where(np.isnan(self.seen[..., 0]), np.nan, np.linalg.norm(self._linearised()[0], axis=3))

    def costs(self, scale_px: float) -> Floats:
        """The Cauchy loss of each pose: squared errors, with less weight beyond `scale_px`."""
        return np.asarray(np.nansum(_cauchy(self.errors_px() ** 2, scale_px), axis=(1, 2)))

    def _linearised(self) -> tuple[Floats, Floats, Floats]:
        """Residuals (n, c, k, 2), and their Jacobians by the camera's row and by the pose. 0 where unseen."""
        points, points_by_pose = self.shape(self.poses)
        residuals = np.zeros((*self.seen.shape[:3], 2))
        by_row, by_pose = np.zeros((*residuals.shape, ROW)), np.zeros((*residuals.shape, 6))
        for camera, row in enumerate(self.rows):
            rotation, seen = cv2.Rodrigues(row[POSE][:3])[0], self.seen[:, camera]
            visible = ~np.isnan(seen[..., 0])
            residuals[:, camera][visible] = _BEHIND_PX
            visible &= points @ rotation[2] + row[POSE][5] > 1e-9
            if visible.any():
                pixels, jacobian = _project(row, self.fisheye[camera], points[visible])
                seen_px, velocities = seen[visible, :2], seen[visible, 2:]
                jacobian[..., DELAY] = -velocities
                residuals[:, camera][visible] = pixels - seen_px - row[DELAY] * velocities
                by_row[:, camera][visible] = jacobian
                by_pose[:, camera][visible] = (
                    jacobian[..., POSE][..., 3:] @ rotation @ points_by_pose[visible]
                )
        return residuals, by_row, by_pose


def _cauchy(squares: Floats, scale_px: float) -> Floats:
    return np.asarray(scale_px**2 * np.log1p(squares / scale_px**2))


class _NormalEquations:
    def __init__(self, bundle: Bundle, scale_px: float) -> None:
        residuals, by_row, by_pose = bundle._linearised()
        count, cameras = residuals.shape[:2]
        self.free = np.isfinite(bundle.pull).ravel()
        pull = np.where(np.isfinite(bundle.pull), bundle.pull, 0).ravel()
        plain = [plain_row(size, row[FOCAL]) for size, row in zip(bundle.sizes_px, bundle.rows, strict=True)]
        pulled = pull * (bundle.rows - plain).ravel()
        squares = np.sum(residuals**2, axis=3, keepdims=True)
        self.cost = float(_cauchy(squares, scale_px).sum() + pulled @ pulled)
        weights = (1 + squares / scale_px**2) ** -0.5
        errors = (weights * residuals).reshape(count, cameras, -1, 1)
        a = (weights[..., None] * by_row).reshape(count, cameras, -1, ROW)
        b = (weights[..., None] * by_pose).reshape(count, cameras, -1, 6)
        rows = block_diag(*(a.mT @ a).sum(axis=0)) + np.diag(pull**2)
        self.rows = rows[np.ix_(self.free, self.free)]
        self.row_gradient = ((a.mT @ errors).sum(axis=0).ravel() + pull * pulled)[self.free]
        self.poses, self.pose_gradient = (b.mT @ b).sum(axis=1), (b.mT @ errors).sum(axis=1)
        self.mixed = (a.mT @ b).reshape(count, -1, 6)[:, self.free]

    def reduced(self, damping: float) -> tuple[Floats, Floats]:
        """The Schur complement for the free camera parameters, and the inverse of each pose's block."""
        # The ridge fixes unobservable parameters, such as a wand's rotation about its own axis.
        ridge = 1e-10 * np.trace(self.poses, axis1=1, axis2=2)[:, None, None] + 1e-9
        inverses = np.linalg.inv(self.poses + (damping * self.poses + ridge) * np.eye(6))
        shared = np.tensordot(self.mixed @ inverses, self.mixed, axes=([0, 2], [0, 2]))
        return self.rows + np.diag(damping * np.diag(self.rows) + 1e-9) - shared, inverses

    def stepped(self, bundle: Bundle, damping: float) -> Bundle:
        matrix, inverses = self.reduced(damping)
        gradient = self.row_gradient - (self.mixed @ inverses @ self.pose_gradient).sum(axis=0)[:, 0]
        step = np.linalg.solve(matrix, -gradient)
        rows, poses = bundle.rows.flatten(), bundle.poses.copy()
        rows[self.free] += step
        poses[:, :6] -= (inverses @ (self.pose_gradient + self.mixed.mT @ step[:, None]))[..., 0]
        return replace(bundle, rows=rows.reshape(-1, ROW), poses=poses)


def adjusted(bundle: Bundle, scale_px: float, most_steps: int = 60, tolerance: float = 1e-5) -> Bundle:
    """Minimises the Cauchy loss. It stops when a step lowers the cost by less than the share `tolerance`."""
    equations, damping = _NormalEquations(bundle, scale_px), 1e-5
    for _ in range(most_steps):
        try:
            trial = equations.stepped(bundle, damping)
        except np.linalg.LinAlgError:
            break
        tried = _NormalEquations(trial, scale_px)
        if tried.cost <= equations.cost and (trial.rows[:, FOCAL] > 0).all():
            if equations.cost - tried.cost <= tolerance * tried.cost and damping < 1e-3:
                return trial
            bundle, equations, damping = trial, tried, max(damping / 10, 1e-10)
        elif (damping := damping * 10) > 1e3:
            break
    return bundle


def standard_errors(bundle: Bundle, scale_px: float) -> Floats:
    """Standard errors (c, ROW) of the cameras' parameters, for noise of 1 px in x and y. 0 where fixed."""
    equations, errors = _NormalEquations(bundle, scale_px), np.zeros(bundle.rows.size)
    errors[equations.free] = np.sqrt(abs(np.diag(np.linalg.inv(equations.reduced(0)[0]))))
    return errors.reshape(-1, ROW)


def left_out_costs(bundle: Bundle, scale_px: float) -> Floats:
    """Each pose's cost under cameras that were fitted without it."""
    costs, folds = np.zeros(len(bundle.poses)), np.arange(len(bundle.poses)) % _FOLDS
    for fold in range(_FOLDS):
        rows = adjusted(bundle.only(folds != fold), scale_px, 15, 1e-3).rows
        unseen = replace(bundle.only(folds == fold), rows=rows, pull=np.full_like(rows, HELD))
        costs[folds == fold] = adjusted(unseen, scale_px, 15, 1e-3).costs(scale_px)
    return costs


def predicts_better(costs: Floats, usual_costs: Floats, least_share: float) -> bool:
    """Whether the mean gain exceeds both `least_share` of the usual cost and twice its standard error."""
    gains = usual_costs - costs
    return bool(gains.mean() > max(least_share * usual_costs.mean(), 2 * gains.std() / np.sqrt(len(gains))))
