"""A result's footage as the page asks for it: a part of one camera's frame, as large as its screen needs."""

import threading

import cv2
import numpy as np

from swarmscope.core.errors import InputError
from swarmscope.core.footage.browsing import Box, as_shades
from swarmscope.core.language import N_
from swarmscope.offline.results.footage import Shot, open_shots
from swarmscope.offline.results.reading import Reconstruction

_JPEG_QUALITY = 88
_LOSSLESS_PIXELS = 500_000  # smaller crops are sent lossless, since JPEG artefacts can look like animals


class Film:
    def __init__(self, result: Reconstruction) -> None:
        self.shots: list[Shot] = []
        self.why_absent = ""
        try:
            self.shots = open_shots(result)
        except InputError as error:
            self.why_absent = str(error)
        self._polarity = result.facts.animal_polarity
        self._locks = [threading.Lock() for _ in self.shots]  # each camera is read in one stream

    def picture(
        self, camera: int, frame: int, box: Box, shrink: int, movement: bool
    ) -> tuple[bytes, str] | None:
        """The encoded picture and its media type. None for a frame that the camera lacks."""
        if not 0 <= camera < len(self.shots):
            raise InputError(N_("There is no such camera."))
        shot, (left, top, width, height) = self.shots[camera], box
        if (
            np.any(np.add((left, top), (width, height)) > shot.browser.view.size_px)
            or min(width, height) < shrink
        ):
            raise InputError(N_("That part is not inside the picture."))
        with self._locks[camera]:
            crop = (shot.browser.movement if movement else shot.browser.crop)(
                shot.image_number(frame), box, shrink
            )
        if crop is None:
            return None
        shades = cv2.threshold(as_shades(crop, movement, self._polarity), 0, 0, cv2.THRESH_TOZERO)[1]
        grey = cv2.convertScaleAbs(shades, alpha=255)
        if shrink == 1 and grey.size <= _LOSSLESS_PIXELS:  # PNG is slow on noise, and no smaller
            return cv2.imencode(".bmp", grey)[1].tobytes(), "image/bmp"
        jpeg = cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])[1]
        return jpeg.tobytes(), "image/jpeg"
