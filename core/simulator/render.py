"""Drawing a simulated view: sky, a swaying hedge, motion-blurred silhouettes and sensor noise."""

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image

FULL_SCALE = 1023
_CLOUD_DRIFT_PX_S = 4.0
_READ_NOISE = 1.5
_OPACITY = 0.9


class Scenery:
    """The light that reaches one camera without the animals, as a share of the mean sky."""

    def __init__(
        self, size_px: tuple[int, int], clouds: float, hedge: float, rng: np.random.Generator
    ) -> None:
        width, height = self._size_px = size_px
        self._clouds = (1 + clouds * rng.standard_normal((7, 9))).astype(np.float32)
        self._hedge_top = height - min(height, round(1.6 * hedge * height))
        leaves = np.zeros((max(height - self._hedge_top, 1), width), np.uint8)
        for x, y in rng.random((leaves.size // 60, 2)):
            axes = rng.integers(2, 8, 2).tolist()
            centre = round(x * width), round(y**0.35 * len(leaves))
            cv2.ellipse(leaves, centre, axes, rng.uniform(0, 180), 0, 360, (255,), -1, cv2.LINE_AA)
        self._hedge = 1 - 0.75 / 255 * cv2.GaussianBlur(leaves.astype(np.float32), (0, 0), 1.0)

    def light(self, time_s: float) -> Image:
        width, height = self._size_px
        across = _bumps((np.arange(width) + _CLOUD_DRIFT_PX_S * time_s) / width, self._clouds.shape[1])
        down = _bumps(np.arange(height) / height, self._clouds.shape[0])
        light: Image = np.einsum("yk,kx->yx", down @ self._clouds, np.ascontiguousarray(across.T))
        if self._hedge_top < height:
            # The top leans in the wind, and the foot stands still.
            rows, lean_px = len(self._hedge), 2.5 * np.sin(4.4 * time_s) + np.sin(1.7 * time_s)
            shear = np.array([[1, -lean_px / rows, lean_px], [0, 1, 0]])
            light[self._hedge_top :] *= cv2.warpAffine(
                self._hedge, shear, (width, rows), borderMode=cv2.BORDER_REFLECT
            )
        return light


def _bumps(positions: Floats, count: int) -> Image:
    """Weights that blend `count` cloud cells smoothly, repeating where `positions` pass 1."""
    distance = (count * positions[:, None] - np.arange(count) + count / 2) % count - count / 2
    weights = np.exp(-2 * distance**2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def draw_silhouette(light: Image, path_px: Floats, radius_px: float, blur_px: float) -> None:
    """Dim `light` by a disc that spends equal times at the points of `path_px`, seen through a soft lens."""
    if not np.isfinite(path_px).all():
        return
    reach_px = radius_px + 4 * blur_px + 2
    left, top = np.maximum(path_px.min(axis=0) - reach_px, 0).astype(int)
    right, bottom = np.minimum(path_px.max(axis=0) + reach_px + 1, light.shape[::-1]).astype(int)
    if right <= left or bottom <= top:
        return
    x, y = np.arange(left, right) - path_px[:, :1], np.arange(top, bottom) - path_px[:, 1:]
    covered = np.clip(radius_px + 0.5 - np.hypot(x[:, None, :], y[:, :, None]), 0, 1).mean(axis=0)
    light[top:bottom, left:right] *= 1 - _OPACITY * cv2.GaussianBlur(covered, (0, 0), blur_px)


def expose(light: Image, level: float, electrons_per_level: float, rng: np.random.Generator) -> Image:
    """10-bit values in 16 bits, with shot and read noise."""
    signal = light * np.float32(level)
    sd = np.sqrt(np.maximum(signal, 0) / np.float32(electrons_per_level) + np.float32(_READ_NOISE**2))
    signal += sd * rng.standard_normal(light.shape, np.float32)
    return np.asarray(np.clip(signal + 0.5, 0, FULL_SCALE), np.uint16)
