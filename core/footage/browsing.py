"""One camera's images in any order, and crops in which a faint animal shows."""

from collections import OrderedDict
from collections.abc import Iterator

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.footage.image_files import ImageFolder
from swarmscope.core.footage.recording import View
from swarmscope.core.footage.source import UnreadableFrame

_CACHE_BYTES = 120 * 2**20
_READ_ON_FRAMES = 12  # within which reading on is quicker than seeking
_BACKGROUND_STRIDE = 4


class Browser:
    def __init__(self, view: View) -> None:
        self.view = view
        self._room = max(_CACHE_BYTES // (2 * view.size_px[0] * view.size_px[1]), 8)
        self._images: OrderedDict[int, Image | None] = OrderedDict()
        self._stream: Iterator[tuple[int, Image | UnreadableFrame]] = iter(())
        self._last_read = -np.inf
        self._present = {number - view.first_number for number in view.source.numbers}
        self._reach = 1 if isinstance(view.source, ImageFolder) else _READ_ON_FRAMES

    def image(self, frame: int) -> Image | None:
        """None for a frame that is lost or damaged."""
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

    def crop(self, frame: int, left: int, top: int, width: int, height: int) -> Image | None:
        """As float32, and NaN outside the image."""
        if (image := self.image(frame)) is None:
            return None
        crop = np.full((height, width), np.nan, np.float32)
        part = image[max(top, 0) : max(top + height, 0), max(left, 0) : max(left + width, 0)]
        crop[max(-top, 0) :, max(-left, 0) :][: part.shape[0], : part.shape[1]] = part
        return crop

    def movement(self, frame: int, left: int, top: int, width: int, height: int) -> Image | None:
        """A crop less the median of nearby frames, smoothed, in standard deviations of its noise."""
        box = left, top, width, height
        if (crop := self.crop(frame, *box)) is None:
            return None
        anchor = frame - frame % _BACKGROUND_STRIDE
        nearby = [self.crop(anchor + k * _BACKGROUND_STRIDE, *box) for k in range(-2, 3)]
        stack = np.sort([crop, *(other for other in nearby if other is not None)], axis=0)
        background = (stack[len(stack) // 2] + stack[(len(stack) - 1) // 2]) / 2
        inside = np.isfinite(crop)
        if not inside.any():
            return np.zeros_like(crop)
        change = np.nan_to_num(crop - background - np.median((crop - background)[inside]))
        change = cv2.GaussianBlur(change, (0, 0), 1.2)
        noise = max(1.48 * float(np.median(abs(change[inside]))), float(abs(change).max()) / 30, 1e-6)
        if len(stack) < 4:
            return np.asarray(change / noise)
        # Leaves are restless in every frame, while an animal darkens a pixel in only one.
        unrest = cv2.GaussianBlur(np.nan_to_num(stack[-2] - stack[1]), (0, 0), 2.0)
        return np.asarray(change / noise / np.maximum(unrest / max(1.3 * np.median(unrest[inside]), 1e-6), 1))
