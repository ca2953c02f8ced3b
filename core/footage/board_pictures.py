"""Calibrating from one folder of board pictures per camera."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.board import Board, Corners
from swarmscope.core.cameras.board_start import LEAST_VIEWS
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.fitting import Shot, Verdict, calibrate
from swarmscope.core.cameras.ground import over_water
from swarmscope.core.errors import InputError
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.in_step import film_of, lag_notes, lag_of, times_in
from swarmscope.core.footage.opening import open_footage
from swarmscope.core.footage.recording import open_recording
from swarmscope.core.footage.sampling import spread_images
from swarmscope.core.footage.source import Source, UnreadableFrame
from swarmscope.core.progress import Progress, no_progress

_MOST_SEARCHED = 200  # pictures per camera: a film has far more than it has different poses
_IN_STEP_PX = 0.3  # films are taken as synchronised if the fit's RMS error is below this
_MOST_FLOATING, _FLAT = 10, 0.004  # pictures per camera; the most scatter about a plane, over the range


def calibrate_folders(
    folders: Sequence[Path], board: Board, progress: Progress = no_progress
) -> tuple[list[Camera], Verdict]:
    """Cameras are named after their folders. Stills with the same number were taken together."""
    names = [folder.resolve().name if folder.is_dir() else folder.stem for folder in folders]
    if len(folders) < 2 or len({name.casefold() for name in names}) < len(names):
        raise InputError("Give one folder per camera, at least two, each named as its camera.")
    for folder in folders:
        if not folder.exists():
            raise InputError(f"{folder}: no such folder. Give the folder of that camera's board pictures.")
    sources = [open_footage(folder) for folder in folders]
    for folder, source in zip(folders, sources, strict=True):
        if not source.numbers:
            raise InputError(
                f"{folder}: has no trigger edges to pair it with the others. Check its trigger wire."
            )
    stride = 1 + min(len(source.numbers) for source in sources) // _MOST_SEARCHED
    found, sizes_px = _search(folders, sources, board, stride, progress)
    numbers = sorted(set().union(*found))
    shots, labels = [[seen.get(k) for seen in found] for k in numbers], [f"#{k}" for k in numbers]
    are_films, fitted = all(source.fps for source in sources), None
    with suppress(*[InputError] * are_films):
        fitted = calibrate(names, sizes_px, board, shots, labels)
    if fitted is None or (are_films and fitted[1].rms_px > _IN_STEP_PX):
        found = found if stride == 1 else _search(folders, sources, board, 1, progress)[0]
        shots, labels, lags = _in_step(sources, found, board) or (shots, labels, [])
        cameras, verdict = calibrate(names, sizes_px, board, shots, labels)
        verdict.notes.extend(lag_notes(names, lags))
        if verdict.grade == "bad":
            verdict.advice.append(
                "Films that are out of step must share 30 pictures or more of a moving board."
            )
        fitted = (cameras, verdict) if fitted is None or verdict.rms_px <= fitted[1].rms_px else fitted
    return [
        replace(c, is_event=isinstance(s, EventFootage)) for c, s in zip(fitted[0], sources, strict=True)
    ], fitted[1]


def _search(
    folders: Sequence[Path], sources: Sequence[Source], board: Board, stride: int, progress: Progress
) -> tuple[list[dict[int, Corners]], list[tuple[int, int]]]:
    """Each camera's corners by the picture's number, and its pictures' size."""
    found: list[dict[int, Corners]] = [{} for _ in sources]
    sizes_px, done = [], 0
    for folder, source, seen in zip(folders, sources, found, strict=True):
        shapes = set()
        for number, image in source.images():
            done += 1
            progress("Finding the board", done, sum(len(s.numbers) for s in sources))
            if not isinstance(image, UnreadableFrame) and not number % stride:
                shapes.add(image.shape)
                if corners := board.find(image):
                    seen[number] = corners
        if len(shapes) != 1:
            raise InputError(f"{folder}: needs readable pictures, all of one size. Remove the others.")
        height, width = shapes.pop()
        sizes_px.append((width, height))
    return found, sizes_px


def _in_step(
    sources: Sequence[Source], found: list[dict[int, Corners]], board: Board
) -> tuple[list[Shot], list[str], list[float]] | None:
    """The shots at the first camera's moments, their labels, and each camera's lag in frames."""
    if min(map(len, found)) < LEAST_VIEWS:
        return None
    first_fps = sources[0].fps
    films = [
        film_of(source, {k: _diagonal_px(board, corners) for k, corners in seen.items()}, first_fps)
        for source, seen in zip(sources, found, strict=True)
    ]
    lags = [0.0, *(lag_of(films[0], film) for film in films[1:])]
    moments = np.unique(np.rint(np.concatenate([f.times - lag for f, lag in zip(films, lags, strict=True)])))
    by_camera = []
    for source, seen, lag in zip(sources, found, lags, strict=True):
        times = times_in(source, np.array(source.numbers), first_fps)[0]
        numbers = np.interp(moments + lag, times, source.numbers, -2, -2)
        by_camera.append([_between(seen, number) for number in numbers.tolist()])
    shots = {
        f"#{moment:.0f}": list(shot) for moment, *shot in zip(moments, *by_camera, strict=True) if any(shot)
    }
    return list(shots.values()), list(shots), lags


def _diagonal_px(board: Board, corners: Corners) -> Floats:
    """The two ends (2, 2) of the board's diagonal in the picture, even where they are hidden."""
    warp = cv2.findHomography(board.points_m[corners.ids, :2], corners.pixels)[0]
    if warp is None:  # corners in one line
        return corners.pixels[[0, -1]]
    return np.asarray(cv2.perspectiveTransform(board.points_m[None, [0, -1], :2], warp)[0])


def _between(seen: dict[int, Corners], number: float) -> Corners | None:
    """The corners interpolated to a fractional picture number."""
    before, after = seen.get(math.floor(number + 1e-6)), seen.get(math.ceil(number - 1e-6))
    if before is None or after is None:
        return None
    ids, rows, later_rows = np.intersect1d(before.ids, after.ids, return_indices=True)
    start_px, end_px = before.pixels[rows], after.pixels[later_rows]
    # A plain board may be numbered from its other end in the next picture.
    if len(ids) < 6 or np.dot(start_px[-1] - start_px[0], end_px[-1] - end_px[0]) < 0:
        return None
    return Corners(ids, start_px + (end_px - start_px) * (number - math.floor(number + 1e-6)))


def floating_board(folder: Path, cameras: Sequence[Camera], board: Board) -> tuple[list[Camera], float]:
    """The cameras over a water surface, from pictures of a board that floats on it. Also how flat it lay.

    `folder` holds each camera's pictures, as a recording does.
    """
    recording, corners_m = open_recording(folder, [camera.name for camera in cameras]), []
    recording.check_sizes(cameras)
    for camera, view in zip(cameras, recording.views, strict=True):
        for corners in filter(None, map(board.find, spread_images(view, _MOST_FLOATING))):
            on_board_m, rays = board.points_m[corners.ids], camera.undistort(corners.pixels)[:, :2].copy()
            _, turn, shift_m = cv2.solvePnP(on_board_m, rays, np.eye(3), np.zeros(4))
            in_camera_m = on_board_m @ cv2.Rodrigues(turn)[0].T + shift_m.ravel()
            corners_m.append((in_camera_m - camera.translation_m) @ camera.rotation)
    if not corners_m:
        raise InputError(
            f"{folder}: the board was found in no picture. Check --board, which counts inner corners."
        )
    placed, scatter_m = over_water(cameras, np.concatenate(corners_m))
    if scatter_m > _FLAT * np.linalg.norm(placed[0].centre_m):
        raise InputError(
            f"{folder}: the boards lie {1000 * scatter_m:.0f} mm from any one plane. Give only pictures in "
            "which the board floats, and check --square-mm."
        )
    return placed, scatter_m
