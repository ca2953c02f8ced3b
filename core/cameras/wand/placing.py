"""First guesses for a wand's calibration, robust to swapped and misplaced ends.

A camera is placed by resection, or else by its essential matrix with one other (Nistér 2004). Lengths
are in wands. A pose is the wand's middle, its direction, and its length: 1, or 0 for a background point.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats
from swarmscope.core.cameras.bundle import DELAY, FOCAL, HELD, POSE, TERMS, Bundle, adjusted, plain_row
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import triangulate

ROUGH = 0.004  # of a picture's width: the error to expect while the lenses are only guessed
K1 = TERMS.start
_ZOOMS = (1, 0.35, 0.6, 1.7, 3)  # by which a further camera's focal length may differ from its guess


def ends_of(poses: Floats) -> tuple[Floats, Floats]:
    """The wand's `Shape`: its two ends in each pose."""
    norms = np.linalg.norm(poses[:, 3:6], axis=1)[:, None]
    along, reach = poses[:, 3:6] / norms, poses[:, 6, None, None] * np.array([[-0.5], [0.5]])
    across = (np.eye(3) - along[:, :, None] * along[:, None]) / norms[:, None]
    jacobians = np.empty((len(poses), 2, 3, 6))
    jacobians[..., :3], jacobians[..., 3:] = np.eye(3), reach[..., None] * across[:, None]
    return poses[:, None, :3] + reach * along[:, None], jacobians


def triangulated(cameras: Sequence[Camera], pixels: Floats) -> Floats:
    """Ends (n, 2, 3) from their pixels (n, c, 2, 2). NaN unless two cameras saw them."""
    return triangulate(cameras, list(pixels.swapaxes(0, 1).reshape(len(cameras), -1, 2))).reshape(-1, 2, 3)


def in_step(rows: Floats, seen: Floats) -> Floats:
    """The pixels (n, c, 2, 2), corrected for each camera's delay."""
    return np.asarray(seen[..., :2] + rows[:, DELAY, None, None] * seen[..., 2:])


def both_ends(seen: Floats, lengths: Floats) -> Floats:
    """The pixels (n, c, 2, 2), with a background point standing for both."""
    return np.where(lengths[:, None, None, None] > 0, seen, seen[:, :, :1])[..., :2]


def is_usable(seen: Floats, lengths: Floats) -> Flags:
    """Whether two cameras see each end, or the background point."""
    views = np.isfinite(seen[..., 0]).sum(axis=1)
    return np.asarray((views[:, 0] > 1) & ((views[:, 1] > 1) | (lengths == 0)))


def _misfits(camera: Camera, ends: Floats, pixels: Floats, scale_px: float) -> Floats:
    """(2, n): how badly the ends fit one camera's pixels (n, 2, 2), as they stand and swapped."""
    expected = np.nan_to_num(camera.project(ends.reshape(-1, 3)), nan=1e5, posinf=1e5, neginf=1e5)
    squares = ((expected.reshape(-1, 2, 2) - [pixels, pixels[:, ::-1]]) ** 2).sum(axis=3)
    return np.asarray(np.nansum(np.log1p(squares / scale_px**2), axis=2))


def arranged(bundle: Bundle, seen: Floats, scale_px: float) -> Bundle:
    """The bundle with each pose triangulated again from `seen`, and swapped ends put in order.

    Every pair of cameras proposes a wand in either order, and the one that best fits all cameras wins.
    """
    cameras, pixels, lengths = bundle.cameras(), in_step(bundle.rows, seen), bundle.poses[:, 6]
    proposals = [triangulated(cameras, pixels)]
    for a, b in combinations(np.flatnonzero(np.isfinite(pixels).any(axis=(0, 2, 3))), 2):
        for order in (1, -1):
            pair = np.stack([pixels[:, a], pixels[:, b, ::order]], axis=1)
            proposals.append(triangulated([cameras[a], cameras[b]], pair))
    ends = np.array(proposals)
    ends[:, lengths == 0, 1] = ends[:, lengths == 0, 0]
    along = ends[:, :, 1] - ends[:, :, 0] + 1e-9
    along /= np.linalg.norm(along, axis=2, keepdims=True)
    poses = np.dstack([ends.mean(axis=2), along, np.tile(lengths, (len(ends), 1))])
    poses[np.isnan(poses).any(axis=2), :6] = 0, 0, -1e6, 1, 0, 0  # far from anything seen
    misfits = np.array(
        [
            [_misfits(camera, wands, pixels[:, k], scale_px) for k, camera in enumerate(cameras)]
            for wands in (ends_of(proposal)[0] for proposal in poses)
        ]
    )
    best, each = misfits.min(axis=2).sum(axis=1).argmin(axis=0), np.arange(len(seen))
    swapped = misfits[best, :, 1, each] < misfits[best, :, 0, each]
    seen = np.where(swapped[..., None, None], seen[:, :, ::-1], seen)
    seen[~is_usable(seen, lengths)] = np.nan
    return replace(bundle, poses=poses[best, each], seen=seen)


def _paired(bundle: Bundle, partner: int, camera: int, pixels: Floats) -> Floats | None:
    """A camera's row, from its essential matrix with the placed camera `partner`.

    `pixels` is (n, c, 2, 2). RANSAC gets the ends in both orders.
    """
    rows = bundle.rows.copy()
    rows[partner, POSE] = 0
    first, second = (replace(bundle, rows=rows).cameras()[k] for k in (partner, camera))
    shared = np.isfinite(pixels[:, [partner, camera]]).all(axis=(1, 2, 3))
    pixels, is_wand = pixels[shared][:, [partner, camera]], bundle.poses[shared, 6] > 0
    a, b = (
        np.clip(np.nan_to_num(c.undistort(pixels[:, k].reshape(-1, 2))[:, :2]), -100, 100).reshape(-1, 2, 2)
        for k, c in enumerate((first, second))
    )
    rays = np.concatenate([a, a]).reshape(-1, 2), np.concatenate([b, b[:, ::-1]]).reshape(-1, 2)
    tolerance = ROUGH / 2 * max(first.size_px) / first.focal_px
    essential, _ = cv2.findEssentialMat(*rays, np.eye(3), cv2.USAC_ACCURATE, 0.9999, tolerance)
    if essential is None:
        return None
    one, other, shift = (np.asarray(m, np.float64) for m in cv2.decomposeEssentialMat(essential[:3]))
    both = np.concatenate([pixels, np.stack([pixels[:, 0], pixels[:, 1, ::-1]], axis=1)])
    found = []
    for rotation, way in ((r, sign * shift.ravel()) for r in (one, other) for sign in (1, -1)):
        pair = [first, replace(second, rotation=rotation, translation_m=way)]
        ends = triangulated(pair, both)
        misfits = np.sum(
            [_misfits(c, ends, both[:, k], ROUGH * max(c.size_px))[0] for k, c in enumerate(pair)], axis=0
        )
        fitting = misfits.reshape(2, -1).argmin(axis=0) * len(pixels) + np.arange(len(pixels))
        length = np.median(np.linalg.norm(ends[fitting, 1] - ends[fitting, 0], axis=1)[is_wand])
        if length > 0:
            placed = bundle.cameras()[partner]
            turn = cv2.Rodrigues(rotation @ placed.rotation)[0]
            rows[camera, POSE] = np.append(turn, rotation @ placed.translation_m + way / length)
            found.append((misfits[fitting].sum(), rows[camera].copy()))
    return min(found, key=lambda each: each[0])[1] if found else None


def _resected(bundle: Bundle, camera: int, pixels: Floats) -> Floats | None:
    """The row of a further camera, from its pixels (n, 2, 2) of the poses found so far."""
    usable = np.isfinite(bundle.seen).any(axis=(1, 2, 3)) & np.isfinite(pixels).all(axis=(1, 2))
    ends, pixels, found = ends_of(bundle.poses[usable])[0], pixels[usable], []
    scale_px = 3 * ROUGH * max(bundle.sizes_px[camera])
    for zoom in _ZOOMS if usable.sum() > 2 else ():
        rows = bundle.rows.copy()
        rows[camera, FOCAL] *= zoom
        rays = replace(bundle, rows=rows).cameras()[camera].undistort(pixels.reshape(-1, 2))[:, :2]
        rays = np.clip(np.nan_to_num(rays), -100, 100).reshape(-1, 2, 2)
        solved, turn, shift, _ = cv2.solvePnPRansac(
            np.concatenate([ends, ends]).reshape(-1, 3),
            np.concatenate([rays, rays[:, ::-1]]).reshape(-1, 2),
            np.eye(3),
            np.zeros(4),
            iterationsCount=200,
            reprojectionError=scale_px / rows[camera, FOCAL],
            flags=cv2.SOLVEPNP_AP3P,
        )
        if solved and np.isfinite(pose := np.append(turn, shift)).all():
            rows[camera, POSE] = pose
            misfits = _misfits(replace(bundle, rows=rows).cameras()[camera], ends, pixels, scale_px)
            found.append((misfits.min(axis=0).sum(), rows[camera]))
    return min(found, key=lambda each: each[0])[1] if found else None


def start(
    seen: Floats,
    lengths: Floats,
    sizes_px: Sequence[tuple[int, int]],
    order: Sequence[tuple[int, int | None]],
    focals_px: Sequence[float],
    fisheye: bool,
) -> Bundle | None:
    """Places the cameras in `order`: by the essential matrix with a partner, or else by resection.

    The axes are the first camera's. None if a camera cannot be placed with these lenses.
    """
    rows = np.array([plain_row(size, focal) for size, focal in zip(sizes_px, focals_px, strict=True)])
    poses, pull = np.column_stack([np.ones((len(seen), 6)), lengths]), np.full_like(rows, HELD)
    bundle = Bundle(rows, np.full(len(rows), fisheye), sizes_px, pull, ends_of, poses, seen)
    pixels, placed, scale_px = both_ends(seen, lengths), [order[0][0]], ROUGH * np.max(sizes_px)
    for camera, partner in order[1:]:
        if partner is None:
            row = _resected(bundle, camera, pixels[:, camera])
        else:
            row = _paired(bundle, partner, camera, pixels)
        if row is None:
            return None
        bundle.rows[camera] = row
        placed.append(camera)
        known = np.where(np.isin(np.arange(len(rows)), placed)[:, None, None], seen, np.nan)
        pull[camera, POSE], pull[placed, FOCAL] = 0, 0
        bundle = adjusted(arranged(bundle, known, scale_px), 3 * scale_px, 25, 1e-3)
        pull[placed, K1], pull[camera, DELAY] = scale_px, 1
        bundle = adjusted(arranged(bundle, known, scale_px), scale_px, 25, 1e-3)
    return bundle
