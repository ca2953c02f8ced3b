"""A wand waved in front of simulated cameras."""

from collections.abc import Sequence

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.camera import Camera

_FINE = 4  # times the pixels, for smooth edges


def waved_ends_m(times_s: Floats, middle_m: Floats, reach_m: float, length_m: float, seed: int = 0) -> Floats:
    """(n, 2, 3). The middle and the direction are sums of slow sine waves."""
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(0.3, 2.0, (3, 6)), rng.uniform(0, 2 * np.pi, (3, 6))
    waves = np.sin(times_s[:, None, None] * rates + phases).sum(axis=1) / 2
    along = waves[:, 3:] / np.linalg.norm(waves[:, 3:], axis=1, keepdims=True)
    return np.asarray(
        (middle_m + reach_m * waves[:, :3])[:, None] + np.array([[-0.5], [0.5]]) * along[:, None] * length_m
    )


def clicked(cameras: Sequence[Camera], ends_m: Floats, noise_px: float, rng: np.random.Generator) -> Floats:
    """Pixels (n, cameras, ends, 2), NaN outside the picture."""
    flat = ends_m.reshape(-1, 3)
    pixels = [np.where(c.sees(flat, 3)[:, None], c.project(flat), np.nan) for c in cameras]
    exact = np.reshape(pixels, (len(cameras), *ends_m.shape[:2], 2)).swapaxes(0, 1)
    return np.asarray(exact + rng.normal(0, noise_px, exact.shape))


def wand_picture(camera: Camera, ends_m: Floats, ball_m: float, grey: int, backdrop: Image) -> Image:
    """Two balls of that radius on a rod of their own grey, held by a grey figure. 8 bits."""
    fine = cv2.resize(backdrop, None, fx=_FINE, fy=_FINE)
    places = (camera.project(ends_m) + 0.5) * _FINE - 0.5
    radii = _FINE * camera.focal_px * ball_m / np.linalg.norm(ends_m - camera.centre_m, axis=1)
    (x, y), size = np.rint(places.mean(axis=0)).astype(int).tolist(), round(radii.mean())
    cv2.rectangle(fine, (x + 2 * size, y - size), (x + 10 * size, len(fine)), (110,), -1)
    cv2.circle(fine, (x + 6 * size, y - 3 * size), 3 * size, (130,), -1)
    first, second = np.rint(places * 16).astype(int).tolist()
    cv2.line(fine, first, second, (grey,), max(size // 3, 1), shift=4)
    for place, radius in zip((first, second), radii, strict=True):
        cv2.circle(fine, place, round(16 * radius), (grey,), -1, shift=4)
    return cv2.resize(fine, camera.size_px, interpolation=cv2.INTER_AREA)
