"""Reducing the size and rate of images, so that live analysis leaves enough CPU for the recording."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Image, Records
from swarmscope.core.background.binning import binned
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.streaks.streak import CELL_PX

_FPS = 30.0  # at most: flight is followed well enough at this rate
_CELLS = 3.3e5  # binned pixels of all cameras together. These take about half a core at 25 frames/s.
_LARGEST_CELL_PX = 4  # with larger bins, a mosquito's streak is too faint to find


def pulses_per_frame(fps: float) -> int:
    return int(np.ceil(fps / _FPS - 0.01))


@dataclass(frozen=True)
class Shrinking:
    """Images are binned into cells of `cell_px` a side. Streak coordinates assume cells of CELL_PX."""

    cell_px: int

    @classmethod
    def for_all(cls, images: Sequence[Image]) -> "Shrinking":
        fitting = np.ceil((sum(image.size for image in images) / _CELLS) ** 0.5)
        return cls(int(np.clip(fitting, CELL_PX, _LARGEST_CELL_PX)))

    def cells(self, image: Image) -> Image:
        return binned(image, self.cell_px)

    def camera(self, camera: Camera) -> Camera:
        """The camera's calibration for the reduced images."""
        return camera.shrunk(self.cell_px / CELL_PX)

    def enlarged(self, streaks: Records) -> Records:
        """The streaks, with their midpoints and ends in full-size pixels."""
        streaks, scale = streaks.copy(), self.cell_px / CELL_PX
        streaks["mid_px"] = (streaks["mid_px"] + 0.5) * scale - 0.5
        streaks["half_px"] *= scale
        return streaks
