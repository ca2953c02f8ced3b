"""What changes a whole neighbourhood or a whole row of an image at once, and so is no insect."""

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.kernels import vectorised

_f = np.float32
_BLOCK = 4  # cells. The median of 5x5 blocks follows a cloud's edge, and ignores a streak.
_OBJECT_SHARE = 0.25  # a change of more than this is something in the way, rather than the light
_RIM_DOUBT = 3.0  # times the change's own curvature: at a rim, its blocks are too coarse
_NEIGHBOURS = np.ones((5, 5), np.uint8)


def broad_change(
    image: Image, thick: Image, mean: Image, variance: Image, light_floor: float
) -> tuple[Image, Image]:
    """The share by which the light around each pixel differs from `mean`, and that share's uncertainty.

    `thick` is the image with everything thin wiped out. `light_floor` is added to the light, so that
    a black ground has shares too.
    """
    blocks, noise = _block_changes(image, thick, mean, variance, _f(light_floor))
    change = cv2.medianBlur(blocks, 5)
    curvature = np.maximum(abs(change - cv2.blur(change, (3, 3))) - cv2.medianBlur(noise, 5), 0)
    doubt = cv2.dilate(_RIM_DOUBT * curvature + 0.3 * np.maximum(abs(change) - _OBJECT_SHARE, 0), _NEIGHBOURS)
    size = image.shape[::-1]
    return cv2.resize(change, size), cv2.resize(np.minimum(doubt, 1), size)


@vectorised
def _block_changes(
    image: Image, thick: Image, mean: Image, variance: Image, light_floor: np.float32
) -> tuple[Image, Image]:
    """Each block's change and its noise, as shares.

    Pixels that stand out count only where nearly all do, and then without what is thin: in a dense swarm
    every block holds an animal.
    """
    height, width = image.shape
    shape = max(height // _BLOCK, 1), max(width // _BLOCK, 1)
    changes, noise = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    columns = np.empty((5, width), np.float32)
    everything, quiet, quiet_count, light, variances = (
        columns[0],
        columns[1],
        columns[2],
        columns[3],
        columns[4],
    )
    for row in range(shape[0]):
        columns[:] = 0
        for y in range(row * _BLOCK, min((row + 1) * _BLOCK, height)):
            values, wiped, means, spreads = image[y], thick[y], mean[y], variance[y]
            for x in range(width):
                residual = values[x] - means[x]
                is_quiet = _f(1) if residual * residual < _f(16) * spreads[x] else _f(0)
                everything[x] += min(max(wiped[x] - means[x], min(residual, _f(0))), max(residual, _f(0)))
                quiet[x] += is_quiet * residual
                quiet_count[x] += is_quiet
            for x in range(width):
                light[x] += max(means[x], _f(0)) + light_floor
                variances[x] += spreads[x]
        for column in range(shape[1]):
            total = quiet_total = count = all_light = all_variance = _f(0)
            for x in range(column * _BLOCK, min((column + 1) * _BLOCK, width)):
                total, quiet_total, count = (
                    total + everything[x],
                    quiet_total + quiet[x],
                    count + quiet_count[x],
                )
                all_light, all_variance = all_light + light[x], all_variance + variances[x]
            changes[row, column] = (quiet_total * _BLOCK**2 / count if count > 3 else total) / all_light
            noise[row, column] = np.sqrt(all_variance) / all_light
    return changes, noise


@vectorised
def remove_banding(residual: Image, variance: Image) -> None:
    """Takes each row's own offset out, in place: a sensor's row noise, or a lamp that flickers."""
    for y in range(len(residual)):
        row, spreads, offset = residual[y], variance[y], _f(0)
        for _ in range(2):
            total = weights = _f(0)
            for x in range(len(row)):
                difference = row[x] - offset
                weight = _f(1) / (spreads[x] + _f(0.25) * difference * difference)
                total, weights = total + weight * difference, weights + weight
            offset += total / weights
        for x in range(len(row)):
            row[x] -= offset
