"""A camera's own faults, which keep their place in the picture however the rig moves."""

import cv2
import numpy as np

from swarmscope.core.arrays import Image

_BAND_ROWS = 47.0
_BAND_ROLL_HZ = 7.3  # interference is not locked to the frames, so its bands roll
_HOT_LEVELS = (80.0, 700.0)
_BLINKING_SHARE = 0.3
_GAMMA = 2.2


def vignette(size_px: tuple[int, int], corner_loss: float) -> Image:
    """The light that is left, by the cosine to the fourth power."""
    x, y = np.meshgrid(*(np.arange(side_px) - (side_px - 1) / 2 for side_px in size_px))
    outwards = (x**2 + y**2) / (x[0, 0] ** 2 + y[0, 0] ** 2)
    return np.asarray((1 + outwards * ((1 - corner_loss) ** -0.5 - 1)) ** -2, np.float32)


def defocused(light: Image, radius_px: float) -> Image:
    """Each point spread over a disc."""
    steps = np.arange(-np.ceil(radius_px), np.ceil(radius_px) + 1)
    disc = np.clip(radius_px + 0.5 - np.hypot(steps, steps[:, None]), 0, 1)
    return cv2.filter2D(light, -1, disc / disc.sum())


def row_gains(height: int, banding: float, time_s: float, rng: np.random.Generator) -> Image:
    """(height, 1): rolling bands, and each row's own noise."""
    bands = np.sin(2 * np.pi * (np.arange(height) / _BAND_ROWS + _BAND_ROLL_HZ * time_s))
    return np.asarray(1 + banding * (bands + 0.5 * rng.standard_normal(height)), np.float32)[:, None]


class HotPixels:
    def __init__(self, count: int, size_px: tuple[int, int], rng: np.random.Generator) -> None:
        self._columns, self._rows = rng.integers(0, size_px, (count, 2)).T
        self._levels = np.exp(np.interp(rng.random(count), (0, 1), np.log(_HOT_LEVELS)))
        self._blinks = rng.random(count) < _BLINKING_SHARE

    def draw(self, light: Image, level: float, rng: np.random.Generator) -> None:
        """Add their dark current, which is the same whatever `level` the light will be exposed to."""
        on = ~self._blinks | (rng.random(len(self._blinks)) < 0.5)
        light[self._rows, self._columns] += on * self._levels / level


def video_picture(image: Image, full_scale: int) -> Image:
    """8-bit RGB with a gamma, as a video camera hands it to its encoder."""
    curve = np.round(255 * np.linspace(0, 1, full_scale + 1) ** (1 / _GAMMA)).astype(np.uint8)
    return cv2.cvtColor(curve[image], cv2.COLOR_GRAY2RGB)
