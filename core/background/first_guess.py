"""The background before any image has been searched."""

from collections.abc import Sequence

import cv2
import numpy as np

from swarmscope.core.arrays import Image, Ints
from swarmscope.core.background.contrast import signs, wiped
from swarmscope.core.background.noise import matching_gain, smoothed
from swarmscope.core.kernels import vectorised

_OPENING_IMAGES = 13
_WIDER_THAN_AN_ANIMAL = 9  # cells
_SPOT_SD = 7.0
_SPREAD = 0.26  # of its peak, that a spot keeps when smoothed. A hot pixel keeps 0.2.
_NEARBY = np.ones((5, 5), np.uint8)


def first_guess(opening: Sequence[Image], sample: Sequence[Image], own_level: float) -> Image:
    """The median of the `opening` images, without the animals that hover or rest through them.

    Those are the small spots that it has on plain ground, and that some image of the `sample` has not.
    """
    guess = _median_of(opening[:: max(len(opening) // _OPENING_IMAGES, 1)][:_OPENING_IMAGES], own_level)
    if len(sample) < 3:
        return guess
    bare = wiped(guess, own_level, _WIDER_THAN_AN_ANIMAL)
    spots = abs(guess - bare)

    def spots_in(image: Image) -> Image:
        thin = cv2.absdiff(image, wiped(image, own_level, _WIDER_THAN_AN_ANIMAL))
        return np.asarray(thin * matching_gain(image, guess))

    least = _SPOT_SD * 1.48 * np.median(abs(spots - spots_in(sample[-1]))[::5, ::5]) + 0.02 * abs(guess)
    highest = (spots - least) / 3  # that an image may show near a spot that is gone from it
    is_gone = np.stack([cv2.dilate(spots_in(image), _NEARBY) < highest for image in sample])
    # An animal is mostly gone, or sits until it leaves for good. A leaf comes and goes.
    left = (is_gone.sum(axis=0, dtype=np.uint8) > len(sample) / 2) | (
        is_gone[-1] & (is_gone[1:] >= is_gone[:-1]).all(axis=0)
    )
    left &= smoothed(spots) > _SPREAD * spots
    hovering = (left & (cv2.morphologyEx(bare, cv2.MORPH_GRADIENT, _NEARBY) < spots / 2)).view(np.uint8)
    # The usual height of the noise's own spots stays.
    lift = np.maximum(spots - np.median(spots[::5, ::5]), 0) * np.sign(bare - guess)
    return np.asarray(guess + cv2.dilate(hovering, _NEARBY) * lift, np.float32)


def _median_of(images: Sequence[Image], own_level: float) -> Image:
    """A little off the middle, since in a dense swarm a pixel may show an animal half of the time."""
    stack, middle, aside = np.stack(images), len(images) // 2, len(images) // 6
    for image in stack:
        image *= matching_gain(image, images[0])
    low, median, high = ranked(stack, np.array([middle - aside, middle, middle + aside]))
    return np.asarray(np.where(signs(median, own_level) > 0, high, low))


@vectorised
def ranked(images: Image, ranks: Ints) -> Image:
    """For each of `ranks`, an image of each pixel's value of that rank. For a few images it is far quicker
    than NumPy."""
    count, height, width = images.shape
    chosen, rows = np.empty((len(ranks), height, width), np.float32), np.empty((count, width), np.float32)
    for y in range(height):
        for k in range(count):
            for x in range(width):
                rows[k, x] = images[k, y, x]
        for sweep in range(count):
            for k in range(sweep % 2, count - 1, 2):
                low, high = rows[k], rows[k + 1]
                for x in range(width):
                    low[x], high[x] = min(low[x], high[x]), max(low[x], high[x])
        for k, rank in enumerate(ranks):
            for x in range(width):
                chosen[k, y, x] = rows[rank, x]
    return chosen
