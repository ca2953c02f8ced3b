"""What every kind of footage offers for one camera."""

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints

MAX_IMAGE_PIXELS = 100_000_000
_JITTER_FRAMES, _UNEVEN_FRAMES = 9, 0.2  # uneven: stamps drift by 0.2 frames, lasting 9 frames
_ROUNDING_S = 0.0011  # many containers keep whole milliseconds


class UnreadableFrame(Exception):
    """One frame is damaged. The others may be fine."""


class Source(Protocol):
    files: list[Path]
    numbers: list[int]  # ascending; a lost frame leaves a gap
    fps: float | None
    times_s: Floats | None  # of every number from 0; None if the frames are evenly spaced
    notes: list[str]

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        """Each frame numbered `start` or later, with its number."""


def as_grey(image: Image) -> Image:
    """A native-endian (height, width) array. Colour is averaged, so channel order does not matter."""
    if image.ndim == 3 and image.shape[0] in (3, 4) and image.shape[2] > 4:
        image = np.moveaxis(image, 0, 2)
    if image.ndim == 3 and image.shape[2] in (3, 4):
        return np.asarray(cv2.transform(np.ascontiguousarray(image[:, :, :3]), np.full((1, 3), 1 / 3)))
    if image.ndim == 3 and image.shape[2] <= 2:
        image = image[:, :, 0]
    if image.ndim != 2 or not image.size or image.dtype.kind not in "uif":
        raise UnreadableFrame(f"not a single image (shape {image.shape}, {image.dtype})")
    if image.dtype.kind == "f" and not np.isfinite(image).all():
        raise UnreadableFrame("some pixels are not numbers")
    return np.ascontiguousarray(image, image.dtype.newbyteorder("="))


def numbers_from_times(times_s: Floats) -> tuple[Ints, float | None]:
    """Frame numbers that leave a gap where a recorder dropped frames, and the frame rate.

    If the times do not fit one period, the frames are simply counted.
    """
    counted = np.arange(len(times_s))
    steps_s = np.diff(times_s)
    if not len(steps_s) or not steps_s.min() > 0:
        return counted, None
    periods = np.rint(steps_s / np.sort(steps_s)[(len(steps_s) - 1) // 2])
    # A frame stamped late is followed by a short step; a dropped frame is not.
    period_s = float(steps_s[periods == 1].mean())
    lateness = np.concatenate([[0], np.cumsum(steps_s / period_s - 1)])
    lost = np.minimum.accumulate(lateness[::-1])[::-1]
    numbers = counted + np.concatenate([[0], np.cumsum(np.rint(np.diff(lost)))]).astype(np.int64)
    if numbers[-1] > 10 * len(numbers) + 1000:
        return counted, None
    return numbers, float(numbers[-1] / (times_s[-1] - times_s[0]))


def uneven_times_s(numbers: Ints, times_s: Floats) -> Floats | None:
    """The time of every number from 0, if the rate really varies. Stamps that merely jitter give None."""
    if len(numbers) < _JITTER_FRAMES or not np.diff(times_s).min() > 0:
        return None
    period_s = (times_s[-1] - times_s[0]) / numbers[-1]
    early_s = np.polyval(np.polyfit(numbers, times_s, 1), numbers) - times_s
    lasting_s = np.median(np.lib.stride_tricks.sliding_window_view(early_s, _JITTER_FRAMES), axis=1)
    if np.ptp(lasting_s) < max(_UNEVEN_FRAMES * period_s, _ROUNDING_S):
        return None
    return np.asarray(np.interp(np.arange(numbers[-1] + 1), numbers, times_s - times_s[0]))
