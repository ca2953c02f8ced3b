"""What the tracker takes for one frame: every camera's streaks, and how they were seen."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints, Records, joined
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
    speed_px_s: float = 0.0  # a fast animal's image speed. Needed only for unsynchronised cameras.


@dataclass(frozen=True)
class FrameDetections:
    frame: int
    streaks: Records  # STREAK, ordered by camera
    pixels: Records  # PIXEL
    has_image: Flags  # per camera
    patches: Records = field(default_factory=lambda: np.empty(0, PATCH))
    # (cameras, rows, columns): how well a streak would show in each patch, as in ImageStreaks
    sensitivity: Image = field(default_factory=lambda: np.empty((0, 0, 0), np.uint8))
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
        streaks, patches = (part.compress(part["camera"] == camera) for part in (self.streaks, self.patches))
        return ImageStreaks(streaks, self.pixels, False, patches, self.sensitivity[camera])


def combine_views(frame: int, views: Sequence[ImageStreaks | None]) -> FrameDetections:
    present = [(camera, view) for camera, view in enumerate(views) if view is not None]
    streaks = joined([np.empty(0, STREAK), *(view.streaks for _, view in present)])
    pixels = joined([np.empty(0, PIXEL), *(view.pixels for _, view in present)])
    patches = joined([np.empty(0, PATCH), *(view.patches for _, view in present)])
    shake_px = np.full((len(views), 4), np.nan)
    streak = pixel = patch = 0  # the first index of the current camera in each array
    for camera, view in present:
        own = streaks[streak : streak + len(view.streaks)]
        own["camera"] = patches["camera"][patch : patch + len(view.patches)] = camera
        own["first_pixel"] += pixel
        streak, pixel, patch = streak + len(own), pixel + len(view.pixels), patch + len(view.patches)
        shake_px[camera] = *view.shift_px, *view.wander_px
    has_image = np.array([view is not None for view in views])
    return FrameDetections(frame, streaks, pixels, has_image, patches, _stacked_maps(views), shake_px)


def _stacked_maps(views: Sequence[ImageStreaks | None]) -> Image:
    """The cameras' sensitivities at the size of the largest, and 0 where a camera has none."""
    maps = {k: view.sensitivity for k, view in enumerate(views) if view}
    rows, columns = (max([0, *(own.shape[axis] for own in maps.values())]) for axis in (0, 1))
    stacked = np.zeros((len(views), rows, columns), np.uint8)
    for camera, own in maps.items():
        stacked[camera, : own.shape[0], : own.shape[1]] = own
    return stacked
