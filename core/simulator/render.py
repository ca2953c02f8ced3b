"""Drawing a simulated view: sky, a swaying hedge, motion-blurred silhouettes and sensor noise."""

from functools import cache

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints
from swarmscope.core.kernels import kernel
from swarmscope.core.simulator.field.wind import Gusts, TremblingLeaves

FULL_SCALE = 1023
_CLOUD_DRIFT_PX_S = 4.0
_SWAY_PX = 3.5  # the most that the hedge leans
_READ_NOISE = 1.5
_OPACITY = 0.9
_BANK_SIZE = 2**21
_CLOUD_PX = 8  # clouds are drawn this coarsely, then enlarged


class Scenery:
    """The light that reaches one camera without the animals, as a share of the mean sky."""

    def __init__(
        self, size_px: tuple[int, int], clouds: float, hedge: float, rng: np.random.Generator
    ) -> None:
        width, height = self._size_px = size_px
        self._clouds = (1 + clouds * rng.standard_normal((7, 9))).astype(np.float32)
        self._hedge_top = height - min(height, round(1.6 * hedge * height))
        leaves = np.zeros((max(height - self._hedge_top, 1), width), np.uint8)
        outlines = []
        for x, y in rng.random((leaves.size // 60, 2)):
            axes = rng.integers(2, 8, 2).tolist()
            centre = round(x * width), round(y**0.35 * len(leaves))
            angle_deg = rng.uniform(0, 180)
            cv2.ellipse(leaves, centre, axes, angle_deg, 0, 360, (255,), -1, cv2.LINE_AA)
            outlines.append([*centre, *axes, np.radians(angle_deg)])
        self._outlines = np.reshape(outlines, (-1, 5))
        self._trembling: TremblingLeaves | None = None
        self._hedge = 1 - 0.75 / 255 * cv2.GaussianBlur(leaves.astype(np.float32), (0, 0), 1.0)

    def tremble(self, tremble_px: float, gusts: Gusts, rng: np.random.Generator) -> None:
        """From now on, each leaf also moves by itself."""
        self._trembling = TremblingLeaves(self._outlines, self._hedge.shape, tremble_px, gusts, rng)

    def trembling_pixels(self) -> Flags:
        pixels = np.zeros(self._size_px[::-1], bool)
        if self._trembling and self._hedge_top < len(pixels):
            pixels[self._hedge_top :] = self._trembling.reach(_SWAY_PX)
        return pixels

    def light(self, time_s: float, exposure_s: float = 0.0) -> Image:
        width, height = self._size_px
        across = _bumps(
            (np.arange(0, width, _CLOUD_PX) + _CLOUD_DRIFT_PX_S * time_s) / width, self._clouds.shape[1]
        )
        down = _bumps(np.arange(0, height, _CLOUD_PX) / height, self._clouds.shape[0])
        light: Image = cv2.resize(np.einsum("yk,xk->yx", down @ self._clouds, across), (width, height))
        if self._hedge_top < height:
            # The top leans in the wind, and the foot stands still.
            rows, lean_px = len(self._hedge), 2.5 * np.sin(4.4 * time_s) + np.sin(1.7 * time_s)
            shear = np.array([[1, -lean_px / rows, lean_px], [0, 1, 0]])
            hedge = self._trembling.light(time_s, exposure_s) if self._trembling else self._hedge
            light[self._hedge_top :] *= cv2.warpAffine(
                hedge, shear, (width, rows), borderMode=cv2.BORDER_REFLECT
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
    if right > left and bottom > top:
        covered = _coverage(path_px - np.array([left, top]), float(radius_px), bottom - top, right - left)
        light[top:bottom, left:right] *= 1 - _OPACITY * cv2.GaussianBlur(covered, (0, 0), blur_px)


@kernel
def _coverage(path_px: Floats, radius_px: float, height: int, width: int) -> Floats:
    covered = np.zeros((height, width))
    for x, y in path_px:
        for row in range(max(int(y - radius_px), 0), min(int(y + radius_px) + 2, height)):
            for column in range(max(int(x - radius_px), 0), min(int(x + radius_px) + 2, width)):
                inside_px = radius_px + 0.5 - np.sqrt((column - x) ** 2 + (row - y) ** 2)
                covered[row, column] += min(max(inside_px, 0.0), 1.0) / len(path_px)
    return covered


@cache
def _noise_bank() -> Image:
    return np.random.default_rng(0).standard_normal(_BANK_SIZE, np.float32)


def expose(light: Image, level: float, electrons_per_level: float, rng: np.random.Generator) -> Image:
    """10-bit values in 16 bits, with shot and read noise.

    Each row takes its noise from a random place in a bank, which is quick enough for a live camera.
    """
    starts = rng.integers(0, _BANK_SIZE - light.shape[1], len(light))
    return _expose(light, np.float32(level), np.float32(1 / electrons_per_level), _noise_bank(), starts)


@kernel
def _expose(
    light: Image, level: np.float32, levels_per_electron: np.float32, bank: Image, starts: Ints
) -> Image:
    image = np.empty(light.shape, np.uint16)
    zero, half, top, floor = (
        np.float32(0),
        np.float32(0.5),
        np.float32(FULL_SCALE),
        np.float32(_READ_NOISE**2),
    )
    for y in range(len(light)):
        source, noise, row = light[y], bank[starts[y] :], image[y]
        for x in range(len(row)):
            signal = max(source[x] * level, zero)
            row[x] = np.int32(
                min(max(signal + np.sqrt(signal * levels_per_electron + floor) * noise[x] + half, zero), top)
            )
    return image
