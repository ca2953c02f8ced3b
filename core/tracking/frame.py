"""What the tracker takes for one frame: every camera's streaks, and how they were seen."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints, Records
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.streaks.streak import PATCH, PIXEL, STREAK, ImageStreaks
from swarmscope.core.tracking.measurement import StreakErrors


@dataclass(frozen=True)
class Viewing:
    """How one frame was seen."""

    cameras: Sequence[Camera]
    optics: Records
    exposure_s: float  # 0 if unknown
    errors: StreakErrors


@dataclass(frozen=True)
class FrameDetections:
    frame: int
    streaks: Records  # STREAK, ordered by camera
    pixels: Records  # PIXEL
    has_image: Flags  # per camera
    patches: Records = field(default_factory=lambda: np.empty(0, PATCH))
    sensitivity: Image = field(default_factory=lambda: np.empty((0, 0, 0), np.uint8))  # empty for blobs
    # (cameras, 4): each image's shift_px and wander_px. Empty where the images were not steadied.
    shake_px: Floats = field(default_factory=lambda: np.empty((0, 4)))

    def starts(self) -> Ints:
        """Camera c's streaks are the rows from starts[c] up to starts[c + 1]."""
        return np.searchsorted(self.streaks["camera"], np.arange(len(self.has_image) + 1))

    def pixels_of(self, index: int) -> Records:
        first = self.streaks["first_pixel"][index]
        return self.pixels[first : first + self.streaks["pixel_count"][index]]

    def view(self, camera: int) -> ImageStreaks | None:
        if not self.has_image[camera]:
            return None
        streaks, patches = (part[part["camera"] == camera] for part in (self.streaks, self.patches))
        sensitivity = self.sensitivity[camera] if self.sensitivity.size else np.empty((0, 0), np.uint8)
        return ImageStreaks(streaks, self.pixels, False, patches, sensitivity)


def combine_views(frame: int, views: Sequence[ImageStreaks | None]) -> FrameDetections:
    streaks, pixels, patches = [np.empty(0, STREAK)], [np.empty(0, PIXEL)], [np.empty(0, PATCH)]
    shape = np.max([(0, 0), *(view.sensitivity.shape for view in views if view)], axis=0)
    sensitivity = np.zeros((len(views), *shape), np.uint8)
    for camera, view in enumerate(views):
        if view is not None:
            streaks.append(view.streaks.copy())
            patches.append(view.patches.copy())
            streaks[-1]["camera"] = patches[-1]["camera"] = camera
            streaks[-1]["first_pixel"] += sum(map(len, pixels))
            pixels.append(view.pixels)
            sensitivity[camera, : view.sensitivity.shape[0], : view.sensitivity.shape[1]] = view.sensitivity
    has_image = np.array([view is not None for view in views])
    return FrameDetections(
        frame,
        np.concatenate(streaks),
        np.concatenate(pixels),
        has_image,
        np.concatenate(patches),
        sensitivity,
        np.array([[*view.shift_px, *view.wander_px] if view else [np.nan] * 4 for view in views]),
    )
