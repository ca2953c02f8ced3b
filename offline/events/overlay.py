"""Events drawn on the frames of the camera that shares their beamsplitter (Hamann and Gallego 2022)."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.calibration_file import BEAMSPLITTER_M, read_calibration
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.errors import InputError
from swarmscope.core.events.pictures import NoiseFilter
from swarmscope.core.footage.browsing import Browser
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.image_files import write_png
from swarmscope.core.footage.movie import write_movie
from swarmscope.core.footage.opening import footage_names
from swarmscope.core.footage.recording import Recording, calibration_in, open_recording
from swarmscope.core.io.tables import read_table
from swarmscope.core.progress import Progress
from swarmscope.core.take.manifest import is_take, read_manifest
from swarmscope.offline.events.pipeline import Source

_COLOURS = np.array([(255, 40, 40), (40, 90, 255)], np.uint8)  # OFF red and ON blue, as in the paper
_MATCH_COLUMNS = ("event_x_px", "event_y_px", "frame_x_px", "frame_y_px")
_MATCH_PX = 3.0  # by which a clicked point may be off


def rotation_homography(events: Camera, frames: Camera) -> Floats:
    """The homography between undistorted pixels. The centres are so close that only the rotation counts."""
    homography = frames.matrix @ frames.rotation @ events.rotation.T @ np.linalg.inv(events.matrix)
    return np.asarray(homography / homography[2, 2])


def through_lenses(events: Camera, frames: Camera, pixels: Floats) -> Floats:
    """The rotation homography, with each lens's distortion."""
    return frames.project(frames.centre_m + events.undistort(pixels) @ events.rotation)


def fit_homography(path: Path) -> tuple[Floats, str]:
    """A RANSAC homography from a table of matches, and a sentence on how well it fits."""
    table = read_table(path, _MATCH_COLUMNS)
    points = np.column_stack([table.numbers(column) for column in _MATCH_COLUMNS])
    homography = (
        cv2.findHomography(points[:, :2], points[:, 2:], cv2.RANSAC, _MATCH_PX)[0]
        if len(points) >= 4
        else None
    )
    if homography is None or not abs(np.linalg.det(homography)) > 1e-9:
        raise InputError(
            f"{path}: these matches fix no homography. Give four or more, spread over the picture."
        )
    errors_px = np.linalg.norm(
        cv2.perspectiveTransform(points[None, :, :2], homography)[0] - points[:, 2:], axis=1
    )
    fitting = errors_px[errors_px < _MATCH_PX]
    remark = f"{len(fitting)} of {len(points)} matches fit, to {fitting.mean():.2f} px."
    return np.asarray(homography, np.float64), remark


def _pair(source: Source, cameras: list[Camera]) -> tuple[str, str]:
    """The names of a frame camera and the event camera behind its beamsplitter."""
    pairs = [
        (frames.name, events.name)
        for frames in cameras
        for events in cameras
        if events.is_event
        and not frames.is_event
        and np.linalg.norm(frames.centre_m - events.centre_m) < BEAMSPLITTER_M
    ]
    if not pairs and is_take(source.path):
        pairs = [
            (camera.behind, camera.name)
            for camera in read_manifest(source.path).event_cameras
            if camera.behind
        ]
    elif not pairs and len(found := footage_names(source.path)) == 2:
        views = sorted(
            open_recording(source.path, found, source.fps).views,
            key=lambda v: isinstance(v.source, EventFootage),
        )
        pairs = [(views[0].name, views[1].name)]
    if not (pairs := [pair for pair in pairs if source.camera in (None, *pair)]):
        raise InputError(
            f"{source.path}: has no such frame camera and event camera with one view. "
            "Calibrate them together."
        )
    return pairs[0]


def write_overlay(
    source: Source, out: Path, matches: Path | None, frame: int | None, progress: Progress
) -> list[str]:
    """A PNG of one frame, or an MP4 from that frame on. Returns what to tell of the mapping."""
    if out.suffix.lower() not in (".png", ".mp4"):
        raise InputError(f"{out}: end the name in .png for a picture, or .mp4 for a video.")
    calibration = source.calibration or calibration_in(source.path)
    cameras = {camera.name: camera for camera in read_calibration(calibration)} if calibration else {}
    frames_name, events_name = _pair(source, list(cameras.values()))
    recording = open_recording(source.path, [frames_name, events_name], source.fps)
    if source.exposure_s is not None:
        recording.time_events(source.exposure_s)
    width, height = recording.views[1].size_px
    grid_px = np.indices((height, width), np.float64)[::-1].reshape(2, -1).T.copy()
    if matches is not None:
        homography, remark = fit_homography(matches)
        places_px = cv2.perspectiveTransform(grid_px[None], homography)[0]
    elif frames_name in cameras and events_name in cameras:
        recording.check_sizes([cameras[frames_name], cameras[events_name]])
        homography = rotation_homography(cameras[events_name], cameras[frames_name])
        remark = "From the calibration's rotation."
        places_px = through_lenses(cameras[events_name], cameras[frames_name], grid_px)
    else:
        raise InputError(
            f"{source.path}: the two cameras are not calibrated. Give --calibration, or --matches."
        )
    is_picture = out.suffix.lower() == ".png"
    usual_start = recording.frame_count // 2 if is_picture else 0
    start = usual_start if frame is None else frame
    pictures = _overlays(
        recording, np.rint(np.nan_to_num(places_px, nan=-1).clip(-1, 1e6)).astype(int), start, progress
    )
    if (first := next(pictures, None)) is None:
        raise InputError(f"{source.path}: has no events from frame {start} on. Give an earlier --frame.")
    out.parent.mkdir(parents=True, exist_ok=True)
    if is_picture:
        write_png(out, first)
    else:
        write_movie(out, chain([first], pictures), recording.fps or source.fps or 25)
    rows = [" ".join(f"{value:12.6g}" for value in row) for row in homography]
    return [f"Homography from {events_name} to {frames_name}. {remark}", *rows]


def _overlays(recording: Recording, places_px: Image, start: int, progress: Progress) -> Iterator[Image]:
    frames, footage = recording.views[0], recording.views[1].source
    if not isinstance(footage, EventFootage):
        raise InputError(f"{recording.path}: has no event file. It needs one, beside the frames.")
    browser, keep, white = Browser(frames), NoiseFilter(footage.size_px), 0.0
    for frame, events in footage.exposures(1.0, start):
        picture = np.zeros((*frames.size_px[::-1], 3), np.uint8)
        if (image := browser.image(frame)) is not None:
            white = white or max(float(np.quantile(image[::4, ::4], 0.999)), 1e-9)
            picture[:] = cv2.convertScaleAbs(image, alpha=230 / white)[:, :, None]
        events = keep(events)
        x, y = places_px[events["y"].astype(int) * footage.size_px[0] + events["x"]].T
        inside = (x >= 0) & (x < frames.size_px[0]) & (y >= 0) & (y < frames.size_px[1])
        picture[y[inside], x[inside]] = _COLOURS[events["on"][inside]]
        yield picture
        progress("Drawing", frame + 1, max(recording.frame_count, frame + 1))
