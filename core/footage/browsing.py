"""One camera's images in any order, and crops in which a faint animal shows."""

from collections import OrderedDict
from collections.abc import Iterator
from functools import lru_cache

import cv2
import numpy as np

from swarmscope.core.arrays import Image, quantile
from swarmscope.core.footage.image_files import ImageFolder
from swarmscope.core.footage.recording import View
from swarmscope.core.footage.source import UnreadableFrame

_CACHE_BYTES = 120 * 2**20
_READ_ON_FRAMES = 12  # within which reading on is quicker than seeking
_BACKGROUND_STRIDE = 4
_SAMPLE_PIXELS = 10_000
_WHITE_SD = 9.0
Box = tuple[int, int, int, int]  # left, top, width, height


class Browser:
    def __init__(self, view: View) -> None:
        self.view = view
        self._room = max(_CACHE_BYTES // (2 * view.size_px[0] * view.size_px[1]), 8)
        self._images: OrderedDict[int, Image | None] = OrderedDict()
        self._stream: Iterator[tuple[int, Image | UnreadableFrame]] = iter(())
        self._last_read = -np.inf
        self._present = {number - view.first_number for number in view.source.numbers}
        self._reach = 1 if isinstance(view.source, ImageFolder) else _READ_ON_FRAMES
        self._scenery = lru_cache(3)(self._find_scenery)

    def image(self, frame: int) -> Image | None:
        """A frame's image, or None if it is lost or damaged."""
        if frame not in self._present:
            return None
        if frame not in self._images:
            self._read_up_to(frame)
        self._images.move_to_end(frame)
        image = self._images[frame]
        while len(self._images) > self._room:
            self._images.popitem(last=False)
        return image

    def _read_up_to(self, frame: int) -> None:
        if not 0 < frame - self._last_read <= self._reach:
            # A video decodes the frames before this one anyway, and stepping back will want them.
            self._stream = self.view.images(max(frame + 1 - self._reach, 0))
        for number, image in self._stream:
            self._images[number] = None if isinstance(image, UnreadableFrame) else image
            self._last_read = number
            if number >= frame:
                break
        self._images.setdefault(frame, None)

    def crop(self, frame: int, box: Box, shrink: int = 1) -> Image | None:
        """A crop as float32, NaN outside the image. Each pixel is the mean of `shrink` by `shrink`."""
        if (image := self.image(frame)) is None:
            return None
        left, top, width, height = box
        crop = image[max(top, 0) : max(top + height, 0), max(left, 0) : max(left + width, 0)]
        if crop.shape != (height, width):
            part, crop = crop, np.full((height, width), np.nan, np.float32)
            crop[max(-top, 0) :, max(-left, 0) :][: part.shape[0], : part.shape[1]] = part
        if shrink > 1:
            averaged = crop if crop.dtype in (np.uint8, np.uint16) else crop.astype(np.float32)
            crop = cv2.resize(averaged, (width // shrink, height // shrink), interpolation=cv2.INTER_AREA)
        return crop.astype(np.float32)

    def movement(self, frame: int, box: Box, shrink: int = 1) -> Image | None:
        """A crop less the median of nearby frames, smoothed, in standard deviations of its noise."""
        if (crop := self.crop(frame, box, shrink)) is None:
            return None
        inside = np.isfinite(sample(crop))
        background, calm = self._scenery(frame - frame % _BACKGROUND_STRIDE, box, shrink)
        if background is None or not inside.any():
            return np.zeros_like(crop)
        change = crop - background
        change -= np.median(sample(change)[inside])
        change = cv2.GaussianBlur(cv2.patchNaNs(change, 0), (0, 0), max(1.2 / shrink, 0.6))
        noise = 1.48 * float(np.median(abs(sample(change)[inside])))
        return np.asarray(change * calm / max(noise, cv2.norm(change, cv2.NORM_INF) / 30, 1e-6))

    def _find_scenery(self, anchor: int, box: Box, shrink: int) -> tuple[Image | None, Image | float]:
        """The median background, and a weight per pixel that is 1 where it is steady and less where not."""
        nearby = (self.crop(anchor + k * _BACKGROUND_STRIDE, box, shrink) for k in range(-2, 3))
        stack = [crop for crop in nearby if crop is not None]
        for end in range(len(stack) - 1, 0, -1):  # np.sort takes five times as long across pictures
            for k in range(end):
                stack[k : k + 2] = np.minimum(stack[k], stack[k + 1]), np.maximum(stack[k], stack[k + 1])
        if not stack or not (inside := np.isfinite(sample(stack[0]))).any():
            return None, 1.0
        background = (stack[len(stack) // 2] + stack[(len(stack) - 1) // 2]) / 2
        if len(stack) < 4:
            return background, 1.0
        # Leaves move in every frame, while an animal darkens a pixel in only one.
        unrest = cv2.GaussianBlur(cv2.patchNaNs(stack[-2] - stack[1], 0), (0, 0), 2.0)
        usual = max(1.3 * float(np.median(sample(unrest)[inside])), 1e-6)
        return background, usual / np.maximum(unrest, usual)


def sample(picture: Image) -> Image:
    """Enough of its pixels for a median."""
    step = max(int(np.sqrt(picture.size / _SAMPLE_PIXELS)), 1)
    return picture[::step, ::step]


def as_shades(crop: Image, is_movement: bool, polarity: str | None) -> Image:
    """A crop scaled for display, from black at 0 to white at 1, unclipped. Movement is white on black."""
    if is_movement:
        return (
            crop if polarity == "bright" else -crop if polarity == "dark" else abs(crop)
        ) / _WHITE_SD - 0.1
    values = sample(crop)[np.isfinite(sample(crop))]
    low, high = (quantile(values, share) for share in (0.001, 0.999)) if len(values) else (0.0, 1.0)
    # Room is left for an animal, which is too small to be in the quantiles, and for bright tracks.
    return 0.1 + (crop - low) * (0.55 / max(high - low, 1e-9))
