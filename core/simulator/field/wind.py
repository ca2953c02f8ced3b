"""Gusts, and the single leaves that tremble in them."""

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image
from swarmscope.core.kernels import kernel

_GUST_PERIODS_S = np.array([1.3, 2.9, 7.1])  # with no common multiple nearby, so that gusts never repeat
_LULL = 0.2  # the wind between gusts, as a share of the strongest
_GUST_CROSSING_S = 0.6  # from one side of the view to the other
_TREMBLE_HZ = (12.0, 45.0)
_TWIST_RAD_PER_PX = 0.15  # a leaf swings on its stalk, so it turns as it moves
_SHADES = (0.15, 0.4)  # as shares of the sky behind
_MOMENTS = 4  # per exposure


class Gusts:
    def __init__(self, rng: np.random.Generator) -> None:
        self._phases_rad = rng.uniform(0, 2 * np.pi, len(_GUST_PERIODS_S))

    def strength(self, times_s: Floats) -> Floats:
        """The wind's strength at each time, from _LULL to 1."""
        waves = np.sin(2 * np.pi * times_s[..., None] / _GUST_PERIODS_S + self._phases_rad)
        return np.asarray(_LULL + (1 - _LULL) * ((1 + waves.mean(axis=-1)) / 2) ** 1.5)


class TremblingLeaves:
    def __init__(
        self,
        leaves: Floats,
        shape: tuple[int, ...],
        tremble_px: float,
        gusts: Gusts,
        rng: np.random.Generator,
    ) -> None:
        """`leaves` holds x, y, two half-axes and an angle in radians, within a picture of this shape."""
        self._leaves, self._shape, self._tremble_px, self._gusts = leaves, shape, tremble_px, gusts
        self._shades = rng.uniform(*_SHADES, len(leaves))
        self._rates_rad_s = 2 * np.pi * rng.uniform(*_TREMBLE_HZ, (len(leaves), 3))
        self._phases_rad = rng.uniform(0, 2 * np.pi, (len(leaves), 3))

    def light(self, time_s: float, exposure_s: float) -> Image:
        """The share of the sky that is left."""
        strength = self._gusts.strength(time_s - _GUST_CROSSING_S * self._leaves[:, 0] / self._shape[1])
        light = np.zeros(self._shape, np.float32)
        for moment_s in time_s + exposure_s * ((np.arange(_MOMENTS) + 0.5) / _MOMENTS - 0.5):
            swing = np.sin(self._rates_rad_s * moment_s + self._phases_rad) * [1, 1, _TWIST_RAD_PER_PX]
            moved = self._leaves.copy()
            moved[:, [0, 1, 4]] += self._tremble_px * strength[:, None] * swing
            light += _painted(moved, self._shades, *self._shape)
        return cv2.GaussianBlur(light / _MOMENTS, (0, 0), 0.8)

    def reach(self, sway_px: float) -> Flags:
        """The pixels that a leaf can come over, while the whole hedge sways this far."""
        covered = _painted(self._leaves, self._shades, *self._shape) < 1
        across, down = (2 * int(np.ceil(self._tremble_px + extra_px)) + 1 for extra_px in (sway_px, 0))
        return np.asarray(cv2.dilate(covered.view(np.uint8), np.ones((down, across), np.uint8)) > 0)


@kernel
def _painted(leaves: Floats, shades: Floats, height: int, width: int) -> Image:
    light = np.ones((height, width), np.float32)
    for leaf in range(len(leaves)):
        x0, y0, a, b, angle_rad = leaves[leaf]
        cos, sin = np.cos(angle_rad), np.sin(angle_rad)
        across, down = np.hypot(a * cos, b * sin) + 1, np.hypot(a * sin, b * cos) + 1
        for y in range(max(int(y0 - down) + 1, 0), min(int(y0 + down) + 1, height)):
            for x in range(max(int(x0 - across) + 1, 0), min(int(x0 + across) + 1, width)):
                u, v = ((x - x0) * cos + (y - y0) * sin) / a, ((y - y0) * cos - (x - x0) * sin) / b
                inside_px = 0.5 + (1 - u * u - v * v) * min(a, b) / 2  # true near the rim, where it matters
                light[y, x] += min(max(inside_px, 0.0), 1.0) * (shades[leaf] - light[y, x])
    return light
