"""The parts of a contrast image that hold streaks, kept so that tracks can be fitted to pixels later."""

from typing import NamedTuple

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.kernels import kernel, lean, vectorised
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


class Canvas(NamedTuple):
    """One image as it was kept, and room to restore parts of it. The weight is zero everywhere else."""

    sensitivity: Image
    patches: Records
    numbers: Image  # of the patch that was kept in each place, or -1
    contrast: Image
    weight: Image


@kernel
def blank_canvas(sensitivity: Image, patches: Records) -> Canvas:
    numbers = np.full(sensitivity.shape, -1, np.int32)
    for k, patch in enumerate(patches):
        numbers[patch["row"], patch["column"]] = k
    shape = sensitivity.shape[0] * PATCH_CELLS, sensitivity.shape[1] * PATCH_CELLS
    return Canvas(sensitivity, patches, numbers, np.empty(shape, np.float32), np.zeros(shape, np.float32))


@lean
def restore(canvas: Canvas, streaks: Floats, margin: float) -> tuple[int, int, int, int]:
    """Fills in the cells around `streaks`, and returns their left, right, top and bottom.

    Where no patch was kept, no streak was found, so the contrast is set to zero.
    """
    sensitivity, patches, numbers, contrast, weight = canvas
    left, right, top, bottom = contrast.shape[1], 0, contrast.shape[0], 0
    for k in range(len(streaks)):
        own = bounds(streaks[k], margin, contrast.shape)
        left, right = min(left, own[0] // PATCH_CELLS), max(right, -(-own[1] // PATCH_CELLS))
        top, bottom = min(top, own[2] // PATCH_CELLS), max(bottom, -(-own[3] // PATCH_CELLS))
    for row in range(top, bottom):
        for column in range(left, right):
            number, root = numbers[row, column], ROOT_WEIGHTS[sensitivity[row, column]]
            for i in range(PATCH_CELLS):
                for j in range(PATCH_CELLS):
                    y, x, score = row * PATCH_CELLS + i, column * PATCH_CELLS + j, np.float32(0)
                    if number >= 0:
                        root = ROOT_WEIGHTS[patches[number]["level"][i, j]]
                        score = np.float32(patches[number]["score"][i, j])
                    contrast[y, x], weight[y, x] = score / (_STEPS_PER_SD * root) if root else 0, root * root
    return left * PATCH_CELLS, right * PATCH_CELLS, top * PATCH_CELLS, bottom * PATCH_CELLS
