"""Streaks against a sliding-window background (Butail et al. 2012, section 3.1).

The background is each pixel's brightest value in a window centred on the frame. The paper picks one
threshold by the number of blobs it gives. Here it follows the noise measured in each image, so that
nobody has to guess the size of the swarm, and rises beside edges, where foliage sways.
"""

from collections import deque
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.background.noise import grey_step, matching_gain, noise_by_brightness
from swarmscope.core.kernels import kernel
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks.blobs import GRID_PX, find_streaks
from swarmscope.core.streaks.streak import ImageStreaks

_EDGE_CELLS = 3  # foliage moves less than half this far within the window
_SWAY_SHARE = 0.8  # the share of an edge's contrast by which such a move can change a pixel


def detect(
    images: Iterable[tuple[int, Image]], settings: DetectionSettings
) -> Iterator[tuple[int, ImageStreaks]]:
    """Streaks of each numbered image, in order, holding one window of images in memory."""
    size = settings.window_frames
    waiting: deque[tuple[int, int, float]] = deque()
    window, count = np.empty((0, 0, 0), np.float32), 0
    for frame, image in images:
        if not count:
            window = np.empty((size, *image.shape), np.float32)
        slot = window[count % size]
        cv2.GaussianBlur(image.astype(np.float32), (0, 0), settings.smoothing_px, dst=slot)
        if settings.polarity == "bright":
            np.negative(slot, out=slot)
        # Otherwise the brightest frame of a flickering scene would be the whole background.
        gain = matching_gain(slot, window[(count - 1) % size]) if count else 1.0
        slot *= gain
        waiting.append((frame, count % size, gain * grey_step(image)))
        count += 1
        while count >= size and len(waiting) > size // 2:
            number, index, step = waiting.popleft()
            yield number, _streaks(window, index, step, settings)
    for number, index, step in waiting:
        yield number, _streaks(window[:count], index, step, settings)


def _streaks(window: Image, index: int, step: float, settings: DetectionSettings) -> ImageStreaks:
    background, darkening = _subtract(window, index)
    cells = np.ascontiguousarray(background[GRID_PX // 2 :: GRID_PX, GRID_PX // 2 :: GRID_PX])
    sampled = darkening[GRID_PX // 2 :: GRID_PX, GRID_PX // 2 :: GRID_PX]
    # Blurred, or the pixels of a uniform sky would be binned by their own noise.
    bias, sd = noise_by_brightness(cv2.blur(cells, (3, 3)), sampled, floor=0.1 * step)
    # At the border, smoothing has only half as many pixels to average.
    sd[[0, -1]] *= 2**0.5
    sd[:, [0, -1]] *= 2**0.5
    edge = cv2.morphologyEx(cells, cv2.MORPH_GRADIENT, np.ones((_EDGE_CELLS, _EDGE_CELLS), np.uint8))
    edge = _SWAY_SHARE * (edge - np.median(edge[::4, ::4]))
    # A silhouette takes a share of the light behind it; a lit animal adds its own.
    full_contrast = np.maximum(cells, step) if settings.polarity != "bright" else np.full_like(cells, step)
    return find_streaks(darkening, bias, sd, edge.astype(np.float32), full_contrast, settings)


@kernel
def _subtract(window: Image, index: int) -> tuple[Image, Image]:
    count, height, width = window.shape
    background, darkening = np.empty((height, width), np.float32), np.empty((height, width), np.float32)
    for y in range(height):
        brightest, difference, current = background[y], darkening[y], window[index, y]
        for x in range(width):
            brightest[x] = current[x]
        for other in range(count):
            row = window[other, y]
            for x in range(width):
                brightest[x] = max(brightest[x], row[x])
        for x in range(width):
            difference[x] = brightest[x] - current[x]
    return background, darkening
