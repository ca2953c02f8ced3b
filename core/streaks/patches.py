"""The parts of a contrast image that hold streaks, kept so that tracks can be fitted to pixels later."""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.kernels import kernel, vectorised
from swarmscope.core.streaks.streak import PATCH, PATCH_CELLS
from swarmscope.core.streaks.streak_fit import WIDTH, axis, bounds, span

_LEVELS_PER_OCTAVE, _LEVEL_OF_ONE = 12, 64
ROOT_WEIGHTS = np.append(0, 2 ** ((np.arange(1, 256) - _LEVEL_OF_ONE) / _LEVELS_PER_OCTAVE)).astype(
    np.float32
)
_STEPS_PER_SD, _MOST_STEPS = np.float32(16), np.float32(32767)


# The level of each weight, looked up by the upper half of its bits. A logarithm would take far longer.
_WEIGHTS = (np.arange(1, 0x7F80, dtype=np.uint32) << 16 | 0x8000).view(np.float32).astype(np.float64)
_LEVELS = np.zeros(2**16, np.uint8)
_LEVELS[1:0x7F80] = np.clip(_LEVEL_OF_ONE + _LEVELS_PER_OCTAVE / 2 * np.log2(_WEIGHTS) + 0.5, 0, 255)


@vectorised
def sensitivity_map(weight: Image) -> Image:
    """One byte per patch, an index into ROOT_WEIGHTS: how well a streak would show there."""
    height, width = weight.shape
    levels = np.empty((-(-height // PATCH_CELLS), -(-width // PATCH_CELLS)), np.uint8)
    columns, means = np.empty(width + PATCH_CELLS, np.float32), np.empty(levels.shape[1], np.float32)
    bits = means.view(np.uint32)
    for row in range(len(levels)):
        columns[:] = 0
        for y in range(row * PATCH_CELLS, (row + 1) * PATCH_CELLS):
            weights = weight[min(y, height - 1)]
            for x in range(width):
                columns[x] += weights[x]
        columns[width:] = columns[width - 1]
        for k in range(len(means)):
            total = np.float32(0)
            for x in range(PATCH_CELLS):
                total += columns[k * PATCH_CELLS + x]
            means[k] = total / np.float32(PATCH_CELLS**2)
        for k in range(len(means)):
            levels[row, k] = _LEVELS[bits[k] >> 16]
    return levels


@kernel
def cut_patches(contrast: Image, weight: Image, streaks: Floats) -> Records:
    height, width = contrast.shape
    wanted = np.zeros((-(-height // PATCH_CELLS), -(-width // PATCH_CELLS)), np.bool_)
    for k in range(len(streaks)):
        streak = streaks[k]
        ux, uy, _ = axis(streak)
        left, right, top, bottom = bounds(streak, 2.0, contrast.shape)
        for y in range(top, bottom):
            first, stop = span(streak, ux, uy, y, np.inf, 3 * streak[WIDTH] + 1, right)
            if stop > max(first, left):
                wanted[y // PATCH_CELLS, max(first, left) // PATCH_CELLS : (stop - 1) // PATCH_CELLS + 1] = (
                    True
                )
    rows, columns = np.nonzero(wanted)
    patches, bits = np.zeros(len(rows), PATCH), weight.view(np.uint32)
    for k in range(len(rows)):
        patch, top, left = patches[k], rows[k] * PATCH_CELLS, columns[k] * PATCH_CELLS
        patch["row"], patch["column"] = rows[k], columns[k]
        levels, scores = patch["level"], patch["score"]
        for i in range(min(PATCH_CELLS, height - top)):
            values, weights = contrast[top + i, left : left + PATCH_CELLS], bits[top + i, left:]
            for j in range(len(values)):
                levels[i, j] = index = _LEVELS[weights[j] >> 16]
                steps = values[j] * ROOT_WEIGHTS[index] * _STEPS_PER_SD
                scores[i, j] = np.rint(min(max(steps, -_MOST_STEPS), _MOST_STEPS))
    return patches


class KeptImage(NamedTuple):
    sensitivity: Image
    patches: Records
    numbers: Image  # of the patch that was kept in each place, or -1


class Window(NamedTuple):
    """A part of a kept image, in cells."""

    contrast: Image
    weight: Image
    left: int
    top: int


def kept_image(sensitivity: Image, patches: Records) -> KeptImage:
    numbers = np.full(sensitivity.shape, -1, np.int32)
    numbers[patches["row"], patches["column"]] = np.arange(len(patches))
    return KeptImage(sensitivity, patches, numbers)


@vectorised
def restore(image: KeptImage, streaks: Floats, margin: float) -> Window:
    """The cells around `streaks`. Where no patch was kept, no streak was found, so the contrast is zero."""
    sensitivity, patches, numbers = image
    (bottom, right), (top, left) = (0, 0), sensitivity.shape
    for k in range(len(streaks)):
        own = bounds(streaks[k], margin, (len(numbers) * PATCH_CELLS, numbers.shape[1] * PATCH_CELLS))
        left, right = min(left, own[0] // PATCH_CELLS), max(right, -(-own[1] // PATCH_CELLS))
        top, bottom = min(top, own[2] // PATCH_CELLS), max(bottom, -(-own[3] // PATCH_CELLS))
    shape = max(bottom - top, 0) * PATCH_CELLS, max(right - left, 0) * PATCH_CELLS
    contrast, weight = np.empty(shape, np.float32), np.empty(shape, np.float32)
    for row in range(top, bottom):
        for column in range(left, right):
            number, root = numbers[row, column], ROOT_WEIGHTS[sensitivity[row, column]]
            for i in range(PATCH_CELLS):
                for j in range(PATCH_CELLS):
                    y, x = (row - top) * PATCH_CELLS + i, (column - left) * PATCH_CELLS + j
                    score = np.float32(0)
                    if number >= 0:
                        root = ROOT_WEIGHTS[patches[number]["level"][i, j]]
                        score = np.float32(patches[number]["score"][i, j])
                    contrast[y, x], weight[y, x] = score / (_STEPS_PER_SD * root) if root else 0, root * root
    return Window(contrast, weight, left * PATCH_CELLS, top * PATCH_CELLS)
