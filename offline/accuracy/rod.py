"""A rod of known length, filmed where the swarm was: a check of the calibration's scale and depth."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import triangulate
from swarmscope.core.cameras.wand.clicks import from_top, read_clicks, stated_origin
from swarmscope.core.errors import InputError
from swarmscope.core.footage.wand_films import wand_in_films
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.accuracy.stored import add_accuracy
from swarmscope.offline.analysis.swarm import median_or_none
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.results.scores import Figures

_ALONG, _ACROSS = 0.5, 0.25  # squared cosines between the rod and the line of sight
_LEAST_ERROR_PX, _WORST_MISS = 3.0, 5.0  # a pose with this many times the median error is a wrong click


def check_rod(
    result: Reconstruction, path: Path, length_m: float, origin: str | None, progress: Progress = no_progress
) -> Figures:
    """`path` is a table of its clicked ends, or a folder of each camera's film. Adds to accuracy.json."""
    if len(result.cameras) < 2:
        raise InputError(f"{result.path}: has no calibration to check.")
    cameras = [
        result.viewpoint(camera, result.frames.start + len(result.frames) // 2)[0]
        for camera in result.cameras
    ]
    poses = [
        pose for ends_px in _ends_px(path, cameras, origin, progress) if (pose := _placed(cameras, ends_px))
    ]
    if not poses:
        raise InputError(f"{path}: in no pose do two cameras see both ends of the rod.")
    worst_px = _WORST_MISS * max(float(np.median([miss_px for miss_px, *_ in poses])), _LEAST_ERROR_PX)
    misses_px, ends_m, held_out_px = zip(*(pose for pose in poses if pose[0] < worst_px), strict=True)
    rods_m, middles_m = np.diff(ends_m, axis=1)[:, 0], np.mean(ends_m, axis=1)
    errors_pct = 100 * (np.linalg.norm(rods_m, axis=1) / length_m - 1)
    sights_m = middles_m - np.mean([camera.centre_m for camera in cameras], axis=0)
    along = (rods_m * sights_m).sum(axis=1) ** 2 / (rods_m**2).sum(axis=1) / (sights_m**2).sum(axis=1)
    swarm_m = np.median(result.tracks.position_m, axis=0) if len(result.tracks) else np.full(3, np.nan)
    figures = {
        "rod_poses": len(rods_m),
        "rod_error_pct": median_or_none(errors_pct),
        "rod_across_error_pct": median_or_none(errors_pct[along < _ACROSS]),
        "rod_depth_error_pct": median_or_none(errors_pct[along > _ALONG]),
        "rod_from_swarm_m": median_or_none(np.linalg.norm(middles_m - swarm_m, axis=1)),
        "rod_reprojection_px": median_or_none(np.array(misses_px)),
        "rod_held_out_px": median_or_none(np.array(held_out_px)),
    }
    add_accuracy(result.path, figures)
    return figures


def _ends_px(path: Path, cameras: Sequence[Camera], origin: str | None, progress: Progress) -> Floats:
    """(poses, cameras, ends, 2), NaN where unseen."""
    if not path.is_dir():
        return from_top(path, read_clicks(path, 2), [c.size_px for c in cameras], stated_origin(path, origin))
    seen, names = wand_in_films([path], progress)[0], [camera.name for camera in cameras]
    if not {*zip(names, (c.size_px for c in cameras), strict=True)} <= {
        *zip(seen.names, seen.sizes_px, strict=True)
    }:
        raise InputError(
            f"{path}: needs a film by each of {', '.join(names)}, of the size that the swarm's has."
        )
    return seen.ends[:, [seen.names.index(name) for name in names], :, :2]


def _placed(cameras: Sequence[Camera], ends_px: Floats) -> tuple[float, Floats, float] | None:
    """The reprojection error, the two ends in 3D, and the worst error in a held-out camera."""
    seeing = np.flatnonzero(np.isfinite(ends_px).all(axis=(1, 2))).tolist()
    if len(seeing) < 2:
        return None

    def miss_px(pixels: dict[int, Floats], placing: list[int], judging: list[int]) -> tuple[float, Floats]:
        ends_m = triangulate([cameras[k] for k in placing], [pixels[k] for k in placing])
        return float(
            np.mean([np.linalg.norm(cameras[k].project(ends_m) - pixels[k], axis=1) for k in judging])
        ), ends_m

    # A film does not say which end is which.
    ways = product((1, -1), repeat=len(seeing) - 1)
    orders = [{k: ends_px[k, ::way] for k, way in zip(seeing, (1, *own), strict=True)} for own in ways]
    best = min(orders, key=lambda pixels: miss_px(pixels, seeing, seeing)[0])
    held_out = [miss_px(best, [j for j in seeing if j != k], [k])[0] for k in seeing if len(seeing) > 2]
    return *miss_px(best, seeing, seeing), max(held_out, default=np.nan)
