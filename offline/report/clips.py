"""A few seconds of every camera around a coupling, close enough to see it."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import starmap
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.browsing import Box
from swarmscope.core.footage.movie import write_movie
from swarmscope.core.io.tables import read_table
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.results.folder import ANALYSIS_FOLDER, FIGURES_FOLDER
from swarmscope.offline.results.footage import Colour, Shot
from swarmscope.offline.results.meetings import Couple
from swarmscope.offline.results.painter import Painter
from swarmscope.offline.results.reading import Reconstruction

_BEFORE_S, _AFTER_S = 1.5, 1.0
_MOST_FRAMES = 150  # of a fast camera
_SHOWN_FPS = 12.5  # half the usual rate: at full speed the coupling is too quick to see
_SIDE_PX, _LEAST_SIDE_PX = 400, 100
_SPAN_M = 0.35  # holds both partners in their last second
_STEADYING_FRAMES = 2
_FEMALE, _MALE = (255, 70, 70), (70, 150, 255)


def write_clip(path: Path, result: Reconstruction, couple: Couple, shots: Sequence[Shot]) -> bool:
    """False if no partner was followed there."""
    fps, tracks = min(result.fps, _MOST_FRAMES / (_BEFORE_S + _AFTER_S)), result.tracks
    first, last = (couple.start_frame + round(s * fps) for s in (-_BEFORE_S, _AFTER_S))
    frames = range(max(first, result.frames.start), min(last + 1, result.frames.stop))
    partners = [track for track in (couple.female_track_id, couple.male_track_id) if track is not None]
    tracks = tracks.select(np.isin(tracks.track_id, partners) & np.isin(tracks.frame, frames))
    if not len(tracks):
        return False

    def colour(track: int) -> Colour:
        return _FEMALE if track == couple.female_track_id else _MALE

    middle_m = _middle_m(tracks, frames)
    painters = [Painter(shot, (_SIDE_PX, _SIDE_PX), colour) for shot in shots]

    def picture(k: int, frame: int) -> Image:
        rows = np.flatnonzero(tracks.frame == frame)
        boxes = [_box(shot, frame, middle_m[k]) for shot in shots]
        return np.hstack([p.paint(frame, tracks, rows, box) for p, box in zip(painters, boxes, strict=True)])

    write_movie(path, starmap(picture, enumerate(frames)), _SHOWN_FPS)
    return True


def _middle_m(tracks: TrackTable, frames: range) -> Floats:
    """(frames, 3): between the partners, smoothed as a camera operator would follow them."""
    by_frame = tracks.rows_by_frame()
    middles_m = np.array([tracks.position_m[rows].mean(axis=0) for rows in by_frame.values()])
    path_m = np.column_stack([np.interp(frames, list(by_frame), axis) for axis in middles_m.T])
    return np.asarray(gaussian_filter1d(path_m, _STEADYING_FRAMES, axis=0, mode="nearest"))


def _box(shot: Shot, frame: int, middle_m: Floats) -> Box:
    camera = shot.camera_at(frame)
    side_px = _SPAN_M * camera.focal_px / max(float(np.linalg.norm(middle_m - camera.centre_m)), 1e-6)
    side = int(min(max(side_px, _LEAST_SIDE_PX), *camera.size_px))
    corner_px = np.nan_to_num(camera.project(middle_m[None])[0]) - side / 2
    left, top = corner_px.clip(0, np.subtract(camera.size_px, side)).astype(int).tolist()
    return left, top, side, side


def set_clips_aside(out: Path) -> None:
    """Renames clips by their couples' start frames, to keep them if the matings are renumbered."""
    with suppress(InputError, OSError):
        table = read_table(out / ANALYSIS_FOLDER / "matings.csv", ["mating", "start_frame"])
        for number, frame in zip(table.integers("mating"), table.integers("start_frame"), strict=True):
            if (path := out / FIGURES_FOLDER / f"mating-{number}.mp4").is_file():
                path.replace(path.with_name(f"couple-at-{frame}.mp4"))


def place_clip(path: Path, result: Reconstruction, couple: Couple, shots: list[Shot]) -> bool:
    """Writes a clip or, without footage, restores the one set aside. Returns whether there is a clip."""
    earlier = path.with_name(f"couple-at-{couple.start_frame}.mp4")
    if shots and write_clip(path, result, couple, shots):
        earlier.unlink(missing_ok=True)
    elif earlier.is_file():
        earlier.replace(path)
    return path.is_file()
