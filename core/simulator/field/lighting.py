"""Uneven light: a wall for a backdrop, a cloud's edge, and a low sun."""

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.camera import Camera

_BRICK_PX = (74, 30)
_GRAIN_PX = (1.0, 3.0, 12.0)  # from sand, which is of an animal's size, to stains
_CLOUD_CROSSING_S = 3.0
_CLOUD_EDGE = 0.03  # its softness, as a share of the picture's width
_CLOUD_GRID_PX = 4
_SUN_AT = (0.68, 0.6)  # in the first camera's picture: low, and at the swarm's edge
_SUN_HALO_RAD = 0.03
_SUN_PEAK = 8.0  # as a multiple of the sky
_VEIL = 0.15  # light that the lens spreads over the whole picture, as a share of the sky


def wall(size_px: tuple[int, int], contrast: float, rng: np.random.Generator) -> Image:
    """Pale mud bricks, as a share of the mean light. The joints are darker by about `contrast`."""
    rows, columns = np.indices(size_px[::-1])
    course, down_px = np.divmod(rows, _BRICK_PX[1])
    brick, across_px = np.divmod(
        columns + rng.integers(0, _BRICK_PX[0], course.max() + 1)[course], _BRICK_PX[0]
    )
    relief = 0.2 * rng.standard_normal((course.max() + 1, brick.max() + 1))[course, brick]
    relief = cv2.GaussianBlur(relief - ((down_px < 3) | (across_px < 3)), (0, 0), 1.0)
    for grain_px in _GRAIN_PX:
        grain = cv2.GaussianBlur(rng.standard_normal(rows.shape), (0, 0), grain_px)
        relief += 0.15 * grain / grain.std()
    return np.asarray(np.exp(contrast * relief), np.float32)


def cloud_shade(size_px: tuple[int, int], dimming: float, since_s: float) -> Image:
    """The light left by a ragged edge that comes from the left, and passed the middle `since_s` ago."""
    x, y = np.meshgrid(*(np.linspace(-0.5, 0.5, side_px // _CLOUD_GRID_PX) for side_px in size_px))
    edge = since_s / _CLOUD_CROSSING_S + 0.25 * y + 0.03 * np.sin(11 * y + since_s) + 0.012 * np.sin(29 * y)
    shade = 1 - dimming * (1 + np.tanh((edge - x) / _CLOUD_EDGE)) / 2
    return np.asarray(cv2.resize(shade.astype(np.float32), size_px))


def sun_direction(camera: Camera) -> Floats:
    return np.asarray(camera.undistort(np.array([_SUN_AT]) * camera.size_px)[0] @ camera.rotation)


def glare(camera: Camera, towards_sun: Floats, strength: float) -> Image:
    """The light that the sun adds inside the lens, which no animal can block."""
    x, y = camera.project((camera.centre_m + towards_sun)[None])[0]
    rows, columns = np.indices(camera.size_px[::-1])
    away = np.hypot(columns - x, rows - y) / camera.focal_px / _SUN_HALO_RAD
    return np.asarray(strength * (_VEIL + _SUN_PEAK / (1 + away**2) ** 1.5), np.float32)
