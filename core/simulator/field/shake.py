"""A camera mount that vibrates in the wind."""

from dataclasses import replace

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.simulator.field.wind import Gusts

_MODES_HZ = np.array([0.7, 3.1, 6.7])  # a slow lean, and a tripod's two resonances
_MODE_SHARES = np.array([0.5, 0.6, 0.25])
_GRID = (32, 24)  # the picture's shift is found at this many places, and is smooth between them


class Mount:
    """Rotates a camera about all three axes. It is slow, so blur within one exposure is left out."""

    def __init__(self, shake_px: float, gusts: Gusts, rng: np.random.Generator) -> None:
        self._shake_px, self._gusts = shake_px, gusts
        self._rates_rad_s = 2 * np.pi * _MODES_HZ * rng.uniform(0.8, 1.2, (3, len(_MODES_HZ)))
        self._phases_rad = rng.uniform(0, 2 * np.pi, self._rates_rad_s.shape)

    def shaken(self, camera: Camera, time_s: float) -> Camera:
        swing = np.sin(self._rates_rad_s * time_s + self._phases_rad) @ _MODE_SHARES
        turn_rad = swing * self._gusts.strength(np.array(time_s)) * self._shake_px / camera.focal_px
        rotation = camera.rotation @ cv2.Rodrigues(turn_rad)[0]
        return replace(camera, rotation=rotation, translation_m=-rotation @ camera.centre_m)


def as_seen_by(shaken: Camera, at_rest: Camera, light: Image) -> Image:
    """The picture `light` of the camera at rest, after the turn."""
    width, height = at_rest.size_px
    columns, rows = np.meshgrid(*((np.arange(count) + 0.5) / count for count in _GRID))
    grid_px = np.column_stack([columns.ravel() * width, rows.ravel() * height]) - 0.5
    source_px = at_rest.project(shaken.centre_m + shaken.undistort(grid_px) @ shaken.rotation)
    shift_px = (source_px - grid_px).reshape(*rows.shape, 2).astype(np.float32)
    across = cv2.resize(shift_px[..., 0], (width, height)) + np.arange(width, dtype=np.float32)
    down = cv2.resize(shift_px[..., 1], (width, height)) + np.arange(height, dtype=np.float32)[:, None]
    return cv2.remap(light, across, down, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
