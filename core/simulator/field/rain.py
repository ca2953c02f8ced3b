"""Rain in the air, and on the lens."""

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.simulator.field.capsules import Figure

_RADIUS_M = (0.001, 0.0022)  # smaller drops leave no trace in a picture
_FALL_M_S = (6.5, 9.0)  # the terminal speeds of those sizes
_SLANT = np.array([0.18, 0.05, -1.0])  # the course of a drop in a light wind
_BRIGHTNESS = 0.25  # a drop shows the ground and the trees, upside down
_LIT_BRIGHTNESS = 4.0  # and it mirrors a lamp
_LENS_DROP_RADIUS = (0.02, 0.05)  # as shares of the picture's width: it is far out of focus
_LENS_DROP_SHARE = 0.45  # of the aperture that one drop covers
_LENS_DROP_TRANSMISSION = 0.65


class Rain:
    """Drops fall through a box before the rig, and each comes in again at another place on its top."""

    def __init__(
        self, drops_m3: float, rig_m: Floats, range_m: float, lit: bool, rng: np.random.Generator
    ) -> None:
        self._size_m = range_m * np.array([1.2, 1.2, 1.0])
        self._corner_m = rig_m + self._size_m * [-0.5, 0, -0.1]
        count = round(drops_m3 * self._size_m.prod())
        size = rng.random(count) ** 2  # most drops are small
        self._radii_m = np.interp(size, (0, 1), _RADIUS_M)
        self._velocities_m_s = np.interp(size, (0, 1), _FALL_M_S)[:, None] * _SLANT
        self._starts = rng.random((count, 3))
        self._strides = rng.random((count, 3)) * [1, 1, 0]
        self._brightness = _LIT_BRIGHTNESS if lit else _BRIGHTNESS

    def figures(self, camera: Camera, time_s: float, exposure_s: float) -> list[Figure]:
        """A streak for each drop in view: a rod as long as its fall, and the fainter the longer it is."""
        places = self._starts + self._velocities_m_s * time_s / self._size_m
        places += np.floor(places[:, 2:]) * self._strides
        centres_m = self._corner_m + places % 1 * self._size_m
        falls_m = self._velocities_m_s * exposure_s
        ends_m = centres_m[:, None] + falls_m[:, None] * [[-0.5], [0.5]]
        opacities = self._radii_m / (self._radii_m + 2 / np.pi * np.linalg.norm(falls_m, axis=1))
        in_view = camera.sees(centres_m) | camera.sees(ends_m[:, 0]) | camera.sees(ends_m[:, 1])
        return [
            Figure(ends_m[drop][None, None], self._radii_m[[drop]], opacities[[drop]], self._brightness)
            for drop in np.flatnonzero(in_view)
        ]


class LensDrops:
    """Each lands and stays. It scatters part of the light, so that all behind it is dimmer and fainter."""

    def __init__(
        self, per_s: float, duration_s: float, size_px: tuple[int, int], rng: np.random.Generator
    ) -> None:
        count = int(np.ceil(per_s * duration_s))
        self._landings_s = rng.uniform(0, duration_s, count)
        self._centres_px = rng.random((count, 2)) * size_px
        self._radii_px = rng.uniform(*_LENS_DROP_RADIUS, count) * size_px[0]

    def draw(self, light: Image, time_s: float) -> None:
        landed = self._landings_s <= time_s
        for (x, y), radius_px in zip(self._centres_px[landed], self._radii_px[landed], strict=True):
            left, top = max(int(x - radius_px), 0), max(int(y - radius_px), 0)
            patch = light[top : int(y + radius_px) + 1, left : int(x + radius_px) + 1]
            rows, columns = np.indices(patch.shape)
            across, down = (columns + left - x) / radius_px, (rows + top - y) / radius_px
            covered = _LENS_DROP_SHARE * np.clip(4 * (1 - np.hypot(across, down)), 0, 1)
            # As a lens, it gathers the sky at its foot and the ground at its top.
            scattered = cv2.blur(patch, (int(radius_px) | 1,) * 2) * (_LENS_DROP_TRANSMISSION + 0.3 * down)
            patch += covered * (scattered - patch)
