"""A result's footage, and its tracks drawn on it."""

from dataclasses import dataclass

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.errors import InputError
from swarmscope.core.footage.browsing import Browser
from swarmscope.core.footage.recording import Recording, View, open_one_camera, open_recording
from swarmscope.core.language import N_
from swarmscope.offline.results.reading import Reconstruction

Colour = tuple[int, int, int]
_SUBPIXEL_BITS = 4
_FAR_PX = 1e5


@dataclass(frozen=True)
class Shot:
    """One camera's images, in step with the tracks."""

    result: Reconstruction
    camera: Camera
    browser: Browser

    def image_number(self, frame: int) -> int:
        """The number of the nearest image. For an unsynchronised camera it is up to half a frame away."""
        frame, facts = self.result.viewpoint(self.camera, frame)[1], self.result.facts
        if (clock := facts.clocks.get(self.camera.name)) is None:
            return frame
        own_s = (frame / self.result.fps - clock.offset_s) / (1 + clock.drift)
        fps = facts.camera_fps.get(self.camera.name, self.result.fps)
        if (times_s := self.browser.view.times_s(fps)) is None or not 0 <= own_s <= times_s[-1]:
            return round(own_s * fps)
        return int(abs(times_s - own_s).argmin())

    def camera_at(self, frame: int) -> Camera:
        return self.result.viewpoint(self.camera, frame)[0]


def open_shots(result: Reconstruction) -> list[Shot]:
    if result.recording is not None and result.tracks.in_pixels:
        recording = open_one_camera(result.recording, result.facts.camera, result.fps)
        (view,) = _as_tracked(recording, result)
        view = view.with_repeats()[0] if result.facts.body_px2 else view  # as an arena numbers them
        return [Shot(result, Camera.facing_its_picture(view.name, view.size_px), Browser(view))]
    if result.recording is None or not result.cameras:
        where = None if result.points_file else result.facts.recording
        raise InputError(
            N_(
                "{path}: the footage is not there. Mount its drive, or say where it is with --footage.",
                path=where,
            )
            if where
            else N_("{path}: these tracks come with no footage.", path=result.path)
        )
    recording = open_recording(result.recording, [camera.name for camera in result.cameras], result.fps)
    recording.time_events(result.facts.exposure_s or float(np.median(recording.exposures_s or [0])))
    views = _as_tracked(recording, result)
    return [Shot(result, camera, Browser(view)) for camera, view in zip(result.cameras, views, strict=True)]


def _as_tracked(recording: Recording, result: Reconstruction) -> list[View]:
    views = [view if result.facts.as_shown else view.unmended() for view in recording.views]
    return [view if result.facts.upright else view.as_stored() for view in views]


def draw_path(picture: Image, path_px: Floats, colour: Colour, thickness: int = 1, soft: bool = True) -> None:
    """Points behind the camera are left out."""
    path_px = path_px[(abs(path_px) < _FAR_PX).all(axis=1)]
    if len(path_px):
        points = np.rint(np.vstack([path_px, path_px[-1]]) * 2**_SUBPIXEL_BITS).astype(np.int32)
        line = cv2.LINE_AA if soft else cv2.LINE_8
        cv2.polylines(picture, [points], False, colour, thickness, line, _SUBPIXEL_BITS)


def track_colour(track: int) -> Colour:
    """Neighbouring numbers get hues that are far apart."""
    hue = np.array([[[round(track * 0.618 % 1 * 180), 230, 255]]], np.uint8)
    red, green, blue = cv2.cvtColor(hue, cv2.COLOR_HSV2RGB)[0, 0].tolist()
    return red, green, blue
