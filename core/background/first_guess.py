"""The background before any image has been searched."""

from collections.abc import Sequence

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.background.noise import matching_gain
from swarmscope.core.kernels import kernel

MEDIAN_IMAGES = 7
_OPENING_IMAGES = 13
_WIDER_THAN_AN_ANIMAL = np.ones((9, 9), np.uint8)
_SPOT_SD = 7.0


def first_guess(opening: Sequence[Image], later: Sequence[Image], dark: bool) -> Image:
    """The median of the `opening` images, without the animals that hover through them.

    Those are the small spots that it has, and that the median of the `later` images has not.
    """
    guess = _median_of(
        opening[:: max(len(opening) // _OPENING_IMAGES, 1)][:_OPENING_IMAGES], opening[0], dark
    )
    if len(later) < 3:
        return guess
    lasting, kind = _median_of(later, guess, dark), cv2.MORPH_BLACKHAT if dark else cv2.MORPH_TOPHAT
    spots, lasting_spots = (
        cv2.morphologyEx(image, kind, _WIDER_THAN_AN_ANIMAL) for image in (guess, lasting)
    )
    least = _SPOT_SD * 1.48 * np.median(abs(spots - lasting_spots)[::5, ::5]) + 0.02 * abs(guess)
    left = spots > least + 3 * cv2.dilate(lasting_spots, np.ones((5, 5), np.uint8))
    came = lasting_spots > least + 3 * cv2.dilate(spots, np.ones((5, 5), np.uint8))
    if came.sum() > 0.5 * left.sum():  # the scenery itself moved
        return guess
    hovering = cv2.dilate(left.view(np.uint8), np.ones((5, 5), np.uint8))
    return np.asarray(
        guess + hovering * (1.0 if dark else -1.0) * np.maximum(spots - lasting_spots, 0), np.float32
    )


def _median_of(images: Sequence[Image], reference: Image, dark: bool) -> Image:
    """A little off the middle, since in a dense swarm a pixel may show an animal half of the time."""
    stack = np.stack([image * np.float32(matching_gain(image, reference)) for image in images])
    _sort(stack)
    return np.array(stack[len(stack) // 2 + len(stack) // 6 * (1 if dark else -1)])


@kernel
def _sort(stack: Image) -> None:
    count, height, width = stack.shape
    for sweep in range(count):
        for k in range(sweep % 2, count - 1, 2):
            for y in range(height):
                low, high = stack[k, y], stack[k + 1, y]
                for x in range(width):
                    low[x], high[x] = min(low[x], high[x]), max(low[x], high[x])
