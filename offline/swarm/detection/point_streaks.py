"""Another detector's points as streaks of no length, so that the same tracker can take them."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version
from itertools import combinations, islice
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Flags
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import file_checksum
from swarmscope.core.language import N_
from swarmscope.core.settings import Settings
from swarmscope.core.streaks.streak import HALF_VARIANCE_PX2, PIXEL, STREAK
from swarmscope.core.tracking.frame import FrameDetections
from swarmscope.offline.swarm.detection.agreement import SAMPLED_FRAMES, agreement_px
from swarmscope.offline.swarm.detection.point_files import Points, read_points
from swarmscope.offline.swarm.detection.store import CHUNK_FRAMES, DetectionIndex, Detections, PointFacts

_SAMPLED_POINTS, _FAR_PX = 3000, 1e5
_LEAST_FRESH = 0.6  # the least share of the error that is taken as noise, so that gates allow for bias
_FIXED_SHARE, _FIXED_PX, _FIXED_S = 0.5, 4.0, 4.0  # a fixed spot: share of frames, radius, least recording
_AWAY_S = 0.5  # a spot that is empty for this long is not fixed
_CLOSER_SWAPPED = 0.5  # cameras are taken as swapped if exchanging them cuts the error to this share
_NO_AGREEMENT_PX = 2.0  # the error assumed if the cameras do not agree at all
_UNSURE = 0.5  # a point below this share of the upper quartile of confidence may not begin a track
_OWN_NOISE_PX = 0.03  # the rest of the noise is measured, as calibration error
_WIDTH_ERRORS = 1.5  # a point's nominal body width, as a multiple of its error


def store_points(
    path: Path, store: Detections, cameras: list[Camera], fps: float | None, settings: Settings
) -> DetectionIndex:
    points = _right_way_up(path, read_points(path, cameras), cameras, settings.detection.origin)
    if (fps := settings.timing.fps.get(cameras[0].name) or fps or points.fps) is None:
        raise InputError(f"{path}: does not state its frame rate. Give it with --fps.")
    frames = range(int(points.frame[0]), int(points.frame[-1]) + 1)
    stuck = _fixed(points, fps)
    points, notes = points.select(~stuck), list[str]()
    if stuck.all():
        raise InputError(
            f"{path}: every point stays on one spot, so there is nothing to track. Check the table."
        )
    notes += [
        N_("The table has no point of camera {name}.", name=c.name)
        for k, c in enumerate(cameras)
        if k not in points.camera
    ]
    if stuck.any():
        text = N_(
            "{count} points were left out, since they stay on one spot for most of the recording.",
            count=stuck.sum(),
        )
        notes.append(text)
    agreed = _agreement(points, cameras)
    _refuse_swapped(path, points, cameras, agreed or _NO_AGREEMENT_PX)
    error_px = _fresh_error_px(points, agreed) if agreed else None
    rates = {name: own for name, own in settings.timing.fps.items() if own != fps}
    index = DetectionIndex(
        program_version=version("swarmscope"),
        recording=str(path.absolute()),
        fingerprint=file_checksum(path),
        cameras=[camera.name for camera in cameras],
        sizes_px=[camera.size_px for camera in cameras],
        frame_count=len(frames),
        fps=fps,
        exposures_s=[],
        method=settings.method,
        settings=settings.detection,
        times_s={name: (np.arange(len(frames)) / own).tolist() for name, own in rates.items()},
        missing_frames=_after_the_end(points, cameras, frames) if rates or not agreed else {},
        points=PointFacts(first_frame=frames.start, error_px=error_px, has_sizes=_has_sizes(points)),
        notes=notes,
    )
    store.clear()
    made = _as_frames(points, len(cameras), frames, error_px or 1.0)
    while chunk := list(islice(made, CHUNK_FRAMES)):
        store.write_chunk(chunk)
    store.write_index(index)
    return index


def _refuse_swapped(path: Path, points: Points, cameras: Sequence[Camera], error_px: float) -> None:
    """Refuse swapped cameras. Converging ones still roughly agree when swapped, but invert depth."""
    for a, b in combinations(range(len(cameras)), 2):
        exchanged = list(cameras)
        exchanged[a], exchanged[b] = cameras[b], cameras[a]
        other_px = _agreement(points, exchanged) if cameras[a].size_px == cameras[b].size_px else None
        if other_px and other_px < _CLOSER_SWAPPED * error_px:
            raise InputError(
                f"{path}: cameras {cameras[a].name} and {cameras[b].name} look swapped: the points agree "
                "better with them exchanged. Exchange their names in the table or the calibration."
            )


def _after_the_end(points: Points, cameras: Sequence[Camera], frames: range) -> dict[str, list[int]]:
    """Each camera's frames after its last point. Cameras that are run by hand stop at different times."""
    lasts = [points.frame[points.camera == k].max(initial=frames.start) for k in range(len(cameras))]
    return {
        camera.name: list(range(last + 1 - frames.start, len(frames)))
        for camera, last in zip(cameras, lasts, strict=True)
    }


def _agreement(points: Points, cameras: Sequence[Camera]) -> float | None:
    frames, sample = np.unique(points.frame), []
    for frame in frames[:: len(frames) // SAMPLED_FRAMES + 1]:
        rows = slice(*np.searchsorted(points.frame, [frame, frame + 1]))
        sample.append([points.pixels[rows][points.camera[rows] == k] for k in range(len(cameras))])
    return agreement_px(sample, cameras)


def _fresh_error_px(points: Points, error_px: float) -> float:
    """The part of `error_px` that is independent from frame to frame, which a filter should smooth away.

    The rest is bias that moves a whole track: a wrong lens model, or a body point that is placed differently
    in each view. The estimate is from second differences of nearest points, so it includes real acceleration.
    """
    places = np.column_stack([points.pixels, _FAR_PX * points.frame, _FAR_PX * points.camera])
    tree, own = KDTree(places), places[:: len(places) // _SAMPLED_POINTS + 1]
    (back_px, before), (on_px, after) = (
        tree.query(np.add(own, [0, 0, side * _FAR_PX, 0])) for side in (-1, 1)
    )
    bends_px = np.linalg.norm((places[before] + places[after] - 2 * own)[:, :2], axis=1)
    bends_px = bends_px[np.maximum(back_px, on_px) < _FAR_PX]
    # A second difference has six times the variance, and the median length of a 2D Gaussian is 1.18 SD.
    jitter_px = float(np.median(bends_px)) / 1.18 / 6**0.5 if len(bends_px) else error_px
    return float(np.clip(jitter_px, _LEAST_FRESH * error_px, error_px))


def _right_way_up(path: Path, points: Points, cameras: Sequence[Camera], origin: str | None) -> Points:
    """DLTdv8 counts rows from the top, and earlier versions from the bottom. The file does not say which."""
    flipped = points.from_bottom(cameras)
    if origin is not None or not points.is_dltdv:
        return flipped if origin == "bottom" else points
    top, bottom = (_agreement(p, cameras) or np.inf for p in (points, flipped))
    if not max(top, bottom) > 3 * min(top, bottom):
        raise InputError(
            f"{path}: the points do not show where their rows count from. Give --origin top (DLTdv8) or "
            "--origin bottom (DLTdv7 and earlier, Argus)."
        )
    return points if top < bottom else flipped


def _fixed(points: Points, fps: float) -> Flags:
    """The points that a detector finds on one spot from start to end, as on a screw or a speck of dirt.

    An animal that rests for most of the time is kept, because it leaves its spot at some point.
    """
    frames, flags = np.unique(points.frame), np.zeros(len(points.frame), bool)
    if np.ptp(frames) < _FIXED_S * fps:
        return flags
    sampled = frames[:: len(frames) // 50 + 1]
    for camera in np.unique(points.camera):
        own = np.flatnonzero(points.camera == camera)
        tree = KDTree(points.pixels[own[np.isin(points.frame[own], sampled)]])
        visits = tree.query_ball_point(points.pixels[own], _FIXED_PX, return_length=True)
        often = own[visits > _FIXED_SHARE * len(sampled)]
        while len(often):
            on_spot = np.linalg.norm(points.pixels[own] - points.pixels[often[0]], axis=1) <= _FIXED_PX
            absence = np.diff([frames[0], *points.frame[own[on_spot]], frames[-1]]).max()
            flags[own[on_spot]] |= absence < _AWAY_S * fps
            often = np.setdiff1d(often, own[on_spot])
    return flags


def _has_sizes(points: Points) -> bool:
    return bool(np.mean(points.area_px2 > 0) > 0.9 and np.nanstd(points.area_px2) > 0)


def _as_frames(
    points: Points, camera_count: int, frames: range, error_px: float
) -> Iterator[FrameDetections]:
    """The points as frames numbered from 0. A camera with any point counts as having every image."""
    streaks = np.zeros(len(points.frame), STREAK)
    streaks["camera"], streaks["mid_px"] = points.camera, points.pixels
    streaks["mid_covariance_px2"][:, ::2] = _OWN_NOISE_PX**2
    streaks["half_covariance_px2"][:, ::2] = HALF_VARIANCE_PX2
    streaks["width_px"], streaks["darkness_px2"] = max(_WIDTH_ERRORS * error_px, 1), 1
    if _has_sizes(points):
        streaks["darkness_px2"] = np.where(
            points.area_px2 > 0, points.area_px2, np.nanmedian(points.area_px2)
        )
    if np.isfinite(points.confidence).any():
        streaks["faint"] = points.confidence < _UNSURE * np.nanquantile(points.confidence, 0.75)
    has_image = np.isin(range(camera_count), points.camera)
    no_maps = np.empty((camera_count, 0, 0), np.uint8)
    starts = np.searchsorted(points.frame, [*frames, frames.stop])
    for k in range(len(frames)):
        own, unshaken = streaks[starts[k] : starts[k + 1]], np.zeros((camera_count, 4))
        yield FrameDetections(k, own, np.empty(0, PIXEL), has_image, sensitivity=no_maps, shake_px=unshaken)
