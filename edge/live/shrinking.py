"""Smaller pictures, and fewer of them, so that live analysis leaves the recording its share of the machine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.streaks.matched import bin_cells

_FPS = 30.0  # at most: flight is followed well enough at this rate
_PIXELS = 1.4e6  # of all cameras together, which take about half a core at 25 frames/s
_MOST_SCALE = 2.5  # beyond which a mosquito's streak drowns in its cell


def pulses_per_frame(fps: float) -> int:
    return int(np.ceil(fps / _FPS - 0.01))


@dataclass(frozen=True)
class Shrinking:
    """Of one camera's pictures. Sizes are (width, height)."""

    whole_px: tuple[int, int]
    small_px: tuple[int, int]

    @classmethod
    def for_all(cls, images: Sequence[Image]) -> list["Shrinking"]:
        scale = np.clip((sum(image.size for image in images) / _PIXELS) ** 0.5, 1, _MOST_SCALE)
        sizes_px = [(image.shape[1], image.shape[0]) for image in images]
        return [cls((x, y), (2 * int(x / scale / 2), 2 * int(y / scale / 2))) for x, y in sizes_px]

    def cells(self, image: Image) -> Image:
        cells, size = bin_cells(image), (self.small_px[0] // 2, self.small_px[1] // 2)
        return cells if cells.shape[::-1] == size else cv2.resize(cells, size, interpolation=cv2.INTER_AREA)

    def camera(self, camera: Camera) -> Camera:
        """As it would be calibrated on the small pictures."""
        x, y = 1 / self._scales()
        to_small = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
        return replace(camera, size_px=self.small_px, matrix=to_small @ camera.matrix)

    def enlarged(self, streaks: Records) -> Records:
        """Their midpoints and ends, in the whole picture."""
        streaks = streaks.copy()
        streaks["mid_px"] = (streaks["mid_px"] + 0.5) * self._scales() - 0.5
        streaks["half_px"] *= self._scales()
        return streaks

    def _scales(self) -> Floats:
        return np.asarray(np.floor_divide(self.whole_px, 2) * 2 / self.small_px)
